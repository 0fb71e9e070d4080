"""Which order of operators a case gets."""

from collections.abc import Sequence

from gpu_elastic import operators
from gpu_elastic.errors import InputError
from gpu_elastic.grids import stack
from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.settings import Unstated
from gpu_elastic.operators.family import Operators

FALLBACK = 6  # for a case that states no order and cannot have the default


def choose(case: Case, imposed: Sequence[Layout] | None) -> tuple[Operators, str]:
    """The operators, and why they are not of the default order if the user did not ask for that."""
    stated = not isinstance(case.grid.order, Unstated)
    order = int(case.grid.order)
    reason = ""
    if imposed:
        order = imposed[0].order or (order if stated else FALLBACK)
        if order != case.grid.order:
            reason = "since the run began so"
    chosen = operators.load(order, case.grid.closure)
    shortage = _shortage(case, chosen)
    if shortage and not (stated or imposed or order == FALLBACK):
        chosen = operators.load(FALLBACK)
        reason = f"since {shortage}"
        shortage = _shortage(case, chosen)
    if shortage:
        raise InputError(shortage)
    return chosen, reason


def _shortage(case: Case, chosen: Operators) -> str:
    """Why the user's own blocks are too small for some operators, or "" if they are not."""
    if isinstance(case.domain, Domain):
        return ""
    blocks = case.domain
    conditions = stack.conditions(case.boundaries, len(blocks))
    for k, (block, sides) in enumerate(zip(blocks, conditions, strict=True)):
        nr, ns = block.shape
        _, closed_s = sides.closed
        if nr < chosen.min_points or ns < chosen.min_rows(closed_s):
            return (
                f"domain[{k}]: shape = {block.shape}, but order {chosen.order} needs at least "
                f"{chosen.min_points} points each way"
            )
    for joint in stack.joints(len(blocks)):
        coarse, fine = sorted(joint, key=lambda k: blocks[k].shape[0])
        points = blocks[coarse].shape[0]
        closed_r, _ = conditions[coarse].closed
        least = chosen.coarse_points(closed_r)
        if points < min(least, blocks[fine].shape[0]):
            return (
                f"domain[{coarse}] has {points} points along r, but order {chosen.order} needs "
                f"{least} on the coarse side of a 1:2 interface between closed sides"
            )
    return ""
