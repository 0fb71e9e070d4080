"""An array that records how it depends on others."""

from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpu_elastic.arrays import Array
from gpu_elastic.tracing.graph import Edge, Node

RULES: dict[object, Callable[..., Any]] = {}  # by NumPy's function or ufunc; rules.py fills it


class Traced(NDArrayOperatorsMixin):
    """A float64 array whose operations are recorded in a computational graph.

    Indexing acts as a copy, never as a view. Comparisons give plain arrays.

    Attributes:
        value: The plain array.
        node: Its node in the graph, which assignment to an element replaces.
    """

    def __init__(self, value: Any, *edges: Edge) -> None:
        self.value: Array = np.asarray(value, float)
        self.node = Node(self.value.shape, edges)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a plain array would lose the derivative: stack it, or pass like=")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> Any:
        """Apply a ufunc's rule. An in-place one gives a new array, which Python then rebinds."""
        return RULES[ufunc](*inputs) if method == "__call__" and ufunc in RULES else NotImplemented

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
        return RULES[function](*args, **kwargs) if function in RULES else NotImplemented

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> "Traced":
        def backward(into: Array, cotangent: Array) -> None:
            if _may_repeat(key):
                np.add.at(into, key, cotangent)
            else:
                into[key] += cotangent

        return Traced(self.value[key], Edge(self.node, lambda tangent: tangent[key], backward))

    def __setitem__(self, key: Any, new: Any) -> None:
        """Replace some elements. The key must not select an element twice."""
        shape = self.shape

        def replaced(array: Array, elements: Any) -> Array:
            result = np.array(array)
            result[key] = elements
            return result

        def cleared(array: Array) -> Array:
            return replaced(array, 0.0)

        edges = [linear_edge(self, cleared, cleared)]
        if isinstance(new, Traced):
            edges.append(linear_edge(new, lambda x: replaced(np.zeros(shape), x), lambda y: y[key]))
        self.value = replaced(self.value, plain(new))
        self.node = Node(shape, edges)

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
        """Return True: a zero may have a derivative, so no shortcut for zeros applies."""
        return True

    def reshape(self, *shape: Any) -> "Traced":
        old = self.shape
        return linear(self, lambda x: x.reshape(*shape), lambda y: y.reshape(old))

    def swapaxes(self, a: int, b: int) -> "Traced":
        return linear(self, lambda x: x.swapaxes(a, b), lambda y: y.swapaxes(a, b))

    def sum(self, axis: Any = None, keepdims: bool = False) -> "Traced":
        return RULES[np.sum](self, axis, keepdims=keepdims)

    def mean(self, axis: Any = None, keepdims: bool = False) -> "Traced":
        total = self.sum(axis, keepdims)
        return total * (total.size / self.size)


def plain(values: Any) -> Any:
    """Return the value of a Traced, without its derivative. Anything else is returned as it is."""
    return values.value if isinstance(values, Traced) else values


def linear(
    x: Any, forward: Callable[[Array], Array], backward: Callable[[Array], Array], value: Any = None
) -> Any:
    """Return forward(x), for a linear map whose transpose is ``backward``. x need not be traced.

    If a ``value`` is given, that is the result, and the map is only its Jacobian.
    """
    if value is None:
        value = forward(plain(x))
    return Traced(value, linear_edge(x, forward, backward)) if isinstance(x, Traced) else value


def linear_edge(
    x: Traced, forward: Callable[[Array], Array], backward: Callable[[Array], Array]
) -> Edge:
    """Return the edge from x for the Jacobian ``forward``, whose transpose is ``backward``."""
    return Edge(x.node, forward, lambda into, cotangent: _accumulate(into, backward(cotangent)))


def times(matrix: Any, x: Any) -> Any:
    """Return a sparse matrix times x. SciPy's own product cannot take a Traced."""
    return linear(x, matrix.__matmul__, lambda y: matrix.T @ y)


def _accumulate(into: Array, cotangent: Array) -> None:
    """Add a cotangent, summed over the axes along which ``into`` was broadcast."""
    extra = cotangent.ndim - into.ndim
    if extra >= 0:
        lengths = enumerate(into.shape, extra)
        stretched = [k for k, n in lengths if n == 1 and cotangent.shape[k] != 1]
        axes = (*range(extra), *stretched)
        if axes:
            cotangent = cotangent.sum(axes, keepdims=True)[(0,) * extra]
    into += cotangent


def _may_repeat(key: Any) -> bool:
    """Return whether an index holds an integer array, which may select an element twice."""
    parts = key if isinstance(key, tuple) else (key,)
    return any(np.ndim(part) and np.asarray(part).dtype != bool for part in parts)
