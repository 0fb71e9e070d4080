"""The computational graph, and its evaluation in reverse and in forward mode."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from gpu_elastic.arrays import Array

_numbers = count()


class Edge(NamedTuple):
    """The Jacobian of a node with respect to one of its inputs.

    Attributes:
        parent: The input.
        forward: It maps the parent's tangent to its contribution to the child's.
        backward: ``backward(into, cotangent)`` adds the transposed Jacobian, times the child's
            cotangent, to the parent's cotangent ``into``.
    """

    parent: "Node"
    forward: Callable[[Array], Array]
    backward: Callable[[Array, Array], object]


@dataclass(frozen=True, eq=False)
class Node:
    """An array in the graph, without its value.

    Attributes:
        shape: The array's shape.
        edges: Its dependence on its inputs. A leaf, or independent variable, has none.
        number: Its order of creation, in which every node comes after its inputs.
    """

    shape: tuple[int, ...]
    edges: Sequence[Edge] = ()
    number: int = field(default_factory=_numbers.__next__)


Sums: TypeAlias = dict[Node, Array]  # a tangent or a cotangent for each of some nodes


def vjp(seeds: Iterable[tuple[Node, Array]], sums: Sums) -> None:
    """Accumulate a vector-Jacobian product, in reverse mode.

    ``seeds`` pairs output nodes with their cotangents. The derivative of sum(cotangent * output)
    with respect to each leaf is added to ``sums``.
    """

    def accumulator(node: Node) -> Array:
        if node not in sums:
            sums[node] = np.zeros(node.shape)
        return sums[node]

    seeds = list(seeds)
    for node, cotangent in seeds:
        accumulator(node)[...] += cotangent
    for node in reversed(_ancestors(node for node, _ in seeds)):
        if node.edges:
            cotangent = sums.pop(node)
            for edge in node.edges:
                edge.backward(accumulator(edge.parent), cotangent)


def jvp(changes: Sums, nodes: Sequence[Node]) -> list[Array]:
    """Return a Jacobian-vector product, in forward mode.

    It is the first-order change of each of the ``nodes``, for the ``changes`` of some leaves.
    """
    tangents = dict(changes)
    for node in _ancestors(nodes):
        edges = [edge for edge in node.edges if edge.parent in tangents]
        if edges:
            first, *others = (edge.forward(tangents[edge.parent]) for edge in edges)
            tangents[node] = np.broadcast_to(sum(others, first), node.shape)
    return [tangents[node] if node in tangents else np.zeros(node.shape) for node in nodes]


def _ancestors(nodes: Iterable[Node]) -> list[Node]:
    """Return the nodes and all that they depend on, in topological order."""
    visited = set()
    stack = list(nodes)
    while stack:
        node = stack.pop()
        if node not in visited:
            visited.add(node)
            stack += [edge.parent for edge in node.edges]
    return sorted(visited, key=lambda node: node.number)
