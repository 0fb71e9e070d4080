"""Where a table's data begin, and which column holds what."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.formats import units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Row
from gpu_elastic.formats.text import File

_TITLE_LINES = 200
# Headings that mean a column, the most exact first.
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
# The same for what only a table of sources holds.
_OF_SOURCES = {
    "delay": "delay timedelay timeshift tshift onset onsettime rupturetime t0",
    "amplitude": "amplitude amp factor weight",
    "frequency": "frequency freq f0 peakfrequency",
    **{key: f"{key} force{key[1]}" for key in ("fx", "fz", "fy")},
    **{key: f"{key} m{key} m{key[::-1]}" for key in ("xx", "zz", "xz", "xy", "zy")},
}
_KNOWN = " ".join([*HEADINGS.values(), "lon long longitude lat latitude"]).split()


@dataclass(frozen=True)
class Layout:
    """What one kind of table holds.

    Attributes:
        needed: columns that must be there; "z|depth" means either.
        optional: columns that may be.
        unheaded: the columns of a file without a header, from its first row; None if unclear.
        skip: lines to pass over, by their count from 0 and their text.
        synonyms: further headings that mean a column in this kind of table.
    """

    needed: Sequence[str]
    optional: Sequence[str] = ()
    unheaded: Callable[[list[str]], Sequence[str] | None] = lambda row: None
    skip: Callable[[int, str], bool] = lambda index, line: False
    synonyms: Mapping[str, str] = field(default_factory=dict)

    def columns(self) -> list[str]:
        return [key for group in [*self.needed, *self.optional] for key in group.split("|")]

    def missing(self, found: Mapping[str, int]) -> list[str]:
        groups = [group.split("|") for group in self.needed]
        return [" or ".join(group) for group in groups if not found.keys() & set(group)]


def header_and_rows(
    file: File, layout: Layout, lines: list[tuple[int, str]], separator: str
) -> tuple[Row | None, list[Row]]:
    rows = [(n, cells.split(line, separator)) for n, line in lines if not cells.is_comment(line)]
    rows = [row for row in rows if row[1]]
    typical = next((row for _, row in reversed(rows) if _digits(row)), None)
    if typical is None:
        raise InputError(f"{file.name} has no rows of numbers")
    start = next(i for i, (_, row) in enumerate(rows) if not _is_title(row, typical))
    # A header that names the columns may follow titles of any kind, and may be a comment.
    for number, line in lines[:_TITLE_LINES]:
        comment = cells.is_comment(line)
        if comment and number > rows[start][0]:
            continue
        for mark in (separator, cells.SPACES, ",") if comment else (separator,):
            words = _join_units(cells.split(line.lstrip("#%! ") if comment else line, mark), mark)
            fits = len(words) == len(typical) or not comment
            if fits and not _digits(words) and not layout.missing(_match(layout, words)):
                above = [r for r in rows if r[0] < number and not _is_title(r[1], typical)]
                if any((len(r), _digits(r)) == (len(typical), _digits(typical)) for _, r in above):
                    break  # numbers above it are data, which must not be dropped
                below = [row for row in rows if row[0] > number and row[1] != words]
                if below:
                    return (number, words), below
    # Otherwise the line above the data may be a header in other words, or of the wrong columns.
    for number, line in [entry for entry in lines if entry[0] < rows[start][0]][-1:]:
        words = headings(line, separator)
        meant = not cells.is_comment(line) or any(heading(word)[0] in _KNOWN for word in words)
        if meant and len(words) == len(typical) and not _digits(words):
            return (number, words), rows[start:]
    return None, rows[start:]


def _digits(row: list[str]) -> int:
    """How many cells are numbers, or were meant to be."""
    return sum(re.match(r"[-+\u2212]?[.,]?\d|(nan|-?inf)$", c, re.I) is not None for c in row)


def _is_title(row: list[str], typical: list[str]) -> bool:
    """A damaged first row of data must not pass for a title."""
    words, usual = (sum(map(bool, r)) - _digits(r) for r in (row, typical))
    fewer = words >= 2 and len(row) != len(typical) and _digits(row) <= _digits(typical) - 2
    wordy = words >= usual + 2 and _digits(row) < _digits(typical)
    damaged = len(row) == len(typical) and _digits(row) > words
    return _digits(row) == 0 or fewer or (wordy and not damaged)


def is_units(row: list[str]) -> bool:
    words = [cell.strip("()[] -") for cell in row]
    return not _digits(row) and (any(map(units.is_unit, words)) or not any(words))


def headings(line: str, separator: str) -> list[str]:
    """The cells of a header, which may be a comment."""
    return _join_units(cells.split(line.lstrip("#%! "), separator), separator)


def _join_units(words: list[str], separator: str) -> list[str]:
    """Between spaces, a unit in brackets belongs to the heading before it."""
    joined: list[str] = []
    for word in words:
        if separator == cells.SPACES and joined and word.startswith(("(", "[")):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def heading(cell: str) -> tuple[str, str]:
    """A heading's word and unit, from "Depth (km)", "vp [km/s]", "x_km" or "t in ms"."""
    word, unit = cell.lower()[:100], ""
    if bracket := re.search(r"[(\[]([^()\[\]]*)[)\]]", word):
        word, unit = word[: bracket.start()], bracket[1].strip()
    else:
        for gap in re.finditer(r" in |[ _/,]+", word):
            if gap.start() and units.is_unit(word[gap.end() :]) and word not in ("v_s", "v s"):
                word, unit = word[: gap.start()], word[gap.end() :]
                break
    return re.sub(r"[\W_]", "", word), unit


def _match(layout: Layout, header: list[str]) -> dict[str, int]:
    words = [heading(cell)[0] for cell in header]
    found = {}
    for key in layout.columns():
        meant = f"{HEADINGS.get(key) or _OF_SOURCES[key]} {layout.synonyms.get(key, '')}"
        if known := [word for word in meant.split() if word in words]:
            found[key] = words.index(known[0])
    return found


def find_places(
    keys: Keys, layout: Layout, file: File, header: Row | None, first: Row
) -> dict[str, int]:
    """Which column holds what: by the case's word, else the header, else their usual order."""
    wanted = ", ".join(group.replace("|", " or ") for group in layout.needed)
    advice = f'List its columns in order, as in columns = ["{layout.columns()[0]}", ...]'
    if "columns" in keys:
        listed = checks.listed(keys.name("columns"), keys["columns"])
        order = [checks.choice(keys.name("columns"), c, [*layout.columns(), ""]) for c in listed]
        found = {key: i for i, key in enumerate(order) if key}
        if layout.missing(found) or len(found) != sum(map(bool, order)):
            raise InputError(f"{keys.name('columns')} = {order} must name {wanted}, once each")
        return found
    found = _match(layout, header[1]) if header else {}
    usual = layout.unheaded(first[1])
    if header is None:
        if usual is None:
            reason = f"{checks.shown(first[1])} has no header above it that names {wanted}"
            raise file.error(first[0], f"{reason}. Add one. Or: {advice}")
        return {key: i for i, key in enumerate(usual) if key}
    words = [heading(cell)[0] for cell in header[1]]
    for place in found.values():
        if words.count(words[place]) > 1:
            raise file.error(header[0], f"two columns are headed {header[1][place]!r}. {advice}")
    if not layout.missing(found):
        return found
    # Headings in other words are fine where the order is fixed and none of them says otherwise.
    if usual is not None and not layout.optional:
        pairs = zip(words, usual, strict=False)
        if all(word not in _KNOWN or word in HEADINGS[key].split() for word, key in pairs):
            return {key: i for i, key in enumerate(usual)}
    reason = f"the header {checks.shown(header[1])} has no column {layout.missing(found)[0]}"
    if "depth" in words and "depth" not in layout.columns():
        advice = 'For depths below z = 0, give columns = ["x", "z"] and scale = { z = -1 }'
    raise file.error(header[0], f"{reason}. {advice}")
