"""The source text and the tables of kernels/narrow.hpp, the operators of orders 4 and 6."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.backends.compiled import source
from gpu_elastic.operators.narrow import Narrow


def text(operators: Narrow) -> str:
    """Return narrow.hpp, after the interior's weights. Both closures of order 6 share one text."""
    return (
        source.constants({"CLOSURE": len(operators.closure), "RULE_WIDTH": _rule_width(operators)})
        + source.table("CENTRED_SLOPE", operators.interior.slope)
        + source.table("CENTRED_STIFFNESS", operators.interior.stiffness)
        + source.text("compiled/narrow.hpp")
    )


def rule_table(operators: Narrow, dtype: type) -> Array:
    """Return the rules for the kernels' `Tabled`: the low end's, the high end's, the centred one.

    A row is the window's start relative to its point, then the first derivative and the stiffness,
    padded with zeros to one width. A closure's window stays within ``depth`` points of its end.
    """
    width = _rule_width(operators)
    count = len(operators.closure)
    centred = 2 * count
    starts = np.zeros(centred + 1)
    weights = np.zeros((starts.size, 1 + width, width))
    derivative = weights[:, 0]
    stiffness = weights[:, 1:]
    for k, rule in [*enumerate(operators.closure), (centred, operators.interior)]:
        start = min(rule.start, operators.depth - 1 - width)
        shift = rule.start - start
        window = slice(shift, shift + rule.slope.size)
        derivative[k, window] = rule.slope
        stiffness[k, window, window] = rule.stiffness
        starts[k] = start if k == centred else start - k
    # The high end mirrors the low end.
    starts[count:centred] = -starts[:count] - width
    derivative[count:centred] = np.flip(derivative[:count], axis=1)
    stiffness[count:centred] = np.flip(stiffness[:count], axis=(1, 2))
    return np.column_stack([starts, weights.reshape(starts.size, -1)]).astype(dtype)


def _rule_width(operators: Narrow) -> int:
    """Return the number of differences in the widest window of a closure."""
    return max(rule.slope.size for rule in operators.closure)
