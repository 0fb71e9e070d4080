"""Large models stay on disk, and are the same models for it."""

import os
import pickle
import sys
import tempfile
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.model import scratch
from gpu_elastic.readers.models import arrays
from gpu_elastic.resuming import fingerprint
from tests.cases import FAST, execute, layers, shot

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="models stay in memory")

X, Z = np.linspace(0, 700, 71), np.linspace(50, -700, 76)
VS = (1500 - Z / 2 + 200 * np.sin(X / 90)[:, None]).astype(np.float32)
CASE = """
domain = {{ x = [0.0, 700.0], top = 0.0 }}
time = {{ end = 0.02 }}
grid = {{ spacing = 35.0, order = 4 }}
sources = [{{ x = 310.0, z = -120.0, force = [0, 1e9], wavelet = {{ kind = "ricker", frequency = 2 }} }}]
receivers = [{{ x = 350.0, z = -120.0 }}]
[[layers]]
bottom = -700.0
vp = 4000.0
rho = 2000.0
vs = {{ origin = [0.0, 50.0], {} }}
"""  # noqa: E501
PEAK = """
import re, sys, gpu_elastic as ge
from pathlib import Path
from gpu_elastic.planning.planner import discretise
from gpu_elastic.resuming.fingerprint import of_case
for path in sys.argv[1:]:
    case = ge.load_case(path)
    of_case(case), [block.kind for block in discretise(case).mesh.blocks]
    print(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(scratch, "LARGE", 2000)


def written(folder, keys, spacing=10.0):
    (folder / "case.toml").write_text(CASE.format(f"spacing = [{spacing}, {-spacing}], {keys}"))
    return folder / "case.toml"


def model_in(path):
    return ge.load_case(path).domain.layers[0].material.vs


@pytest.mark.skipif(sys.platform != "linux", reason="/proc")
def test_memory_does_not_grow_with_the_model(tmp_path):
    """Every rank sets up like this, so that what it holds is its share of the grid."""
    paths = []
    for count in (2100, 42000):
        (folder := tmp_path / str(count)).mkdir()
        np.save(folder / "vs.npy", np.broadcast_to(np.linspace(1500, 1600, 200), (count, 200)))
        keys = f'spacing = [{701 / count}, -4.0], file = "vs.npy", axes = ["x", "z"]'
        (folder / "case.toml").write_text(CASE.format(keys))
        paths.append(folder / "case.toml")
    done = execute([sys.executable, "-c", PEAK, *paths])
    assert done.returncode == 0, done.stderr
    small, large = map(int, done.stdout.split())
    assert 1024 * (large - small) < (folder / "vs.npy").stat().st_size / 3


@pytest.mark.parametrize(
    "form", ["npy", "fortran", "npz", "raw", "hdf5", "netcdf", "segy", "short"]
)
def test_every_format_gives_the_same_values(form, tmp_path, all_large):
    stored, keys = np.round(VS / 2), 'axes = ["x", "z"]'
    stored[3, 0] = -1
    path = tmp_path / "vs"
    if form in ("npy", "fortran", "npz"):
        with path.open("wb") as file:
            save = np.savez_compressed if form == "npz" else np.save
            save(file, np.asfortranarray(stored) if form == "fortran" else stored)
    elif form == "raw":
        stored.T.astype(">i2").tofile(path)
        keys = 'shape = [71, 76], fastest = "x", dtype = ">i2"'
    elif form == "hdf5":
        with h5py.File(path, "w") as file:
            file.create_dataset("vs", data=stored[None], chunks=(1, 7, 9), compression="gzip")
    elif form == "netcdf":
        with pytest.importorskip("netCDF4").Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
            file.createDimension("x", 71), file.createDimension("z", 76)
            file.createVariable("vs", "f4", ("x", "z"))[:] = stored
    else:
        kind, code = (np.int16, 3) if form == "short" else (np.float32, 1)
        pytest.importorskip("segyio").tools.from_array2D(
            str(path), stored.astype(kind), format=code
        )
        keys = 'format = "segy"'
    model = model_in(written(tmp_path, f'file = "vs", scale = 2, fill = -1, {keys}'))
    path.write_bytes(b"")
    assert scratch.is_scratch_view(model.values)
    np.testing.assert_array_equal(model.values[:, ::-1], np.where(stored < 0, np.nan, 2 * stored))


def test_results_advice_and_fingerprints_are_those_of_a_model_in_memory(tmp_path, monkeypatch):
    def outcome():
        rho = np.where(5 + 9 * np.sin(X / 99)[:, None] < Z, 1.2, VS + 500.0)
        rho[30:33, 40:42] = 30.0
        fields = {"vs": np.ma.masked_where(rho < 2, VS), "rho": rho}
        material = replace(FAST, **{k: ge.Gridded(values=v, x=X, z=Z) for k, v in fields.items()})
        case = shot(
            domain=layers((-700.0, material), top=lambda x: 5 + 9 * np.sin(x / 99)),
            time=ge.Time(end=0.03),
            receivers=[ge.Receiver(x=350.0, z=-100.0)],
            grid=ge.Grid(spacing=25.0, order=4, absorbing_width=300.0),
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            traces = ge.run(case, backend="numpy").displacement
        (advice,) = {str(w.message) for w in caught if "look like air" in str(w.message)}
        assert traces.any()
        held = scratch.is_scratch_view(material.vs.values)
        return held, traces.tolist(), advice, fingerprint.of_case(case)

    plain = outcome()
    monkeypatch.setattr(scratch, "LARGE", 2000)
    assert (plain[0], outcome()) == (False, (True, *plain[1:]))


def test_model_is_frozen_and_can_be_pickled_and_saved(tmp_path, all_large):
    np.save(tmp_path / "vs.npy", VS)
    mine = np.load(tmp_path / "vs.npy", mmap_mode="r+")
    given = VS.copy(), mine, np.load(tmp_path / "vs.npy", mmap_mode="r")
    models = [ge.Gridded(values=values, x=X, z=Z) for values in given]
    given[0][:] = mine[:] = 0
    shot(domain=layers((-700.0, replace(FAST, vs=models[0])))).save(tmp_path / "saved.toml")
    with pytest.raises(ValueError, match="WRITEABLE"):
        models[0].values.flags.writeable = True
    for model in *models, pickle.loads(pickle.dumps(models[0])), model_in(tmp_path / "saved.toml"):
        np.testing.assert_array_equal(model(X[:, None], Z), VS)
        assert (model(X[3], Z[5]), model(X[:0], Z[:0]).size) == (VS[3, 5], 0)


def test_file_that_changes_while_it_is_read_is_refused(tmp_path, monkeypatch):
    np.save(tmp_path / "vs.npy", VS)
    monkeypatch.setattr(arrays, "check_size", lambda file, *_: os.utime(file.path, (0, 0)))
    with pytest.raises(ge.InputError, match=r"vs\.npy changed while it was read"):
        model_in(written(tmp_path, 'file = "vs.npy", axes = ["x", "z"]'))


def test_without_a_temporary_folder_it_stays_in_memory(tmp_path, monkeypatch, all_large):
    with monkeypatch.context() as patch, pytest.warns(ge.CaseWarning, match="Set TMPDIR"):
        patch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
        model = ge.Gridded(values=VS, x=X, z=Z)
    np.testing.assert_array_equal(model.values[:, ::-1], VS)
    assert not model.values.flags.writeable
