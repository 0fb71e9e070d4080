"""The text of the kernels: constants from the operator tables, followed by the package's files."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Coefficient
from gpu_elastic.backends.base.protocol import Update
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.block import KernelKind, Shape
from gpu_elastic.operators import wide
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.operators.narrow import Narrow
from gpu_elastic.operators.wide import Wide

RUN = 8  # consecutive places that the sparse and banded kernels take at once


@cache
def text(*names: str) -> str:
    """Kernel files, joined. NVRTC has no headers, and CuPy's cache would not see included ones."""
    package = files("gpu_elastic")
    folders = {"physics": package / "physics"}
    parts = [name.split("/") for name in names]
    paths = [folders.get(a, package / "backends" / a) / "kernels" / b for a, b in parts]
    return "".join(f'#line 1 "{n}"\n{p.read_text()}' for n, p in zip(names, paths, strict=True))


def constants(values: Mapping[str, int]) -> str:
    return "".join(f"constexpr int {name} = {int(value)};\n" for name, value in values.items())


def precision(dtype: type) -> str:
    """What every kernel needs."""
    real = "float" if np.dtype(dtype) == np.float32 else "double"
    return f"typedef {real} real;\n" + constants({"RUN": RUN})


def arithmetic(operators: Operators, kind: KernelKind) -> str:
    """All that is computed at a point of a block. It follows a back end's own prelude."""
    names = {m.name: m.value for group in (Shape, Coefficient, Update) for m in group}
    sizes = {
        "COMPONENTS": len(kind.equation.components),
        "ANISOTROPIC": kind.equation.anisotropic,
        "SHAPE": kind.shape,
        "ENTRIES": kind.entries,
        "POINTWISE": kind.pointwise,
        "PLANES": kind.planes,
        "PAD": operators.pad,
        "REACH": operators.reach,
        "DEPTH": operators.depth,
        "DISSIPATION_REACH": absorbing.REACH,
    }
    shared = "compiled/algebra.hpp", f"physics/{kind.equation.kernel}", "compiled/medium.hpp"
    own = _narrow(operators) if isinstance(operators, Narrow) else _wide()
    return constants(names | sizes) + text(*shared) + own


def table(name: str, values: Array) -> str:
    """A macro for a list of reals."""
    return f"#define {name} {{{', '.join(f'real({float(v)!r})' for v in values.flat)}}}\n"


def _wide() -> str:
    return (
        constants({"BAND": wide.MOST_BAND})
        + table("CENTRED_DERIVATIVE", wide.CENTRED_DERIVATIVE)
        + table("CENTRED_REMAINDER", wide.CENTRED_REMAINDER)
        + text("compiled/wide.hpp")
    )


def wide_bands(operators: Wide, n: int, closed: Closed, margin: int) -> Array:
    """D, F, D^T and F^T for wide.hpp, as (operator, margin + row, BAND + column - row).

    Rows beyond an open end are centred, and those beyond a closed end are zero.
    """
    band, extra = wide.MOST_BAND, margin + wide.MOST_BAND
    low, high = (0 if end else extra for end in closed)
    forward = np.zeros((2, n + 2 * extra, 2 * band + 1))
    forward[:, extra - low : extra + n + high] = operators.diagonals(low + n + high, closed)
    rows, taps = np.arange(n + 2 * margin)[:, None], np.arange(2 * band + 1)
    return np.concatenate([forward[:, band:-band], forward[:, rows + taps, 2 * band - taps]])


def _narrow(operators: Narrow) -> str:
    """It is the same for both closures of order 6, which are data."""
    return (
        constants({"CLOSURE": len(operators.closure), "RULE_WIDTH": rule_width(operators)})
        + table("CENTRED_SLOPE", operators.interior.slope)
        + table("CENTRED_STIFFNESS", operators.interior.stiffness)
        + text("compiled/narrow.hpp")
    )


def rule_width(operators: Narrow) -> int:
    return max(rule.slope.size for rule in operators.closure)


def rule_table(operators: Narrow, dtype: type) -> Array:
    """Every rule, for the kernels' `Tabled`: the low end's, the high end's, then the centred one.

    An entry is the window's start relative to its point, then the slope and the stiffness, padded
    with zeros to one width. A closure's window stays within ``depth`` points of its end.
    """
    width, count = rule_width(operators), len(operators.closure)
    starts, numbers = np.zeros(2 * count + 1), np.zeros((2 * count + 1, 1 + width, width))
    for k, rule in [*enumerate(operators.closure), (2 * count, operators.interior)]:
        start = min(rule.start, operators.depth - 1 - width)
        own = slice(rule.start - start, rule.start - start + rule.slope.size)
        numbers[k, 0, own], numbers[k, 1:][own, own] = rule.slope, rule.stiffness
        starts[k] = start - k if k < count else start
    starts[count:-1] = -starts[:count] - width
    numbers[count:-1, 0], numbers[count:-1, 1:] = (
        numbers[:count, 0, ::-1],
        numbers[:count, :0:-1, ::-1],
    )
    return np.column_stack([starts, numbers.reshape(starts.size, -1)]).astype(dtype)
