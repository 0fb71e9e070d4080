"""Blocks of bare numbers, whose lines need not be rows of a table: records and matrices."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Line, Row
from gpu_elastic.formats.tables.headers import heading, headings, is_heading_of
from gpu_elastic.formats.text import File

_NO_VALUE = re.compile(r"[-+]?nan|#?n/?a|null|none", re.I)
# A number, whole or damaged, or what takes its place: a spreadsheet's error, Fortran's asterisks.
_NUMERIC = re.compile(r"\W*\d.*|[-+]?inf(inity)?|#.*|\W*", re.I)
_ONLY_NUMBERS = re.compile(r"[-+\d.eE ]*")
# Comments as MATLAB, Fortran and C write them.
_OTHER_COMMENT = re.compile(r"\s*(%|!|//)")
# Fortran's fixed widths leave no gap before a minus sign: 1.5E-03-2.5E-03.
_MISSING_GAP = re.compile(r"(?<=[\d.])(?=[-+]\d*\.\d)")


@dataclass(frozen=True)
class NumberBlock:
    """The lines of numbers in a text file.

    Attributes:
        file: the file that they came from.
        titles: the lines above the numbers, comments included.
        lines: the lines of numbers.
        separator: what separates their cells.
    """

    file: File
    titles: list[Line]
    lines: list[Line]
    separator: str

    @cached_property
    def rows(self) -> list[Row]:
        """The lines of numbers, split into cells."""
        return [(number, split(line, self.separator)) for number, line in self.lines]

    @property
    def first_line(self) -> int:
        """The number in the file of the first line of numbers."""
        return self.lines[0][0]

    @property
    def first_row(self) -> list[str]:
        """The cells of the first line of numbers."""
        return self.rows[0][1]

    def below(self, count: int) -> "NumberBlock":
        """Return this block with its first ``count`` lines moved to the titles."""
        titles = self.titles + self.lines[:count]
        return NumberBlock(self.file, titles, self.lines[count:], self.separator)

    def has_heading(self, key: str) -> bool:
        """Return whether a word above the numbers names the column ``key``, such as "time"."""
        rows = [headings(line, self.separator) for _, line in self.titles]
        return any(is_heading_of(key, heading(cell).word) for row in rows for cell in row)

    def values(self, keys: Keys, what: str, gaps: bool = False, place: int | None = None) -> Array:
        """Return every number in reading order, or those of the column with index ``place``.

        ``what`` names the numbers in messages. With ``gaps``, cells such as NaN and NA give NaN.
        """
        columns = slice(None) if place is None else slice(place, place + 1)
        entries = [(number, cell) for number, row in self.rows for cell in row[columns]]
        has_value = np.array([not (gaps and _NO_VALUE.fullmatch(cell)) for _, cell in entries])
        entries = list(compress(entries, has_value))
        decimal = cells.decimal_mark(keys, self.file, entries, self.separator)
        values = np.full(has_value.size, np.nan)
        values[has_value] = cells.numbers(self.file, what, entries, decimal)
        return values


def find_block(file: File, lines: list[Line], separator: str | None = None) -> NumberBlock:
    """Divide a file's lines into titles and numbers. Detect the separator unless it is given."""
    data = [(n, line) for n, line in cells.uncommented(lines) if not _OTHER_COMMENT.match(line)]
    last_lines = [line for _, line in data[-20:]]
    if separator is None:
        separator = cells.find_separator([_insert_gaps(line[:500]) for line in last_lines])
        if separator == "\t" and any(re.search(r"\t\t|^\t|\.\d+ +\S", line) for line in last_lines):
            separator = cells.SPACES  # tabs that only line the numbers up
    width = max((len(split(line, separator)) for line in last_lines[-2:]), default=0)
    for start, (number, line) in enumerate(data):
        if not _is_title(line, separator, width):
            titles = [(n, title) for n, title in lines if n < number]
            return NumberBlock(file, titles, data[start:], separator)
    raise InputError(f"{file.name} has no rows of numbers")


def split(line: str, separator: str) -> list[str]:
    """Return the cells of a line of numbers, without a trailing comment."""
    if separator == cells.SPACES and _ONLY_NUMBERS.fullmatch(line):  # most lines, and far quicker
        return _insert_gaps(line).split()
    line = re.split(r"\s(?:!|%|//)", line, maxsplit=1)[0]
    return cells.split(_insert_gaps(line) if separator == cells.SPACES else line, separator)


def _insert_gaps(line: str) -> str:
    return _MISSING_GAP.sub(" ", line)


def _is_title(line: str, separator: str, width: int) -> bool:
    """Return whether a line is a title. A damaged or empty row of ``width`` cells is not."""
    row = split(line, separator)
    words = [cell for cell in row if not (_NO_VALUE.fullmatch(cell) or _NUMERIC.fullmatch(cell))]
    if len(row) == width:
        return len(words) > width / 2 or (len(words) > 1 and bool(re.search("[=:]|NPTS", line)))
    return any(re.search(r"[^\W\d_]{2}", word) for word in words)
