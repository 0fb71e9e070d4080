"""The kernels of gradients: against NumPy, checked for races and bounds, and compiled for GPUs."""

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic import operators
from gpu_elastic.backends.compiled import products, source
from gpu_elastic.backends.cpu.engine import CpuBackend
from gpu_elastic.backends.cuda.device import OPTIONS
from gpu_elastic.backends.cuda.engine import CudaBackend
from gpu_elastic.verify import selftest
from gpu_elastic.verify.selftest import SAMPLE, TOLERANCE
from tests.adjoint.models import antiplane
from tests.emulator import emulated, machine, nvrtc

FREE = ge.Boundaries(bottom="free", left="free", right="free")
SOME = [
    pytest.param(v, marks=() if v in (SAMPLE[6], SAMPLE[5]) else pytest.mark.long, id=str(v))
    for v in SAMPLE
]


def assert_agrees(backend, variant):
    for arguments in (([(131, 29), (66, 17)],), ([(19, 17)], FREE)):
        errors = selftest.product_errors(
            backend, selftest.system(selftest.problem(variant, *arguments))
        )
        assert max(errors.values()) <= TOLERANCE, errors


@pytest.mark.parametrize("variant", SOME)
def test_on_the_host(variant):
    assert_agrees(CpuBackend(2), variant)


@pytest.mark.parametrize("variant", SOME)
def test_no_races_and_nothing_out_of_bounds(variant):
    with emulated(mode="track"):
        assert_agrees(CudaBackend(), variant)


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
@pytest.mark.parametrize("variant", SOME)
def test_they_compile_without_spills(variant, architecture):
    if not nvrtc.supports(architecture):
        pytest.skip("NVRTC is not installed, or too old for this GPU")
    text = source.precision(np.dtype(variant.precision).type) + source.text("cuda/device.cuh")
    text += products.text(operators.load(variant.order), variant.kind, on_host=False)
    for name, used in nvrtc.resources(text, OPTIONS, architecture).items():
        assert (used.spilled, used.stack) == (0, 0), name


def test_the_fields_stay_on_the_device():
    """So twice the steps need no more transfers."""
    counts = []
    for end in (0.1, 0.2):
        case = antiplane(time=ge.Time(end=end, step=0.01), grid=ge.Grid(spacing=30.0, split=False))
        with emulated(), machine.recording() as record:
            ge.gradient(case, lambda result: (0.0, result.displacement), backend="cuda")
        counts.append(record.calls["pinned transfer"] + record.calls["pageable transfer"])
    assert counts[1] - counts[0] < 10
