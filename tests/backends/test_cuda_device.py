"""Choosing a GPU, its memory, and what a user is told when it cannot be used."""

import sys
from importlib import metadata
from types import ModuleType

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic import backends
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.cuda import device as cuda_device
from gpu_elastic.backends.cuda import engine as cuda
from gpu_elastic.backends.cuda import installation
from gpu_elastic.timing.clock import Clock
from gpu_elastic.verify import selftest
from tests.cases import solver_of
from tests.emulator import cupy, emulated, kernels, memory, recording

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")  # short, coarse runs

CASE = ge.Case(
    domain=ge.Domain(
        x=(0, 400), layers=[ge.Layer(bottom=-200, material=ge.Isotropic(vp=2e3, vs=1e3, rho=2e3))]
    ),
    time=ge.Time(end=0.05),
    sources=[ge.Force(x=200, z=-50, force=(0, 1), wavelet=ge.Ricker(frequency=5, delay=0.02))],
    receivers=[ge.Receiver(x=220, depth=0)],
)


def raising(error):
    def fail(*arguments, **keywords):
        raise error

    return fail


def small_engine():
    return cuda.CudaBackend().engine(selftest.system(selftest.problem(selftest.SAMPLE[0])))


def assert_passed_over(pattern):
    with pytest.raises(ge.BackendError, match=pattern) as refusal:
        backends.select("cuda")
    backend, reasons = backends.select("auto")
    assert backend.name != "cuda"
    assert reasons["cuda"] in str(refusal.value)
    assert "\n" not in reasons["cuda"]


def test_a_run_stays_on_the_chosen_device():
    with emulated(devices=3):
        assert "device 2" in str(ge.check(CASE, device=2))
        on_first, on_last = (ge.run(CASE, device=number) for number in (0, 2))
        assert cupy.cuda.Device().id == 2
    np.testing.assert_array_equal(on_first.displacement, on_last.displacement)


def test_an_engine_keeps_its_device_when_another_becomes_current():
    with emulated(devices=2):
        engine = small_engine()
        cuda.CudaBackend(1)
        engine.write(Register.U, 0, np.ones(5))
        engine.combine(0.0, Register.V, 3.0, Register.U)
        assert engine.read(Register.V, 4, 6).tolist() == [3, 0]


def test_ranks_take_devices_in_turn():
    with emulated(devices=2):
        assert [cuda.CudaBackend(None, rank).device.number for rank in range(3)] == [0, 1, 0]
        assert cuda.CudaBackend(0, 1).device.number == 0


def test_a_device_that_is_not_there():
    with emulated(devices=2), pytest.raises(ge.BackendError, match=r"no device 2: .* sees 2"):
        ge.run(CASE, device=2)


@pytest.mark.parametrize(
    "limit", [{"memory": cuda_device.RESERVE + 50_000}, {"pool_limit": 50_000}], ids=str
)
def test_a_grid_too_large_is_refused_before_it_is_allocated(limit):
    refusal = pytest.raises(ge.InputError, match=r"needs .* kB of memory on the GPU, but .* free")
    with emulated(**limit), recording() as record, refusal:
        ge.run(CASE, backend="cuda")
    assert record.calls["allocate"] == 2  # the test kernel's counter, and its pinned copy


def test_the_estimate_is_what_a_large_grid_takes():
    case = ge.Case(
        domain=CASE.domain, time=CASE.time, grid=ge.Grid(spacing=0.25), sources=CASE.sources
    )
    with emulated():
        before = set(memory.allocations)
        solver = solver_of(case, "cuda", clock=Clock(1000))
        selftest.wire_nothing(solver.engine)
        solver.stepper.step(0.1)
        taken = sum(a.bytes.size for a in memory.allocations if a not in before)
    assert taken == pytest.approx(solver.resources.memory(solver.resources.storage), rel=0.02)


def test_memory_that_runs_out_after_the_estimate():
    refusal = pytest.raises(ge.BackendError, match=r"device 0 .* too little free memory: .* bytes")
    with emulated(memory=100_000), refusal:
        small_engine()


def test_fields_larger_than_the_pinned_buffer(monkeypatch):
    monkeypatch.setattr(cuda, "STAGING", 1000)
    engine = small_engine()
    values = np.arange(3500.0)
    engine.write(Register.V, 17, values)
    np.testing.assert_array_equal(engine.read(Register.V, 16, 3518), [0, *values, 0])
    engine.clear(Register.U)
    assert engine.read(Register.V, 18, 19) == 1
    engine.clear(Register.V)
    assert not engine.read(Register.V, 0, engine.system.size).any()


def test_other_work_runs_between_graphs():
    engine = small_engine()
    seen = []
    selftest.wire_nothing(engine)
    tick = engine.sample(Register.V)

    def look():
        seen.append(int(engine.device.fetch(engine.step, np.zeros(1, np.int32))[0]))

    replay = engine.record([*tick, *tick, look, *tick])
    replay()
    replay()
    assert seen == [2, 5]


@pytest.mark.parametrize(
    ("driver", "advice"),
    [(None, "no NVIDIA driver.* cuda13"), (12040, r"\.\[cuda12\]"), (13000, r"\.\[cuda13\]")],
)
def test_without_cupy_the_driver_decides_what_to_install(monkeypatch, driver, advice):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(installation, "driver_version", lambda: driver)
    assert_passed_over(f"CuPy is not installed.*{advice}")


def test_a_cupy_that_cannot_be_imported(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise ImportError('====\\nlibcudart.so.12: not found')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    assert_passed_over(r"cannot be imported \(libcudart")


def test_what_an_uninstalled_cupy_leaves_behind(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", ModuleType("cupy"))
    assert_passed_over("CuPy is not installed")


def test_no_visible_device():
    with emulated(devices=0):
        assert_passed_over("cudaErrorNoDevice.*CUDA_VISIBLE_DEVICES")


def test_a_driver_too_old_for_this_cupy(monkeypatch):
    error = cupy.cuda.runtime.CUDARuntimeError("cudaErrorInsufficientDriver: too old")
    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", raising(error))
    monkeypatch.setattr(cupy.cuda.runtime, "driverGetVersion", lambda: 12020)
    with emulated():
        assert_passed_over(r"supports CUDA 12\.2.*\[cuda12\]")


def test_a_busy_device(monkeypatch):
    error = cupy.cuda.runtime.CUDARuntimeError("cudaErrorDevicesUnavailable: busy")
    monkeypatch.setattr(cupy.cuda, "Stream", raising(error))
    with emulated():
        assert_passed_over("device 0 cannot be opened.*busy")


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (RuntimeError("Failure finding libnvrtc.so.13:\nno such file"), r"libnvrtc.*\[cuda13\]"),
        (RuntimeError("Failed to find CUDA headers."), r"headers.*\[cuda13\]"),
        (PermissionError(13, "Permission denied", "/home/.cupy"), "CUPY_CACHE_DIR"),
    ],
)
def test_cupy_cannot_compile(monkeypatch, error, advice):
    monkeypatch.setattr(kernels.RawModule, "compile", raising(error))
    with emulated():
        assert_passed_over(advice)


def test_a_card_too_old_for_cuda_13(monkeypatch):
    v100 = cupy.cuda.runtime.getDeviceProperties(0) | {"name": b"V100", "major": 7}
    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceProperties", lambda device: v100)
    monkeypatch.setattr(kernels.RawModule, "compile", raising(RuntimeError("invalid arch")))
    with emulated():
        assert_passed_over(r"V100 needs CUDA 12.*\[cuda12\]")


def install_only(monkeypatch, packages):
    def version(name):
        if name not in packages:
            raise metadata.PackageNotFoundError(name)
        return packages[name]

    monkeypatch.setattr(metadata, "version", version)


TOOLKIT_13 = {"nvidia-cuda-nvrtc": "13.0.88", "nvidia-cuda-runtime": "13.0.96"}
CUDA_12 = {"cupy-cuda12x": "14.0.0", "nvidia-cuda-nvrtc-cu12": "12.9.86"}
CUDA_13 = {"cupy-cuda13x": "14.0.0"} | TOOLKIT_13


@pytest.mark.parametrize(
    ("driver", "packages", "remove"),
    [
        (12040, {}, []),
        (12040, CUDA_12, []),
        (12040, TOOLKIT_13, [*TOOLKIT_13]),
        (12040, CUDA_13, [*CUDA_13]),
        (12040, CUDA_12 | CUDA_13, ["cupy-cuda12x", *CUDA_13]),
        (13000, CUDA_13, []),
        (13000, CUDA_12 | TOOLKIT_13, ["cupy-cuda12x"]),
    ],
)
def test_the_advice_first_removes_what_would_be_in_the_way(monkeypatch, driver, packages, remove):
    install_only(monkeypatch, packages)
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(installation, "driver_version", lambda: driver)
    first = f"pip uninstall {' '.join(remove)} && " if remove else ""
    assert_passed_over(rf'run: {first}pip install "\.\[cuda{driver // 1000}\]"')


@pytest.mark.parametrize(("major", "driver"), [(7, 13000), (8, 12040)], ids=["V100", "old driver"])
def test_nvrtc_13_hides_the_nvrtc_12_that_is_needed(monkeypatch, major, driver):
    install_only(monkeypatch, CUDA_12 | TOOLKIT_13)
    card = cupy.cuda.runtime.getDeviceProperties(0) | {"major": major}
    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceProperties", lambda device: card)
    monkeypatch.setattr(cupy.cuda.runtime, "driverGetVersion", lambda: driver)
    monkeypatch.setattr(cupy.cuda.runtime, "runtimeGetVersion", lambda: 12090)
    monkeypatch.setattr(kernels.RawModule, "compile", raising(RuntimeError("invalid")))
    with emulated():
        assert_passed_over(r"needs \w+ 12.*uninstall nvidia-cuda-nvrtc .*\[cuda12\]")


@pytest.mark.parametrize("ratio", [32, 64])
def test_a_card_that_is_slow_in_float64_says_so(ratio):
    with emulated(precision_ratio=ratio):
        backend = cuda.CudaBackend()
        assert backend.advice("float32") == []
        (warning,) = backend.advice("float64")
    for part in (backend.device.name, f"{ratio} times slower", "a fifth", 'precision = "float32"'):
        assert part in warning


@pytest.mark.parametrize("ratio", [2, 3])
def test_a_card_made_for_float64_needs_no_advice(ratio):
    with emulated(precision_ratio=ratio):
        assert cuda.CudaBackend().advice("float64") == []


def test_a_device_that_computes_nothing(monkeypatch):
    monkeypatch.setattr(kernels.RawKernel, "_run", lambda *arguments: None)
    with emulated():
        assert_passed_over("wrong result")


def test_a_device_that_fails_in_the_time_loop(monkeypatch):
    run = kernels.RawKernel._run

    def failing(kernel, *arguments):
        if kernel.name == "walk":
            raise cupy.cuda.runtime.CUDARuntimeError("cudaErrorECCUncorrectable")
        run(kernel, *arguments)

    monkeypatch.setattr(kernels.RawKernel, "_run", failing)
    with emulated(), pytest.raises(ge.RunError, match=r"device 0 .* failed: cudaErrorECC"):
        ge.run(CASE, backend="cuda")
