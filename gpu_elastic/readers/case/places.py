"""The places of one entry of [[sources]] or [[receivers]]: a point, lists, a line or a file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables.columns import Table

PLACE = ("name", "x", "z", "depth")


@dataclass(frozen=True)
class Group:
    """``height`` says whether ``heights`` are "z" or "depth"."""

    x: Array
    height: str
    heights: Array
    name: Callable[[int], str]

    def __len__(self) -> int:
        return self.x.size

    def __getitem__(self, i: int) -> dict[str, Any]:
        """A `Point`'s arguments."""
        return {"x": float(self.x[i]), self.height: float(self.heights[i]), "name": self.name(i)}


def from_keys(keys: Keys, noun: str, **others: Array) -> Group:
    """``others`` are further values of each point, whose number may tell how many there are."""
    height = keys.one_of("z", "depth")
    x, heights = (numbers(keys, key, noun) for key in ("x", height))
    count, name = agreed({"x": x, height: heights, **others}), keys.text("name", "")
    if count is None:
        return Group(x[None], height, heights[None], lambda i: name)
    x, heights = (np.broadcast_to(values, count) for values in (x, heights))
    return Group(x, height, heights, _numbered(name, count))


def from_table(keys: Keys, table: Table) -> Group:
    x = table.columns["x"]
    if "z" in keys or "depth" in keys:
        height = keys.one_of("z", "depth")
        heights = np.full(x.size, keys.number(height))
    else:
        height = "z" if "z" in table.columns else "depth"
        heights = table.columns[height]
    if table.names is None:
        return Group(x, height, heights, _numbered(keys.text("name", ""), x.size))
    if "name" in keys:
        raise InputError(f"name = {keys['name']!r} is not used: {keys['file']} names its stations")
    return Group(x, height, heights, table.names.__getitem__)


def agreed(arrays: dict[str, Array]) -> int | None:
    """The length of all those that are not single numbers, if there are any."""
    sizes = [(key, len(values)) for key, values in arrays.items() if values.ndim]
    for key, size in sizes[1:]:
        if size != sizes[0][1]:
            first, count = sizes[0]
            raise InputError(f"{first} has {count} points but {key} has {size}: they must agree")
    return sizes[0][1] if sizes else None


def numbers(keys: Keys, key: str, noun: str) -> Array:
    """A number, a list, or a line { start, stop, count }."""
    if isinstance(keys[key], list):
        if not keys[key]:
            raise InputError(f"{key} = [] is empty")
        return np.array(keys.numbers(key))
    if not isinstance(keys[key], dict):
        return np.array(keys.number(key))
    line = keys.table(key).allow(["start", "stop", "count"])
    count = checks.whole(line.name("count"), line["count"])
    if count > limits.RECEIVERS:
        raise InputError(
            f"{line.name('count')} = {checks.shown(count)} is too many; "
            f"the limit is {limits.RECEIVERS:,} {noun}"
        )
    start, stop = line.number("start"), line.number("stop")
    if count == 1 and start != stop:
        raise InputError(f"{line.name('count')} = 1 cannot reach from {start:g} to {stop:g}")
    checks.number(f"{line.name('stop')} - start", stop - start)
    return np.linspace(start, stop, count)


def _numbered(name: str, count: int) -> Callable[[int], str]:
    """Names that sort in order. A dash keeps those of lines L1 and L11 apart."""
    stem = f"{name}-" if name[-1:].isdigit() else name
    return lambda i: f"{stem}{i + 1:0{len(str(count))}}" if name else ""
