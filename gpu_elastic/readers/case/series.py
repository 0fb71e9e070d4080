"""Tables of points: surfaces, fibres, sampled wavelets and stations."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.tables.columns import (
    TABLE_KEYS,
    Table,
    parse_table,
    read_lines,
    read_table,
)
from gpu_elastic.formats.tables.counts import chosen_interface, interfaces, without_count
from gpu_elastic.formats.tables.headers import Layout
from gpu_elastic.formats.tables.pairs import unwrap_pairs
from gpu_elastic.formats.tables.records import read_record, warn_of_dropped
from gpu_elastic.formats.text import Text
from gpu_elastic.model.surfaces import DISORDER, Profile, out_of_order

_POINTS = Layout(["x", "z"], unheaded=lambda row: ["x", "z"] if len(row) == 2 else None)
_SAMPLES = Layout(
    ["time", "value"], unheaded=lambda row: ["time", "value"] if len(row) == 2 else None
)
_SOURCE_HEADINGS = {
    "name": "shot shotname shotid shotnumber shotno shotpoint sp source sourcename sourceid ffid",
    "x": "sx xs sourcex shotx",
    "z": "sz zs sourcez shotz selev",
    "depth": "sdepth sourcedepth shotdepth",
}


def read_profile(keys: Keys, top: bool = False) -> Profile:
    """A table of x and z, or one interface of SPECFEM2D's: for the ``top``, the highest."""
    with keys.allow([*TABLE_KEYS, "interface"]).blamed():
        table = _points(keys, top)
        x, z = table.columns["x"], table.columns["z"]
        if x.size < 2:
            raise InputError(f"{keys['file']} has one row, and a surface needs two or more")
        table.refuse(out_of_order(x, z), "x", DISORDER)
        return Profile(np.column_stack([x, z]), name=keys["file"])


def read_polyline(keys: Keys) -> Array:
    with keys.allow([*TABLE_KEYS, "interface"]).blamed():
        table = _points(keys, top=False)
    return np.column_stack([table.columns["x"], table.columns["z"]])


def _points(keys: Keys, top: bool) -> Table:
    text, lines = read_lines(keys)
    tables = [parse_table(keys, _POINTS, text, part) for part in interfaces(text.file, lines)]
    if tables:
        heights = [(table.columns["z"].min(), table.columns["z"].max()) for table in tables]
        return tables[chosen_interface(keys, heights, top)]
    if "interface" in keys:
        raise InputError(
            f"interface = {keys['interface']} is not used: {keys['file']} is no interfaces "
            "file, which begins with the number of interfaces and that of the first one's points"
        )
    return _pairs(keys, _POINTS, text, lines)


def _pairs(keys: Keys, layout: Layout, text: Text, lines: list[Line]) -> Table:
    lines = without_count(keys, text.file, unwrap_pairs(keys, text.file, lines))[0]
    return parse_table(keys, layout, text, lines)


def read_samples(keys: Keys) -> tuple[Array | None, Array]:
    """A wavelet's times and values. With an ``interval`` the file holds values only."""
    if "scale" in keys and not isinstance(keys["scale"], dict):
        raise InputError(
            f"{keys.name('scale')} must say what it scales: {{ time = ..., value = ... }}"
        )
    if "interval" in keys:
        return None, read_record(keys)
    if "wrapped" in keys:
        raise InputError("wrapped is for a file of values alone, so it needs interval")
    table = _pairs(keys, _SAMPLES, *read_lines(keys))
    if table.unnamed:
        advice = 'If they are no samples, write "" for each in columns'
        warn_of_dropped(table.text.file, 2, len(keys["columns"]) + table.unnamed, advice)
    times = table.columns["time"]
    table.refuse(np.append(False, times[1:] <= times[:-1]), "time", "must exceed the one before")
    return times, table.columns["value"]


def read_stations(keys: Keys, noun: str = "receivers", others: Sequence[str] = ()) -> Table:
    """A station table or a SPECFEM2D STATIONS file. A z or depth in the case replaces its own.

    A table of sources may have ``others`` among its columns, and then no column goes unmentioned.
    """
    placed = "z" in keys or "depth" in keys

    def unheaded(row: list[str]) -> Sequence[str] | None:
        named = not cells.is_number(row[0]) or re.match(r"0\d", row[0]) is not None
        if len(row) == 6 and (not cells.is_number(row[1]) or "STATIONS" in keys["file"]):
            return ["name", "", "x", "z", "", "burial"]
        if named:
            return {2: ["name", "x"] if placed else None, 3: ["name", "x", "z"]}.get(len(row))
        # Three numbers could be name, x, z or x, y, z.
        return {1: ["x"] if placed else None, 2: ["x", "z"]}.get(len(row))

    words = _SOURCE_HEADINGS if noun == "sources" else {}
    if placed:
        layout = Layout(["x"], ["name", "z", "depth", *others], unheaded, synonyms=words)
    else:
        layout = Layout(["x", "z|depth"], ["name", *others], unheaded, synonyms=words)
    table = read_table(keys, layout)
    if not placed:
        _check_heights(table)
    x = table.columns["x"]
    if table.names and re.match("total|sum", table.names[-1], re.I) and x.size > 2:
        with np.errstate(all="ignore"):
            total = (np.arange(x.size) == x.size - 1) & np.isclose(x, x[:-1].sum())
        table.refuse(total, "x", "is the sum of the rows above, not a station. Delete the row")
    for name in table.names or ():
        if not name.isascii():
            table.text.vouch(name, 'give its code page, as in encoding = "cp1251"')
            break
    if others and table.unused:
        warnings.warn(
            f"{keys['file']}: {', '.join(table.unused[:5])} is not used. The columns of {noun} are "
            f"{', '.join(layout.columns())}. To choose, give columns = [...]",
            CaseWarning,
            stacklevel=2,
        )
    elif table.names is None and table.unused:
        warnings.warn(
            f"{keys['file']} has no column headed name or station, so its receivers are numbered "
            f"and {', '.join(table.unused[:5])} is not used. To choose, give columns = [...]",
            CaseWarning,
            stacklevel=2,
        )
    return table


def _check_heights(table: Table) -> None:
    if "z" in table.columns and "depth" in table.columns:
        raise InputError(
            f"{table.text.file.name} has both z and depth. List its columns in order with "
            'columns = [...], and write "" for the one to pass over'
        )
    if "depth" in table.columns:
        reason = "is above the surface: depth counts downward"
        table.refuse(table.columns["depth"] < 0, "depth", reason)
    if "burial" in table.columns:
        reason = "must be 0 in a STATIONS file, whose fourth column is the station's own z"
        table.refuse(table.columns["burial"] != 0, "burial", reason)
