"""The entries of [[sources]]. One may give many sources: a line of shots, or a fault's moments."""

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
from gpu_elastic.readers.case import positions, series
from gpu_elastic.readers.case.sources import SOURCE_KEYS, SOURCE_KINDS, read_source
from gpu_elastic.readers.case.wavelets import read_wavelet

# Keys that may hold one value for each of an entry's sources.
_PER_SOURCE_KEYS = ("delay", "amplitude")
_STRENGTH_COLUMNS = ("fx", "fz", "fy", *MOMENTS)
_SOURCE_COLUMNS = (*_PER_SOURCE_KEYS, "frequency", *_STRENGTH_COLUMNS)


def read_sources(entries: list[Keys]) -> list[Any]:
    """Return every source, in the case's order. Their number is checked before any is built."""
    source_sets = []
    total = 0
    for keys in entries:
        with keys.error_context():
            source_set = _SourceSet(keys)
            total += len(source_set.points)
            limits.enforce("the number of sources", total, limits.SOURCES)
        source_sets.append(source_set)
    return [source for source_set in source_sets for source in source_set]


class _SourceSet:
    """One entry of [[sources]]. Iterating over it builds its sources.

    Attributes:
        keys: the entry's table.
        points: the sources' positions and names.
        wavelets: the tables of its wavelets: one for all sources, or one for each.
        per_source: a list with a value for each source, for every key or column that may vary.
            Under "wavelet" are indices into ``wavelets``.
    """

    def __init__(self, keys: Keys) -> None:
        self.keys = keys
        if "file" in keys:
            beside_file = [key for key in SOURCE_KEYS if key != "x"]
            keys.allow([*TABLE_KEYS, *beside_file, *_PER_SOURCE_KEYS], " beside file")
        else:
            keys.allow([*SOURCE_KEYS, *_PER_SOURCE_KEYS, "file"])
        per_source = {
            key: positions.read_values(keys, key, "sources")
            for key in _PER_SOURCE_KEYS
            if key in keys
        }
        tables = keys["wavelet"]
        if isinstance(tables, list):
            if not tables:
                raise InputError("wavelet = [] is empty")
            name = keys.name("wavelet")
            self.wavelets = [
                Keys(f"{name}[{i}]", table, keys.folder) for i, table in enumerate(tables)
            ]
            per_source["wavelet"] = np.arange(len(tables))
        else:
            wavelet = keys.table("wavelet")
            self.wavelets = [wavelet]
            if isinstance(wavelet.get("frequency"), list | dict):
                per_source["frequency"] = positions.read_values(wavelet, "frequency", "sources")
        if "file" in keys:
            table = series.read_stations(keys, _SOURCE_COLUMNS)
            per_source |= self._source_columns(table)
            self.points = positions.from_table(keys, table)
            positions.common_length({keys["file"]: self.points.x, **per_source})
        else:
            self.points = positions.from_keys(keys, "sources", **per_source)
        self.per_source = {
            key: np.broadcast_to(values, len(self.points)).tolist()
            for key, values in per_source.items()
        }

    def _source_columns(self, table: Table) -> dict[str, Array]:
        """Return a table's columns other than positions. Refuse any that the case gives too."""
        keys = self.keys
        columns = {key: values for key, values in table.columns.items() if key in _SOURCE_COLUMNS}
        if columns and not isinstance(keys.get("scale", {}), dict):
            raise InputError(
                f"scale = {keys['scale']} would also multiply {', '.join(columns)}: say what it "
                "scales, as in scale = { x = 1000, z = 1000 }"
            )
        # For each column, the key of the case that already gives its value.
        conflicts = {key: key for key in _PER_SOURCE_KEYS if key in keys}
        if any("frequency" in wavelet for wavelet in self.wavelets):
            conflicts["frequency"] = "wavelet.frequency"
        for kind in SOURCE_KINDS:
            if kind in keys:
                conflicts |= dict.fromkeys(_STRENGTH_COLUMNS, kind)
        for column in columns:
            if column in conflicts:
                raise InputError(
                    f"{keys['file']} has a column {column}, and {conflicts[column]} is given too. "
                    'Leave that out, or list the columns in order with columns = [...] and "" for '
                    "this one"
                )
        kinds = [kind for kind in (("fx", "fz"), ("fy",), MOMENTS) if columns.keys() & kind]
        if len(kinds) > 1:
            raise InputError(
                f"{keys['file']} has the columns {', '.join(columns)}, but an entry holds one kind "
                "of source: fx and fz, or fy, or moments"
            )
        if "frequency" in columns:
            table.refuse(columns["frequency"] <= 0, "frequency", "must be positive")
        return columns

    def __iter__(self) -> Iterator[Any]:
        """Yield the sources. Those with equal wavelets share one, so that it is evaluated once."""
        cached_wavelet = cache(self._wavelet)
        cached_delayed = cache(_delayed)
        shared_keys = self.keys.without(*TABLE_KEYS, *_PER_SOURCE_KEYS, *positions.POINT_KEYS)
        with self.keys.error_context():
            for i in range(len(self.points)):
                row = {key: values[i] for key, values in self.per_source.items()}
                wavelet = cached_wavelet(row.get("wavelet", 0), row.get("frequency"))
                if "delay" in row:
                    wavelet = cached_delayed(wavelet, row["delay"])
                source = read_source(
                    shared_keys.replaced(**_strength(row)), self.points[i], wavelet
                )
                yield _scaled(source, row["amplitude"]) if "amplitude" in row else source

    def _wavelet(self, index: int, frequency: float | None) -> Callable[[Array], Any]:
        keys = self.wavelets[index]
        return read_wavelet(keys if frequency is None else keys.replaced(frequency=frequency))


def _strength(row: dict[str, Any]) -> dict[str, Any]:
    """Return a row's force or moment tensor as the keys of a case would give it."""
    if "fx" in row or "fz" in row:
        return {"force": [row.get("fx", 0.0), row.get("fz", 0.0)]}
    if "fy" in row:
        return {"force": row["fy"]}
    tensor = {key: row[key] for key in MOMENTS if key in row}
    return {"moment": tensor} if tensor else {}


def _delayed(wavelet: Any, seconds: float) -> Any:
    """Return a copy of a wavelet that comes later by ``seconds``."""
    if isinstance(wavelet, Sampled):
        return replace(wavelet, times=wavelet.times + seconds)
    start = wavelet.start if isinstance(wavelet, Record) else wavelet.delay
    return replace(wavelet, delay=start + seconds)


def _scaled(source: Any, factor: float) -> Any:
    """Return a copy of a source whose strength is multiplied by ``factor``."""
    if isinstance(source, Force):
        return replace(source, force=np.multiply(source.force, factor).tolist())
    keys = MOMENTS if isinstance(source, Moment) else ["amplitude"]
    return replace(source, **{key: getattr(source, key) * factor for key in keys})
