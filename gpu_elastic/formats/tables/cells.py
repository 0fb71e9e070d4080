"""How people write tables: what separates the cells, and how numbers are spelled in them."""

import csv
import math
import re
from collections.abc import Sequence

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.text import File

# A line's number in its file, with its text or its cells.
Line = tuple[int, str]
Row = tuple[int, list[str]]
SPACES = " "
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*(?<![.,]),?|\d+\.|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019\u00a0\u202f\u2009]\d{3})+([.,]\d+)?")
# A number whose one mark could be the decimal one or could group thousands.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WORD = re.compile(r'"([^"]*)"|((?:[^ \t(\[]|[(\[][^()\[\]]*[)\]]|[(\[])+)')
_FULL_WIDTH = {code + 0xFEE0: code for code in map(ord, "0123456789+-.")}
_PLAIN = str.maketrans("\u2212\u2013dD", "--ee") | _FULL_WIDTH
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|NAME\?|[A-Z/0]{3,7}!|#+[,;\t])")


def is_comment(line: str) -> bool:
    """A spreadsheet's error, such as #DIV/0!, starts a damaged row and not a comment."""
    return _COMMENT.match(line) is not None


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, trimmed and unquoted, without the empty ones at its end."""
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
    """The separator that makes the most numbers of some lines."""

    def score(separator: str) -> tuple[int, int]:
        rows = [split(line, separator) for line in lines]
        # A comma at the end of a word is no decimal comma, so it separates.
        fair = [r for r in rows if separator != SPACES or not any(c.endswith(",") for c in r)]
        found = sum(is_number(cell, separator) for row in fair for cell in row)
        return found, found - sum(map(len, rows))

    present = [mark for mark in ";|\t," if any(mark in line for line in lines)]
    best = max(present or SPACES, key=score)
    # Beside a separator that is clearly meant, spaces belong to names and to grouped digits.
    if best != "," and any(best in line.strip() for line in lines[-3:]):
        return best
    return max(best, SPACES, key=score) if score(SPACES)[0] else best


def is_number(cell: str, separator: str = ";") -> bool:
    if separator == "," and " " in cell and "#" not in cell:
        return False
    return _NUMBER.fullmatch(_plain(cell)) is not None


def decimal_mark(keys: Keys, file: File, cells: Sequence[Line], separator: str) -> str:
    """The decimal mark that the case states, else the one that a table's numbers show."""
    if "decimal" in keys:
        return keys.choice("decimal", [".", ","])
    shown: dict[str, tuple[int, str]] = {}
    doubtful = None
    for line, cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0 or not is_number(cell):
            continue
        mark = cell[last]
        if not _EITHER.fullmatch(cell.translate(_PLAIN)):
            shown.setdefault(mark if cell.count(mark) == 1 else _other(mark), (line, cell))
        elif doubtful is None and (mark == "," or separator == ";"):
            doubtful = line, cell
    if len(shown) == 2:
        (first, one), (line, other) = sorted(shown.values())
        reason = f"{other!r} has another decimal mark than {one!r} on line {first}"
        raise file.error(line, f"{reason}. Use one kind throughout")
    if doubtful and not shown:
        line, cell = doubtful
        raise file.error(
            line,
            f"{cell!r} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. State "
            'the decimal mark beside the file\'s name: decimal = "," or decimal = "."',
        )
    return next(iter(shown), ".")


def numbers(file: File, key: str, cells: Sequence[tuple[int, str]], decimal: str) -> Array:
    """One column's cells, given with their lines, as finite numbers."""
    group = _other(decimal)
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{decimal}\d*)?")
    values = np.empty(len(cells))
    for i, (line, cell) in enumerate(cells):
        plain = _plain(cell)
        if group in plain:
            plain = plain.replace(group, "") if grouped.fullmatch(plain) else ""
        try:
            value = math.nan if "_" in plain else float(plain.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            fault = f"= {checks.shown(cell)} is not a finite number" if cell else "is missing"
            mark = f" with '{decimal}' as the decimal mark" if group in cell else ""
            raise file.error(line, f"{key} {fault}{mark}")
        values[i] = value
    return values


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _plain(cell: str) -> str:
    """A cell without a remark, typographic signs, Fortran's exponent, or gaps between thousands."""
    cell = cell.partition(" #")[0].rstrip().translate(_PLAIN)
    if len(cell) > 6 and cell[-4] in "-+":  # Fortran drops the E of an exponent of three digits
        cell = re.sub(r"^([-+]?\d?\.\d+)([-+][1-3]\d\d)$", r"\1e\2", cell)
    return re.sub(r"[^-+\d.,]", "", cell) if _GROUPED.fullmatch(cell) else cell
