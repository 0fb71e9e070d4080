"""The kernels compile under NVRTC for every supported GPU, within their budget.

These are the hardest cases and a sample of the rest. bench/cuda_resources.py compiles them all.
"""

from dataclasses import replace
from itertools import cycle, product

import numpy as np
import pytest

from gpu_elastic import operators
from gpu_elastic.backends.cuda import items, modules
from gpu_elastic.backends.cuda.device import OPTIONS
from gpu_elastic.grids.block import Shape
from gpu_elastic.verify.selftest import SAMPLE, VARIANTS
from tests.emulator import nvrtc

# Two components in float64 need the most registers, and a mixture more than any kind alone.
# With the addresses of a march kept in registers, these mixtures spill.
WORST = replace(SAMPLE[2], precision="float64")
SHEARED = replace(WORST, shape=Shape.SHEARED)
HARDEST = {
    10: [SAMPLE[6], SAMPLE[7], replace(WORST, order=10)],
    6: [SHEARED, WORST, replace(SHEARED, pointwise=False)],
}


def resources(text, architecture):
    if not nvrtc.supports(architecture):
        pytest.skip("NVRTC is not installed, or too old for this GPU")
    kernels = nvrtc.resources(text, OPTIONS, architecture)
    for name, used in kernels.items():
        assert (used.spilled, used.stack) == (0, 0), name
    return kernels


def assert_within_budget(variants, architecture):
    table = operators.load(variants[0].order)
    dtype = np.dtype(variants[0].precision).type
    kernels = resources(modules.stencils(table, [v.kind for v in variants], dtype), architecture)
    threads = modules.threads(table)
    assert kernels.keys() == threads.keys()
    for name, used in kernels.items():
        assert used.occupancy(threads[name]) >= 0.25, name


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
@pytest.mark.parametrize("order", HARDEST)
def test_the_hardest_cases(order, architecture):
    scarce = architecture in (80, 90)  # 25% occupancy leaves a thread only 128 registers
    alone = [replace(WORST, order=order)]
    assert_within_budget(HARDEST[order] if scarce else alone, architecture)


@pytest.mark.parametrize(
    ("variant", "architecture"), list(zip(SAMPLE, cycle((80, 90, 120, 75)))), ids=str
)
def test_the_sample(variant, architecture):
    assert_within_budget([variant], architecture)


def test_the_sample_covers_every_choice():
    def choices(variants):
        pairs = [((v.order, v.precision), (v.shape, v.pointwise), v.equation) for v in variants]
        return {choice for own in pairs for choice in own}

    assert choices(SAMPLE) == choices(VARIANTS)


@pytest.mark.parametrize(
    ("dtype", "architecture"), [*product([np.float64], nvrtc.ARCHITECTURES), (np.float32, 80)]
)
def test_items(dtype, architecture):
    assert resources(items.text(dtype), architecture).keys() == {*items.names(), "walk"}


def test_both_closures_of_order_6_are_one_variant():
    tables = (operators.load(6, closure) for closure in ("mattsson", None))
    assert len({modules.stencils(table, [SAMPLE[0].kind], float) for table in tables}) == 1
