"""Advice for a user whose GPU cannot be used, or would be used badly."""

from importlib import metadata

CUPY_BUILDS = ("cupy", "cupy-cuda11x", "cupy-cuda12x", "cupy-cuda13x")
# These wheels have had no "-cu12" in their names since CUDA 13, so pip keeps both generations.
TOOLKIT = ("nvidia-cuda-nvrtc", "nvidia-cuda-runtime")
# Cards made for float64 have a ratio of 2 or 3, and the others one of 32 or 64.
SLOW_RATIO = 8


def install(cuda: int) -> str:
    """Return how to get CuPy and NVRTC for a major version of CUDA, given what is installed.

    Builds of CuPy overwrite each other's files, so if one must go, all must. And whichever CUDA
    it was built for, CuPy loads the newest NVRTC that pip has installed.
    """
    builds = [name for name in CUPY_BUILDS if _major_version(name)]
    remove = builds if set(builds) - {f"cupy-cuda{cuda}x"} else []
    remove += [name for name in TOOLKIT if _major_version(name) > cuda]
    command = f'pip install ".[cuda{cuda}]"'
    if not remove:
        return f"In the gpu-elastic source folder, run: {command}"
    return (
        f"In the gpu-elastic source folder, run: pip uninstall {' '.join(remove)} && {command} "
        "(or install into a new virtual environment, if other packages need those)"
    )


def precision(card: str, ratio: int, chosen: str) -> str | None:
    """Return a warning if float64 is chosen on a card that is ``ratio`` times faster in float32."""
    if chosen != "float64" or ratio < SLOW_RATIO:
        return None
    return (
        f"the {card} is {ratio} times slower in float64 than in float32. By their specifications, "
        "such cards then use at most about a fifth of their memory bandwidth. "
        'Set precision = "float32" under [grid], unless you need more than its 7 digits'
    )


def _major_version(package: str) -> int:
    """Return a package's major version, or 0 if it is not installed."""
    try:
        return int(metadata.version(package).partition(".")[0])
    except metadata.PackageNotFoundError:
        return 0
