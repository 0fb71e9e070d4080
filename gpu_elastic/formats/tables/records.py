"""Records written several samples to a line, and how they are told from tables of columns."""

import re
import warnings

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.blocks import Block, find_block
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.tables.columns import parse_table, read_lines, read_scales
from gpu_elastic.formats.tables.counts import count_on
from gpu_elastic.formats.tables.headers import Layout
from gpu_elastic.formats.text import File

_VALUES = Layout(["value"], unheaded=lambda row: ["value"] if len(row) == 1 else None)
_ONE_NUMBER = re.compile(r'[\s"]*[-+\u2212]?(\d*,?\d+|\d{1,3}([.,]\d{3})+[.,]\d+)([eEdD].*)?["\s]*')
_WAYS = (
    "If the samples run along the lines, give wrapped = true. If these are columns, list them "
    'all, as in columns = ["", "value"]'
)


def read_record(keys: Keys) -> Array:
    """The values of a file without times: one column of a table, or every number in turn."""
    text, lines = read_lines(keys, _VALUES)
    stated = checks.flag(keys.name("wrapped"), keys["wrapped"]) if "wrapped" in keys else None
    listed = checks.listed(keys.name("columns"), keys.get("columns", []))
    if stated and len(listed) > 1:
        raise InputError("wrapped = true takes every number, so it cannot go with columns")
    single = len(listed) < 2 and _is_one_column(lines, bool(listed))
    try:
        block = find_block(text.file, lines, cells.SPACES if single else None)
    except InputError:  # a table whose cells are mostly words
        mark = cells.find_separator([line for _, line in lines[-50:]])
        return parse_table(keys, _VALUES, text, lines, mark).columns["value"]
    block = _without_count(keys, block)
    width = max(len(row) for _, row in block.rows)
    wrapped = stated if stated is not None or width == 1 else _is_wrapped(keys, block)
    if wrapped and len(listed) < 2:
        check_lines(block)
        values = block.values(keys, "value") * read_scales(keys, ["value"]).get("value", 1.0)
    else:
        counts = {number for number, line in block.titles if _is_count(line)}
        lines = [line for line in lines if line[0] not in counts]
        several = width > 1 and stated is None
        headed = several and block.has_heading("value")
        if several and not (listed or headed):
            check_lines(block)
            if wrapped is None and not block.titles:
                block.values(keys, "value")  # a damaged number may be why it is unclear
            raise text.file.error(block.lines[0][0], f"it has {width} cells. {_WAYS}")
        separator = block.separator if width > 1 or single else None
        values = parse_table(keys, _VALUES, text, lines, separator).columns["value"]
        # Between spaces, the words of a title may pass for headings.
        named = headed and (wrapped is False or block.separator != cells.SPACES)
        sure = named or len(listed) >= width or block.has_heading("time")
        if several and (wrapped or not sure):
            warn_of_dropped(text.file, 1, width, _WAYS + ", or give wrapped = false")
    _compare_titles(keys, block, values)
    return values


def warn_of_dropped(file: File, used: int, width: int, advice: str) -> None:
    warnings.warn(
        f"{file.name} has {width} numbers on a line, and all but {used} are dropped. {advice}",
        CaseWarning,
        stacklevel=3,
    )


def _is_one_column(lines: list[Line], listed: bool) -> bool:
    """In a single column a comma is a decimal comma, unless the case picks one of two headings."""
    last = lines[-20:][1:]
    if not last or (listed and re.fullmatch(r"[^\d,]+,[^\d,]+", lines[0][1])):
        return False
    return all(_ONE_NUMBER.fullmatch(line) for _, line in last)


def _is_count(line: str) -> bool:
    return re.fullmatch(r"[-+\d\s.,;eEdD]+([#!].*)?", line) is not None


def _without_count(keys: Keys, block: Block) -> Block:
    """Pass over a first line that gives the number of samples, alone or with their interval."""
    (number, first), rest = block.rows[0], [cell for _, row in block.rows[1:] for cell in row]
    first = [word for cell in first for word in cell.rstrip(",").split()]
    if len(first) > 3 or "skip" in keys or len(rest) < 2:
        return block
    whole = [cell for cell in rest if re.fullmatch(r"[-+]?[0-9]+", cell)]
    if str(len(rest)) not in first:
        count = count_on(first[0]) if len(first) == 1 and first[0].isdigit() else None
        if count and 10 < len(rest) / 2 < count < 4 * len(rest) and not any(map(float, whole)):
            reason = f"it counts {count:,} samples, but {len(rest):,} follow"
            raise block.file.error(number, f"{reason}. If it is a sample, give skip = {number - 1}")
        return block
    if len(first) == len(block.rows[1][1]) and whole == rest:
        reason = f"{len(rest)} could be a sample, or the number of those that follow"
        raise block.file.error(number, f"{reason}. Give skip = {number - 1} or skip = {number}")
    return block.below(1)


def _is_wrapped(keys: Keys, block: Block) -> bool | None:
    """Whether the numbers run along the lines, or down columns. None if they do not show it.

    Neighbours in time differ least. In a wrapped record those are the numbers side by side, and
    the last of one line and the first of the next. In columns they lie one above the other.
    """
    widths = [len(row) for _, row in block.rows]
    if len(widths) == 1 or (len(widths) == 2 and widths[1] < widths[0]):
        return True
    if len(set(widths[:-1])) > 1 or widths[-1] > widths[0]:
        return None
    try:
        values = block.values(keys, "value")
    except InputError:
        return None
    width, values = widths[0], values / (np.abs(values).max() or 1)
    steps, down = np.diff(values) ** 2, np.mean((values[width:] - values[:-width]) ** 2)
    if down < 0.5 * steps.mean():
        return False
    if max(steps[i::width].mean() for i in range(width)) < 0.6 * down and len(widths) > 2:
        return True
    return True if widths[-1] < width and not block.has_heading("time") else None


def check_lines(block: Block, ragged: bool = True) -> None:
    """A short line has lost a sample, or is part of a header, unless it is a ``ragged`` end."""
    first, width = block.rows[0][0], len(block.rows[0][1])
    for number, row in block.rows[1:]:
        if len(row) > width or (len(row) < width and not (ragged and number == block.rows[-1][0])):
            reason = f"it has {len(row)} numbers, but line {first} has {width}"
            raise block.file.error(number, f"{reason}. To pass over a header, give skip")


def _compare_titles(keys: Keys, block: Block, values: Array) -> None:
    """Hold a record to the NPTS and DT above it, as strong-motion files give them."""
    for number, line in block.titles:
        both = re.match(r"\s*(\d{1,9})[\s,]+(\d*\.?\d+)\s+NPTS\W+DT", line, re.I)
        count = both or re.search(r"\bNPTS\s*[=:]\s*(\d{1,9})\b", line, re.I)
        if count and (int(count[1]) > values.size or values[int(count[1]) :].any()):
            reason = f"it counts {int(count[1]):,} samples, but the file has {values.size:,}"
            raise block.file.error(number, f"{reason}. To read them anyway, give skip = {number}")
        step = re.search(r"\bDT\s*[=:]\s*(\d*\.\d+(?:E[-+]?\d+)?)(?![\dE.]|\s*m)", line, re.I)
        given = both[2] if both else step[1] if step else ""
        if (
            given
            and "interval" in keys
            and not np.isclose(float(given), keys.number("interval"), 1e-3)
        ):
            warnings.warn(
                f"{block.file.name}, line {number}, gives DT = {given}, but interval = "
                f"{keys['interval']} is used",
                CaseWarning,
                stacklevel=2,
            )
