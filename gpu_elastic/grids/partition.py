"""Sharing the rows of all blocks between processes, by work."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from gpu_elastic.errors import InputError
from gpu_elastic.grids.block import KernelKind
from gpu_elastic.grids.slab import Slab, halo
from gpu_elastic.planning.problem import DiscreteProblem


def least_rows(problem: DiscreteProblem) -> int:
    return 2 * halo(problem.mesh.operators)


def allowed_cuts(problem: DiscreteProblem) -> list[range]:
    """For each block, the rows j at which it may be cut, between j - 1 and j.

    No cut enters a closure, so both rows of an interface stay with one process.
    """
    least = least_rows(problem)
    depth = max(problem.mesh.operators.depth, least)
    margins = [[depth if closed else least for closed in b.s.closed] for b in problem.mesh.blocks]
    pairs = zip(problem.mesh.blocks, margins, strict=True)
    return [range(low, block.s.size - high + 1) for block, (low, high) in pairs]


def balanced_cuts(
    problem: DiscreteProblem, parts: int, cost: Callable[[KernelKind], float]
) -> list[tuple[int, int]]:
    """The (block, row) of each cut, from the top down. ``cost`` is the time of a point."""
    if parts == 1:
        return []
    done, options, least = 0.0, [], least_rows(problem)
    for number, (block, rows) in enumerate(
        zip(problem.mesh.blocks, allowed_cuts(problem), strict=True)
    ):
        per_row = block.r.size * cost(block.kind)
        options += [(done + (block.s.size - j) * per_row, number, j) for j in reversed(rows)]
        done += block.s.size * per_row

    def follower(k: int) -> int:
        """The first option after k that leaves enough rows between the two."""
        _, number, row = options[k]
        while k < len(options) and options[k][1] == number and row - options[k][2] < least:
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
        raise InputError(
            f"this grid has rows for at most {len(latest) + 1} ranks, not {parts}. "
            "Use fewer, or share out shots with --each-source"
        )
    work = np.array([option[0] for option in options])
    cuts, earliest = [], 0
    for part, limit in enumerate(reversed(latest), 1):
        k = int(np.clip(np.abs(work - done * part / parts).argmin(), earliest, limit))
        cuts.append(options[k][1:])
        earliest = follower(k)
    return cuts


def slabs(problem: DiscreteProblem, cuts: Sequence[tuple[int, int]] = ()) -> list[list[Slab]]:
    """Each process's slabs, from the top down, packed into a register."""
    marks = [(0, problem.mesh.blocks[0].s.size), *cuts, (len(problem.mesh.blocks) - 1, 0)]
    result = []
    for (first, top), (last, bottom) in pairwise(marks):
        own: list[Slab] = []
        for number in range(first, last + 1):
            block = problem.mesh.blocks[number]
            rows = range(bottom if number == last else 0, top if number == first else block.s.size)
            own.append(Slab(number, block, rows, sum(slab.size for slab in own)))
        result.append(own)
    return result
