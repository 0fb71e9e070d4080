"""The header of a text table: where the data begin, and which column holds what."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.formats import units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Line, Row
from gpu_elastic.formats.text import File

_MAX_TITLE_LINES = 200
# For each column, the headings that may name it, the most exact first.
HEADINGS = {
    "name": "name station stationname stationcode sta receiver receivername code label site id",
    "x": "x xcoordinate xcoord xposition xpos distance dist offset position chainage easting",
    "z": "z zcoordinate zcoord zposition zpos elevation elev height altitude topography topo",
    "depth": "depth dep",
    "top": "top topdepth depthtop ztop",
    "thickness": "thickness thick h",
    "time": "time t",
    "value": "value values amplitude amp g wavelet",
    "vp": "vp pvelocity pwavevelocity pspeed alpha",
    "vs": "vs svelocity swavevelocity sspeed beta",
    "rho": "rho density dens",
    "burial": "burial",
    "qp": "qp",
    "qs": "qs",
}
# The same for the columns that only a table of sources has.
_SOURCE_HEADINGS = {
    "delay": "delay timedelay timeshift tshift onset onsettime rupturetime t0",
    "amplitude": "amplitude amp factor weight",
    "frequency": "frequency freq f0 peakfrequency",
    **{key: f"{key} force{key[1]}" for key in ("fx", "fz", "fy")},
    **{key: f"{key} m{key} m{key[::-1]}" for key in ("xx", "zz", "xz", "xy", "zy")},
}
_KNOWN_HEADINGS = " ".join([*HEADINGS.values(), "lon long longitude lat latitude"]).split()
_NUMBER_START = re.compile(r"[-+\u2212]?[.,]?\d|(nan|-?inf)$", re.I)


class Heading(NamedTuple):
    """A column's heading in lower case: its word, without punctuation, and its unit or ""."""

    word: str
    unit: str


@dataclass(frozen=True)
class TableSchema:
    """The columns that one kind of table holds.

    Attributes:
        required: columns that must be there; "z|depth" means either.
        optional: columns that may be there.
        default_order: returns the columns of a file without a header, given its first row, or
            None if they are unclear. "" stands for a column that is not used.
        skip: returns whether to ignore a line, given its index from 0 and its text.
        synonyms: further headings for a column in this kind of table, separated by spaces.
    """

    required: Sequence[str]
    optional: Sequence[str] = ()
    default_order: Callable[[list[str]], Sequence[str] | None] = lambda row: None
    skip: Callable[[int, str], bool] = lambda index, line: False
    synonyms: Mapping[str, str] = field(default_factory=dict)

    def columns(self) -> list[str]:
        """Return every column that the table may have."""
        return "|".join([*self.required, *self.optional]).split("|")

    def missing(self, present: Mapping[str, int]) -> list[str]:
        """Return the required columns that are not ``present``, as messages name them."""
        groups = [group.split("|") for group in self.required]
        return [" or ".join(group) for group in groups if present.keys().isdisjoint(group)]

    def match(self, header: list[str]) -> dict[str, int]:
        """Return the index in ``header`` of each column that it names."""
        words = [heading(cell).word for cell in header]
        indices = {}
        for key in self.columns():
            accepted = f"{HEADINGS.get(key) or _SOURCE_HEADINGS[key]} {self.synonyms.get(key, '')}"
            for word in accepted.split():
                if word in words:
                    indices[key] = words.index(word)
                    break
        return indices


def heading(cell: str) -> Heading:
    """Parse a heading such as "Depth (km)", "vp [km/s]", "x_km" or "t in ms"."""
    word = cell.lower()[:100]
    unit = ""
    if bracket := re.search(r"[(\[]([^()\[\]]*)[)\]]", word):
        unit = bracket[1].strip()
        word = word[: bracket.start()]
    elif word not in ("v_s", "v s"):  # these are vs, not v in seconds
        for gap in re.finditer(r" in |[ _/,]+", word):
            suffix = word[gap.end() :]
            if gap.start() and units.is_unit(suffix):
                unit = suffix
                word = word[: gap.start()]
                break
    return Heading(re.sub(r"[\W_]", "", word), unit)


def headings(line: str, separator: str) -> list[str]:
    """Return the cells of a header, which may be a comment."""
    return _split_header(line.lstrip("#%! "), separator)


def is_heading_of(key: str, word: str) -> bool:
    """Return whether a heading's word names the column ``key``."""
    return word in HEADINGS.get(key, key).split()


def is_units_row(row: list[str]) -> bool:
    """Return whether a row below a header gives the columns' units."""
    words = [cell.strip("()[] -") for cell in row]
    return not _count_numbers(row) and (any(map(units.is_unit, words)) or not any(words))


def header_and_rows(
    file: File, schema: TableSchema, lines: list[Line], separator: str
) -> tuple[Row | None, list[Row]]:
    """Return a table's header, if it has one, and its rows of data. Titles are dropped."""
    rows = [
        (number, row)
        for number, line in cells.uncommented(lines)
        if (row := cells.split(line, separator))
    ]
    typical = next((row for _, row in reversed(rows) if _count_numbers(row)), None)
    if typical is None:
        raise InputError(f"{file.name} has no rows of numbers")
    start = next(i for i, (_, row) in enumerate(rows) if not _is_title(row, typical))
    first_data_line, _ = rows[start]

    # A header that names the required columns may follow titles of any kind, and may be a comment.
    for number, line in lines[:_MAX_TITLE_LINES]:
        if not cells.is_comment(line):
            candidates = [_split_header(line, separator)]
        elif number > first_data_line:
            continue
        else:
            splits = (headings(line, mark) for mark in (separator, cells.SPACES, ","))
            candidates = [words for words in splits if len(words) == len(typical)]
        for words in candidates:
            if _count_numbers(words) or schema.missing(schema.match(words)):
                continue
            if any(n < number and _is_data(row, typical) for n, row in rows):
                break  # the data above this line must not be dropped
            if below := [(n, row) for n, row in rows if n > number and row != words]:
                return (number, words), below

    # Otherwise the line above the data may be a header in other words, or of the wrong columns.
    header = None
    if above := [(number, line) for number, line in lines if number < first_data_line]:
        number, line = above[-1]
        words = headings(line, separator)
        is_remark = cells.is_comment(line) and not any(
            heading(cell).word in _KNOWN_HEADINGS for cell in words
        )
        if len(words) == len(typical) and not (is_remark or _count_numbers(words)):
            header = number, words
    return header, rows[start:]


def column_indices(
    keys: Keys, schema: TableSchema, file: File, header: Row | None, first_row: Row
) -> dict[str, int]:
    """Return each column's index: from the case, else the header, else the default order."""
    required = ", ".join(schema.required).replace("|", " or ")
    known = schema.columns()
    if "columns" in keys:
        name = keys.name("columns")
        order = [
            checks.choice(name, key, [*known, ""]) for key in checks.listed(name, keys["columns"])
        ]
        indices = {key: i for i, key in enumerate(order) if key}
        if schema.missing(indices) or len(indices) != sum(map(bool, order)):
            raise InputError(f"{name} = {order} must name {required}, once each")
        return indices

    advice = f'List its columns in order, as in columns = ["{known[0]}", ...]'
    number, row = first_row
    default = schema.default_order(row)
    if header is None:
        if default is None:
            reason = f"{checks.shown(row)} has no header above it that names {required}"
            raise file.error(number, f"{reason}. Add one. Or: {advice}")
        return {key: i for i, key in enumerate(default) if key}

    number, row = header
    indices = schema.match(row)
    words = [heading(cell).word for cell in row]
    for index in indices.values():
        if words.count(words[index]) > 1:
            raise file.error(number, f"two columns are headed {row[index]!r}. {advice}")
    missing = schema.missing(indices)
    if not missing:
        return indices
    # Unknown headings are accepted where the order is fixed and no known heading contradicts it.
    if default is not None and not schema.optional:
        pairs = zip(words, default, strict=False)
        if all(word not in _KNOWN_HEADINGS or is_heading_of(key, word) for word, key in pairs):
            return {key: i for i, key in enumerate(default)}
    if "depth" in words and "depth" not in known:
        advice = 'For depths below z = 0, give columns = ["x", "z"] and scale = { z = -1 }'
    raise file.error(number, f"the header {checks.shown(row)} has no column {missing[0]}. {advice}")


def _split_header(line: str, separator: str) -> list[str]:
    """Split a line into cells. Between spaces, a unit in brackets joins the heading before it."""
    joined: list[str] = []
    for word in cells.split(line, separator):
        if separator == cells.SPACES and joined and word.startswith(("(", "[")):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _count_numbers(row: list[str]) -> int:
    """Count the cells that are numbers, or were meant to be."""
    return sum(1 for cell in row if _NUMBER_START.match(cell))


def _is_title(row: list[str], typical: list[str]) -> bool:
    """Return whether a row is a title, judged by a ``typical`` row. A damaged row is not."""
    numbers = _count_numbers(row)
    typical_numbers = _count_numbers(typical)
    words = sum(map(bool, row)) - numbers
    typical_words = sum(map(bool, typical)) - typical_numbers
    same_width = len(row) == len(typical)
    too_few_numbers = words >= 2 and not same_width and numbers <= typical_numbers - 2
    too_many_words = words >= typical_words + 2 and numbers < typical_numbers
    damaged = same_width and numbers > words
    return numbers == 0 or too_few_numbers or (too_many_words and not damaged)


def _is_data(row: list[str], typical: list[str]) -> bool:
    """Return whether a row has as many cells, and as many numbers, as a ``typical`` row."""
    return len(row) == len(typical) and _count_numbers(row) == _count_numbers(typical)
