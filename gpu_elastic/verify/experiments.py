"""The paper's experiments by name, and which of their rows are run by default."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gpu_elastic import checks, limits
from gpu_elastic.errors import InputError
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.verify import (
    cfl,
    criteria,
    curved,
    energy,
    interface,
    manufactured,
    paper,
    stoneley,
)
from gpu_elastic.verify.trial import Row, Scheme

NAMES = ("manufactured", "stoneley", "energy", "cfl", "interface")
DEFAULT_SIZES = {
    "manufactured": (61, 121),
    "stoneley": (61, 121),
    "energy": (61,),
    "cfl": (121,),
    "interface": tuple(paper.EIGENVALUES),
}
DEFAULT_MU = 1.0


@dataclass(frozen=True)
class Task:
    """One row to measure. Making it checks its input, so that nothing bad is found late."""

    name: str
    n: int
    scheme: Scheme
    mu: float = DEFAULT_MU

    def __post_init__(self) -> None:
        on_curves = self.name in ("manufactured", "energy")
        least = curved.least_points(self.scheme) if on_curves else self.scheme.operators.min_points
        if self.n < least:
            raise InputError(
                f"n = {self.n} is too few at order {self.scheme.order}: the least is {least}"
            )
        limits.enforce(
            f"at n = {self.n}, the points on a side", 2 * self.n - 1, limits.POINTS_PER_SIDE
        )
        if self.name == "stoneley":
            stoneley.Wave(self.mu)

    def measure(self, hardware: Hardware) -> Row:
        if self.name == "interface":
            return interface.measure(self.n, self.scheme)
        if self.name == "stoneley":
            return stoneley.measure(self.n, self.scheme, hardware, self.mu)
        module = {"manufactured": manufactured, "energy": energy, "cfl": cfl}[self.name]
        return module.measure(self.n, self.scheme, hardware)


def tasks(
    names: Sequence[str],
    schemes: Sequence[Scheme],
    sizes: Sequence[int] | None = None,
    mus: Sequence[float] = (DEFAULT_MU,),
) -> list[Task]:
    found: list[Task] = []
    for name in names:
        checks.choice("experiment", name, NAMES)
        # The two closures of order 6 share their interpolation.
        tables = dict.fromkeys(Scheme(s.order) for s in schemes) if name == "interface" else schemes
        found += [
            Task(name, n, scheme, mu)
            for mu in (mus if name == "stoneley" else [DEFAULT_MU])
            for scheme in tables
            for n in sorted(set(sizes or DEFAULT_SIZES[name]))
        ]
    return found


def rows(chosen: Sequence[Task], hardware: Hardware) -> Iterator[Row]:
    """Each row, judged, as soon as it is measured."""
    done: list[Row] = []
    for task in chosen:
        done.append(criteria.judged(task.measure(hardware), done))
        yield done[-1]
