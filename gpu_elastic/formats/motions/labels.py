"""What the words above a ground motion's numbers say of them."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace

from gpu_elastic.formats import motion_units, units
from gpu_elastic.formats.motion_units import QUANTITIES, Unit
from gpu_elastic.formats.tables.blocks import Block
from gpu_elastic.formats.tables.cells import SPACES, Line
from gpu_elastic.formats.tables.headers import HEADINGS, heading, headings

MOST_LINES = 120
_NUMBER = r"(\d*[.,]?\d+(?:[ED][-+]?\d+)?)"
_BOTH = re.compile(rf"\W*?(\d{{1,9}})[\s,;]+{_NUMBER}[\s,;]+NPTS\W+DT", re.I)
_COUNT = re.compile(r"\b(?:NPTS|NDATA)\s*[=:]\s*(\d{1,9})\b", re.I)
_INTERVAL = re.compile(
    rf"\b(?:DT|SAMPLING.INTERVAL(?:_S)?|TIME.?STEP)\s*[=:]\s*{_NUMBER}\s*(ms|milli)?", re.I
)
_UNITS = re.compile(
    r"\bUNITS?\s*(?:OF\b|[=:])\s*([^,;\t\"]+)|\bin\s+(?!UNITS?\b)(\S+)|[(\[]([^()\[\]]+)[)\]]", re.I
)
_STEMS = (r"dis(p|pl|placements?)?|d|u", r"vel(ocity|ocities)?|v", r"acc(el|elerations?)?|a")
_FIELD = re.compile(r"[A-Z][A-Z0-9_/^]+:")  # as ESM's headers have, some of them empty


@dataclass(frozen=True)
class Header:
    """``end`` is the number of the last line that is known to be part of it."""

    end: int = 0
    count: int | None = None
    interval: float | None = None
    unit: Unit | None = None
    quantity: str | None = None


@dataclass(frozen=True)
class Column:
    """``text`` is its unit as written."""

    time: bool = False
    text: str = ""
    unit: Unit | None = None
    quantity: str | None = None


def header(lines: list[Line]) -> Header:
    found = Header()
    for number, line in lines[:MOST_LINES]:
        line = line[:500]
        both, count, step = _BOTH.match(line), _COUNT.search(line), _INTERVAL.search(line)
        if both or count or step or _FIELD.match(line):
            found = replace(found, end=number)
        if counted := both or count:
            found = replace(found, count=int(counted[1]))
        if both:
            found = replace(found, interval=positive(both[2]))
        elif step and (interval := positive(step[1])):
            found = replace(found, interval=interval / (1000 if step[2] else 1))
        named = [name for name in QUANTITIES if name in line.lower()]
        # A title may give the peaks too, and in other units.
        own = re.search(r"UNITS?\s*(OF\b|[=:])|DATA_TYPE|TIME (HISTORY|SERIES)", line, re.I)
        if own or (len(named) == 1 and not re.search("peak|max|PG[AVD]", line, re.I)):
            unit = next(filter(None, map(_unit, _UNITS.finditer(line))), None)
            if unit and not own and [unit.quantity] != named:
                unit = None
            quantity = named[0] if len(named) == 1 else None
            first, second = ((unit, quantity), (found.unit, found.quantity))[:: 1 if own else -1]
            found = replace(found, unit=first[0] or second[0], quantity=first[1] or second[1])
    return found


def is_strong_motion(lines: list[Line]) -> bool:
    """Whether a header tells all about the samples, and they are no table of times and values."""
    found = header(lines)
    pairs = all(len(re.split(r"[\s,;]+", line.strip())) == 2 for _, line in lines[-4:-1])
    return bool(found.interval and found.count and found.unit) and not pairs


def rate_unit(lines: list[Line]) -> Unit | None:
    """The first unit of velocity or acceleration that is mentioned."""
    found = (
        _unit(match) for _, line in lines[:MOST_LINES] for match in _UNITS.finditer(line[:500])
    )
    return next((unit for unit in found if unit and unit.order), None)


def columns(titles: list[Line], block: Block) -> list[Column]:
    """From a row of headings, which a row of units may follow."""
    width = len(block.rows[0][1])
    for count in (2, 1):
        rows = [_cells(line, block.separator, width) for _, line in titles[-count:]]
        if len(rows) == count and all(len(row) == width for row in rows):
            below = [cell.strip("()[] ") for cell in rows[-1]]
            if count == 1:
                return [_column(cell) for cell in rows[0]]
            if all(units.is_unit(cell) or motion_units.find(cell) for cell in below):
                return [_column(f"{a} ({b})") for a, b in zip(rows[0], below, strict=True)]
    return [Column()] * width


def positive(text: str) -> float | None:
    try:
        value = float(text.lower().replace(",", ".").replace("d", "e"))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None


def _cells(line: str, separator: str, width: int) -> list[str]:
    if width == 1:
        return [line.strip('#%! \t",;')] * (not re.search("[=:]|NPTS", line))
    options = (headings(line, mark) for mark in (separator, "\t", ",", SPACES))
    return next((cells for cells in options if len(cells) == width), [])


def _column(cell: str) -> Column:
    cell = unicodedata.normalize("NFKC", cell)
    word, text = heading(cell)
    if word in HEADINGS["time"].split():
        return Column(time=True, text=text)
    ends = (cell[gap.end() :] for gap in re.finditer(r" in |[ _/,]+", cell[:100]))
    bracket = re.findall(r"[(\[]([^()\[\]]*)[)\]]", cell)
    unit = next(filter(None, map(motion_units.find, bracket or ends)), None)
    words = re.findall(r"[a-z]+", re.split(r"[(\[]", cell.lower())[0])[: None if bracket else 2]
    stems = zip(QUANTITIES, _STEMS, strict=True)
    named = [name for name, stem in stems if any(re.fullmatch(stem, word) for word in words)]
    quantity = named[0] if len(named) == 1 and (len(words) == 1 or not unit) else None
    return Column(unit=unit, quantity=quantity or (unit.quantity if unit else None))


def _unit(match: re.Match[str]) -> Unit | None:
    """Remarks may follow it, as in "UNITS OF G. FILTER POINTS: HP=0.1 Hz"."""
    words = re.split(r"\.\s|[(\[]", match[1] or match[2] or match[3])[0].split()[:5]
    spans = (" ".join(words[:count]) for count in range(len(words), 0, -1))
    return next(filter(None, map(motion_units.find, spans)), None)
