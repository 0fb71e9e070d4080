"""The real CuPy, in a process of its own: the stand-in matches it, and it fails clearly.

The back end can call only what the stand-in has, and only as the stand-in's signatures allow.
So comparing the stand-in with CuPy covers every call.
"""

import importlib.machinery
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

from gpu_elastic.backends.cuda import device, items
from tests import emulator
from tests.emulator import kernels, memory, nvrtc, streams

ROOT = Path(__file__).parents[2]
CASE = """
[domain]
x = [0.0, 400.0]
[[layers]]
bottom = -200.0
vp = 2000.0
vs = 1000.0
rho = 2000.0
[time]
end = 0.05
[[sources]]
x = 200.0
z = -50.0
force = [0.0, 1.0]
wavelet = { kind = "ricker", frequency = 5.0 }
[[receivers]]
x = 220.0
depth = 0.0
"""

pytestmark = pytest.mark.skipif(
    importlib.machinery.PathFinder.find_spec("cupy") is None, reason="CuPy is not installed"
)


def python(*arguments):
    """Any GPU is hidden, so these tests are the same on a machine that has one."""
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=hidden, cwd=ROOT, capture_output=True, text=True)


def call(function):
    done = python("-c", f"from {__name__} import *; {function.__name__}()")
    assert done.returncode == 0, done.stderr


def real_signature(member, name):
    """Compiled functions tell theirs only in the docstring, with C types before the names."""
    try:
        return inspect.signature(member)
    except ValueError:
        head = "\n".join(member.__doc__.splitlines()[:3])
    text = re.findall(rf"{name}\((.*?)\)(?: (?:->|except).*)?$", head, re.MULTILINE)[-1]
    text = re.sub(r"(^|, )[\w.]+ (?=\w)", r"\1", text.replace("\\*", "*"))
    return inspect.signature(eval(f"lambda {text}: None"))


def compare_callable(ours, theirs, name):
    own, real = (
        [p for p in signature.parameters.values() if p.name != "self"]
        for signature in (inspect.signature(ours), real_signature(theirs, name))
    )
    positional = [p.name for p in own if p.kind != p.KEYWORD_ONLY]
    assert positional == [p.name for p in real[: len(positional)]], name
    assert {p.name for p in own} <= {p.name for p in real}, name
    required = {p.name for p in real if p.default is p.empty and p.kind != p.VAR_KEYWORD}
    assert required <= {p.name for p in own if p.default is p.empty}, name


def compare_class(ours, theirs):
    for name, member in vars(ours).items():
        if not name.startswith("_") or name in ("__call__", "__enter__", "__exit__"):
            assert hasattr(theirs, name), f"{ours.__name__}.{name}"
            if callable(member) and name not in ("__enter__", "__exit__"):
                compare_callable(member, getattr(theirs, name), name)


def compare_module(ours, theirs):
    for name, member in vars(ours).items():
        if name.startswith("_"):
            continue
        real = getattr(theirs, name)
        if isinstance(member, ModuleType):
            compare_module(member, real)
        elif isinstance(member, type) and issubclass(member, Exception):
            assert issubclass(real, member.__base__), name
        else:
            compare_callable(member, real, name)
            if isinstance(member, type):
                compare_class(member, real)


def compare_with_cupy():
    import cupy

    compare_module(emulator.cupy, cupy)
    compare_class(kernels.RawKernel, cupy.RawKernel)
    compare_class(memory.ndarray, cupy.ndarray)
    compare_class(memory.MemoryPointer, cupy.cuda.MemoryPointer)
    compare_class(memory.MemoryPool, cupy.cuda.MemoryPool)
    compare_class(streams.Graph, cupy.cuda.Graph)
    for name in vars(memory.empty(1)):
        assert name.startswith("_") or hasattr(cupy.ndarray, name), name
    # With no device to ask, the properties' names can only be looked for in the compiled module.
    binary = Path(sys.modules["cupy_backends.cuda.api.runtime"].__file__).read_bytes()
    for key in emulator.cupy.cuda.runtime.getDeviceProperties(0):
        assert key.encode() in binary, key

    # The comparison can fail.
    for wrong in (lambda arr, blocking: None, lambda stream, arr: None, lambda: None):
        with pytest.raises(AssertionError):
            compare_callable(wrong, cupy.ndarray.set, "set")


def compile_with_cupy():
    """CuPy's own path from source to machine code, up to where it needs a driver."""
    from cupy.cuda import compiler

    class CompiledError(Exception):
        pass

    def spy(program, options, log_stream=None):
        compiled = real(program, options, log_stream)
        if program.src:  # CuPy first compiles an empty file
            raise CompiledError(options, compiled[0])
        return compiled

    real = compiler._NVRTCProgram.compile
    compiler._NVRTCProgram.compile = spy
    compiler._get_arch_for_options_for_nvrtc = lambda arch: (f"-arch=sm_{arch}", "cubin")
    with pytest.raises(CompiledError) as result:
        text = items.text(float)
        compiler._compile_with_cache_cuda(text, device.OPTIONS, "80", cache_in_memory=True)
    options, cubin = result.value.args
    assert set(options) == {*device.OPTIONS, *nvrtc.CUPY_OPTIONS, "-arch=sm_80"}
    assert cubin.startswith(b"\x7fELF")


def test_the_stand_in_has_cupys_signatures():
    call(compare_with_cupy)


@pytest.mark.skipif(nvrtc.library() is None, reason="NVRTC is not installed")
def test_the_compile_check_uses_cupys_options():
    call(compile_with_cupy)


def test_with_no_gpu_auto_says_why_and_cuda_is_refused(tmp_path):
    case = tmp_path / "case.toml"
    why = "no NVIDIA driver|no GPU can be used"
    case.write_text(CASE)
    command = "-c", "import sys, gpu_elastic.cli as c; sys.exit(c.main())", "run", case, "-o"

    refused = python(*command, tmp_path / "a.h5", "--backend", "cuda")
    assert refused.returncode == 2
    assert re.fullmatch(rf"error: the cuda back end cannot run: .*({why}).*\n", refused.stderr)
    assert list(tmp_path.iterdir()) == [case]

    done = python(*command, tmp_path / "a.h5")
    assert done.returncode == 0, done.stderr
    assert re.search(why, done.stderr)
