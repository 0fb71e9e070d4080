"""Tables of points: surfaces, fibres, sampled wavelets and stations."""

import re
from collections.abc import Sequence

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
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
from gpu_elastic.formats.tables.headers import TableSchema
from gpu_elastic.formats.tables.pairs import unwrap_pairs
from gpu_elastic.formats.tables.records import read_record, warn_of_dropped
from gpu_elastic.formats.text import Text
from gpu_elastic.model.surfaces import DISORDER, Profile, out_of_order

_POINTS = TableSchema(["x", "z"], default_order=lambda row: ["x", "z"] if len(row) == 2 else None)
_SAMPLES = TableSchema(
    ["time", "value"], default_order=lambda row: ["time", "value"] if len(row) == 2 else None
)
# Headings that name a column only in a table of sources.
_SOURCE_HEADINGS = {
    "name": "shot shotname shotid shotnumber shotno shotpoint sp source sourcename sourceid ffid",
    "x": "sx xs sourcex shotx",
    "z": "sz zs sourcez shotz selev",
    "depth": "sdepth sourcedepth shotdepth",
}


def read_profile(keys: Keys, top: bool = False) -> Profile:
    """Read a surface from a table of x and z, or from a SPECFEM2D interfaces file.

    For the domain's ``top``, the default interface is the highest.
    """
    with keys.allow([*TABLE_KEYS, "interface"]).error_context():
        table = _read_points(keys, top)
        x, z = table.columns["x"], table.columns["z"]
        if x.size < 2:
            raise InputError(f"{keys['file']} has one row, and a surface needs two or more")
        table.refuse(out_of_order(x, z), "x", DISORDER)
        return Profile(np.column_stack([x, z]), name=keys["file"])


def read_polyline(keys: Keys) -> Array:
    """Read the vertices of a fibre or a polygon, as rows of x and z."""
    with keys.allow([*TABLE_KEYS, "interface"]).error_context():
        table = _read_points(keys, top=False)
    return np.column_stack([table.columns["x"], table.columns["z"]])


def _read_points(keys: Keys, top: bool) -> Table:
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
    return _parse_pairs(keys, _POINTS, text, lines)


def _parse_pairs(keys: Keys, schema: TableSchema, text: Text, lines: list[Line]) -> Table:
    """Parse two columns, which may follow a row count and may have several pairs on a line."""
    lines = unwrap_pairs(keys, text.file, lines)
    lines, _ = without_count(keys, text.file, lines)
    return parse_table(keys, schema, text, lines)


def read_samples(keys: Keys) -> tuple[Array | None, Array]:
    """Return a wavelet's times and values. With ``interval``, the file has no times: None."""
    if not isinstance(keys.get("scale", {}), dict):
        raise InputError(
            f"{keys.name('scale')} must say what it scales: {{ time = ..., value = ... }}"
        )
    if "interval" in keys:
        return None, read_record(keys)
    if "wrapped" in keys:
        raise InputError("wrapped is for a file of values alone, so it needs interval")
    table = _parse_pairs(keys, _SAMPLES, *read_lines(keys))
    if table.unlisted_count:
        advice = 'If they are no samples, write "" for each in columns'
        warn_of_dropped(table.text.file, 2, len(keys["columns"]) + table.unlisted_count, advice)
    times = table.columns["time"]
    table.refuse(np.append(False, times[1:] <= times[:-1]), "time", "must exceed the one before")
    return times, table.columns["value"]


def read_stations(keys: Keys, source_columns: Sequence[str] = ()) -> Table:
    """Read a station table or a SPECFEM2D STATIONS file. The case may give the z or depth instead.

    A table of sources is marked by ``source_columns``, the further columns that it may have.
    """
    case_gives_height = "z" in keys or "depth" in keys

    def default_order(row: list[str]) -> Sequence[str] | None:
        if len(row) == 6 and (not cells.is_number(row[1]) or "STATIONS" in keys["file"]):
            return ["name", "", "x", "z", "", "burial"]
        has_name = not cells.is_number(row[0]) or re.match(r"0\d", row[0])
        columns = ["name", "x", "z"] if has_name else ["x", "z"]
        if len(row) == len(columns):
            return columns
        if case_gives_height and len(row) == len(columns) - 1:
            return columns[:-1]
        return None  # three numbers, for one, could be name, x, z or x, y, z

    required = ["x"] if case_gives_height else ["x", "z|depth"]
    optional = ["name", "z", "depth"] if case_gives_height else ["name"]
    synonyms = _SOURCE_HEADINGS if source_columns else {}
    schema = TableSchema(required, [*optional, *source_columns], default_order, synonyms=synonyms)
    table = read_table(keys, schema)
    if not case_gives_height:
        _check_heights(table)
    if table.names:
        _check_for_total(table, table.names[-1])
        table.text.warn_of_encoding(table.names, 'give its code page, as in encoding = "cp1251"')
    if table.unused_headings and (source_columns or table.names is None):
        unused = ", ".join(table.unused_headings[:5])
        if source_columns:
            known = ", ".join(schema.columns())
            message = f"{keys['file']}: {unused} is not used. The columns of sources are {known}"
        else:
            message = (
                f"{keys['file']} has no column headed name or station, so its receivers are "
                f"numbered and {unused} is not used"
            )
        warn(f"{message}. To choose, give columns = [...]")
    return table


def _check_for_total(table: Table, last_name: str) -> None:
    """Refuse a last row that is a spreadsheet's total of the rows above."""
    x = table.columns["x"]
    with np.errstate(all="ignore"):
        if (
            re.match("total|sum", last_name, re.I)
            and x.size > 2
            and np.isclose(x[-1], x[:-1].sum())
        ):
            reason = "is the sum of the rows above, not a station. Delete the row"
            raise table.error(-1, f"x = {x[-1]:g} {reason}")


def _check_heights(table: Table) -> None:
    """Refuse vertical coordinates that are ambiguous or of the wrong sign."""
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
