"""The paper's experiments by name, and which of their rows are run by default."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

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
    """One row to measure. Its input is checked at once, so that no error comes after a long run.

    Attributes:
        name: the experiment, one of NAMES.
        n: the number of coarse points along the interface.
        scheme: the operators.
        mu: the shear modulus above the interface, for the Stoneley wave.
    """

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
            stoneley.Wave(self.mu)  # which refuses a mu that has no such wave

    def measure(self, hardware: Hardware) -> Row:
        """Run the experiment, and return its row."""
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
    """Return a task for each experiment, mu, scheme and size, by default from DEFAULT_SIZES."""
    result = []
    for name in names:
        checks.choice("experiment", name, NAMES)
        distinct_schemes = schemes
        if name == "interface":  # the two closures of order 6 share their interpolation
            distinct_schemes = list(dict.fromkeys(Scheme(scheme.order) for scheme in schemes))
        distinct_mus = mus if name == "stoneley" else [DEFAULT_MU]
        distinct_sizes = sorted(set(sizes or DEFAULT_SIZES[name]))
        for mu, scheme, n in product(distinct_mus, distinct_schemes, distinct_sizes):
            result.append(Task(name, n, scheme, mu))
    return result


def rows(chosen: Sequence[Task], hardware: Hardware) -> Iterator[Row]:
    """Yield each task's row, judged, as soon as it is measured."""
    earlier: list[Row] = []
    for task in chosen:
        row = criteria.judged(task.measure(hardware), earlier)
        earlier.append(row)
        yield row
