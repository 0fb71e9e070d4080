"""Which operators a case gets."""

from collections.abc import Sequence
from itertools import pairwise

from gpu_elastic import operators
from gpu_elastic.errors import InputError
from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.settings import Unstated
from gpu_elastic.operators.family import Operators
from gpu_elastic.planning.sizing.block_sizes import closed_ends

FALLBACK = 6  # for a case that states no order and cannot have the default
LEAST_ROWS = 3  # of a thin block


def choose(case: Case, stored: Sequence[Layout] | None) -> tuple[Operators, str]:
    """The operators, and why they are not the default's if the user did not ask for that."""
    grid, stated = case.grid, not isinstance(case.grid.order, Unstated)
    order, why = int(grid.order), ""
    if stored:
        order = stored[0].order or (order if stated else FALLBACK)
        why = "since the run began so" * (order != grid.order)
    chosen = operators.load(order, grid.closure)
    if shortage := _shortage(case, chosen):
        if stated or stored or order == FALLBACK:
            raise InputError(shortage)
        chosen, why = operators.load(FALLBACK), f"since {shortage}"
        if shortage := _shortage(case, chosen):
            raise InputError(shortage)
    return chosen, why


def _shortage(case: Case, chosen: Operators) -> str:
    """Why the user's own blocks are too small, if they are."""
    if isinstance(case.domain, Domain):
        return ""
    ends, order = closed_ends(case.boundaries, len(case.domain)), chosen.order
    for k, (block, (_, closed)) in enumerate(zip(case.domain, ends, strict=True)):
        nr, ns = block.shape
        thin = chosen.family == "wide" and all(closed) and ns >= LEAST_ROWS
        if nr < chosen.min_points or (ns < chosen.min_points and not thin):
            return (
                f"domain[{k}]: shape = {block.shape}, but order {order} needs at least "
                f"{chosen.min_points} points each way"
            )
    least = chosen.coarse_points(ends[0][0])
    for k, pair in enumerate(pairwise(block.shape[0] for block in case.domain)):
        if pair[0] != pair[1] and min(pair) < least:
            return (
                f"domain[{k + (pair[1] < pair[0])}] has {min(pair)} points along r, but order "
                f"{order} needs {least} on the coarse side of a 1:2 interface between closed sides"
            )
    return ""
