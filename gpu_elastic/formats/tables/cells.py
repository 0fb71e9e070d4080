"""The cells of a text table: their separator, their decimal mark and their numbers."""

import csv
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.text import File

# A line's number in its file, with its text or its cells.
Line = tuple[int, str]
Row = tuple[int, list[str]]
SPACES = " "  # the separator that stands for any run of spaces and tabs
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*(?<![.,]),?|\d+\.|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
# A number with spaces or apostrophes between its thousands.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019\u00a0\u202f\u2009]\d{3})+([.,]\d+)?")
# A number whose one mark could be the decimal one or could group thousands.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A cell between spaces: quoted, or bare with spaces only inside brackets.
_WORD = re.compile(r'"([^"]*)"|((?:[^ \t(\[]|[(\[][^()\[\]]*[)\]]|[(\[])+)')
_FULL_WIDTH = {code + 0xFEE0: code for code in map(ord, "0123456789+-.")}
# Typographic minus signs, Fortran's D exponent and full-width digits, as Python reads them.
_TO_ASCII = str.maketrans("\u2212\u2013dD", "--ee") | _FULL_WIDTH
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|NAME\?|[A-Z/0]{3,7}!|#+[,;\t])")
_OTHER_MARK = {".": ",", ",": "."}


def is_comment(line: str) -> bool:
    """Return whether a line is a comment. A spreadsheet's error, such as #DIV/0!, is not."""
    return _COMMENT.match(line) is not None


def uncommented(lines: Iterable[Line]) -> list[Line]:
    """Return the lines that are not comments."""
    return [(number, line) for number, line in lines if not is_comment(line)]


def split(line: str, separator: str) -> list[str]:
    """Return the cells of a line, trimmed and unquoted, without the empty ones at its end."""
    if separator == SPACES:
        line = re.split(r"(?<=\S)\s+#", line, maxsplit=1)[0]
        cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(lines: Sequence[str]) -> str:
    """Return the separator that splits these lines into the most numbers."""

    def score(separator: str) -> tuple[int, int]:
        """Rank a separator by the most numbers, and then by the fewest other cells."""
        rows = [split(line, separator) for line in lines]
        cell_count = sum(map(len, rows))
        if separator == SPACES:  # a comma at the end of a word is not decimal, so it separates
            rows = [row for row in rows if not any(cell.endswith(",") for cell in row)]
        number_count = sum(is_number(cell, separator) for row in rows for cell in row)
        return number_count, number_count - cell_count

    present = [mark for mark in ";|\t," if any(mark in line for line in lines)]
    best = max(present or SPACES, key=score)
    # Beside a separator that is clearly meant, spaces belong to names and to grouped digits.
    if best != "," and any(best in line.strip() for line in lines[-3:]):
        return best
    numbers_between_spaces, _ = score(SPACES)
    return max(best, SPACES, key=score) if numbers_between_spaces else best


def is_number(cell: str, separator: str = ";") -> bool:
    """Return whether a cell spells a number, with either decimal mark."""
    if separator == "," and " " in cell and "#" not in cell:
        return False
    return _NUMBER.fullmatch(_normalise(cell)) is not None


def decimal_mark(keys: Keys, file: File, cells: Sequence[Line], separator: str) -> str:
    """Return the decimal mark that the case states, else the one that the cells show."""
    if "decimal" in keys:
        return keys.choice("decimal", [".", ","])
    evidence: dict[str, Line] = {}  # for each mark, the first cell that shows it to be decimal
    ambiguous = None
    for line, cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0 or not is_number(cell):
            continue
        mark = cell[last]
        if not _AMBIGUOUS.fullmatch(cell.translate(_TO_ASCII)):
            # A mark that repeats groups thousands.
            decimal = mark if cell.count(mark) == 1 else _OTHER_MARK[mark]
            evidence.setdefault(decimal, (line, cell))
        elif ambiguous is None and (mark == "," or separator == ";"):
            ambiguous = line, cell
    if len(evidence) == 2:
        (first_line, first_cell), (line, cell) = sorted(evidence.values())
        reason = f"{cell!r} has another decimal mark than {first_cell!r} on line {first_line}"
        raise file.error(line, f"{reason}. Use one kind throughout")
    if ambiguous and not evidence:
        line, cell = ambiguous
        raise file.error(
            line,
            f"{cell!r} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. State "
            'the decimal mark beside the file\'s name: decimal = "," or decimal = "."',
        )
    return next(iter(evidence), ".")


def numbers(file: File, key: str, cells: Sequence[Line], decimal: str) -> Array:
    """Parse the cells of the column ``key``, given with their line numbers, as finite numbers."""
    thousands = _OTHER_MARK[decimal]
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{decimal}\d*)?")
    values = np.empty(len(cells))
    for i, (line, cell) in enumerate(cells):
        plain = _normalise(cell)
        if thousands in plain:
            plain = plain.replace(thousands, "") if grouped.fullmatch(plain) else ""
        try:
            value = math.nan if "_" in plain else float(plain.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            fault = f"= {checks.shown(cell)} is not a finite number" if cell else "is missing"
            mark = f" with '{decimal}' as the decimal mark" if thousands in cell else ""
            raise file.error(line, f"{key} {fault}{mark}")
        values[i] = value
    return values


def _normalise(cell: str) -> str:
    """Remove a trailing comment, typographic signs, Fortran exponents and gaps in thousands."""
    cell = cell.partition(" #")[0].rstrip().translate(_TO_ASCII)
    if len(cell) > 6 and cell[-4] in "-+":  # Fortran drops the E of an exponent of three digits
        cell = re.sub(r"^([-+]?\d?\.\d+)([-+][1-3]\d\d)$", r"\1e\2", cell)
    return re.sub(r"[^-+\d.,]", "", cell) if _GROUPED.fullmatch(cell) else cell
