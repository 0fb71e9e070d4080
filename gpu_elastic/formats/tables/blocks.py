"""Blocks of bare numbers, whose lines need not be rows of a table: records and matrices."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Line, Row
from gpu_elastic.formats.tables.headers import HEADINGS, heading, headings
from gpu_elastic.formats.text import File

_NO_VALUE = re.compile(r"[-+]?nan|#?n/?a|null|none", re.I)
# A number, whole or damaged, or what takes its place: a spreadsheet's error, Fortran's asterisks.
_NUMERIC = re.compile(r"\W*\d.*|[-+]?inf(inity)?|#.*|\W*", re.I)
_BARE = re.compile(r"[-+\d.eE ]*")
_REMARK = re.compile(r"\s*(%|!|//)")
# Fortran's fixed widths leave no gap before a minus sign: 1.5E-03-2.5E-03.
_JOINT = re.compile(r"(?<=[\d.])(?=[-+]\d*\.\d)")


@dataclass(frozen=True)
class Block:
    """The lines of numbers in a file, and the ``titles`` above them."""

    file: File
    titles: list[Line]
    lines: list[Line]
    separator: str

    @cached_property
    def rows(self) -> list[Row]:
        return [(number, split(line, self.separator)) for number, line in self.lines]

    def below(self, count: int) -> "Block":
        """The block whose first lines are titles too."""
        titles = self.titles + self.lines[:count]
        return Block(self.file, titles, self.lines[count:], self.separator)

    def has_heading(self, key: str) -> bool:
        """Whether a word above the numbers names a column, such as "time"."""
        rows = [headings(line, self.separator) for _, line in self.titles]
        return any(heading(cell)[0] in HEADINGS[key].split() for row in rows for cell in row)

    def values(self, keys: Keys, what: str, gaps: bool = False, place: int | None = None) -> Array:
        """Every number in reading order, or those of the column at ``place``.

        With ``gaps``, NaN and NA stand for no value.
        """
        wanted = slice(None) if place is None else slice(place, place + 1)
        found = [(number, cell) for number, row in self.rows for cell in row[wanted]]
        given = np.array([not (gaps and _NO_VALUE.fullmatch(cell)) for _, cell in found])
        found = [entry for entry, kept in zip(found, given, strict=True) if kept]
        decimal = cells.decimal_mark(keys, self.file, found, self.separator)
        values = np.full(given.size, np.nan)
        values[given] = cells.numbers(self.file, what, found, decimal)
        return values


def find_block(file: File, lines: list[Line], separator: str | None = None) -> Block:
    """Tell a file's numbers from the words above them."""
    data = [(n, line) for n, line in lines if not (cells.is_comment(line) or _REMARK.match(line))]
    if separator is None:
        separator = cells.find_separator([_spaced(line[:500]) for _, line in data[-20:]])
        if separator == "\t" and any(re.search(r"\t\t|^\t|\.\d+ +\S", s) for _, s in data[-20:]):
            separator = cells.SPACES  # tabs that only line the numbers up
    width = max((len(split(line, separator)) for _, line in data[-2:]), default=0)
    for start, (number, line) in enumerate(data):
        if not _is_title(line, separator, width):
            titles = [entry for entry in lines if entry[0] < number]
            return Block(file, titles, data[start:], separator)
    raise InputError(f"{file.name} has no rows of numbers")


def split(line: str, separator: str) -> list[str]:
    if separator == cells.SPACES and _BARE.fullmatch(line):  # most lines, and far quicker
        return _spaced(line).split()
    line = re.split(r"\s(?:!|%|//)", line, maxsplit=1)[0]
    return cells.split(_spaced(line) if separator == cells.SPACES else line, separator)


def _spaced(line: str) -> str:
    return _JOINT.sub(" ", line)


def _is_title(line: str, separator: str, width: int) -> bool:
    """A first row that is damaged, or has no values, must not pass for a title."""
    row = split(line, separator)
    words = [c for c in row if not (_NO_VALUE.fullmatch(c) or _NUMERIC.fullmatch(c))]
    if len(row) == width:
        return len(words) > width / 2 or (len(words) > 1 and bool(re.search("[=:]|NPTS", line)))
    return any(re.search(r"[^\W\d_]{2}", word) for word in words)
