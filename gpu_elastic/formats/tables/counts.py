"""Tables that count their rows first, and SPECFEM2D interfaces files, which hold several such."""

import re
import warnings

import numpy as np

from gpu_elastic import checks
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.text import File

# A whole number alone on its line, but for a remark such as "! points" or "layers".
_COUNT = re.compile(r'[\s"]*\+?(\d{1,9})(?:[.,]0*)?["\s,;|]*(?:[#!%/].*|\s[^\W\d]{2}\D*)?')
_NUMERIC = re.compile(r"(?<![^\s,;|\"])[-+\u2212]?[.,]?\d")


def count_on(line: str) -> int | None:
    match = _COUNT.fullmatch(line)
    return int(match[1]) if match and not re.match(r"\s*\d+,0", line) else None


def without_count(keys: Keys, file: File, lines: list[Line]) -> tuple[list[Line], bool]:
    """The lines without the count that leads their rows, and whether there was one."""
    data = _data(lines)
    if len(data) < 2:
        return lines, False
    (number, first), rows = data[0], len(data) - 1
    count = count_on(first)
    if count is None or not _is_wide(data[1][1]):
        sized = rows > 2 and re.fullmatch(rf"\s*{rows}([\s,;]+2)?\s*", first)
        if sized and "skip" not in keys:
            warnings.warn(
                f"{file.name}, line {number}: {first.strip()!r} is read as a row, but may count "
                "the rows. Give skip, the number of lines above the rows",
                CaseWarning,
                stacklevel=2,
            )
        return lines, False
    if count == rows:
        return [line for line in lines if line[0] != number], True
    above = [line for n, line in lines if n < data[1][0] and not cells.is_comment(line)]
    if len(above) > 1 or re.match(r"[^#!%/]*[^\W\d]", first):
        return lines, False  # with a header or words, it is a title or a short row
    raise file.error(
        number,
        f"it counts {count:,} rows, but {rows:,} follow. The file may be truncated, or hold "
        f"several tables. If this is no count, give skip = {number}",
    )


def interfaces(file: File, lines: list[Line]) -> list[list[Line]]:
    """The lines of each interface's points. There are none in a file of another kind.

    The file counts its interfaces. Each counts its points and lists them. Last come the numbers
    of spectral elements between them.
    """
    data = _data(lines[:200])
    if len(data) < 3 or None in (count_on(data[0][1]), count_on(data[1][1])):
        return []
    data = [(n, line) for n, line in lines if n >= data[0][0] and not cells.is_comment(line)]
    data = [(n, text) for n, line in data if (text := re.split("[#!]", line)[0]).strip()]
    marks = [i for i, (_, line) in enumerate(data) if count_on(line) is not None]
    found = []
    for start, stop in zip(marks[1:], [*marks[2:], len(data)], strict=True):
        if stop == start + 1:
            continue  # a number of elements
        number, count = data[start][0], count_on(data[start][1])
        found.append(data[start + 1 : stop])
        if count != len(found[-1]):
            reason = f"it counts {count:,} points of interface {len(found)}"
            raise file.error(number, f"{reason}, but {len(found[-1]):,} rows follow")
    if found and count_on(data[0][1]) != len(found):
        reason = f"it counts {count_on(data[0][1])} interfaces, but the file has {len(found)}"
        raise file.error(data[0][0], reason)
    return found


def chosen_interface(keys: Keys, heights: list[tuple[float, float]], top: bool) -> int:
    """The index of the interface that a case means, given the lowest and highest z of each."""
    if "interface" in keys:
        number = checks.whole(keys.name("interface"), keys["interface"])
        if number <= len(heights):
            return number - 1
    elif top or len(heights) == 1:
        return int(np.argmax(np.sum(heights, axis=1)))
    listed = "; ".join(
        f"{i} at z = {low:g}" + (f" to {high:g}" if high > low else "")
        for i, (low, high) in enumerate(heights[:20], 1)
    )
    fault = f"= {keys['interface']} is too large" if "interface" in keys else "is missing"
    raise InputError(
        f"{keys.name('interface')} {fault}: {keys['file']} has {len(heights)} interfaces "
        f"({listed}). Choose one, as in interface = 1"
    )


def _is_wide(line: str) -> bool:
    """In a single column, a count cannot be told from a row."""
    return count_on(line) is None and re.search(r"[^\s,;|][\s,;|]+[^\s,;|#!]", line) is not None


def _data(lines: list[Line]) -> list[Line]:
    """The lines from the first that begins with a number, without comments and headers."""
    data = [(n, line) for n, line in lines if _NUMERIC.search(line) and not cells.is_comment(line)]
    first = next(
        (i for i, (_, line) in enumerate(data[:200]) if _NUMERIC.match(line.strip(' \t"'))), 0
    )
    return data[first:]
