"""Entries of [[sources]] that stand for many: a line of shots, or a fault's moments in a file."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables.columns import TABLE_KEYS, Table
from gpu_elastic.model.points import MOMENTS, Force, Moment
from gpu_elastic.model.record import Record
from gpu_elastic.model.wavelets import Sampled
from gpu_elastic.readers.case import places, series
from gpu_elastic.readers.case.sources import KEYS, read_source
from gpu_elastic.readers.case.wavelets import read_wavelet

FORCES = ("fx", "fz", "fy")
EACH = ("delay", "amplitude")  # keys that may differ between an entry's sources
COLUMNS = (*EACH, "frequency", *FORCES, *MOMENTS)


def read_sources(entries: list[Keys]) -> list[Any]:
    """Every source, in the case's order. All are counted before any is made."""
    sets, total = [], 0
    for keys in entries:
        with keys.blamed():
            sets.append(_Set(keys))
            total += len(sets[-1].places)
            limits.enforce("the number of sources", total, limits.SOURCES)
    return [source for own in sets for source in own]


class _Set:
    """One entry. ``each`` has what is given source by source, by key or by column."""

    def __init__(self, keys: Keys) -> None:
        self.keys = keys
        if "file" in keys:
            keys.allow([*TABLE_KEYS, *(k for k in KEYS if k != "x"), *EACH], " beside file")
        else:
            keys.allow([*KEYS, *EACH, "file"])
        each = {key: places.numbers(keys, key, "sources") for key in EACH if key in keys}
        given = keys["wavelet"]
        if isinstance(given, list):
            if not given:
                raise InputError("wavelet = [] is empty")
            name = keys.name("wavelet")
            self.wavelets = [Keys(f"{name}[{i}]", own, keys.folder) for i, own in enumerate(given)]
            each["wavelet"] = np.arange(len(given))
        else:
            self.wavelets = [keys.table("wavelet")]
            if isinstance(self.wavelets[0].get("frequency"), list | dict):
                each["frequency"] = places.numbers(self.wavelets[0], "frequency", "sources")
        if "file" in keys:
            table = series.read_stations(keys, "sources", COLUMNS)
            each |= self._columns(table)
            self.places = places.from_table(keys, table)
            places.agreed({keys["file"]: self.places.x, **each})
        else:
            self.places = places.from_keys(keys, "sources", **each)
        self.each = {key: np.broadcast_to(v, len(self.places)).tolist() for key, v in each.items()}

    def _columns(self, table: Table) -> dict[str, Array]:
        keys, columns = self.keys, {k: v for k, v in table.columns.items() if k in COLUMNS}
        if columns and not isinstance(keys.get("scale", {}), dict):
            raise InputError(
                f"scale = {keys['scale']} would also multiply {', '.join(columns)}: say what it "
                "scales, as in scale = { x = 1000, z = 1000 }"
            )
        stated = {key: key for key in EACH if key in keys}
        if any("frequency" in wavelet for wavelet in self.wavelets):
            stated["frequency"] = "wavelet.frequency"
        for key in (key for key in KEYS if key in keys and key not in (*places.PLACE, "wavelet")):
            stated |= dict.fromkeys([*FORCES, *MOMENTS], key)
        for column in (column for column in columns if column in stated):
            raise InputError(
                f"{keys['file']} has a column {column}, and {stated[column]} is given too. Leave "
                'that out, or list the columns in order with columns = [...] and "" for this one'
            )
        kinds = [{*FORCES[:2]}, {"fy"}, {*MOMENTS}]
        if sum(bool(kind & columns.keys()) for kind in kinds) > 1:
            raise InputError(
                f"{keys['file']} has the columns {', '.join(columns)}, but an entry holds one kind "
                "of source: fx and fz, or fy, or moments"
            )
        if "frequency" in columns:
            table.refuse(columns["frequency"] <= 0, "frequency", "must be positive")
        return columns

    def __iter__(self) -> Iterator[Any]:
        """Sources with the same wavelet share one object, so that it is evaluated once."""
        shape, delayed = cache(self._wavelet), cache(_delayed)
        plain = self.keys.without(*TABLE_KEYS, *EACH, *places.PLACE).values
        with self.keys.blamed():
            for i in range(len(self.places)):
                own = {key: values[i] for key, values in self.each.items()}
                wavelet = shape(own.get("wavelet", 0), own.get("frequency"))
                if "delay" in own:
                    wavelet = delayed(wavelet, own["delay"])
                keys = Keys(self.keys.path, plain | _strength(own), self.keys.folder)
                source = read_source(keys, self.places[i], wavelet)
                yield _scaled(source, own["amplitude"]) if "amplitude" in own else source

    def _wavelet(self, number: int, frequency: float | None) -> Callable[[Array], Any]:
        keys = self.wavelets[number]
        if frequency is not None:
            keys = Keys(keys.path, keys.values | {"frequency": frequency}, keys.folder)
        return read_wavelet(keys)


def _strength(own: dict[str, Any]) -> dict[str, Any]:
    """A row's force or moment, as keys would give it."""
    if "fx" in own or "fz" in own:
        return {"force": [own.get("fx", 0.0), own.get("fz", 0.0)]}
    if "fy" in own:
        return {"force": own["fy"]}
    tensor = {key: own[key] for key in MOMENTS if key in own}
    return {"moment": tensor} if tensor else {}


def _delayed(wavelet: Any, seconds: float) -> Any:
    if isinstance(wavelet, Sampled):
        return replace(wavelet, times=wavelet.times + seconds)
    start = wavelet.start if isinstance(wavelet, Record) else wavelet.delay
    return replace(wavelet, delay=start + seconds)


def _scaled(source: Any, factor: float) -> Any:
    if isinstance(source, Force):
        return replace(source, force=np.multiply(source.force, factor).tolist())
    keys = MOMENTS if isinstance(source, Moment) else ["amplitude"]
    return replace(source, **{key: getattr(source, key) * factor for key in keys})
