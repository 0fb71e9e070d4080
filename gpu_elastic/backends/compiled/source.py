"""The pieces that C++ and CUDA source text is generated from: files, constants and tables."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np

from gpu_elastic.arrays import Array

RUN = 8  # consecutive values that the sparse and banded kernels take at once


@cache
def text(*names: str) -> str:
    """Return kernel files, joined. The name "cpu/rows.hpp" is backends/cpu/kernels/rows.hpp.

    They cannot use #include: NVRTC has no headers, and CuPy's cache would not see them change.
    """
    package = files("gpu_elastic")
    pieces = []
    for name in names:
        folder, filename = name.split("/")
        parent = package if folder == "physics" else package / "backends"
        path = parent / folder / "kernels" / filename
        pieces.append(f'#line 1 "{name}"\n{path.read_text()}')
    return "".join(pieces)


def constants(values: Mapping[str, int]) -> str:
    """Return the definitions of some integer constants."""
    return "".join(f"constexpr int {name} = {int(value)};\n" for name, value in values.items())


def precision(dtype: type) -> str:
    """Return the definitions that every kernel starts from: the type `real`, and RUN."""
    real = "float" if np.dtype(dtype) == np.float32 else "double"
    return f"typedef {real} real;\n" + constants({"RUN": RUN})


def table(name: str, values: Array) -> str:
    """Return the definition of a macro that expands to a list of reals."""
    return f"#define {name} {{{', '.join(f'real({float(v)!r})' for v in values.flat)}}}\n"
