"""The header and the column headings of a ground motion's text file: units, interval and count."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from gpu_elastic.formats import motion_units, units
from gpu_elastic.formats.motion_units import QUANTITIES, MotionUnit
from gpu_elastic.formats.tables.blocks import NumberBlock
from gpu_elastic.formats.tables.cells import SPACES, Line
from gpu_elastic.formats.tables.headers import HEADINGS, heading, headings

MAX_HEADER_LINES = 120
MAX_LINE_LENGTH = 500  # characters that are searched
_NUMBER = r"(\d*[.,]?\d+(?:[ED][-+]?\d+)?)"
_COUNT_AND_INTERVAL = re.compile(rf"\W*?(\d{{1,9}})[\s,;]+{_NUMBER}[\s,;]+NPTS\W+DT", re.I)
_COUNT = re.compile(r"\b(?:NPTS|NDATA)\s*[=:]\s*(\d{1,9})\b", re.I)
_INTERVAL = re.compile(
    rf"\b(?:DT|SAMPLING.INTERVAL(?:_S)?|TIME.?STEP)\s*[=:]\s*{_NUMBER}\s*(ms|milli)?", re.I
)
_UNITS = re.compile(
    r"\bUNITS?\s*(?:OF\b|[=:])\s*([^,;\t\"]+)|\bin\s+(?!UNITS?\b)(\S+)|[(\[]([^()\[\]]+)[)\]]", re.I
)
_QUANTITY_WORDS = (
    r"dis(p|pl|placements?)?|d|u",
    r"vel(ocity|ocities)?|v",
    r"acc(el|elerations?)?|a",
)
_FIELD = re.compile(r"[A-Z][A-Z0-9_/^]+:")  # as ESM's headers have, some of them empty
_STATEMENT = re.compile(r"UNITS?\s*(OF\b|[=:])|DATA_TYPE|TIME (HISTORY|SERIES)", re.I)
_PEAK = re.compile("peak|max|PG[AVD]", re.I)


@dataclass(frozen=True)
class MotionHeader:
    """The facts that a file's header states about its samples. Those that it omits are None.

    Attributes:
        end: the number of the last line that is known to be part of the header.
        count: the number of samples.
        interval: the sampling interval in seconds.
        unit: the unit of the samples.
        quantity: "displacement", "velocity" or "acceleration".
    """

    end: int = 0
    count: int | None = None
    interval: float | None = None
    unit: MotionUnit | None = None
    quantity: str | None = None


@dataclass(frozen=True)
class ColumnLabel:
    """The facts that a heading states about its column.

    Attributes:
        time: whether the column holds times.
        time_unit: the unit of those times, as it is written.
        unit: the unit of a column of motion, or None.
        quantity: "displacement", "velocity", "acceleration" or None.
    """

    time: bool = False
    time_unit: str = ""
    unit: MotionUnit | None = None
    quantity: str | None = None


def header(lines: list[Line]) -> MotionHeader:
    """Return what the first lines of a file state."""
    facts = MotionHeader()
    for number, line in lines[:MAX_HEADER_LINES]:
        line = line[:MAX_LINE_LENGTH]
        facts = _with_sampling(facts, number, line)
        facts = _with_units(facts, line)
    return facts


def _with_sampling(facts: MotionHeader, number: int, line: str) -> MotionHeader:
    """Add the count and the interval that a line states."""
    if both := _COUNT_AND_INTERVAL.match(line):
        return replace(facts, end=number, count=int(both[1]), interval=positive(both[2]))
    count = _COUNT.search(line)
    step = _INTERVAL.search(line)
    if count or step or _FIELD.match(line):
        facts = replace(facts, end=number)
    if count:
        facts = replace(facts, count=int(count[1]))
    if step and (interval := positive(step[1])):
        facts = replace(facts, interval=interval / 1000 if step[2] else interval)
    return facts


def _with_units(facts: MotionHeader, line: str) -> MotionHeader:
    """Add the unit and the quantity that a line names.

    An explicit statement overrides earlier lines, whereas a title only fills gaps.
    """
    quantities = [name for name in QUANTITIES if name in line.lower()]
    quantity = quantities[0] if len(quantities) == 1 else None
    unit = next(_units_in(line), None)
    if _STATEMENT.search(line):
        return replace(facts, unit=unit or facts.unit, quantity=quantity or facts.quantity)
    if not quantity or _PEAK.search(line):  # a title may give the peaks, and in other units
        return facts
    if unit and unit.quantity != quantity:
        unit = None
    return replace(facts, unit=facts.unit or unit, quantity=facts.quantity or quantity)


def is_strong_motion(lines: list[Line]) -> bool:
    """Return whether a header fully describes the samples, which are not (time, value) pairs."""
    facts = header(lines)
    pairs = all(len(re.split(r"[\s,;]+", line.strip())) == 2 for _, line in lines[-4:-1])
    return bool(facts.interval and facts.count and facts.unit) and not pairs


def rate_unit(lines: list[Line]) -> MotionUnit | None:
    """Return the first unit of velocity or acceleration that is mentioned, or None."""
    for _, line in lines[:MAX_HEADER_LINES]:
        for unit in _units_in(line[:MAX_LINE_LENGTH]):
            if unit.order:
                return unit
    return None


def columns(titles: list[Line], block: NumberBlock) -> list[ColumnLabel]:
    """Return each column's label, from a row of headings that a row of units may follow."""
    width = len(block.rows[0][1])
    rows = [_cells(line, block.separator, width) for _, line in titles[-2:]]
    if not rows or len(rows[-1]) != width:
        return [ColumnLabel()] * width
    cells = rows[-1]
    if len(rows) == 2 and len(rows[0]) == width:
        unit_row = [cell.strip("()[] ") for cell in cells]
        if all(units.is_unit(cell) or motion_units.find(cell) for cell in unit_row):
            cells = [f"{name} ({unit})" for name, unit in zip(rows[0], unit_row, strict=True)]
    return [_label(cell) for cell in cells]


def positive(text: str) -> float | None:
    """Return the positive number that text spells, or None. 0,5 and Fortran's 5D-1 are read."""
    try:
        value = float(text.lower().replace(",", ".").replace("d", "e"))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None


def _cells(line: str, separator: str, width: int) -> list[str]:
    """Split a line into ``width`` headings. Return none if it cannot be a row of headings."""
    if width == 1:
        return [] if re.search("[=:]|NPTS", line) else [line.strip('#%! \t",;')]
    options = (headings(line, mark) for mark in (separator, "\t", ",", SPACES))
    return next((cells for cells in options if len(cells) == width), [])


def _label(cell: str) -> ColumnLabel:
    """Interpret one heading, such as "time (ms)", "acc [g]" or "vel_cm/s"."""
    cell = unicodedata.normalize("NFKC", cell)
    name, unit_text = heading(cell)
    if name in HEADINGS["time"].split():
        return ColumnLabel(time=True, time_unit=unit_text)
    words = re.findall(r"[a-z]+", re.split(r"[(\[]", cell.lower())[0])
    candidates = re.findall(r"[(\[]([^()\[\]]*)[)\]]", cell)
    if not candidates:  # without brackets, the unit is some tail of the heading
        candidates = [cell[gap.end() :] for gap in re.finditer(r" in |[ _/,]+", cell[:100])]
        words = words[:2]
    unit = _first_unit(candidates)
    quantities = [
        quantity
        for quantity, pattern in zip(QUANTITIES, _QUANTITY_WORDS, strict=True)
        if any(re.fullmatch(pattern, word) for word in words)
    ]
    if len(quantities) == 1 and (len(words) == 1 or not unit):
        return ColumnLabel(unit=unit, quantity=quantities[0])
    return ColumnLabel(unit=unit, quantity=unit.quantity if unit else None)


def _units_in(line: str) -> Iterator[MotionUnit]:
    """Yield the units that a line names. Remarks may follow one: "UNITS OF G. FILTER POINTS"."""
    for match in _UNITS.finditer(line):
        phrase = match[1] or match[2] or match[3]
        words = re.split(r"\.\s|[(\[]", phrase)[0].split()[:5]
        longest_first = (" ".join(words[:count]) for count in range(len(words), 0, -1))
        if unit := _first_unit(longest_first):
            yield unit


def _first_unit(candidates: Iterable[str]) -> MotionUnit | None:
    return next(filter(None, map(motion_units.find, candidates)), None)
