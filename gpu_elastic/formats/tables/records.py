"""Time series without a time column: one column of a table, or samples wrapped along the lines."""

import re

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.blocks import NumberBlock, find_block
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.tables.columns import parse_table, read_lines, read_scales
from gpu_elastic.formats.tables.counts import count_on
from gpu_elastic.formats.tables.headers import TableSchema
from gpu_elastic.formats.text import File

_VALUES = TableSchema(["value"], default_order=lambda row: ["value"] if len(row) == 1 else None)
_ONE_NUMBER = re.compile(r'[\s"]*[-+\u2212]?(\d*,?\d+|\d{1,3}([.,]\d{3})+[.,]\d+)([eEdD].*)?["\s]*')
_ONLY_NUMBERS = re.compile(r"[-+\d\s.,;eEdD]+([#!].*)?")
_ADVICE = (
    "If the samples run along the lines, give wrapped = true. If these are columns, list them "
    'all, as in columns = ["", "value"]'
)


def read_record(keys: Keys) -> Array:
    """Return the samples in a file without times: one column, or every number in reading order."""
    text, lines = read_lines(keys, _VALUES)
    wrapped = checks.flag(keys.name("wrapped"), keys["wrapped"]) if "wrapped" in keys else None
    columns = checks.listed(keys.name("columns"), keys.get("columns", []))
    lists_several = len(columns) > 1
    if wrapped and lists_several:
        raise InputError("wrapped = true takes every number, so it cannot go with columns")
    single_column = not lists_several and _is_one_column(lines, bool(columns))
    try:
        block = find_block(text.file, lines, cells.SPACES if single_column else None)
    except InputError:  # a table whose cells are mostly words
        detected = cells.find_separator([line for _, line in lines[-50:]])
        return parse_table(keys, _VALUES, text, lines, detected).columns["value"]
    block = _without_count(keys, block)
    width = max(len(row) for _, row in block.rows)
    layout_guessed = wrapped is None and width > 1
    if layout_guessed:
        wrapped = _is_wrapped(keys, block)

    if wrapped and not lists_several:
        check_lines(block)
        values = block.values(keys, "value") * read_scales(keys, ["value"]).get("value", 1.0)
    else:
        count_lines = {number for number, line in block.titles if _ONLY_NUMBERS.fullmatch(line)}
        lines = [(number, line) for number, line in lines if number not in count_lines]
        has_heading = layout_guessed and block.has_heading("value")
        if layout_guessed and not (columns or has_heading):
            check_lines(block)
            if wrapped is None and not block.titles:
                block.values(keys, "value")  # a damaged number may be why the layout is unclear
            raise text.file.error(block.first_line, f"it has {width} cells. {_ADVICE}")
        separator = block.separator if width > 1 or single_column else None
        values = parse_table(keys, _VALUES, text, lines, separator).columns["value"]
        # Between spaces, the words of a title may pass for headings.
        heading_trusted = has_heading and (wrapped is False or block.separator != cells.SPACES)
        surely_columns = heading_trusted or len(columns) >= width or block.has_heading("time")
        if layout_guessed and (wrapped or not surely_columns):
            warn_of_dropped(text.file, 1, width, f"{_ADVICE}, or give wrapped = false")
    _check_against_titles(keys, block, values)
    return values


def warn_of_dropped(file: File, used: int, width: int, advice: str) -> None:
    """Warn that only ``used`` of the ``width`` numbers on each line are read."""
    warn(f"{file.name} has {width} numbers on a line, and all but {used} are dropped. {advice}")


def check_lines(block: NumberBlock, ragged: bool = True) -> None:
    """Refuse lines of unequal width. With ``ragged``, the last line may be short."""
    width = len(block.first_row)
    last_line, _ = block.rows[-1]
    for number, row in block.rows:
        may_be_short = ragged and number == last_line
        if len(row) > width or (len(row) < width and not may_be_short):
            reason = f"it has {len(row)} numbers, but line {block.first_line} has {width}"
            raise block.file.error(number, f"{reason}. To pass over a header, give skip")


def _is_one_column(lines: list[Line], columns_listed: bool) -> bool:
    """Return whether each line holds one number, in which a comma is then a decimal comma."""
    last_lines = lines[-20:][1:]
    if not last_lines:
        return False
    if columns_listed and re.fullmatch(r"[^\d,]+,[^\d,]+", lines[0][1]):
        return False  # the case picks one of two headings
    return all(_ONE_NUMBER.fullmatch(line) for _, line in last_lines)


def _without_count(keys: Keys, block: NumberBlock) -> NumberBlock:
    """Drop a first line that gives the number of samples, alone or with their interval."""
    number = block.first_line
    words = [word for cell in block.first_row for word in cell.rstrip(",").split()]
    samples = [cell for _, row in block.rows[1:] for cell in row]
    size = len(samples)
    if len(words) > 3 or "skip" in keys or size < 2:
        return block
    integers = [cell for cell in samples if re.fullmatch(r"[-+]?[0-9]+", cell)]
    if str(size) not in words:
        # A lone integer near the number of samples, above non-integers, is a count that is wrong.
        count = count_on(words[0]) if len(words) == 1 and words[0].isdigit() else None
        if count and 10 < size / 2 < count < 4 * size and not any(map(float, integers)):
            reason = f"it counts {count:,} samples, but {size:,} follow"
            raise block.file.error(number, f"{reason}. If it is a sample, give skip = {number - 1}")
        return block
    if len(words) == len(block.rows[1][1]) and integers == samples:
        reason = f"{size} could be a sample, or the number of those that follow"
        raise block.file.error(number, f"{reason}. Give skip = {number - 1} or skip = {number}")
    return block.below(1)


def _is_wrapped(keys: Keys, block: NumberBlock) -> bool | None:
    """Return True if the samples run along the lines, False if down columns, None if unclear.

    Neighbours in time differ least. In a wrapped record those are the numbers side by side, and
    the last of one line and the first of the next. In columns they lie one above the other.
    """
    widths = [len(row) for _, row in block.rows]
    width = widths[0]
    ends_short = widths[-1] < width
    if len(widths) == 1 or (len(widths) == 2 and ends_short):
        return True
    if len(set(widths[:-1])) > 1 or widths[-1] > width:
        return None
    try:
        values = block.values(keys, "value")
    except InputError:
        return None
    values = values / (np.abs(values).max() or 1)
    squares_along = np.diff(values) ** 2
    mean_square_down = np.mean((values[width:] - values[:-width]) ** 2)
    if mean_square_down < 0.5 * squares_along.mean():
        return False
    mean_square_along = max(squares_along[i::width].mean() for i in range(width))
    if mean_square_along < 0.6 * mean_square_down and len(widths) > 2:
        return True
    return True if ends_short and not block.has_heading("time") else None


def _check_against_titles(keys: Keys, block: NumberBlock, values: Array) -> None:
    """Compare a record with the NPTS and DT above it, as strong-motion files give them."""
    for number, line in block.titles:
        # The title is either "2000 0.005 NPTS, DT" or "NPTS= 2000, DT= .005".
        values_first = re.match(r"\s*(\d{1,9})[\s,]+(\d*\.?\d+)\s+NPTS\W+DT", line, re.I)
        if npts := values_first or re.search(r"\bNPTS\s*[=:]\s*(\d{1,9})\b", line, re.I):
            count = int(npts[1])
            if count > values.size or values[count:].any():  # zeros may pad the last line
                reason = f"it counts {count:,} samples, but the file has {values.size:,}"
                raise block.file.error(
                    number, f"{reason}. To read them anyway, give skip = {number}"
                )
        if values_first:
            interval = values_first[2]
        elif dt := re.search(r"\bDT\s*[=:]\s*(\d*\.\d+(?:E[-+]?\d+)?)(?![\dE.]|\s*m)", line, re.I):
            interval = dt[1]
        else:
            continue
        if "interval" in keys and not np.isclose(float(interval), keys.number("interval"), 1e-3):
            warn(
                f"{block.file.name}, line {number}, gives DT = {interval}, but interval = "
                f"{keys['interval']} is used"
            )
