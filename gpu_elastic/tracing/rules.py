"""The derivative of each NumPy function that traced code uses.

At a kink, such as a minimum of equal values, it is the mean of the sides' derivatives.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.tracing.graph import Edge
from gpu_elastic.tracing.traced import RULES, Traced, gain, linear, plain

TIE = 1e-13  # values that are relatively so close differ by rounding alone


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom == 0, np.inf, bottom)


def _lesser(a: Array, b: Array) -> Array:
    return np.where(abs(a - b) <= TIE * np.minimum(abs(a), abs(b)), 0.5, a < b)


# The derivative by each argument, from the result y and the arguments.
SLOPES: dict[Any, list[Callable[..., Any]]] = {
    np.add: [lambda *_: 1.0, lambda *_: 1.0],
    np.subtract: [lambda *_: 1.0, lambda *_: -1.0],
    np.negative: [lambda *_: -1.0],
    np.multiply: [lambda y, a, b: b, lambda y, a, b: a],
    np.divide: [lambda y, a, b: 1 / b, lambda y, a, b: -y / b],
    np.power: [lambda y, a, b: b * a ** (b - 1), lambda y, a, b: y * np.log(a)],
    np.sqrt: [lambda y, a: _ratio(np.array(0.5), y)],
    np.log: [lambda y, a: 1 / a],
    np.cos: [lambda y, a: -np.sin(a)],
    np.sin: [lambda y, a: np.cos(a)],
    np.radians: [lambda *_: np.pi / 180],
    np.degrees: [lambda *_: 180 / np.pi],
    np.hypot: [lambda y, a, b: _ratio(a, y), lambda y, a, b: _ratio(b, y)],
    np.arctan2: [
        lambda y, a, b: _ratio(b, a * a + b * b),
        lambda y, a, b: _ratio(-a, a * a + b * b),
    ],
    np.minimum: [lambda y, a, b: _lesser(a, b), lambda y, a, b: 1 - _lesser(a, b)],
    np.maximum: [lambda y, a, b: 1 - _lesser(a, b), lambda y, a, b: _lesser(a, b)],
}
# Those that are constant almost everywhere, or serve checks alone.
PLAIN = (np.rint, np.isfinite, np.equal, np.not_equal, np.less, np.less_equal, np.greater)


def _scaled(value: Array, terms: Sequence[tuple[Any, Callable[[], Any]]]) -> Traced:
    """From each argument, and a function that gives its slope."""

    def edge(x: Traced, slope: Callable[[], Any]) -> Edge:
        return Edge(x.node, lambda change: slope() * change, lambda to, w: gain(to, slope() * w))

    return Traced(value, *(edge(x, slope) for x, slope in terms if isinstance(x, Traced)))


def _elementwise(ufunc: Any, *inputs: Any) -> Traced:
    values = [plain(x) for x in inputs]
    y = ufunc(*values)
    slopes = (partial(slope, y, *values) for slope in SLOPES[ufunc])
    return _scaled(y, list(zip(inputs, slopes, strict=True)))


def _plainly(function: Any, *inputs: Any) -> Any:
    return function(*map(plain, inputs))


def _where(mask: Array, one: Any, other: Any) -> Traced:
    terms = [(one, lambda: mask), (other, lambda: ~mask)]
    return _scaled(np.where(mask, plain(one), plain(other)), terms)


def _matmul(left: Any, right: Any) -> Traced:
    a, b, edges = plain(left), plain(right), []
    if isinstance(left, Traced):
        edges += linear(left, lambda x: x @ b, lambda w: w @ b.swapaxes(-1, -2), a).node.edges
    if isinstance(right, Traced):
        edges += linear(right, lambda x: a @ x, lambda w: a.swapaxes(-1, -2) @ w, b).node.edges
    return Traced(a @ b, *edges)


def _inverse(x: Traced) -> Traced:
    y = np.linalg.inv(x.value)
    turned = y.swapaxes(-1, -2)
    return linear(x, lambda change: -y @ change @ y, lambda w: -turned @ w @ turned, y)


def _concatenate(parts: Sequence[Any], axis: int = 0) -> Traced:
    values = [np.asarray(plain(part)) for part in parts]
    whole = np.concatenate(values, axis)
    shape, axis = whole.shape, axis % whole.ndim
    stops = np.cumsum([part.shape[axis] for part in values]).tolist()

    def edge(part: Traced, stop: int) -> Edge:
        key = (*[slice(None)] * axis, slice(stop - part.shape[axis], stop))

        def forward(change: Array) -> Array:
            result = np.zeros(shape)
            result[key] = change
            return result

        return Edge(part.node, forward, lambda into, weights: gain(into, weights[key]))

    pairs = zip(parts, stops, strict=True)
    return Traced(whole, *(edge(*pair) for pair in pairs if isinstance(pair[0], Traced)))


def _stack(parts: Sequence[Any], axis: int = 0) -> Traced:
    return _concatenate([np.expand_dims(part, axis) for part in parts], axis)


def _sum(x: Traced, axis: Any = None, keepdims: bool = False) -> Traced:
    kept = x.value.sum(axis, keepdims=True).shape
    return linear(x, lambda change: change.sum(axis, keepdims=keepdims), lambda w: w.reshape(kept))


def _least(x: Traced, axis: Any = None) -> Traced:
    least = x.value.min(axis, keepdims=True)
    chosen = x.value - least <= TIE * abs(least)
    shares = chosen / chosen.sum(axis, keepdims=True)
    return linear(
        x,
        lambda change: (shares * change).sum(axis),
        lambda weights: shares * weights.reshape(least.shape),
        least.squeeze(axis),
    )


def _diff(x: Traced, axis: int = -1) -> Traced:
    before = [slice(None)] * (axis % x.ndim)
    return x[(*before, slice(1, None))] - x[(*before, slice(-1))]


def _pad(x: Traced, widths: Any, mode: str = "constant") -> Traced:
    """By the numbers of the places that are copied. A zero is a copy of none."""
    numbers = np.pad(1 + np.arange(x.size).reshape(x.shape), widths, mode)  # type: ignore[call-overload]
    size, shape = x.size + 1, x.shape
    return linear(
        x,
        lambda change: np.append(0.0, change)[numbers],
        lambda weights: np.bincount(numbers.ravel(), weights.ravel(), size)[1:].reshape(shape),
    )


RULES |= {ufunc: partial(_elementwise, ufunc) for ufunc in SLOPES}
RULES |= {function: partial(_plainly, function) for function in PLAIN}
RULES |= {
    np.where: _where,
    np.clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    np.matmul: _matmul,
    np.linalg.inv: _inverse,
    np.concatenate: _concatenate,
    np.stack: _stack,
    np.sum: _sum,
    np.cumsum: lambda x: linear(x, np.cumsum, lambda weights: np.cumsum(weights[::-1])[::-1]),
    np.min: _least,
    np.diff: _diff,
    np.pad: _pad,
    np.zeros: lambda shape: Traced(np.zeros(shape)),
    np.empty: lambda shape: Traced(np.zeros(shape)),
    np.expand_dims: lambda x, axis: x.reshape(np.expand_dims(x.value, axis).shape),
    np.broadcast_to: lambda x, shape: linear(x, lambda y: np.broadcast_to(y, shape), lambda w: w),
    np.moveaxis: lambda x, old, new: linear(
        x, lambda y: np.moveaxis(y, old, new), lambda w: np.moveaxis(w, new, old)
    ),
}
