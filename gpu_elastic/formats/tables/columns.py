"""Tables of text, read into columns in SI units."""

import re
from dataclasses import dataclass, field

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats import units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Line, Row
from gpu_elastic.formats.tables.counts import without_count
from gpu_elastic.formats.tables.headers import (
    Layout,
    find_places,
    header_and_rows,
    heading,
    is_units,
)
from gpu_elastic.formats.text import File, Text, read_text

TABLE_KEYS = ("file", "columns", "scale", "decimal", "encoding", "skip")
ROWS = limits.RECEIVERS
_LINE_LENGTH = 10_000


@dataclass
class Table:
    """A table's columns, in SI units. ``stated`` lists those whose unit or scale was given.

    ``unused`` lists the other headings. ``unnamed`` counts the cells of a row that neither a
    header nor the case's ``columns`` accounts for.
    """

    text: Text
    lines: list[int]
    columns: dict[str, Array] = field(default_factory=dict)
    names: list[str] | None = None
    stated: set[str] = field(default_factory=set)
    unused: list[str] = field(default_factory=list)
    unnamed: int = 0
    headed: bool = False

    def refuse(self, bad: Array, key: str, reason: str) -> None:
        """Name the first row that is bad."""
        if bad.any():
            at = int(np.argmax(bad))
            raise self.text.file.error(
                self.lines[at], f"{key} = {self.columns[key][at]:g} {reason}"
            )


def read_table(keys: Keys, layout: Layout) -> Table:
    """Read the table that a case names with `TABLE_KEYS`."""
    text, lines = read_lines(keys, layout)
    return parse_table(keys, layout, text, without_count(keys, text.file, lines)[0])


def read_lines(keys: Keys, layout: Layout | None = None) -> tuple[Text, list[Line]]:
    """A file's text, and those of its lines below ``skip`` that are not blank or a rule."""
    skip = checks.whole(keys.name("skip"), keys.get("skip", 0), 0)
    text = read_text(keys.file(), rows=ROWS)
    lines: list[Line] = []
    for number, line in enumerate(text.content.split("\n")[skip:], skip + 1):
        line = line.replace("\u200b", "").replace("\u00a0", " ")
        blank = not line.strip(' \t\u3000\f\v,;|"`')
        if not blank and not re.fullmatch(r"[\s|,;]*[-=]{3}[-=+|,;:\s]*", line):
            lines.append((number, line))
    return text, [line for i, line in enumerate(lines) if not (layout and layout.skip(i, line[1]))]


def parse_table(
    keys: Keys, layout: Layout, text: Text, lines: list[Line], separator: str | None = None
) -> Table:
    """The table that some of a file's lines hold."""
    for number, line in lines:
        if len(line) > _LINE_LENGTH:
            reason = f"it has over {_LINE_LENGTH:,} characters. A table has one row per point"
            raise text.file.error(number, reason)
    data = [line for _, line in lines if not cells.is_comment(line)]
    if separator is None:
        single = len(layout.columns()) == 1 and "columns" not in keys
        if single and not any(";" in line for line in data[-1:]):
            separator = cells.SPACES  # in a single column, a comma is a decimal comma
        else:
            separator = cells.find_separator(data[:50] + data[50:][-50:])
    try:
        return _parse(keys, layout, text, lines, separator)
    except InputError as error:
        if separator != "\t":
            raise
        try:  # tabs that only line the columns up
            return _parse(keys, layout, text, lines, cells.SPACES)
        except InputError:
            raise error from None


def _parse(
    keys: Keys, layout: Layout, text: Text, lines: list[tuple[int, str]], separator: str
) -> Table:
    file = text.file
    header, rows = header_and_rows(file, layout, lines, separator)
    headings = [heading(cell) for cell in header[1]] if header else []
    if header and len(rows) > 1 and is_units(rows[0][1]):
        listed = [cell.strip("()[] ") for cell in rows.pop(0)[1]] + [""] * len(headings)
        headings = [
            (word, unit or old) for (word, old), unit in zip(headings, listed, strict=False)
        ]
    limits.enforce(f"the number of rows in {file.name}", len(rows), ROWS)
    places = find_places(keys, layout, file, header, rows[0])
    for number, line in lines:
        unclosed = line.count('"') % 2 and re.search(r'(^|[,;\t]) *"[^"]*$', line)
        if unclosed and number >= rows[0][0] and not cells.is_comment(line):
            raise file.error(number, "a quote is not closed. A cell must stay on one line")
    _check_widths(file, header, rows, separator)

    def column(key: str) -> list[tuple[int, str]]:
        return [(line, row[places[key]] if places[key] < len(row) else "") for line, row in rows]

    numeric = {key: column(key) for key in places if key != "name"}
    decimal = cells.decimal_mark(keys, file, [c for cs in numeric.values() for c in cs], separator)
    table = Table(text, [line for line, _ in rows], headed=header is not None)
    scales = read_scales(keys, list(numeric))
    for key, entries in numeric.items():
        unit = headings[places[key]][1] if places[key] < len(headings) else ""
        values = cells.numbers(file, key, entries, decimal)
        try:
            factor = scales[key] if key in scales else units.to_si(key, unit)
        except InputError as error:
            raise InputError(f"{file.name}: {error}. Give scale = {{ {key} = ... }}") from None
        with np.errstate(over="ignore"):
            table.columns[key] = values * factor
        table.refuse(~np.isfinite(table.columns[key]), key, "is out of range once scaled")
        if unit or key in scales:
            table.stated.add(key)
    if "name" in places:
        # Spreadsheets keep 007 as text when it is written ="007".
        table.names = [re.sub(r'^="(.*)"$', r"\1", cell) for _, cell in column("name")]
    if header and "columns" not in keys:
        table.unused = [h for i, h in enumerate(header[1]) if h and i not in places.values()]
    if not header and "columns" in keys:
        table.unnamed = max(len(rows[0][1]) - len(keys["columns"]), 0)
    return table


def _check_widths(file: File, header: Row | None, rows: list[Row], separator: str) -> None:
    """A row with a cell too many or too few would shift its values into other columns."""
    model, width = (header or rows[0])[0], len((header or rows[0])[1])
    may_be_short = header is not None and separator != cells.SPACES
    for line, row in rows:
        if len(row) > width or (len(row) < width and not may_be_short):
            cause = {",": "a decimal comma", cells.SPACES: "a space"}.get(separator)
            hint = f". A cell with {cause} needs quotes" if cause and len(row) > width else ""
            reason = f"{checks.shown(row)} has {len(row)} cells, but line {model} has {width}"
            raise file.error(line, reason + hint)


def read_scales(keys: Keys, columns: list[str]) -> dict[str, float]:
    if "scale" not in keys:
        return {}
    if isinstance(keys["scale"], dict):
        scales = keys.table("scale").allow(columns)
        return {key: scales.factor(key) for key in scales.values}
    return dict.fromkeys(columns, keys.factor("scale"))
