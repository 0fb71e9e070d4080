"""Inputs that have hurt the users of other solvers. Those about files are tested with the files."""

import re
from dataclasses import replace

import h5py
import numpy as np
import pytest

import gpu_elastic as ge
from bench.accuracy import stability
from gpu_elastic.acquisition.receiver_map import matrix_of
from gpu_elastic.acquisition.receivers import Receivers
from gpu_elastic.assembly.storage import Register, Storage
from gpu_elastic.cli import main
from gpu_elastic.grids import partition
from gpu_elastic.planning.planner import discretise
from gpu_elastic.solver.shot import Shot
from tests.cases import FAST, FREE, OPEN, RICKER, SLOW, TOML, layers, misfit, on_each_backend, shot


@pytest.mark.parametrize(
    ("backend", "order", "precision"),
    [
        *on_each_backend(4, "float64", long_on=("numpy", "cuda")),
        *on_each_backend(6, "float32"),
        *on_each_backend(10, "float64"),
        *on_each_backend(10, "float32", long_on=("numpy", "cuda")),
    ],
)
def test_nothing_grows_where_refinement_meets_the_absorbing_layers(order, precision, backend):
    steps, left = (5_000, 0.7) if order == 10 else (20_000, 0.05)
    if backend != "cpu":
        steps, left = 120, 1.0
    energy = stability.history(order, precision, steps, backend, small=True)
    assert stability.growth(energy) < 1e-6
    assert energy[-1] < left * energy[0]


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_nothing_grows_with_water_and_attenuation_too(precision):
    energy = stability.history(10, precision, 10_000, "cpu", small=True, marine=True)
    assert stability.growth(energy) < 1e-6
    assert energy[-1] < 0.5 * energy[0]


def test_cavity_shortens_the_step_and_is_named(backend):
    def rho(x, z):
        return np.where(np.hypot(x - 450, z + 300) < 60, 1e-4, 2000.0)

    domain = layers((-700.0, ge.Isotropic(vp=3500.0, vs=2000.0, rho=rho)))
    start = ge.Initial(displacement=lambda x, z: (np.sin(x), np.cos(z)))
    case = shot(domain=domain, initial=start, time=ge.Time(end=5e-4), output=ge.Output(energy=True))
    case = replace(case, grid=ge.Grid(order=6))  # order 10 averages the jump
    with pytest.warns(ge.CaseWarning, match="time step is") as caught:
        result = ge.run(case, backend=backend)
    message = next(str(w.message) for w in caught if "time step is" in str(w.message))
    x, z = map(float, re.search(r"x = (\S+), z = (\S+):", message).groups())
    assert np.hypot(x - 450, z + 300) < 100
    assert result.steps > 50
    assert result.energy.max() < 1.001 * result.energy[0]


def test_step_too_large_is_refused_with_a_limit_that_works(backend):
    with pytest.raises(ge.InputError, match=r"time\.step = 0\.02 s is unstable") as refusal:
        ge.check(shot(time=ge.Time(end=1.0, step=0.02)), backend=backend)
    limit = float(re.search(r"limit is (\S+) s", str(refusal.value))[1])
    result = ge.run(shot(time=ge.Time(end=150 * limit, step=limit)), backend=backend)
    assert result.steps == 150
    assert np.abs(result.displacement[..., -10:]).max() < 0.5 * np.abs(result.displacement).max()
    assert limit > ge.check(shot(), backend="cpu").time_step


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_amplitude_is_only_a_factor(precision, backend):
    def traces(size):
        source = ge.Force(x=310.0, z=-120.0, force=(0.0, size), wavelet=RICKER)
        grid = ge.Grid(precision=precision, absorbing_width=300.0)
        return ge.run(shot(sources=[source], grid=grid), backend=backend).displacement / size

    usual = traces(1.0)
    for size in (1e30, 1e-40):
        assert misfit(traces(size), usual) < (1e-5 if precision == "float32" else 1e-12)


def test_run_that_blows_up_stops_early_and_keeps_its_traces(backend, tmp_path, monkeypatch, capsys):
    advance = Shot.advance

    def faulty(self, most):
        if self.done * self.dt >= 0.4:
            place = int(self.engine.system.media[0].slab.index(0, 30, 10))
            self.engine.write(Register.U, place, np.array([np.nan]))
        return advance(self, min(most, 8))

    monkeypatch.setattr(Shot, "advance", faulty)
    (tmp_path / "case.toml").write_text(TOML)
    output = tmp_path / "out.h5"
    assert main(["run", str(tmp_path / "case.toml"), "-o", str(output), "--backend", backend]) == 1
    assert "stopped being finite" in capsys.readouterr().err
    result = ge.load_result(output)
    assert not result.complete
    assert 0.2 < result.time[-1] < 0.5
    assert np.isfinite(result.displacement).all()
    assert np.abs(result.displacement).max() > 0


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_ultrasound_has_the_amplitudes_of_kilometres(precision, backend):
    """In two dimensions a force's displacement does not change when length and time shrink."""

    def traces(scale):
        case = ge.Case(
            domain=layers((-260 * scale, SLOW), (-700 * scale, FAST), x=(0, 700 * scale)),
            time=ge.Time(end=0.8 * scale, interval=0.01 * scale),
            sources=[ge.Force(x=310 * scale, depth=0, force=(0, 1), wavelet=ge.Ricker(4 / scale))],
            receivers=[ge.Receiver(x=50 * scale, z=-400 * scale)],
            grid=ge.Grid(precision=precision, absorbing_width=300 * scale),
        )
        return ge.run(case, backend=backend).displacement

    assert misfit(traces(2e-6), traces(1.0)) < (1e-5 if precision == "float32" else 1e-10)


def test_surfaces_that_meet_are_refused_with_the_place():
    valley = [[0, 0], [400, -300], [700, 0]]
    with pytest.raises(ge.InputError, match=r"layers\[0\].bottom touches or crosses.* At x = 400 "):
        ge.check(shot(domain=layers((-260.0, SLOW), (-700.0, FAST), top=valley)))


def test_layer_that_thins_out_is_averaged_or_named_as_the_cause_of_a_short_step():
    domain = layers((-260.0, SLOW), (-700.0, FAST), top=[[0, 0], [500, -252], [700, -150]])
    case = shot(domain=domain, sources=[replace(shot().sources[0], x=100.0)])
    assert "share a grid" in ge.check(case, backend="cpu").summary
    with pytest.warns(ge.CaseWarning, match=r"because of layers\[0\] near x = (4[6-9]|5[0-4])\d"):
        ge.check(replace(case, grid=ge.Grid(order=6)), backend="cpu")


@pytest.mark.parametrize(
    ("source", "first_motions"),
    [
        ({"force": (0.0, 1.0)}, [(0, 1), (0, 1), (0, 1)]),
        ({"force": (-1.0, 0.0)}, [(-1, 0), (-1, 0), (-1, 0)]),
        ({"xx": 1.0, "zz": 1.0}, [(1, 0), (0, 1), (-1, -1)]),
        ({"xz": 1.0}, [(0, 1), (1, 0), (-1, -1)]),
    ],
)
def test_polarities(source, first_motions, backend):
    """The lasting displacement to the right of, above, and below left of a source that stays on."""
    kind = ge.Force if "force" in source else ge.Moment
    case = ge.Case(
        domain=layers((-300.0, FAST), x=(-300.0, 300.0), top=300.0),
        boundaries=OPEN,
        time=ge.Time(end=0.9),
        sources=[kind(x=0.0, z=0.0, wavelet=ge.GaussianIntegral(4.0), **source)],
        receivers=[ge.Receiver(x=x, z=z) for x, z in [(200, 0), (0, 200), (-150, -150)]],
        grid=ge.Grid(absorbing_width=600.0),
    )
    last = ge.run(case, backend=backend).displacement[..., -1]
    signs = np.sign(last) * (np.abs(last) > 0.3 * np.abs(last).max(axis=1, keepdims=True))
    np.testing.assert_array_equal(signs, first_motions)


def test_stations_stay_in_place_under_terrain(backend):
    def terrain(x):
        return 30 * np.sin(x / 110)

    x = np.array([3.3, 251.7, 699.9])
    receivers = [ge.Receiver(x=at, depth=d) for at, d in zip(x, (0.0, 41.0, 0.0), strict=True)]
    case = shot(
        domain=layers((-260.0, SLOW), (-700.0, FAST), top=terrain),
        receivers=[
            *receivers,
            ge.Receiver(x=77.7, z=terrain(77.7)),
            ge.Receiver(x=123.4, z=-260.0),
        ],
        boundaries=FREE,
        initial=ge.Initial(displacement=lambda x, z: (x, z)),
        time=ge.Time(end=0.01),
    )
    result = ge.run(case, backend=backend)
    np.testing.assert_array_equal(result.x, [*x, 77.7, 123.4])
    np.testing.assert_allclose(result.z, [*terrain(x) - [0, 41, 0], terrain(77.7), -260], atol=1e-3)
    np.testing.assert_allclose(result.displacement[..., 0].T, [result.x, result.z], atol=2e-3)


def sloping(x, z):
    """vs of a model that is asymmetric in both axes."""
    return ge.Gridded(values=1500 + 0.2 * x[:, None] - 0.5 * z, x=x, z=z, name="vs.bin")


def test_model_is_saved_as_gridded_and_held_constant_beyond_the_box(tmp_path, backend):
    def traces(vs, name):
        domain = layers((-700.0, ge.Isotropic(vp=4000.0, vs=vs, rho=2500.0)))
        case = shot(domain=domain, output=ge.Output(model=True), time=ge.Time(end=1.0, step=0.003))
        return ge.run(case, tmp_path / name, backend=backend).displacement

    x, z = np.array([-900.0, 0, 700, 1600]), np.array([0.0, -700, -1600])
    wide = sloping(x, z)
    assert misfit(traces(wide, "wide.h5"), traces(sloping(x[1:3], z[:2]), "tight.h5")) < 1e-12
    with h5py.File(tmp_path / "wide.h5") as file:
        block = file["model/block_0"]
        np.testing.assert_allclose(block["vs"], wide(block["x"][()], block["z"][()]), rtol=1e-12)


def test_model_that_does_not_cover_the_box_is_refused():
    vs = sloping(np.arange(0.0, 601, 20), np.arange(0.0, -801, -20))
    with pytest.raises(ge.InputError, match=r"vs \(from vs.bin\): the model covers x = 0 to 600"):
        ge.check(shot(domain=layers((-700.0, ge.Isotropic(vp=4000.0, vs=vs, rho=2500.0)))))


def test_offsets_pass_two_to_the_31():
    case = shot(grid=ge.Grid(spacing=0.012, absorbing_width=1.0))
    problem = discretise(case)
    (slabs,) = partition.slabs(problem.mesh)
    matrix = matrix_of(Receivers(problem, case), Storage(slabs), 0.0)
    assert matrix.indices.min() > 2**29
    assert matrix.indices.max() > 2**31
    np.testing.assert_allclose(matrix.sum(axis=1), 1.0)


def test_grid_too_large_is_refused_before_allocating(backend):
    with pytest.raises(
        ge.InputError, match=r"needs [\d.,]+ [GT]B of memory on .*, but .* are free"
    ):
        ge.check(shot(grid=ge.Grid(spacing=0.002, absorbing_width=1.0)), backend=backend)
