"""gpu-elastic gradient, from results and from SEG-Y, and its picture."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import segyio

import gpu_elastic as ge
from gpu_elastic.cli import main
from tests.adjoint import models

VELOCITY = "--quantity", "velocity"
TOML = """
[domain]
x = [0.0, 600.0]
top = [[0.0, 0.0], [300.0, 15.0], [600.0, -5.0]]

[[layers]]
bottom = -300.0
vp = 1800.0
vs = {vs}
rho = 2000.0

[time]
end = 0.9
interval = 0.01

[output]
quantities = ["velocity"]

[[sources]]
x = {sources}
depth = 60.0
force = [0.0, -1.0e9]
wavelet = {{ kind = "ricker", frequency = 4.0 }}

[[receivers]]
x = {receivers}
depth = 0.0
"""


def write_case(path, vs=1000.0, sources=(100.0,), receivers=(300.0, 400.0, 520.0)):
    """Write a case file, and return its path."""
    path.write_text(TOML.format(vs=vs, sources=list(sources), receivers=list(receivers)))
    return path


def command(*words):
    return main([*map(str, words)])


def gradient(folder, case, data, *flags):
    """Return the misfit and its derivative with respect to vs, or the status of a failure."""
    line = "--observed", data, "-o", folder / "g.h5", "--backend", "cpu", "--overwrite", "--quiet"
    if status := command("gradient", case, *line, *flags):
        return status
    with h5py.File(folder / "g.h5") as file:
        return file.attrs["misfit"], file["derivatives/layers/0/vs"][()]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Two shots in faster ground."""
    folder = tmp_path_factory.mktemp("data")
    true = ge.load_case(write_case(folder / "true.toml", 1040.0, (100.0, 200.0)))
    paths = ge.run_each_source(true, folder / "shots", backend="cpu", threads=1)
    ge.export(folder / "shots", folder / "shots.sgy", quantity="velocity", scale=1000.0)
    return folder, [ge.load_result(path) for path in paths]


def expected(path, shots, rows=slice(None), components=slice(None)):
    """Return the same two numbers from the library, for some receivers and components."""

    def objective(result, k):
        residual = np.zeros(result.velocity.shape)
        residual[:, components] = (result.velocity - shots[k].velocity[rows])[:, components]
        return (residual**2).sum() / 2, {"velocity": residual}

    g = ge.gradient(ge.load_case(path), objective, each_source=True, backend="cpu")
    return g.value, g.layers[0]["vs"]


def test_a_result_gives_kernels_that_sum_to_the_derivative(data, tmp_path):
    folder, shots = data
    case = write_case(tmp_path / "case.toml")
    misfit, derivative = gradient(tmp_path, case, folder / "shots" / "shot_0000.h5", *VELOCITY)
    assert (misfit, derivative) == pytest.approx(expected(case, shots), rel=1e-8)
    assert derivative < 0
    with h5py.File(tmp_path / "g.h5") as file:
        x, z, kernel = (file[f"kernels/{name}"][()] for name in ("x", "z", "vs"))
    assert np.trapezoid(np.trapezoid(kernel, x), z) == pytest.approx(1000 * derivative, rel=1e-8)
    assert command("plot", tmp_path / "g.h5", "-o", tmp_path / "g.png", "--quantity", "vs") == 0
    assert (tmp_path / "g.png").stat().st_size > 20_000
    assert command("plot", tmp_path / "g.h5", "-o", tmp_path / "h.png", "--quantity", "qs") == 2


@pytest.mark.parametrize("name", ["shots", "shots.sgy"])
def test_shots_and_traces_are_found_by_their_places(data, tmp_path, name, capsys):
    folder, shots = data
    receivers = 520.0, 300.0
    case = write_case(tmp_path / "case.toml", sources=(200.0, 100.0), receivers=receivers)
    wanted = expected(case, shots[::-1], [2, 0], slice(1, 2))
    write_case(case, sources=(200.0, 100.0), receivers=(*receivers, 450.0))
    actual = gradient(
        tmp_path, case, folder / name, *VELOCITY, "--component", "z", "--memory", "3MB"
    )
    assert actual == pytest.approx(wanted, rel=1e-5)
    assert "1 of the case's traces have no observed one" in capsys.readouterr().err


def test_bare_traces_go_in_order_and_must_be_named(data, tmp_path, capsys):
    _, shots = data
    case = write_case(tmp_path / "case.toml")
    path = tmp_path / "field.sgy"
    segyio.tools.from_array2D(str(path), -shots[0].velocity[:, 1].astype("f4"), dt=10_000, format=5)
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        file.header = {segyio.su.dt: 10_000}
    assert gradient(tmp_path, case, path) == 2
    assert gradient(tmp_path, case, path, "--quantity", "velocity") == 2
    errors = capsys.readouterr().err
    assert "give --quantity" in errors
    assert "give --component" in errors
    flags = "--quantity", "velocity", "--component", "z", "--scale", "-1"
    wanted = expected(case, shots, components=slice(1, 2))
    assert gradient(tmp_path, case, path, *flags) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "flags", "message"),
    [
        ({"sources": (150.0,)}, (), "sources[0] is at x = 150"),
        ({"receivers": (350.0,)}, (), "none of the 6 observed traces belongs"),
        ({}, ("--quantity", "pressure"), "holds velocity, not pressure"),
        ({}, ("--memory", "much"), "must be a size"),
    ],
)
def test_data_that_do_not_fit_are_refused(data, tmp_path, capsys, changes, flags, message):
    case = write_case(tmp_path / "case.toml", **changes)
    assert gradient(tmp_path, case, data[0] / "shots.sgy", *flags) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_spreading_a_case_over_the_area_leaves_its_physics_as_it_was(tmp_path):
    """A gridded sea over lossy ground, with a profile under it, recorded by a fibre."""
    case = models.with_sea()
    upper, lower = case.domain.layers
    profile = replace(models.ROCK, vs=models.model(2200, 1, 0.01, x=np.zeros(1)))
    layers = [
        ge.Layer(bottom=-230.0, material=replace(upper.material, qp=20.0, qs=20.0)),
        replace(lower, material=profile),
    ]
    fibre = replace(models.FIBRE, points=[(100.0, -150.0), (350.0, -300.0)], name="well")
    case = replace(case, domain=replace(case.domain, layers=layers), fibres=[fibre])
    case.save(tmp_path / "case.toml")
    silent = replace(case, sources=[replace(s, wavelet=ge.Ricker(4.0, 9.0)) for s in case.sources])
    ge.run(silent, tmp_path / "silence.h5", backend="cpu")
    misfit, _ = gradient(
        tmp_path, tmp_path / "case.toml", tmp_path / "silence.h5", "--fibre", "well"
    )
    strain = ge.run(case, backend="cpu").fibres[0].strain
    assert misfit == pytest.approx((strain**2).sum() / 2, rel=2e-3)
    with h5py.File(tmp_path / "g.h5") as file:
        assert file["derivatives/layers/1/vs"].shape == profile.vs.values.shape
        assert file["derivatives/layers/0/qp"][()] > 0
