"""A graph of linear maps between arrays, and its two sweeps."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from gpu_elastic.arrays import Array

_numbers = count()


class Edge(NamedTuple):
    """``forward`` maps the parent's change to the child's.

    ``backward(into, weights)`` adds its transpose, times the child's weights, to the parent's.
    """

    parent: "Node"
    forward: Callable[[Array], Array]
    backward: Callable[[Array, Array], object]


@dataclass(frozen=True, eq=False)
class Node:
    """One with no ``edges`` is a leaf."""

    shape: tuple[int, ...]
    edges: Sequence[Edge] = ()
    number: int = field(default_factory=_numbers.__next__)


Sums: TypeAlias = dict[Node, Array]


def pull(seeds: Iterable[tuple[Node, Array]], sums: Sums) -> None:
    """Add to ``sums`` the derivative by each leaf of the sum of the nodes times their weights."""

    def total(node: Node) -> Array:
        if node not in sums:
            sums[node] = np.zeros(node.shape)
        return sums[node]

    seeds = list(seeds)
    for node, weights in seeds:
        total(node)[...] += weights
    for node in reversed(_ancestors(node for node, _ in seeds)):
        if node.edges:
            weights = sums.pop(node)
            for edge in node.edges:
                edge.backward(total(edge.parent), weights)


def push(changes: Sums, nodes: Sequence[Node]) -> list[Array]:
    """How much some nodes change, to first order, for the ``changes`` of some leaves."""
    known = dict(changes)
    for node in _ancestors(nodes):
        parts = [edge.forward(known[edge.parent]) for edge in node.edges if edge.parent in known]
        if parts:
            known[node] = np.broadcast_to(sum(parts[1:], parts[0]), node.shape)
    return [known[node] if node in known else np.zeros(node.shape) for node in nodes]


def _ancestors(nodes: Iterable[Node]) -> list[Node]:
    """With the nodes themselves, parents first."""
    seen, waiting = set(), list(nodes)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += [edge.parent for edge in node.edges]
    return sorted(seen, key=lambda node: node.number)
