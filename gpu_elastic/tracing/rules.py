"""The derivative of each NumPy function that traced code uses.

At a kink, such as a minimum of equal values, it is the mean of the sides' derivatives.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.tracing.graph import Edge
from gpu_elastic.tracing.traced import RULES, Traced, linear, linear_edge, plain

TIE = 1e-13  # the relative difference below which two values count as equal


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Return the quotient, or 0 where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.inf, denominator)


def _is_less(a: Array, b: Array) -> Array:
    """Return 1 where a < b, 0 where a > b, and 1/2 at a tie."""
    return np.where(abs(a - b) <= TIE * np.minimum(abs(a), abs(b)), 0.5, a < b)


# The partial derivative with respect to each argument, from the result y and the arguments.
PARTIALS: dict[Any, list[Callable[..., Any]]] = {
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
    np.minimum: [lambda y, a, b: _is_less(a, b), lambda y, a, b: 1 - _is_less(a, b)],
    np.maximum: [lambda y, a, b: 1 - _is_less(a, b), lambda y, a, b: _is_less(a, b)],
}
# Functions that are constant almost everywhere. They return plain arrays.
PIECEWISE_CONSTANT = (np.isfinite, np.equal, np.not_equal, np.less, np.less_equal, np.greater)


def _diagonal(value: Array, inputs: Sequence[Any], partials: Sequence[Callable[[], Any]]) -> Traced:
    """Return a value whose Jacobians are diagonal. Each partial is computed when it is needed."""

    def edge(x: Traced, derivative: Callable[[], Any]) -> Edge:
        def scale(values: Array) -> Array:
            return derivative() * values

        return linear_edge(x, scale, scale)

    pairs = zip(inputs, partials, strict=True)
    return Traced(value, *(edge(x, derivative) for x, derivative in pairs if isinstance(x, Traced)))


def _elementwise(ufunc: Any, *inputs: Any) -> Traced:
    values = [plain(x) for x in inputs]
    y = ufunc(*values)
    return _diagonal(y, inputs, [partial(rule, y, *values) for rule in PARTIALS[ufunc]])


def _untraced(function: Any, *inputs: Any) -> Any:
    return function(*map(plain, inputs))


def _where(mask: Array, if_true: Any, if_false: Any) -> Traced:
    value = np.where(mask, plain(if_true), plain(if_false))
    return _diagonal(value, (if_true, if_false), (lambda: mask, lambda: ~mask))


def _matmul(left: Any, right: Any) -> Traced:
    a = plain(left)
    b = plain(right)
    edges = []
    if isinstance(left, Traced):
        edges.append(linear_edge(left, lambda x: x @ b, lambda y: y @ b.swapaxes(-1, -2)))
    if isinstance(right, Traced):
        edges.append(linear_edge(right, lambda x: a @ x, lambda y: a.swapaxes(-1, -2) @ y))
    return Traced(a @ b, *edges)


def _inverse(x: Traced) -> Traced:
    inverse = np.linalg.inv(x.value)
    transposed = inverse.swapaxes(-1, -2)
    return linear(
        x,
        lambda tangent: -inverse @ tangent @ inverse,
        lambda cotangent: -transposed @ cotangent @ transposed,
        inverse,
    )


def _concatenate(parts: Sequence[Any], axis: int = 0) -> Traced:
    values = [np.asarray(plain(part)) for part in parts]
    joined = np.concatenate(values, axis)
    shape = joined.shape
    stops = np.cumsum([part.shape[axis] for part in values]).tolist()

    def edge(part: Traced, stop: int) -> Edge:
        key = _along(axis, part.ndim, slice(stop - part.shape[axis], stop))

        def forward(tangent: Array) -> Array:
            result = np.zeros(shape)
            result[key] = tangent
            return result

        return linear_edge(part, forward, lambda cotangent: cotangent[key])

    pairs = zip(parts, stops, strict=True)
    return Traced(joined, *(edge(part, stop) for part, stop in pairs if isinstance(part, Traced)))


def _stack(parts: Sequence[Any], axis: int = 0) -> Traced:
    return _concatenate([np.expand_dims(part, axis) for part in parts], axis)


def _sum(x: Traced, axis: Any = None, keepdims: bool = False) -> Traced:
    shape = x.value.sum(axis, keepdims=True).shape
    return linear(
        x,
        lambda tangent: tangent.sum(axis, keepdims=keepdims),
        lambda cotangent: cotangent.reshape(shape),
    )


def _min(x: Traced, axis: Any = None) -> Traced:
    """Return the minimum. The elements that tie for it share its derivative equally."""
    minimum = x.value.min(axis, keepdims=True)
    tied = x.value - minimum <= TIE * abs(minimum)
    shares = tied / tied.sum(axis, keepdims=True)
    return linear(
        x,
        lambda tangent: (shares * tangent).sum(axis),
        lambda cotangent: shares * cotangent.reshape(minimum.shape),
        minimum.squeeze(axis),
    )


def _diff(x: Traced, axis: int = -1) -> Traced:
    return x[_along(axis, x.ndim, slice(1, None))] - x[_along(axis, x.ndim, slice(-1))]


def _pad(x: Traced, widths: Any, mode: str = "constant") -> Traced:
    """Pad by gathering: the elements are numbered from 1, and the number 0 stands for a zero."""
    shape = x.shape
    size = x.size + 1
    numbers = np.pad(np.arange(1, size).reshape(shape), widths, mode)  # type: ignore[call-overload]
    return linear(
        x,
        lambda tangent: np.append(0.0, tangent)[numbers],
        lambda cotangent: np.bincount(numbers.ravel(), cotangent.ravel(), size)[1:].reshape(shape),
    )


def _along(axis: int, ndim: int, part: slice) -> tuple[slice, ...]:
    """Return the index that takes a slice along one axis."""
    return (slice(None),) * (axis % ndim) + (part,)


RULES |= {ufunc: partial(_elementwise, ufunc) for ufunc in PARTIALS}
RULES |= {function: partial(_untraced, function) for function in PIECEWISE_CONSTANT}
RULES |= {
    np.where: _where,
    np.clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    np.matmul: _matmul,
    np.linalg.inv: _inverse,
    np.concatenate: _concatenate,
    np.stack: _stack,
    np.sum: _sum,
    np.cumsum: lambda x: linear(x, np.cumsum, lambda y: np.cumsum(y[::-1])[::-1]),
    np.min: _min,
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
