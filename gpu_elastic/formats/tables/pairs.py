"""Lists of pairs, such as x and z, written several pairs to a line."""

import re

import numpy as np

from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.blocks import find_block
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.tables.headers import heading, headings, is_heading_of
from gpu_elastic.formats.text import File


def unwrap_pairs(keys: Keys, file: File, lines: list[Line]) -> list[Line]:
    """Give each pair its own line, if a line holds several and their x or time is monotonic.

    The lines of any other file are returned unchanged.
    """
    columns = keys.get("columns", ["", ""])
    narrow = all(len(re.findall(r"[\d.]+", line)) < 4 for _, line in lines[-2:])
    if narrow or not isinstance(columns, list) or len(columns) != 2:
        return lines
    try:
        block = find_block(file, lines)
        header_line, title = block.titles[-1] if block.titles else (0, "")
        header = headings(title, block.separator)
        count_lines = []
        if len(block.lines) > 1 and len(block.first_row) == 1:
            count_lines = block.lines[:1]
            block = block.below(1)
        width = len(block.first_row)
        if width < 4 or any(len(row) % 2 for _, row in block.rows):
            return lines
        steps = np.diff(block.values(keys, "value").reshape(-1, 2), axis=0)
    except InputError:
        return lines  # the table reader will name the fault

    # A header that repeats gives the order and the units. Any other names different columns.
    if len(header) != width:
        header = []
    elif header[:2] != header[2:4]:
        if block.has_heading("z") or block.has_heading("value"):
            return lines
        header = []
    first_column = heading(header[0] if header and "columns" not in keys else str(columns[0])).word
    ordinate_first = is_heading_of("z", first_column) or is_heading_of("value", first_column)
    abscissa_steps = steps[:, 1 if ordinate_first else 0]
    if len(steps) < 3 or not ((abscissa_steps > 0).all() or (abscissa_steps < 0).all()):
        return lines

    separator = "\t" if block.separator == cells.SPACES else block.separator
    header_lines = [(header_line, separator.join(header[:2]))] if header else []
    pair_lines = [
        (number, separator.join(row[i : i + 2]))
        for number, row in block.rows
        for i in range(0, len(row), 2)
    ]
    return [*header_lines, *count_lines, *pair_lines]
