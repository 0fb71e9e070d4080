"""The names of recorded quantities, such as "velocity" or "fibres[0].strain"."""

from gpu_elastic.model.case import Case

FIBRE_QUANTITIES = ("strain", "strain_rate")  # each is the time derivative of the one before


def of_fibres(case: Case) -> list[str]:
    return [f"fibres[{k}].{name}" for k in range(len(case.fibres)) for name in FIBRE_QUANTITIES]


def recorded_by(case: Case) -> list[str]:
    """The names of all the traces that a case records."""
    if case.receivers or case.spread:
        return [*case.output.quantities, *of_fibres(case)]
    return of_fibres(case)


def fibre_of(quantity: str) -> int | None:
    """The k of a name such as "fibres[k].strain", or None for a quantity of the receivers."""
    owner = quantity.rpartition(".")[0]
    return int(owner.removeprefix("fibres[").removesuffix("]")) if owner else None
