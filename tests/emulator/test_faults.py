"""The emulator runs a sound kernel, and catches each fault planted in it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from . import EmulatorError, build, configured, cupy, nvrtc, recording

ROOT = Path(__file__).parents[2]
N = 150
SOUND = """
extern "C" __global__ void __launch_bounds__(64) pairs(double* out, const double* in, int n) {
    __shared__ double tile[64];
    const int t = threadIdx.x, i = blockIdx.x * 64 + t;
    tile[t] = i < n ? in[i] : 0;
    __syncthreads();
    if (i < n) out[i] = tile[t] + (t > 0 ? tile[t - 1] : 0);
}
"""
FAULTS = {
    "missing barrier": ("__syncthreads();", ""),
    "divergent barrier": ("__syncthreads();", "if (t >= 32) return; __syncthreads();"),
    "global read": ("i < n ? in[i]", "i <= n ? in[i]"),
    "shared read": ("t > 0 ? tile[t - 1]", "t > 0 ? tile[t + 1]"),
    "racy add in a block": ("out[i] =", "out[i / 2] +="),
    "racy add between blocks": ("out[i] =", "out[t] +="),
    "store over another block's load": ("i < n ? in[i]", "i < n ? out[(i + 64) % n]"),
    "unset shared memory": ("tile[t] = i", "if (t != 5) tile[t] = i"),
    "overflow": ("blockIdx.x * 64 + t", "(t + 2147483647 - n) + n + n"),
}
VALUES = np.arange(1.0, N + 1)
EXPECTED = VALUES + np.where(np.arange(N) % 64 > 0, VALUES - 1, 0)


def kernel(fault=None):
    source = SOUND.replace(*FAULTS[fault]) if fault else SOUND
    return cupy.RawModule(code=source).get_function("pairs")


def arrays():
    values = cupy.empty(N)
    values.set(VALUES)
    return cupy.zeros(N), values


def run(fault=None, **settings):
    with configured(**{"mode": "fast", "reverse_threads": False} | settings):
        out, values = arrays()
        kernel(fault)((3,), (64,), (out, values, np.int32(N)))
        return out.get()


def run_apart(code, environment):
    command = [sys.executable, "-c", f"from tests.emulator.test_faults import *; {code}"]
    return subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("mode", ["fast", "track"])
@pytest.mark.parametrize("reverse", [False, True])
def test_sound_kernel(mode, reverse):
    result = run(mode=mode, reverse_threads=reverse, reverse_blocks=reverse)
    np.testing.assert_array_equal(result, EXPECTED)


def test_portable_fibers():
    done = run_apart("assert (run() == EXPECTED).all()", os.environ | {"EMULATOR_UCONTEXT": "1"})
    assert done.returncode == 0, done.stderr


def test_missing_barrier_shows_in_one_order_only():
    np.testing.assert_array_equal(run("missing barrier"), EXPECTED)
    assert np.isnan(run("missing barrier", reverse_threads=True)).any()


def test_shared_memory_starts_as_nan():
    assert np.flatnonzero(np.isnan(run("unset shared memory"))).tolist() == [5, 6, 69, 70, 133, 134]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing barrier", "race on .* shared array tile"),
        ("divergent barrier", "divergent barrier"),
        ("global read", "out-of-bounds load"),
        ("racy add in a block", "race on .* device array"),
        ("racy add between blocks", "race on .* device array"),
        ("store over another block's load", "race on .* device array"),
    ],
)
def test_tracker_catches(fault, message, reverse):
    with pytest.raises(EmulatorError, match=message):
        run(fault, mode="track", reverse_threads=reverse, reverse_blocks=reverse)
    np.testing.assert_array_equal(run(mode="track"), EXPECTED)  # and recovers


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (None, ""),
        ("global read", "heap-buffer-overflow"),
        ("shared read", "index 64 out of bounds"),
        ("overflow", "signed integer overflow"),
    ],
)
def test_sanitizers_catch(fault, message):
    done = run_apart(f"run({fault!r}, mode='sanitize')", build.sanitizer_environment())
    assert (done.returncode != 0) == (fault is not None), done.stderr
    assert message in done.stderr


def test_traffic_is_counted():
    with recording() as record:
        run(mode="track")
    assert record.requested["pairs"] == 2 * 8 * N
    assert record.moved["pairs"] == 2 * 32 * 38  # 150 doubles lie in 38 sectors


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda out, values: (out, values, N), "argument 2 is int64, but .* int32"),
        (lambda out, values: (out, values, np.float32(N)), "argument 2 is float32"),
        (lambda out, values: (out, cupy.zeros(N, "f4"), np.int32(N)), r"is float32\*"),
        (lambda out, values: (out, VALUES[:1], np.int32(N)), r"is float64, but .* float64\*"),
        (lambda out, values: (out, values[::2], np.int32(N)), "strided"),
        (lambda out, values: (out, None, np.int32(N)), "null pointer"),
        (lambda out, values: (out, values), "3 arguments"),
    ],
)
def test_wrong_arguments(change, message):
    with pytest.raises(EmulatorError, match=message):
        kernel()((3,), (64,), change(*arrays()))


@pytest.mark.parametrize(
    ("grid", "block", "error"),
    [
        ((0,), (64,), EmulatorError),
        ((1, 65536), (64,), RuntimeError),
        ((1,), (65,), RuntimeError),
        (3, (64,), TypeError),
    ],
)
def test_wrong_launch_shapes(grid, block, error):
    with pytest.raises(error):
        kernel()(grid, block, (*arrays(), np.int32(N)))


def test_includes_are_refused():
    with pytest.raises(build.CompileException, match="include"):
        cupy.RawModule(code="#include <math.h>\n" + SOUND).get_function("pairs")


@pytest.mark.skipif(nvrtc.library() is None, reason="NVRTC is not installed")
def test_nvrtc_check_sees_errors_and_spills():
    sound = nvrtc.resources(SOUND, (), 80)["pairs"]
    assert (sound.shared, sound.spilled, sound.occupancy(64)) == (512, 0, 1.0)
    with pytest.raises(nvrtc.NvrtcError, match="undefined"):
        nvrtc.resources(SOUND.replace("in[i]", "inn[i]"), (), 80)
    greedy = """
    extern "C" __global__ void __launch_bounds__(1024, 2) greedy(volatile double* x) {
        double kept[40];
        for (int i = 0; i < 40; ++i) kept[i] = x[i];
        for (int i = 0; i < 40; ++i) x[i] = kept[39 - i];
    }"""
    assert nvrtc.resources(greedy, (), 80)["greedy"].spilled > 0


def test_occupancy():
    assert nvrtc.Resources(80, 128, 0, 0, 0).occupancy(128) == 0.25
    assert nvrtc.Resources(80, 129, 0, 0, 0).occupancy(128) == 0.1875
    assert nvrtc.Resources(75, 32, 40000, 0, 0).occupancy(128) == 0.125
