import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.assembly.materials import averaging
from gpu_elastic.planning.planner import discretise
from tests.cases import FAST, RICKER, SLOW, layers, misfit, shot


def rock(vs):
    return ge.Isotropic(vp=1.75 * vs, vs=vs, rho=2200.0)


def stack(*speeds, **grid):
    domain = layers(*((-1500.0 * k, rock(vs)) for k, vs in enumerate(speeds, 1)), x=(0, 8000))
    return discretise(shot(domain=domain, grid=ge.Grid(**grid)))


@pytest.mark.parametrize(
    ("speeds", "refinement"),
    [
        ((1000, 2000), [2, 1]),
        ((2000, 1000), [1, 2]),
        ((1000, 1200), [1, 1]),
        ((1000, 1950), [2, 1]),  # refining the slow layer a little is cheaper than not coarsening
        ((500, 4000), [2, 1]),
        ((500, 4000, 4000), [4, 2, 1]),
        ((2000, 1000, 2000), [1, 2, 1]),
    ],
)
def test_each_layer_is_resolved_and_only_slow_ones_are_refined(speeds, refinement):
    blocks = stack(*speeds).mesh.blocks
    cells = np.array([block.layout.nr - 1 for block in blocks])
    assert (cells / cells.min()).tolist() == refinement
    for block, vs in zip(blocks, speeds, strict=True):
        assert max(block.spacing) <= vs / 10 / 5 * (1 + 1e-9)


def test_spacing_sets_the_finest_layer():
    blocks = stack(1000, 1900, 2100, spacing=25.0).mesh.blocks
    assert [block.spacing for block in blocks] == [(25, 25), (25, 25), (50, 50)]
    assert {
        block.spacing for block in stack(1000, 4000, spacing=25.0, coarsen=False).mesh.blocks
    } == {(25, 25)}


def test_slowest_wave_of_an_anisotropic_layer_may_be_oblique():
    material = ge.Anisotropic(rho=1000.0, c11=9e9, c33=9e9, c13=7e9, c55=4e9)
    assert discretise(shot(domain=layers((-700.0, material)))).mesh.blocks[
        0
    ].slowest == pytest.approx(1000)


def gradient(low=500.0):
    z = np.linspace(-2400.0, 0.0, 49)
    vs = np.interp(z, [-2400, -900, -200, 0], [3000, 2600, 1100, low]) * np.array([[1.0], [1.1]])
    field = {"x": [0.0, 1200.0], "z": z}
    return ge.Isotropic(
        vp=ge.Gridded(values=1.8 * vs, **field), vs=ge.Gridded(values=vs, **field), rho=2200.0
    )


def gridded_shot(source_z=-40.0, **grid):
    source = ge.Force(x=310.0, z=source_z, force=(1.0, 2.0), wavelet=ge.Ricker(3.0))
    domain = layers((-2400.0, gradient()), x=(0.0, 1200.0))
    return shot(
        domain=domain, sources=[source], grid=ge.Grid(**grid), time=ge.Time(end=1.1, interval=0.01)
    )


def test_gridded_layer_is_split_where_its_speeds_allow():
    case = gridded_shot()
    problem, whole = discretise(case), discretise(gridded_shot(split=False))
    assert [
        (b.layout.nr - 1) // (problem.mesh.blocks[-1].layout.nr - 1) for b in problem.mesh.blocks
    ] == [4, 2, 1]
    assert problem.mesh.points < 0.4 * whole.mesh.points
    assert f"splitting saved {whole.mesh.points - problem.mesh.points:,} points" in str(
        ge.check(case, backend="cpu")
    )
    for block in problem.mesh.blocks:
        x, z = block.geometry.rows(np.arange(block.layout.ns))
        assert gradient().vs(x, z).min() / 7.5 / max(block.spacing) > 4.999


def test_splitting_keeps_the_answer(backend):
    unsplit = ge.run(gridded_shot(split=False), backend="cpu").displacement
    assert misfit(ge.run(gridded_shot(), backend=backend).displacement, unsplit) < 5e-3


def test_added_interfaces_keep_away_from_sources():
    for cut in (block.layout.bottom for block in discretise(gridded_shot()).mesh.blocks[:-1]):
        blocks = discretise(gridded_shot(source_z=cut - 5)).mesh.blocks
        for upper, lower in zip(blocks, blocks[1:], strict=False):  # noqa: RUF007
            assert abs(upper.layout.bottom - (cut - 5)) > 4 * lower.spacing[0]
        assert len(blocks) > 1


@pytest.mark.parametrize("bed", [0.7, 1.9, 3.1])
def test_thin_beds_average_harmonically_whatever_their_period(bed):
    z = np.arange(-710.0, 10.0, bed / 8)
    soft = (np.floor(np.arange(z.size) / 8) % 2 == 0)[None]
    mu = ge.Gridded(values=np.where(soft, 2e9, 8e9), x=[0.0], z=z)
    rho = ge.Gridded(values=np.where(soft, 1500.0, 2500.0), x=[0.0], z=z)
    material = ge.Lame(lam=mu, mu=mu, rho=rho)
    (block,) = discretise(
        shot(domain=layers((-700.0, material)), grid=ge.Grid(spacing=35.0))
    ).mesh.blocks
    density, *_, shear = averaging.moduli(block, np.arange(6, 15))
    np.testing.assert_allclose(density, 2000.0, rtol=0.03)
    np.testing.assert_allclose(
        shear, 3.2e9, rtol=0.09
    )  # the plain mean is 5e9, a sample 2e9 or 8e9


def test_rough_terrain_is_smoothed_only_when_asked():
    x = np.arange(0.0, 701.0, 5.0)
    hill = 40 * np.sin(x / 150)
    domain = layers((-260.0, SLOW), (-700.0, FAST), top=np.c_[x, hill + 6 * np.sin(x * np.pi / 10)])
    assert any(
        "smooth_surfaces" in w for w in ge.check(shot(domain=domain), backend="cpu").warnings
    )
    case = shot(domain=domain, grid=ge.Grid(smooth_surfaces=True))
    top = discretise(case).mesh.blocks[0].geometry
    np.testing.assert_allclose(top.upper, 40 * np.sin(top.x / 150), atol=0.2)
    assert "domain.top: largest change 6" in str(ge.check(case, backend="cpu"))


def test_frequency_must_come_from_somewhere():
    source = ge.Force(x=1.0, z=-1.0, force=(1, 0), wavelet=lambda t: RICKER(t))
    with pytest.raises(ge.InputError, match=r"grid\.max_frequency or grid\.spacing"):
        discretise(shot(sources=[source]))
    stated = discretise(
        shot(sources=[source], grid=ge.Grid(max_frequency=10.0, absorbing_width=300.0))
    )
    assert stated.mesh.points == discretise(shot()).mesh.points
