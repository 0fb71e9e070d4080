"""The base classes of measures, which turn them into tables and pictures."""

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

    from gpu_elastic.plots.layout import NewFigure

OUTCROP = "outcrop"  # the name of the motion on bare bedrock, in results and in tables
MAX_ABSCISSAS = 10**5

Column = tuple[str, Iterable[object]]  # a table's heading, and the values under it


@dataclass(frozen=True, eq=False)
class Measure(ABC):
    """A quantity that is derived from a result's traces, and can be tabulated or drawn.

    Attributes:
        result: The result that was measured.
    """

    result: Result = field(repr=False)

    @abstractmethod
    def columns(self) -> Iterator[Column]:
        """Yield each heading of the table, with its values in SI units."""

    @abstractmethod
    def _draw(self, new_figure: "NewFigure") -> "Figure":
        """Draw the measure on a new figure."""

    def lines(self) -> Iterator[str]:
        """Yield the table as lines of CSV, with the headings first."""
        headings, columns = zip(*self.columns(), strict=True)
        yield tables.csv_line(tables.distinct(headings))
        yield from map(tables.csv_line, zip(*columns, strict=True))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table to a CSV file, in SI units.

        Args:
            path: The file to write, whose name must end in .csv.
            overwrite: Whether to replace an existing file. The default is False.

        Raises:
            InputError: If the file may not be written.
            RunError: If writing fails, as on a full disk.
        """
        path = Path(checks.instance("path", path, str, os.PathLike))
        if path.suffix.lower() != ".csv":
            raise InputError(f"{path} must end in .csv")
        lines = list(self.lines())
        with (
            staged(path, checks.flag("overwrite", overwrite), self.result.path) as stage,
            tables.open_csv(stage.claim(path), lines) as file,
        ):
            file.writelines(lines)

    def plot(
        self, output: str | os.PathLike[str] | None = None, *, overwrite: bool = False
    ) -> "Figure":
        """Draw the measure. This needs matplotlib.

        Args:
            output: The file to write, whose suffix gives the format, such as .png or .pdf. By
                default nothing is written, and the figure goes to pyplot.
            overwrite: Whether to replace an existing file. The default is False.

        Returns:
            The matplotlib figure.

        Raises:
            InputError: If the file may not be written, or matplotlib is missing.
        """
        return plots.plot_measure(self._draw, self.result, output, overwrite)


@dataclass(frozen=True, eq=False)
class ReceiverMeasure(Measure):
    """A measure of each trace. Its arrays begin with the axes (receiver, component).

    Attributes:
        result: The result that was measured.
        names: The receivers' names.
        x: Their horizontal positions, in m.
        z: Their heights, in m.
        components: The components' names, such as "x" and "z".
    """

    names: list[str]
    x: Array
    z: Array
    components: list[str]

    def by_trace(self, titles: list[str], values: Array) -> Iterator[Column]:
        """Yield a column of the table for each trace, with a heading such as ``psa_x[NAME]``.

        Args:
            titles: The start of the heading for each component.
            values: The table's entries, as (receiver, component, row).
        """
        for k, title in enumerate(titles):
            for name, column in zip(self.names, values[:, k], strict=True):
                yield f"{title}{tables.bracketed(name)}", column


def abscissas(key: str, values: Any) -> Array:
    """Check a user's frequencies, periods or speeds, and return them as a 1D array."""
    if np.isscalar(values):
        values = [checks.scalar(values)]
    values = checks.array(key, values, 1)
    if not 0 < values.size <= MAX_ABSCISSAS:
        raise InputError(f"{key} must have 1 to {MAX_ABSCISSAS:,} values, not {values.size:,}")
    if values.min() <= 0:
        raise InputError(f"{key} must be positive, not {values.min():g}")
    return values
