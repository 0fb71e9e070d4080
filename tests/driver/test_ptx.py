"""The mock executes what NVRTC emits as NumPy would compute it, and refuses faults."""

import ctypes
import functools

import numpy as np
import pytest

from tests import driver
from tests.driver.module import Memory, Module
from tests.driver.ptx import DriverError
from tests.emulator import nvrtc

pytestmark = pytest.mark.skipif(bool(driver.missing()), reason=str(driver.missing()))

N = 64
i = np.arange(N)
lane = i % 32
x = np.random.default_rng(1).uniform(-4, 4, N)
f = x.astype(np.float32)
k = (x * 1000).astype(np.int64)
TABLE = np.array([0.5, -1.25, 3, 7])

HEAD = """
struct Job { char flag; float scales[3]; const double* x; };
__constant__ double constant[4] = {0.5, -1.25, 3, 7};
__device__ const float table[2][2] = {{0.5, -1.25}, {3, 7}};
__device__ const double* pointers[2] = {constant + 1, constant};
struct Two { double a; int b; };
__device__ __noinline__ Two swapped(double* room, Two own) {
    room[threadIdx.x] = own.a;
    __syncthreads();
    return {room[63 - threadIdx.x], own.b + 1};
}
#define KERNEL(name, ...) extern "C" __global__ __launch_bounds__(64) \\
    void name(double* out, const Job job) { \\
    const int i = threadIdx.x; const double x = job.x[i]; const float f = x; \\
    const int k = x * 1000; const long long l = k; const unsigned u = k; double y; \\
    __VA_ARGS__; out[i] = y; }
"""
# Statements that set y, and its value.
SOUND = {
    "y = k / (i + 1) + k % 7 + l / 3": np.trunc(k / (i + 1)) + np.fmod(k, 7) + np.trunc(k / 3),
    "y = u / 10 + (u >> i % 32)": (k % 2**32 // 10 + (k % 2**32 >> lane)) % 2**32,
    "y = (k >> 3) + (l << i % 9) + (k >> 4 & 15)": (k >> 3) + (k << i % 9) + (k >> 4 & 15),
    "y = abs(k) + min(k, i) + max(l, 5LL)": abs(k) + np.minimum(k, i) + np.maximum(k, 5),
    "y = (signed char)k + (unsigned short)k": k.astype(np.int8) + k % 2**16,
    "y = __popc(u) + __clz(i)": [
        (a % 2**32).bit_count() + 32 - b.bit_length() for b, a in enumerate(k.tolist())
    ],
    "y = (x > 1) != (i < 9) ? -x : fmax(x, 0.5)": np.where((x > 1) != (i < 9), -x, x.clip(0.5)),
    "y = sqrt(fabs(x)) / x + copysign(2.0, x)": np.sqrt(abs(x)) / x + np.copysign(2, x),
    "y = floor(x) + 10 * rintf(f) + 100 * ceil(x)": np.floor(x)
    + 10 * np.rint(f)
    + 100 * np.ceil(x),
    "y = exp(x) + log(5 + x) + 2 + sin(x)": np.exp(x) + np.log(5 + x) + 2 + np.sin(x),
    "y = sin(x * 1e22)": np.sin(x * 1e22),
    "y = fabs(expf(f) / exp(x) - 1) < 1e-6": 1,
    "y = __fadd_ru(f, 1e-20f)": np.nextafter(f, np.float32(9)),
    "y = f * (1e-36f * job.scales[0]) * 1e-4f": 0,  # CuPy has denormals flushed
    "y = __double2int_rz(x * 1e30)": np.where(x > 0, 2**31 - 1, -(2**31)),
    "y = sqrt(x); y = isnan(y) + 2 * !(y < 1)": (x < 0) + 2 * ((x < 0) | (x >= 1)),
    "y = constant[i % 4] + table[i % 2][1]": TABLE[i % 4] + TABLE[i % 2 * 2 + 1],
    "y = pointers[i % 2][1]": TABLE[2 - i % 2],
    "y = job.flag * job.scales[i % 3]": -3 * (1 + i % 3),
    "double2 v = __ldg((double2*)job.x + i / 2); y = v.x - v.y": np.repeat(x[::2] - x[1::2], 2),
    "double a[9]; for (int j = 0; j < 9; ++j) a[j] = x * j; y = a[i % 9]": x * (i % 9),
    "__shared__ float4 s[64]; s[i] = {f, 1, 2, -f}; __syncthreads();"
    "float4 v = s[63 - i]; y = v.x * v.z - v.w": 2 * f[::-1] + f[::-1],
    "extern __shared__ double d[]; Two t = swapped(d, {x, i}); y = t.a * t.b": x[::-1] * (i + 1),
    "__shared__ double s[64]; if (i == 3) s[k & 63] = 1; __syncthreads(); y = isnan(s[i])": i
    != k[3] & 63,
    "y = __shfl_down_sync(~0u, x, 3)": x[np.where(lane < 29, i + 3, i)],
    "y = __shfl_up_sync(~0u, f, 2, 8)": f[np.where(i % 8 >= 2, i - 2, i)],
    "y = __shfl_xor_sync(~0u, k, 5) + __shfl_sync(~0u, k, 1, 16)": k[i ^ 5] + k[i // 16 * 16 + 1],
    "y = __ballot_sync(~0u, i < 35) + 0.5 * __all_sync(~0u, i < 35)": np.where(
        i < 32, 2**32 - 0.5, 7
    ),
    "y = __syncthreads_count(x > 0)": (x > 0).sum(),
    "__shared__ int n; n = 0; __syncthreads(); atomicAdd(&n, k); __syncthreads(); y = n": k.sum(),
}
FAULTY = {
    "y = job.x[i + 1]": "out-of-bounds access by thread 63 .*ld.global",
    "out[i - 1] = y = 1": "out-of-bounds access by thread 0 .*st.global",
    "y = constant[i]": "out-of-bounds access by thread 4 .*ld.const",
    "__shared__ double s[8]; s[i] = x; __syncthreads(); y = s[0]": "out-of-bounds .*st.shared",
    "y = *(double*)((char*)job.x + 4)": "misaligned",
    "if (i < 5) __syncwarp(); __syncthreads(); y = x": "lanes that never come",
    'if (i < 5) asm volatile("bar.sync 0;");'
    'else asm volatile("barrier.sync 0;"); y = x': "another barrier",
    "if (i == 9) __trap(); y = x": "trap",
}


def ptx(*bodies):
    source = HEAD + "".join(f"KERNEL(k{n}, {body})\n" for n, body in enumerate(bodies))
    library = nvrtc.library()
    program = ctypes.c_void_p()
    size = ctypes.c_size_t()
    options = [option.encode() for option in ("-arch=compute_80", *nvrtc.CUPY_OPTIONS)]
    library.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"k.cu", 0, None, None)
    array = (ctypes.c_char_p * len(options))(*options)
    assert library.nvrtcCompileProgram(program, len(options), array) == 0
    library.nvrtcGetPTXSize(program, ctypes.byref(size))
    text = ctypes.create_string_buffer(size.value)
    library.nvrtcGetPTX(program, text)
    library.nvrtcDestroyProgram(ctypes.byref(program))
    return text.value.decode()


@functools.cache
def module():
    return Module(ptx(*SOUND, *FAULTY), Memory())


def run(body, threads=N):
    memory = module().memory
    out = memory.allocate(x.nbytes)
    values = memory.allocate(x.nbytes)
    memory.view(values, x.nbytes)[:] = x.view(np.uint8)
    job = np.array((-3, (1, 2, 3), values), np.dtype("i1, 3f4, u8", align=True))
    arguments = np.array(out), job
    name = f"k{[*SOUND, *FAULTY].index(body)}"
    dynamic = x.nbytes * ("extern" in body)
    addresses = [argument.ctypes.data for argument in arguments]
    module().prepare(name, (1, 1, 1), (threads, 1, 1), addresses, dynamic)()
    return memory.view(out, x.nbytes).view(float)


@pytest.mark.parametrize("body", SOUND)
def test_values(body):
    np.testing.assert_allclose(run(body), np.broadcast_to(SOUND[body], N).astype(float), rtol=1e-14)


@pytest.mark.parametrize("body", FAULTY)
def test_faults(body):
    with pytest.raises(DriverError, match=FAULTY[body]):
        run(body)


def test_more_threads_than_the_kernel_allows():
    with pytest.raises(DriverError, match="at most 64"):
        run(next(iter(SOUND)), threads=65)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('asm volatile("nanosleep.u32 5;"); y = x', "unknown instruction: nanosleep"),
        ('int r; asm("add.sat.s32 %0, %1, 1;" : "=r"(r) : "r"(k)); y = r', "unknown .* add.sat"),
        ("y = clock()", "unknown operand %clock"),
        ('printf("%d", i); y = x', "unknown function vprintf"),
    ],
)
def test_what_is_unknown_is_refused_when_it_is_loaded(body, message):
    with pytest.raises(DriverError, match=message):
        Module(ptx(body), Memory())
