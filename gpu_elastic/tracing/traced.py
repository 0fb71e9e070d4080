"""An array that remembers how it depends on others."""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpu_elastic.arrays import Array
from gpu_elastic.tracing.graph import Edge, Node

RULES: dict[object, Callable[..., Any]] = {}  # by NumPy's function or ufunc


class Traced(NDArrayOperatorsMixin):
    """A ``value`` and its ``node``. Indexing gives a copy, never a view, and masks come plain."""

    def __init__(self, value: Any, *edges: Edge) -> None:
        self.value: Array = np.asarray(value, float)
        self.node = Node(self.value.shape, edges)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a plain array would lose the derivative: stack it, or pass like=")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> Any:
        """An operation in place gives a new array, which Python binds to the old name."""
        return RULES[ufunc](*inputs) if method == "__call__" and ufunc in RULES else NotImplemented

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
        return RULES[function](*args, **kwargs) if function in RULES else NotImplemented

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> "Traced":
        def backward(into: Array, weights: Array) -> None:
            if _may_repeat(key):
                np.add.at(into, key, weights)
            else:
                into[key] += weights

        return Traced(self.value[key], Edge(self.node, lambda change: change[key], backward))

    def __setitem__(self, key: Any, new: Any) -> None:
        """No place may be named twice."""
        shape = self.shape

        def placed(base: Array, part: Any) -> Array:
            whole = np.array(base)
            whole[key] = part
            return whole

        def cleared(values: Array) -> Array:
            return placed(values, 0.0)

        edges = list(linear(self, cleared, cleared, self.value).node.edges)
        if isinstance(new, Traced):
            edges.append(
                Edge(
                    new.node,
                    lambda change: placed(np.zeros(shape), change),
                    lambda into, weights: gain(into, weights[key]),
                )
            )
        self.value, self.node = placed(self.value, plain(new)), Node(shape, edges)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    @property
    def ndim(self) -> int:
        return self.value.ndim

    @property
    def size(self) -> int:
        return self.value.size

    @property
    def T(self) -> "Traced":
        return linear(self, np.transpose, np.transpose)

    def any(self) -> bool:
        """Zeros may yet vary, so no shortcut for them applies."""
        return True

    def reshape(self, *shape: Any) -> "Traced":
        old = self.shape
        return linear(self, lambda x: x.reshape(*shape), lambda y: y.reshape(old))

    def swapaxes(self, one: int, other: int) -> "Traced":
        return linear(self, lambda x: x.swapaxes(one, other), lambda y: y.swapaxes(one, other))

    def sum(self, axis: Any = None, keepdims: bool = False) -> "Traced":
        return RULES[np.sum](self, axis, keepdims=keepdims)

    def mean(self, axis: Any = None, keepdims: bool = False) -> "Traced":
        total = self.sum(axis, keepdims)
        return total * (total.size / self.size)


def plain(values: Any) -> Any:
    """Without the derivative."""
    return values.value if isinstance(values, Traced) else values


def linear(
    x: Any, forward: Callable[[Array], Array], backward: Callable[[Array], Array], value: Any = None
) -> Any:
    """forward(x), for a map whose transpose is ``backward``. It may differ from the ``value``."""
    value = forward(plain(x)) if value is None else value
    if not isinstance(x, Traced):
        return value
    return Traced(value, Edge(x.node, forward, lambda into, weights: gain(into, backward(weights))))


def times(matrix: Any, x: Any) -> Any:
    """A sparse matrix times x. SciPy's own product would make x plain."""
    return linear(x, matrix.__matmul__, lambda y: matrix.T @ y)


def gain(into: Array, weights: Array) -> None:
    """Add weights, summed over the axes along which ``into`` was broadcast."""
    extra = weights.ndim - into.ndim
    axes = [k for k, n in enumerate(weights.shape) if k < extra or n != into.shape[k - extra] == 1]
    if axes and extra >= 0:
        weights = weights.sum(tuple(axes), keepdims=True)[(0,) * extra]
    into += weights


def _may_repeat(key: Any) -> bool:
    parts = key if isinstance(key, tuple) else (key,)
    return any(np.ndim(part) and np.asarray(part).dtype != bool for part in parts)
