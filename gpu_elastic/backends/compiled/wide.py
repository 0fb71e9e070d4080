"""The source text and the tables of kernels/wide.hpp, the operators of order 10."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.backends.compiled import source
from gpu_elastic.operators.family import Closed
from gpu_elastic.operators.wide import CENTRED_DERIVATIVE, CENTRED_REMAINDER, MOST_BAND, Wide


def text(operators: Wide) -> str:
    """Return wide.hpp, after the interior's weights."""
    return (
        source.constants({"BAND": MOST_BAND})
        + source.table("CENTRED_DERIVATIVE", CENTRED_DERIVATIVE)
        + source.table("CENTRED_REMAINDER", CENTRED_REMAINDER)
        + source.text("compiled/wide.hpp")
    )


def band_table(operators: Wide, n: int, closed: Closed, margin: int) -> Array:
    """Return D, F, D^T and F^T on n nodes, as (operator, margin + row, BAND + column - row).

    Rows beyond an open end are centred, and those beyond a closed end are zero.
    """
    band = MOST_BAND
    extra = margin + band
    low, high = (0 if is_closed else extra for is_closed in closed)
    taps = np.arange(2 * band + 1)
    forward = np.zeros((2, n + 2 * extra, taps.size))
    forward[:, extra - low : extra + n + high] = operators.diagonals(low + n + high, closed)
    rows = np.arange(n + 2 * margin)[:, None]
    transposed = forward[:, rows + taps, taps[::-1]]
    return np.concatenate([forward[:, band:-band], transposed])
