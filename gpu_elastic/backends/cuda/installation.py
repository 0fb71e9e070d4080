"""Finding CuPy, the driver and NVRTC, and explaining why they cannot be used."""

import ctypes
import importlib
import sys
from typing import Any

from gpu_elastic.backends.cuda import advice
from gpu_elastic.errors import BackendError


def load_cupy() -> Any:
    """Import and return CuPy, or raise a BackendError that says how to install it."""
    try:
        cupy = importlib.import_module("cupy")
        if not hasattr(cupy, "cuda"):  # an uninstall can leave an empty folder behind
            raise ModuleNotFoundError(name="cupy")
        return cupy
    except Exception as error:  # a broken installation raises more than ImportError
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            reason = "CuPy is not installed"
        else:
            message = " ".join(str(error).replace("=", "").split())
            reason = f"CuPy cannot be imported ({message})"
    driver = driver_version()
    if driver is None:
        raise BackendError(
            f"{reason}, and there is no NVIDIA driver. On a machine with a GPU, install the extra "
            "cuda13, or cuda12 for a V100 or a driver older than 580"
        )
    raise BackendError(f"{reason}. {advice.install(13 if driver >= 13000 else 12)}")


def count() -> int:
    """Return the number of GPUs that this process sees, or raise BackendError if it is 0."""
    runtime = load_cupy().cuda.runtime
    try:
        if devices := runtime.getDeviceCount():
            return devices
        reason = "no device is visible"
    except RuntimeError as error:
        reason = str(error)
    try:
        driver = runtime.driverGetVersion()
    except RuntimeError:  # the toolkit's stub in place of a driver
        driver = 0
    if not driver:
        raise BackendError("CuPy is installed, but there is no NVIDIA driver")
    if "InsufficientDriver" in reason:
        remedy = f"use CUDA 12. {advice.install(12)}" if driver >= 12000 else "use another back end"
        raise BackendError(
            f"the NVIDIA driver supports CUDA {version_text(driver)}, which is too old for this "
            f"CuPy. Update the driver, or {remedy}"
        )
    raise BackendError(f"no GPU can be used ({reason}). Check nvidia-smi and CUDA_VISIBLE_DEVICES")


def why_not_compiled(error: Exception, card: str, capability: tuple[int, int]) -> str:
    """Return the message for a failure to compile, with its likeliest remedy."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    reason = f"CuPy cannot compile kernels ({type(error).__name__}: {' '.join(lines[:3])})"
    if isinstance(error, OSError) and error.filename:
        return f"{reason}. Set CUPY_CACHE_DIR to a folder that can be written"
    if capability < (7, 5):
        return f"{reason}. A {card} needs CUDA 12. {advice.install(12)}"
    runtime = load_cupy().cuda.runtime
    if (driver := runtime.driverGetVersion()) < 13000:  # it cannot load NVRTC 13's code
        return (
            f"{reason}. A driver for CUDA {version_text(driver)} needs NVRTC 12 and the CUDA "
            f"runtime's headers. {advice.install(12)}"
        )
    remedy = advice.install(runtime.runtimeGetVersion() // 1000)
    return f"{reason}. It needs NVRTC and the CUDA runtime's headers. {remedy}"


def driver_version() -> int | None:
    """Return the newest CUDA that the driver supports, as 1000 major + 10 minor, without CuPy."""
    version = ctypes.c_int()
    try:
        library = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    return None if library.cuDriverGetVersion(ctypes.byref(version)) else version.value


def versions() -> str:
    """Return the versions of CuPy, of the CUDA runtime that it was built with, and of NVRTC."""
    cupy = load_cupy()
    try:
        nvrtc = "NVRTC {}.{}".format(*cupy.cuda.nvrtc.getVersion())
    except Exception:  # a missing library shows as one of many types
        nvrtc = "no NVRTC"
    try:
        runtime = f" for CUDA {version_text(cupy.cuda.runtime.runtimeGetVersion())}"
    except RuntimeError:  # CUDA 12 does not tell without a driver
        runtime = ""
    return f"{cupy.__version__}{runtime}, {nvrtc}"


def version_text(version: int) -> str:
    """Return a CUDA version such as 12020 as "12.2"."""
    return f"{version // 1000}.{version % 1000 // 10}"
