"""What every measure can do: become a table or a picture."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_elastic import checks, plots
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.exports import tables
from gpu_elastic.results.result import Result
from gpu_elastic.staging import staged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTCROP = "outcrop"
MOST_ABSCISSAS = 10**5


@dataclass(frozen=True, eq=False)
class Measure(ABC):
    """Taken from a ``result``. Its arrays are in SI units."""

    result: Result = field(repr=False)

    @abstractmethod
    def columns(self) -> Iterator[tuple[str, Iterable[object]]]:
        """The table: each heading, with its values."""

    def lines(self) -> Iterator[str]:
        """The table as CSV."""
        headings, columns = zip(*self.columns(), strict=True)
        yield tables.line(tables.distinct(headings))
        yield from map(tables.line, zip(*columns, strict=True))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table to a CSV file."""
        path = Path(checks.instance("path", path, str, os.PathLike))
        if path.suffix.lower() != ".csv":
            raise InputError(f"{path} must end in .csv")
        lines = list(self.lines())
        with (
            staged(path, checks.flag("overwrite", overwrite), self.result.path) as stage,
            tables.opened(stage.claim(path), lines) as file,
        ):
            file.writelines(lines)

    def plot(
        self, output: str | os.PathLike[str] | None = None, *, overwrite: bool = False
    ) -> "Figure":
        """Draw it. The suffix of ``output`` gives the format; without one it goes to pyplot."""
        return plots.plot_measure(self, output, overwrite)


@dataclass(frozen=True, eq=False)
class AtReceivers(Measure):
    """Its arrays begin with the axes (receiver, component)."""

    names: list[str]
    x: Array
    z: Array
    components: list[str]

    def by_trace(self, titles: list[str], values: Array) -> Iterator[tuple[str, Array]]:
        """Columns under each component's title, and headed as in an export."""
        for k, title in enumerate(titles):
            for name, column in zip(self.names, values[:, k], strict=True):
                yield f"{title}{tables.bracketed(name)}", column


def abscissas(key: str, values: Any) -> Array:
    """A user's frequencies, periods or speeds."""
    values = checks.array(key, [checks.scalar(values)] if np.isscalar(values) else values, 1)
    if not 0 < values.size <= MOST_ABSCISSAS:
        raise InputError(f"{key} must have 1 to {MOST_ABSCISSAS:,} values, not {values.size:,}")
    if values.min() <= 0:
        raise InputError(f"{key} must be positive, not {values.min():g}")
    return values
