"""Lists of pairs, such as x and z, written several pairs to a line."""

import re

import numpy as np

from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.blocks import find_block
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.tables.headers import HEADINGS, heading, headings
from gpu_elastic.formats.text import File

_UNORDERED = f"{HEADINGS['z']} {HEADINGS['value']}".split()


def unwrap_pairs(keys: Keys, file: File, lines: list[Line]) -> list[Line]:
    """Give each pair a line, where a line holds several and their x or time runs in order."""
    listed = keys.get("columns", ["", ""])
    narrow = all(len(re.findall(r"[\d.]+", line)) < 4 for _, line in lines[-2:])
    if narrow or not isinstance(listed, list) or len(listed) != 2:
        return lines
    try:
        block = find_block(file, lines)
        count = block.lines[:1] if len(block.lines) > 1 and len(block.rows[0][1]) == 1 else []
        header = [(n, headings(line, block.separator)) for n, line in block.titles[-1:]]
        block = block.below(len(count)) if count else block
        width = len(block.rows[0][1])
        if width < 4 or any(len(row) % 2 for _, row in block.rows):
            return lines
        steps = np.diff(block.values(keys, "value").reshape(-1, 2), axis=0)
    except InputError:
        return lines  # the reader of tables names the fault
    # A header that repeats gives the order and the units. Any other names different columns.
    header = [(n, words) for n, words in header if len(words) == width]
    if any(words[:2] != words[2:4] for _, words in header):
        if block.has_heading("z") or block.has_heading("value"):
            return lines
        header = []
    first = header[0][1][0] if header and "columns" not in keys else str(listed[0])
    ordered = steps[:, int(heading(first)[0] in _UNORDERED)]
    if len(steps) < 3 or not ((ordered > 0).all() or (ordered < 0).all()):
        return lines
    mark = "\t" if block.separator == cells.SPACES else block.separator
    pairs = [(n, mark.join(row[i : i + 2])) for n, row in block.rows for i in range(0, len(row), 2)]
    return [(n, mark.join(words[:2])) for n, words in header] + count + pairs
