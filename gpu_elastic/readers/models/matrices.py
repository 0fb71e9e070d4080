"""Fields in text: a matrix with a row on each line, or a list of values with a stated shape."""

import re

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import blocks, cells
from gpu_elastic.formats.tables.blocks import NumberBlock
from gpu_elastic.formats.tables.columns import read_lines
from gpu_elastic.formats.text import Text
from gpu_elastic.readers.models.samples import FieldSamples, is_z_first, read_layout, regular_axes

_ADVICE = "Save the values alone. If all of it is values, give shape and fastest in place of axes"


def read(keys: Keys, file_format: str, quantity: str) -> FieldSamples:
    """Read a field from a text file: a matrix with ``axes``, or a list with ``shape``."""
    text, lines = read_lines(keys)
    block = blocks.find_block(text.file, lines)
    if len(re.findall(r"(?m)^# name: ", text.content)) > 1:
        raise InputError(f'{text.file.name} holds several of Octave\'s arrays: save it with "-v7"')
    if "shape" in keys or "fastest" in keys:
        return _read_list(keys, block)
    if "axes" not in keys:
        raise InputError(
            f"{keys.name('axes')} is missing: {text.file.name} is a matrix in text. Give "
            'axes = ["z", "x"] if each line is one z, or ["x", "z"] if it is one x'
        )
    z_first = is_z_first(keys)
    matrix = _read_matrix(keys, block)
    _check_empty_rows(text, block, matrix.shape[1], keys.get("skip", 0))
    values = matrix.T if z_first else matrix
    x, z = regular_axes(keys, values.shape)
    dx, dz = keys.pair("spacing")
    _check_for_coordinates(block, matrix, (dz, dx) if z_first else (dx, dz))
    return FieldSamples(values, x, z)


def _read_list(keys: Keys, block: NumberBlock) -> FieldSamples:
    """Read values in the order of a raw file, however many there are on a line."""
    if "axes" in keys:
        raise InputError("axes and shape with fastest both give the order: give one of them")
    nx, nz, fastest = read_layout(keys)
    rows, columns = (nx, nz) if fastest == "z" else (nz, nx)
    values = _try_loadtxt(keys, block)
    if values is None:
        values = block.values(keys, "a value", gaps=True)
    if values.size != nx * nz:
        raise InputError(
            f"shape = [{nx}, {nz}] takes {nx * nz:,} values, but {block.file.name} has "
            f"{values.size:,}. To pass over a header, give skip"
        )
    if nx != nz and values.shape == (columns, rows) and 1 not in values.shape:
        raise InputError(
            f'fastest = "{fastest}" makes rows of {columns} values, but {block.file.name} has '
            f"{columns} lines of {rows}. Change fastest, or reverse the shape"
        )
    values = values.reshape(rows, columns)
    return FieldSamples(values if fastest == "z" else values.T, *regular_axes(keys, (nx, nz)))


def _try_loadtxt(keys: Keys, block: NumberBlock) -> Array | None:
    """Return the matrix by NumPy's fast reader, or None unless rows are full and numbers plain."""
    if block.separator == ";" or keys.get("decimal", ".") != ".":
        return None
    delimiter = None if block.separator == cells.SPACES else block.separator
    lines = (line for _, line in block.lines)
    try:
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _read_matrix(keys: Keys, block: NumberBlock) -> Array:
    """Return the matrix that has a row on each line."""
    values = _try_loadtxt(keys, block)
    if values is None:
        # A first line may give the size, in either order.
        _, last_row = block.rows[-1]
        size = [str(len(block.rows) - 1), str(len(last_row))]
        if sorted(block.first_row) == sorted(size) and len(last_row) != 2:
            return _read_matrix(keys, block.below(1))
        if not block.first_row[0]:
            raise block.file.error(
                block.first_line,
                "its first cell is empty, as above a column of labels. Save the values alone, "
                "with NaN for none",
            )
        width = len(block.first_row)
        for number, row in block.rows:
            if len(row) != width:
                raise block.file.error(
                    number,
                    f"it has {len(row)} values, but line {block.first_line} has {width}. To pass "
                    "over a header, give skip. If rows wrap, give shape and fastest in place of "
                    "axes",
                )
        values = block.values(keys, "a value", gaps=True).reshape(-1, width)
    if 1 in values.shape:
        raise InputError(
            f"{block.file.name} has {len(values)} by {values.shape[1]} values, which is a list. "
            "Give shape = [nx, nz] and fastest in place of axes"
        )
    return values


def _check_empty_rows(text: Text, block: NumberBlock, width: int, skip: int) -> None:
    """Refuse a row of empty cells, since dropping it would move all the rows below it."""
    if block.separator not in ",;":
        return
    last_line, _ = block.lines[-1]
    lines = enumerate(text.content.split("\n")[skip:last_line], skip + 1)
    empty_row = block.separator * (width - 1)
    number = max((n for n, line in lines if line.strip() == empty_row), default=None)
    if number is None:
        return
    reason = "its cells are all empty. If it is a row of the model, write NaN in them"
    # A spreadsheet's title often has an empty row below it.
    has_title = any(len(blocks.split(line, block.separator)) < width for _, line in block.titles)
    if not has_title or number > block.first_line:
        raise text.file.error(number, f"{reason}. If not, delete it")
    message = f"{text.file.name}, line {number}, is passed over: {reason}"
    warn(f"{message}. If not, give skip = {number}")


def _check_for_coordinates(block: NumberBlock, matrix: Array, spacing: tuple[float, float]) -> None:
    """Refuse a matrix that holds coordinates beside its values.

    ``spacing`` is the distance between its rows, and that between its columns.
    """
    if matrix.shape[1] == 3:
        first_count, second_count = (np.unique(matrix[:, k]).size for k in (0, 1))
        pair_count = len(np.unique(matrix[:, :2], axis=0))
        is_grid = first_count * second_count == pair_count == len(matrix)
        if is_grid and min(first_count, second_count) > 1:
            raise InputError(
                f"{block.file.name} looks like rows of two coordinates and a value, not a matrix. "
                f"{_ADVICE}"
            )
    if min(matrix.shape) < 3:
        return
    row_spacing, column_spacing = map(abs, spacing)
    for part, rows, step in (("row", matrix, column_spacing), ("column", matrix.T, row_spacing)):
        steps = np.abs(np.diff(rows[0, 1:]))  # the corner may hold anything
        # Coordinates step by the spacing in m or in km, and an index steps by 1.
        even = any(np.allclose(steps, size, rtol=0.02, atol=0) for size in (step, step / 1e3, 1))
        first_jump, second_jump = np.nan_to_num(np.abs(np.diff(rows[:3, 1:], axis=0))).mean(axis=1)
        if even and first_jump > 5 * second_jump:
            reason = f"the first {part} looks like coordinates or an index"
            raise block.file.error(block.first_line, f"{reason}. {_ADVICE}")
