"""Sharing the rows of all blocks between MPI ranks, so that each has the same work."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpu_elastic.errors import InputError
from gpu_elastic.grids.block import KernelKind
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.grids.slab import Slab, halo


class TooManyRanks(InputError):
    """The refusal of a grid that cannot be cut into as many parts as there are ranks."""


class Cut(NamedTuple):
    """The border between two ranks, which runs just below a ``row`` of a ``block``."""

    block: int
    row: int


def least_rows(mesh: Mesh) -> int:
    """The fewest rows that may lie between two cuts."""
    return 2 * halo(mesh.operators)


def allowed_cuts(mesh: Mesh) -> list[range]:
    """For each block, the rows below which it may be cut.

    No cut enters a closure, so both rows of an interface stay with one rank.
    """
    least = least_rows(mesh)
    closure = max(mesh.operators.depth, least)
    allowed = []
    for block in mesh.blocks:
        low, high = (closure if closed else least for closed in block.s.closed)
        allowed.append(range(low, block.s.size - high + 1))
    return allowed


def balanced_cuts(mesh: Mesh, parts: int, cost: Callable[[KernelKind], float]) -> list[Cut]:
    """The cuts into so many ``parts``, from the top down. ``cost`` gives the time of a point."""
    if parts == 1:
        return []
    allowed = allowed_cuts(mesh)
    options: list[Cut] = []
    work_above = []  # each option
    total = 0.0
    for number in mesh.top_down:
        block = mesh.blocks[number]
        per_row = block.r.size * cost(block.kind)
        for row in reversed(allowed[number]):
            options.append(Cut(number, row))
            work_above.append(total + (block.s.size - row) * per_row)
        total += block.s.size * per_row
    least = least_rows(mesh)

    def follower(k: int) -> int:
        """The first option after k that leaves enough rows between the two."""
        block, row = options[k]
        while k < len(options) and options[k].block == block and row - options[k].row < least:
            k += 1
        return k

    # The latest that each cut can come, with room left for those after it.
    latest: list[int] = []
    k = len(options) - 1
    while k >= 0 and len(latest) < parts - 1:
        latest.append(k)
        while k >= 0 and follower(k) > latest[-1]:
            k -= 1
    if len(latest) < parts - 1:
        raise TooManyRanks(
            f"this grid has rows for at most {len(latest) + 1} ranks, not {parts}. "
            "Use fewer, or share out shots with --each-source"
        )

    cuts = []
    earliest = 0
    for part, limit in enumerate(reversed(latest), 1):
        ideal = np.abs(np.array(work_above) - total * part / parts).argmin()
        k = int(np.clip(ideal, earliest, limit))
        cuts.append(options[k])
        earliest = follower(k)
    return cuts


def slabs(mesh: Mesh, cuts: Sequence[tuple[int, int]] = ()) -> list[list[Slab]]:
    """Each rank's slabs, packed into a register. Rank 0 has the top of the mesh."""
    by_rank: list[list[Slab]] = [[] for _ in range(len(cuts) + 1)]
    rank = 0
    for number in mesh.top_down:
        block = mesh.blocks[number]
        edges = [block.s.size, *(row for cut, row in cuts if cut == number), 0]
        for top, bottom in pairwise(edges):
            below = rank + 1 if bottom else None
            above = rank - 1 if top < block.s.size else None
            offset = sum(slab.size for slab in by_rank[rank])
            by_rank[rank].append(Slab(number, block, range(bottom, top), offset, (below, above)))
            if below:
                rank = below
    return by_rank
