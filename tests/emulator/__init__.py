"""Runs the `cuda` back end without a GPU: its kernels on the host, under a strict CuPy stand-in.

The stand-in has only what the back end may use, so any other call is an AttributeError.
"""

import sys
from types import ModuleType

from . import kernels, memory, streams
from .machine import EmulatorError, configured, recording, settings

__all__ = ["EmulatorError", "configured", "cupy", "install", "installed", "recording"]


def _module(name, **members):
    module = ModuleType(name)
    vars(module).update(members)
    return module


def _device_count():
    if settings.devices == 0:
        raise streams.CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return settings.devices


def _device_properties(device):
    with streams.Device(device):
        return {
            "name": b"emulator (not a GPU)",
            "major": 8,
            "minor": 0,
            "multiProcessorCount": settings.multiprocessors,
            "regsPerMultiprocessor": 65536,
            "sharedMemPerMultiprocessor": 164 * 1024,
            "maxThreadsPerMultiProcessor": 2048,
            "totalGlobalMem": settings.memory,
        }


cupy = _module(
    "cupy",
    __version__="stand-in",
    RawModule=kernels.RawModule,
    empty=memory.empty,
    zeros=memory.zeros,
    get_default_memory_pool=lambda: memory.MemoryPool(),
    cuda=_module(
        "cupy.cuda",
        Device=streams.Device,
        Stream=streams.Stream,
        alloc_pinned_memory=memory.alloc_pinned_memory,
        driver=_module("cupy.cuda.driver", CUDADriverError=kernels.CUDADriverError),
        memory=_module("cupy.cuda.memory", OutOfMemoryError=memory.OutOfMemoryError),
        nvrtc=_module("cupy.cuda.nvrtc", getVersion=lambda: (0, 0)),
        runtime=_module(
            "cupy.cuda.runtime",
            CUDARuntimeError=streams.CUDARuntimeError,
            driverGetVersion=lambda: 13000,
            getDeviceCount=_device_count,
            getDeviceProperties=_device_properties,
            memGetInfo=lambda: (settings.memory - memory.used_bytes(), settings.memory),
            runtimeGetVersion=lambda: 13000,
        ),
    ),
)


def install():
    """Makes `import cupy` give the stand-in, in this process."""
    sys.modules["cupy"] = cupy


def installed():
    return sys.modules.get("cupy") is cupy
