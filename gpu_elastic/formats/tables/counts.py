"""Tables that start with a row count, and SPECFEM2D interfaces files, which hold several."""

import re
from itertools import pairwise

import numpy as np

from gpu_elastic import checks
from gpu_elastic.errors import InputError, warn
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.text import File

# A whole number alone on its line, but for a remark such as "! points" or "layers".
_COUNT = re.compile(r'[\s"]*\+?(\d{1,9})(?:[.,]0*)?["\s,;|]*(?:[#!%/].*|\s[^\W\d]{2}\D*)?')
_NUMBER_START = re.compile(r"(?<![^\s,;|\"])[-+\u2212]?[.,]?\d")


def count_on(line: str) -> int | None:
    """Return the count that a line holds, or None if it is not a lone whole number."""
    match = _COUNT.fullmatch(line)
    return int(match[1]) if match and not re.match(r"\s*\d+,0", line) else None


def without_count(keys: Keys, file: File, lines: list[Line]) -> tuple[list[Line], bool]:
    """Return the lines without a leading row count, and whether there was one."""
    data = _numeric_lines(lines)
    if len(data) < 2:
        return lines, False
    (number, first), (second_number, second) = data[:2]
    rows = len(data) - 1
    count = count_on(first)
    # In a single column, a count cannot be told from a row.
    if count is None or not _has_several_cells(second):
        may_be_size = rows > 2 and re.fullmatch(rf"\s*{rows}([\s,;]+2)?\s*", first)
        if may_be_size and "skip" not in keys:
            warn(
                f"{file.name}, line {number}: {first.strip()!r} is read as a row, but may count "
                "the rows. Give skip, the number of lines above the rows"
            )
        return lines, False
    if count == rows:
        return [(n, line) for n, line in lines if n != number], True
    above = [line for n, line in cells.uncommented(lines) if n < second_number]
    if len(above) > 1 or re.match(r"[^#!%/]*[^\W\d]", first):
        return lines, False  # with a header or words, it is a title or a short row
    raise file.error(
        number,
        f"it counts {count:,} rows, but {rows:,} follow. The file may be truncated, or hold "
        f"several tables. If this is no count, give skip = {number}",
    )


def interfaces(file: File, lines: list[Line]) -> list[list[Line]]:
    """Return the lines of each interface's points, or [] if this is not an interfaces file.

    The file starts with the number of interfaces. Each gives its number of points and lists them.
    Last come the numbers of spectral elements between the interfaces.
    """
    head = _numeric_lines(lines[:200])
    if len(head) < 3 or any(count_on(line) is None for _, line in head[:2]):
        return []
    first_line, _ = head[0]
    data = [
        (number, content)
        for number, line in cells.uncommented(lines)
        if number >= first_line and (content := re.split("[#!]", line)[0]).strip()
    ]
    count_indices = [i for i, (_, line) in enumerate(data) if count_on(line) is not None]
    sections = []
    for start, stop in pairwise([*count_indices[1:], len(data)]):
        (number, line), *points = data[start:stop]
        if not points:
            continue  # a number of elements
        sections.append(points)
        count = count_on(line)
        if count != len(points):
            reason = f"it counts {count:,} points of interface {len(sections)}"
            raise file.error(number, f"{reason}, but {len(points):,} rows follow")
    if sections:
        number, line = data[0]
        count = count_on(line)
        if count != len(sections):
            raise file.error(
                number, f"it counts {count} interfaces, but the file has {len(sections)}"
            )
    return sections


def chosen_interface(keys: Keys, heights: list[tuple[float, float]], top: bool) -> int:
    """Return the index of the interface that a case means, given the lowest and highest z of each.

    For the domain's ``top``, the default is the highest interface.
    """
    name = keys.name("interface")
    if "interface" in keys:
        number = checks.integer(name, keys["interface"])
        if number <= len(heights):
            return number - 1
        fault = f"= {number} is too large"
    elif top or len(heights) == 1:
        return int(np.argmax(np.sum(heights, axis=1)))
    else:
        fault = "is missing"
    listing = "; ".join(
        f"{i} at z = {low:g} to {high:g}" if high > low else f"{i} at z = {low:g}"
        for i, (low, high) in enumerate(heights[:20], 1)
    )
    raise InputError(
        f"{name} {fault}: {keys['file']} has {len(heights)} interfaces "
        f"({listing}). Choose one, as in interface = 1"
    )


def _has_several_cells(line: str) -> bool:
    return count_on(line) is None and re.search(r"[^\s,;|][\s,;|]+[^\s,;|#!]", line) is not None


def _numeric_lines(lines: list[Line]) -> list[Line]:
    """Return the lines that hold a number, from the first that begins with one."""
    data = [(n, line) for n, line in cells.uncommented(lines) if _NUMBER_START.search(line)]
    for i, (_, line) in enumerate(data[:200]):
        if _NUMBER_START.match(line.strip(' \t"')):
            return data[i:]
    return data
