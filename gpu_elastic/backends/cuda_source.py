"""The text of the CUDA modules."""

from gpu_elastic.backends import source
from gpu_elastic.backends.cuda_tiles import MARCH_THREADS, TILE_THREADS
from gpu_elastic.sbp.operators import Operators
from gpu_elastic.scheme.pieces import GUARD, PAD, Kind

OPTIONS = ("--std=c++17",)


def points(dtype: type) -> str:
    """The kernels that work item by item."""
    return source.precision(dtype) + source.text("device.cuh", "points.hpp")


def stencils(operators: Operators, kind: Kind, dtype: type) -> str:
    """The kernels of one kind of block."""
    sizes = {"MARCH_THREADS": MARCH_THREADS, "TILE_THREADS": TILE_THREADS}
    return (
        source.precision(dtype)
        + source.specialisation(operators, kind)
        + source.constants(sizes | {"GUARD": GUARD, "PAD": PAD})
        + source.text("device.cuh", "stencil.hpp", "device_piece.cuh")
        + source.text("device_interior.cu", "device_closure.cu", "device_tiles.cu")
    )
