"""The [[receivers]] and [[fibres]] of a case file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model import checks
from gpu_elastic.model.points import Fibre, Receiver
from gpu_elastic.readers.keys import Keys
from gpu_elastic.readers.tables import series
from gpu_elastic.readers.tables.columns import TABLE_KEYS

PLACE = ("name", "x", "z", "depth")


def read_fibre(keys: Keys) -> Fibre:
    keys.allow(["name", "points", "gauge_length", "spacing"])
    points = keys["points"]
    with keys.blamed(), np.errstate(all="ignore"):
        return Fibre(
            points=series.read_polyline(keys.table("points")) if type(points) is dict else points,
            gauge_length=keys["gauge_length"],
            spacing=keys.get("spacing"),
            name=keys.text("name", ""),
        )


def read_receivers(entries: list[Keys]) -> list[Receiver]:
    """Every receiver, in the case's order. All are counted before any is made."""
    groups, total = [], 0
    for keys in entries:
        with keys.blamed():
            groups.append(_from_file(keys) if "file" in keys else _from_keys(keys))
            total += len(groups[-1].x)
            limits.enforce("the number of receivers", total, limits.RECEIVERS)
    receivers = []
    for keys, group in zip(entries, groups, strict=True):
        with keys.blamed():
            for i, (x, height) in enumerate(zip(group.x, group.heights, strict=True)):
                place: dict[str, Any] = {"x": float(x), group.height: float(height)}
                receivers.append(Receiver(name=group.name(i), **place))
    return receivers


@dataclass(frozen=True)
class _Group:
    """The receivers of one entry. ``height`` says whether ``heights`` are "z" or "depth"."""

    x: Array
    height: str
    heights: Array
    name: Callable[[int], str]


def _from_keys(keys: Keys) -> _Group:
    keys.allow([*PLACE, "file"])
    height = keys.one_of("z", "depth")
    x, heights = _coordinates(keys, "x"), _coordinates(keys, height)
    name = keys.text("name", "")
    if x.ndim == heights.ndim == 0:
        return _Group(x[None], height, heights[None], lambda i: name)
    if x.ndim == heights.ndim and x.size != heights.size:
        raise InputError(f"x has {x.size} points but {height} has {heights.size}: they must agree")
    x, heights = np.broadcast_arrays(x, heights)
    return _Group(x, height, heights, _numbered(name, x.size))


def _from_file(keys: Keys) -> _Group:
    keys.allow([*TABLE_KEYS, "name", "z", "depth"], " beside file")
    table = series.read_stations(keys)
    x = table.columns["x"]
    if "z" in keys or "depth" in keys:
        height = keys.one_of("z", "depth")
        heights = np.full(x.size, keys.number(height))
    else:
        height = "z" if "z" in table.columns else "depth"
        heights = table.columns[height]
    if table.names is None:
        return _Group(x, height, heights, _numbered(keys.text("name", ""), x.size))
    if "name" in keys:
        raise InputError(f"name = {keys['name']!r} is not used: {keys['file']} names its stations")
    return _Group(x, height, heights, table.names.__getitem__)


def _numbered(name: str, count: int) -> Callable[[int], str]:
    """Names that sort in order. A dash keeps those of lines L1 and L11 apart."""
    stem = f"{name}-" if name[-1:].isdigit() else name
    return lambda i: f"{stem}{i + 1:0{len(str(count))}}" if name else ""


def _coordinates(keys: Keys, key: str) -> Array:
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
            f"the limit is {limits.RECEIVERS:,} receivers"
        )
    start, stop = line.number("start"), line.number("stop")
    if count == 1 and start != stop:
        raise InputError(f"{line.name('count')} = 1 cannot reach from {start:g} to {stop:g}")
    checks.number(f"{line.name('stop')} - start", stop - start)
    return np.linspace(start, stop, count)
