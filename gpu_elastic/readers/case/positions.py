"""The positions in one entry of [[sources]] or [[receivers]]: a point, lists, a line or a file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables.columns import Table

POINT_KEYS = ("name", "x", "z", "depth")


@dataclass(frozen=True)
class PointSet:
    """The positions and names of one entry's sources or receivers.

    Attributes:
        x: the horizontal coordinates, in metres.
        vertical_key: "z" or "depth", which says what ``vertical`` holds.
        vertical: the vertical coordinates, in metres.
        name: returns the name of the point with an index, or "".
    """

    x: Array
    vertical_key: str
    vertical: Array
    name: Callable[[int], str]

    def __len__(self) -> int:
        return self.x.size

    def __getitem__(self, i: int) -> dict[str, Any]:
        """Return the arguments of the `Point` with index ``i``."""
        return {
            "x": float(self.x[i]),
            self.vertical_key: float(self.vertical[i]),
            "name": self.name(i),
        }


def from_keys(keys: Keys, noun: str, **per_point: Array) -> PointSet:
    """Read points that the case itself lists. ``noun`` is "sources" or "receivers".

    ``per_point`` holds other values of the points, whose length may set the number of points.
    """
    vertical_key = keys.one_of("z", "depth")
    x = read_values(keys, "x", noun)
    vertical = read_values(keys, vertical_key, noun)
    count = common_length({"x": x, vertical_key: vertical, **per_point})
    name = keys.text("name", "")
    if count is None:
        return PointSet(x[None], vertical_key, vertical[None], lambda i: name)
    x = np.broadcast_to(x, count)
    vertical = np.broadcast_to(vertical, count)
    return PointSet(x, vertical_key, vertical, _numbered(name, count))


def from_table(keys: Keys, table: Table) -> PointSet:
    """Return the points in a station table. A z or depth in the case replaces the table's."""
    x = table.columns["x"]
    if "z" in keys or "depth" in keys:
        vertical_key = keys.one_of("z", "depth")
        vertical = np.full(x.size, keys.number(vertical_key))
    else:
        vertical_key = "z" if "z" in table.columns else "depth"
        vertical = table.columns[vertical_key]
    if table.names is None:
        return PointSet(x, vertical_key, vertical, _numbered(keys.text("name", ""), x.size))
    if "name" in keys:
        raise InputError(f"name = {keys['name']!r} is not used: {keys['file']} names its stations")
    return PointSet(x, vertical_key, vertical, table.names.__getitem__)


def common_length(arrays: dict[str, Array]) -> int | None:
    """Return the length that all the arrays must share, or None if all are scalars."""
    lengths = [(key, len(values)) for key, values in arrays.items() if values.ndim]
    if not lengths:
        return None
    first_key, count = lengths[0]
    for key, length in lengths:
        if length != count:
            raise InputError(
                f"{first_key} has {count} points but {key} has {length}: they must agree"
            )
    return count


def read_values(keys: Keys, key: str, noun: str) -> Array:
    """Read a number (as a 0-d array), a list, or an evenly spaced { start, stop, count }."""
    value = keys[key]
    if isinstance(value, list):
        if not value:
            raise InputError(f"{key} = [] is empty")
        return np.array(keys.numbers(key))
    if not isinstance(value, dict):
        return np.array(keys.number(key))
    line = keys.table(key).allow(["start", "stop", "count"])
    count = checks.integer(line.name("count"), line["count"])
    if count > limits.RECEIVERS:
        raise InputError(
            f"{line.name('count')} = {checks.shown(count)} is too many; "
            f"the limit is {limits.RECEIVERS:,} {noun}"
        )
    start = line.number("start")
    stop = line.number("stop")
    if count == 1 and start != stop:
        raise InputError(f"{line.name('count')} = 1 cannot reach from {start:g} to {stop:g}")
    checks.number(f"{line.name('stop')} - start", stop - start)
    return np.linspace(start, stop, count)


def _numbered(name: str, count: int) -> Callable[[int], str]:
    """Return a function that appends a point's number to ``name``, padded so that names sort."""
    stem = f"{name}-" if name[-1:].isdigit() else name  # keeps the lines L1 and L11 apart
    digits = len(str(count))
    return lambda i: f"{stem}{i + 1:0{digits}}" if name else ""
