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
    TableSchema,
    column_indices,
    header_and_rows,
    heading,
    is_units_row,
)
from gpu_elastic.formats.text import File, Text, read_text

# The keys with which a case describes a table.
TABLE_KEYS = ("file", "columns", "scale", "decimal", "encoding", "skip")
_MAX_ROWS = limits.RECEIVERS
_MAX_LINE_LENGTH = 10_000
_HORIZONTAL_RULE = re.compile(r"[\s|,;]*[-=]{3}[-=+|,;:\s]*")


@dataclass
class Table:
    """The columns of a text table, in SI units.

    Attributes:
        text: the file's content.
        lines: the line number of each row.
        columns: the numeric columns, by key.
        names: the column "name", if there is one.
        with_units: the keys of the columns whose unit or scale was stated.
        unused_headings: the headings of the columns that were not read.
        unlisted_count: how many cells of a row neither a header nor the case's ``columns`` covers.
        has_header: whether a header was found.
    """

    text: Text
    lines: list[int]
    columns: dict[str, Array] = field(default_factory=dict)
    names: list[str] | None = None
    with_units: set[str] = field(default_factory=set)
    unused_headings: list[str] = field(default_factory=list)
    unlisted_count: int = 0
    has_header: bool = False

    def error(self, row: int, message: str) -> InputError:
        """Return an error that names the file and the line of the row with this index."""
        return self.text.file.error(self.lines[row], message)

    def refuse(self, bad: Array, key: str, reason: str) -> None:
        """Raise an error for the first row where ``bad`` is true, quoting its column ``key``."""
        if bad.any():
            row = int(np.argmax(bad))
            raise self.error(row, f"{key} = {self.columns[key][row]:g} {reason}")


def read_table(keys: Keys, schema: TableSchema) -> Table:
    """Read the table that a case describes with `TABLE_KEYS`."""
    text, lines = read_lines(keys, schema)
    lines, _ = without_count(keys, text.file, lines)
    return parse_table(keys, schema, text, lines)


def read_lines(keys: Keys, schema: TableSchema | None = None) -> tuple[Text, list[Line]]:
    """Return a file's text, and its lines after the first ``skip``, without blanks and rules."""
    skip = checks.integer(keys.name("skip"), keys.get("skip", 0), 0)
    text = read_text(keys.file(), rows=_MAX_ROWS)
    lines: list[Line] = []
    for number, line in enumerate(text.content.split("\n")[skip:], skip + 1):
        line = line.replace("\u200b", "").replace("\u00a0", " ")
        if line.strip(' \t\u3000\f\v,;|"`') and not _HORIZONTAL_RULE.fullmatch(line):
            lines.append((number, line))
    if schema:
        lines = [(n, line) for i, (n, line) in enumerate(lines) if not schema.skip(i, line)]
    return text, lines


def parse_table(
    keys: Keys, schema: TableSchema, text: Text, lines: list[Line], separator: str | None = None
) -> Table:
    """Parse some of a file's lines as a table. Detect the separator unless it is given."""
    for number, line in lines:
        if len(line) > _MAX_LINE_LENGTH:
            reason = f"it has over {_MAX_LINE_LENGTH:,} characters. A table has one row per point"
            raise text.file.error(number, reason)
    if separator is None:
        data = [line for _, line in cells.uncommented(lines)]
        single_column = len(schema.columns()) == 1 and "columns" not in keys
        if single_column and not (data and ";" in data[-1]):
            separator = cells.SPACES  # in a single column, a comma is a decimal comma
        else:
            separator = cells.find_separator(data[:50] + data[50:][-50:])
    try:
        return _parse(keys, schema, text, lines, separator)
    except InputError as error:
        if separator != "\t":
            raise
        try:  # the tabs may only line the columns up
            return _parse(keys, schema, text, lines, cells.SPACES)
        except InputError:
            raise error from None


def _parse(keys: Keys, schema: TableSchema, text: Text, lines: list[Line], separator: str) -> Table:
    file = text.file
    header, rows = header_and_rows(file, schema, lines, separator)
    header_cells = header[1] if header else []
    column_units = {i: heading(cell).unit for i, cell in enumerate(header_cells)}
    if header and len(rows) > 1 and is_units_row(rows[0][1]):
        _, units_row = rows.pop(0)
        for i, cell in enumerate(units_row[: len(header_cells)]):
            column_units[i] = cell.strip("()[] ") or column_units[i]
    limits.enforce(f"the number of rows in {file.name}", len(rows), _MAX_ROWS)
    first_line, first_row = rows[0]
    indices = column_indices(keys, schema, file, header, (first_line, first_row))
    _check_quotes(file, lines, first_line)
    _check_widths(file, header, rows, separator)

    columns = {
        key: [(line, row[index] if index < len(row) else "") for line, row in rows]
        for key, index in indices.items()
    }
    table = Table(text, [line for line, _ in rows], has_header=header is not None)
    if "name" in columns:
        # Spreadsheets keep 007 as text when it is written ="007".
        table.names = [re.sub(r'^="(.*)"$', r"\1", cell) for _, cell in columns.pop("name")]
    numeric_cells = [entry for column in columns.values() for entry in column]
    decimal = cells.decimal_mark(keys, file, numeric_cells, separator)
    scales = read_scales(keys, list(columns))
    for key, column in columns.items():
        unit = column_units.get(indices[key], "")
        values = cells.numbers(file, key, column, decimal)
        try:
            factor = scales.get(key) or units.to_si(key, unit)
        except InputError as error:
            raise InputError(f"{file.name}: {error}. Give scale = {{ {key} = ... }}") from None
        with np.errstate(over="ignore"):
            table.columns[key] = values * factor
        table.refuse(~np.isfinite(table.columns[key]), key, "is out of range once scaled")
        if unit or key in scales:
            table.with_units.add(key)
    if "columns" not in keys:
        used = indices.values()
        table.unused_headings = [
            cell for i, cell in enumerate(header_cells) if cell and i not in used
        ]
    elif not header:
        table.unlisted_count = max(len(first_row) - len(keys["columns"]), 0)
    return table


def _check_quotes(file: File, lines: list[Line], first_line: int) -> None:
    """Refuse a quoted cell that runs past the end of its line, from ``first_line`` on."""
    for number, line in lines:
        unclosed = line.count('"') % 2 and re.search(r'(^|[,;\t]) *"[^"]*$', line)
        if unclosed and number >= first_line and not cells.is_comment(line):
            raise file.error(number, "a quote is not closed. A cell must stay on one line")


def _check_widths(file: File, header: Row | None, rows: list[Row], separator: str) -> None:
    """Refuse a row with a cell too many or too few, which would shift values between columns."""
    first_line, first_row = header or rows[0]
    width = len(first_row)
    may_be_short = header is not None and separator != cells.SPACES
    for line, row in rows:
        too_long = len(row) > width
        if too_long or (len(row) < width and not may_be_short):
            cause = {",": "a decimal comma", cells.SPACES: "a space"}.get(separator)
            hint = f". A cell with {cause} needs quotes" if cause and too_long else ""
            reason = f"{checks.shown(row)} has {len(row)} cells, but line {first_line} has {width}"
            raise file.error(line, reason + hint)


def read_scales(keys: Keys, columns: list[str]) -> dict[str, float]:
    """Return the factors that the case gives by ``scale``: one for all columns, or one each."""
    if "scale" not in keys:
        return {}
    if isinstance(keys["scale"], dict):
        scales = keys.table("scale").allow(columns)
        return {key: scales.factor(key) for key in scales.values}
    return dict.fromkeys(columns, keys.factor("scale"))
