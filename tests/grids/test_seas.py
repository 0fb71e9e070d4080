"""Water in gridded models."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.planning.planner import discretise
from gpu_elastic.results import model

X, Z = np.arange(0.0, 601, 10), np.arange(0.0, -401, -10)
WATER, ROCK = {"vp": 1500.0, "vs": 0.0, "rho": 1000.0}, {"vp": 2600.0, "vs": 1400.0, "rho": 2100.0}


def slope(x):
    return -120 - 0.06 * x + 12 * np.sin(x / 100)


def flat(x):
    return 0 * x - 125.0


def field(wet, water, rock):
    return ge.Gridded(values=np.where(wet, water, rock), x=X, z=Z)


def sampled(floor=flat, wet=None, **more):
    wet = floor(X)[:, None] < Z if wet is None else wet
    return ge.Isotropic(**{key: field(wet, WATER[key], ROCK[key]) for key in ROCK} | more)


def case(*layers, top=0.0, **more):
    layers = [ge.Layer(bottom=b, material=m) for b, m in layers]
    shot = {
        "sources": [ge.Moment(x=200.0, z=-60.0, xx=1e6, zz=1e6, wavelet=ge.Ricker(frequency=8.0))],
        "receivers": [ge.Receiver(x=450.0, z=-40.0), ge.Receiver(x=400.0, z=-220.0)],
        "time": ge.Time(end=0.5, interval=0.004),
    }
    return ge.Case(domain=ge.Domain(x=(0.0, 600.0), top=top, layers=layers), **shot | more)


def misfit(one, other, backend="cpu"):
    a, b = (ge.run(c, backend=backend).displacement for c in (one, other))
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def layered(floor, **more):
    return case((floor, ge.Isotropic(**WATER)), (-400.0, ge.Isotropic(**ROCK)), **more)


def test_a_flat_floor_lies_midway_and_nothing_bleeds():
    assert misfit(case((-400.0, sampled())), layered(-125.0)) < 1e-6


def test_a_staircase_is_the_slope_that_was_sampled():
    gridded = case((-400.0, sampled(slope)))
    floor = discretise(gridded).mesh.blocks[0].lattice.bottom(X)
    steps = np.floor(slope(X) / 10) * 10 + 5
    assert np.linalg.norm(floor - slope(X)) < 0.6 * np.linalg.norm(steps - slope(X))
    assert misfit(gridded, layered(slope)) < 0.03


def test_the_summary_and_the_messages_count_the_users_layers():
    problem = discretise(case((-300.0, sampled()), (-400.0, ge.Isotropic(**ROCK))))
    assert list(dict.fromkeys(block.key for block in problem.mesh.blocks)) == [
        "layers[0] (water)",
        "layers[0]",
        "layers[1]",
    ]
    assert problem.groups == [range(1), range(1), range(1, 2)]
    assert problem.findings.notes == [
        ("water", "layers[0] has water down to z = -125: rho = 1000, vp = 1500")
    ]


def test_the_water_keeps_its_profile_and_lame_has_water_too():
    wet, speed = flat(X)[:, None] < Z, 1500 - 0.2 * Z
    lam = field(wet, 1000 * speed**2, 6e9)
    material = ge.Lame(lam=lam, mu=field(wet, 0, 4e9), rho=field(wet, 1000, 2100))
    water = discretise(case((-400.0, material))).mesh.blocks[0].material
    bulk = water.acoustic(np.zeros(2), np.array([-50.0, -125.0]))[1]
    assert np.sqrt(bulk / 1000) == pytest.approx([1510, 1524])


@pytest.mark.parametrize("in_water", [0.0, np.nan, 500.0, "number", "uncovered"])
def test_q_in_the_water(in_water):
    wet = flat(X)[:, None] < Z
    q = 40.0
    if in_water == "uncovered":
        q = ge.Gridded(values=np.full((X.size, Z.size - 13), q), x=X, z=Z[13:])
    elif in_water != "number":
        q = field(wet, in_water, q)
    blocks = discretise(case((-400.0, sampled(qp=q, qs=q)))).mesh.blocks
    assert blocks[0].material.qp == (500.0 if in_water == 500.0 else None)
    assert blocks[-1].law.loss.qualities == pytest.approx((40, 40))


def test_zero_everywhere_is_plain_water():
    plain = case((-400.0, ge.Isotropic(**WATER)))
    assert misfit(case((-400.0, sampled(wet=np.ones((X.size, Z.size), bool)))), plain) < 1e-9


def test_water_under_ice_is_a_layer():
    wet = np.broadcast_to((Z < -45) & (Z > -125), (X.size, Z.size))
    blocks = discretise(case((-400.0, sampled(wet=wet)))).mesh.blocks
    assert [b.law.fluid for b in blocks] == [False, True, False]
    assert [float(b.lattice.bottom(X)[0]) for b in blocks] == pytest.approx([-45, -125, -400])


def test_a_pocket_and_a_shore_are_refused_with_their_place():
    pocket = (flat(X)[:, None] < Z) | ((abs(X[:, None] - 300) < 15) & (Z == -250))
    with pytest.raises(ge.InputError, match=r"layers\[0\].*x = 290 to 310 and z = -250.*pocket"):
        discretise(case((-400.0, sampled(wet=pocket))))
    with pytest.raises(ge.InputError, match=r"layers\[0\].*shore, near x = [34]\d\d.*domain\.x"):
        discretise(case((-400.0, sampled(lambda x: 0.25 * (x - 400)))))


def test_for_sh_the_floor_is_the_top():
    force = ge.Force(x=200.0, depth=50.0, force=1e6, wavelet=ge.Ricker(frequency=8.0))
    more = {"sources": [force], "receivers": [ge.Receiver(x=400.0, depth=0.0)]}
    more["physics"] = ge.Physics(motion="sh")
    gridded = case((-400.0, sampled()), **more)
    assert "left out" in discretise(gridded).findings.notes[0][1]
    assert misfit(gridded, case((-400.0, ge.Isotropic(**ROCK)), top=-125.0, **more)) < 1e-6
    discretise(case((-400.0, sampled(lambda x: 0.25 * (x - 400))), **more))  # a shore is no matter


def test_a_body_force_keeps_its_layer():
    def forced(layer, *layers):
        shape = lambda x, z: (0 * x, np.exp(-((x - 300) ** 2 + (z + 250) ** 2) / 60**2))  # noqa: E731
        force = ge.BodyForce(shape, ge.Ricker(frequency=8.0), layer)
        return case(
            *layers,
            (-400.0, ge.Isotropic(**ROCK)),
            body_forces=[force],
            sources=[],
            grid=ge.Grid(spacing=15.0),
        )

    split = (-125.0, ge.Isotropic(**WATER)), (-250.0, ge.Isotropic(**ROCK))
    assert misfit(forced(1, (-250.0, sampled())), forced(2, *split)) < 1e-6
    with pytest.raises(ge.InputError, match=r"body_forces\[0\] would act in water"):
        discretise(forced(None, (-250.0, sampled())))


@pytest.mark.parametrize("thin", [WATER, ROCK])
@pytest.mark.parametrize("thickness", [0.2, 3.0])
def test_a_thin_layer_at_the_floor_of_its_neighbours_material_changes_nothing(thin, thickness):
    levels = (-125.0 + thickness, -125.0) if thin is WATER else (-125.0, -125.0 - thickness)
    layers = zip((*levels, -400.0), (WATER, thin, ROCK), strict=True)
    assert misfit(case(*((z, ge.Isotropic(**m)) for z, m in layers)), layered(-125.0)) < 0.005


def test_a_stored_layout_gives_the_same_blocks():
    gridded = case((-127.0, sampled()), (-400.0, ge.Isotropic(**ROCK)))
    problem = discretise(gridded)
    layouts = [block.layout for block in problem.mesh.blocks]
    again = discretise(replace(gridded), layouts)
    assert [(b.key, b.layout) for b in again.mesh.blocks] == [
        (b.key, b.layout) for b in problem.mesh.blocks
    ]


def test_a_body_in_the_water_is_refused():
    body = ge.Circle(x=300.0, z=-120.0, radius=40.0, material=ge.Isotropic(**ROCK))
    with pytest.raises(ge.InputError, match=r"bodies\[0\] reaches into layers\[0\] \(water\)"):
        discretise(case((-400.0, sampled()), bodies=[body]))


def test_q_in_merged_layers_and_bodies():
    lossy, sea = ge.Isotropic(**ROCK, qp=30.0, qs=15.0), (-125.0, ge.Isotropic(**WATER))
    body = ge.Circle(x=300.0, z=-220.0, radius=60.0, material=lossy)
    grid, rock = ge.Grid(spacing=12.0), ge.Isotropic(**ROCK)
    whole = case(sea, (-400.0, lossy), grid=grid)
    assert (
        misfit(case(sea, (-125.2, lossy), (-400.0, lossy), bodies=[body], grid=grid), whole) < 1e-3
    )
    alone = case(sea, (-400.0, rock), bodies=[body], grid=grid)
    assert 0.005 < misfit(alone, case(sea, (-400.0, rock), grid=grid)) < 0.3
    shown = model.values(discretise(alone).mesh.blocks[1], np.arange(20))["qs"]
    assert set(shown.flat) == {15.0, np.inf}


def test_gridded_water_may_thin_out_under_other_water():
    problem = discretise(case((-140.0, ge.Isotropic(**WATER)), (-400.0, sampled(slope))))
    assert problem.mesh.blocks[0].material.layers["layers[1] (water)"] == ge.Isotropic(**WATER)
