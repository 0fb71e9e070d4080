"""Fields in text: a matrix with a row on each line, or a list of values with a stated shape."""

import re
import warnings

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import blocks, cells
from gpu_elastic.formats.tables.blocks import Block
from gpu_elastic.formats.tables.columns import read_lines
from gpu_elastic.formats.text import Text
from gpu_elastic.readers.models.samples import Samples, regular_axes, stated_axes, stated_layout

_PLAIN = "If all of it is values, give shape and fastest in place of axes"


def read(keys: Keys, form: str, quantity: str) -> Samples:
    text, lines = read_lines(keys)
    block = blocks.find_block(text.file, lines)
    if len(re.findall(r"(?m)^# name: ", text.content)) > 1:
        raise InputError(f'{text.file.name} holds several of Octave\'s arrays: save it with "-v7"')
    if "shape" in keys or "fastest" in keys:
        return _listed(keys, block)
    if "axes" not in keys:
        raise InputError(
            f"{keys.name('axes')} is missing: {text.file.name} is a matrix in text. Give "
            'axes = ["z", "x"] if each line is one z, or ["x", "z"] if it is one x'
        )
    flip = stated_axes(keys)
    values = _matrix(keys, block)
    _check_gaps(text, block, values.shape[1], keys.get("skip", 0))
    x, z = regular_axes(keys, values.shape[::-1] if flip else values.shape)
    _check_coordinates(block, values, keys.pair("spacing")[:: -1 if flip else 1])
    return Samples(values.T if flip else values, x, z)


def _listed(keys: Keys, block: Block) -> Samples:
    """Values in the order of a raw file, however many there are on a line."""
    if "axes" in keys:
        raise InputError("axes and shape with fastest both give the order: give one of them")
    nx, nz, fastest = stated_layout(keys)
    stored = (nx, nz) if fastest == "z" else (nz, nx)
    values = _quickly(keys, block)
    if values is None:
        values = block.values(keys, "a value", gaps=True)
    if values.size != nx * nz:
        raise InputError(
            f"shape = [{nx}, {nz}] takes {nx * nz:,} values, but {block.file.name} has "
            f"{values.size:,}. To pass over a header, give skip"
        )
    if nx != nz and values.shape == stored[::-1] and 1 not in stored:
        raise InputError(
            f'fastest = "{fastest}" makes rows of {stored[1]} values, but {block.file.name} has '
            f"{stored[1]} lines of {stored[0]}. Change fastest, or reverse the shape"
        )
    values = values.reshape(stored)
    return Samples(values if fastest == "z" else values.T, *regular_axes(keys, (nx, nz)))


def _quickly(keys: Keys, block: Block) -> Array | None:
    """The matrix, if its rows are whole and its numbers plain."""
    if block.separator == ";" or keys.get("decimal", ".") != ".":
        return None
    delimiter = None if block.separator == cells.SPACES else block.separator
    try:
        values = np.loadtxt(
            (s for _, s in block.lines), delimiter=delimiter, comments=None, ndmin=2
        )
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _matrix(keys: Keys, block: Block) -> Array:
    values = _quickly(keys, block)
    if values is None:
        # A first line may give the size, in either order.
        size = [str(len(block.rows) - 1), str(len(block.rows[-1][1]))]
        if sorted(block.rows[0][1]) == sorted(size) and size[1] != "2":
            return _matrix(keys, block.below(1))
        first, width = block.rows[0][0], len(block.rows[0][1])
        if not block.rows[0][1][0]:
            reason = "its first cell is empty, as above a column of labels"
            raise block.file.error(first, f"{reason}. Save the values alone, with NaN for none")
        for number, row in block.rows:
            if len(row) != width:
                raise block.file.error(
                    number,
                    f"it has {len(row)} values, but line {first} has {width}. To pass over a "
                    "header, give skip. If rows wrap, give shape and fastest in place of axes",
                )
        values = block.values(keys, "a value", gaps=True).reshape(-1, width)
    if 1 in values.shape:
        raise InputError(
            f"{block.file.name} has {len(values)} by {values.shape[1]} values, which is a list. "
            "Give shape = [nx, nz] and fastest in place of axes"
        )
    return values


def _check_gaps(text: Text, block: Block, width: int, skip: int) -> None:
    """To drop a row of empty cells would move all the rows below it."""
    if block.separator not in ",;":
        return
    above = enumerate(text.content.split("\n")[skip : block.lines[-1][0]], skip + 1)
    empty = [number for number, line in above if line.strip() == block.separator * (width - 1)]
    if not empty:
        return
    reason = "its cells are all empty. If it is a row of the model, write NaN in them"
    # A spreadsheet's title often has an empty row below it.
    titled = any(len(blocks.split(line, block.separator)) < width for _, line in block.titles)
    if not titled or empty[-1] > block.lines[0][0]:
        raise text.file.error(empty[-1], f"{reason}. If not, delete it")
    message = f"{text.file.name}, line {empty[-1]}, is passed over: {reason}"
    warnings.warn(f"{message}. If not, give skip = {empty[-1]}", CaseWarning, stacklevel=2)


def _check_coordinates(block: Block, values: Array, spacing: tuple[float, ...]) -> None:
    """Coordinates beside the values would pass for values. ``spacing`` is by line, then column."""
    if values.shape[1] == 3:
        counts = [np.unique(values[:, k]).size for k in (0, 1)]
        if min(counts) > 1 and counts[0] * counts[1] == len(
            np.unique(values[:, :2], axis=0)
        ) == len(values):
            raise InputError(
                f"{block.file.name} looks like rows of two coordinates and a value, not a matrix. "
                f"Save the values alone. {_PLAIN}"
            )
    for part, rows, step in (("row", values, spacing[1]), ("column", values.T, spacing[0])):
        if min(rows.shape) < 3:
            continue
        steps = np.abs(np.diff(rows[0, 1:]))  # the corner may hold anything
        even = any(
            np.allclose(steps, s, rtol=0.02, atol=0) for s in (abs(step), abs(step) / 1e3, 1)
        )
        jumps = np.nan_to_num(np.abs(np.diff(rows[:3, 1:], axis=0))).mean(axis=1)
        if even and jumps[0] > 5 * jumps[1]:
            raise block.file.error(
                block.lines[0][0],
                f"the first {part} looks like coordinates or an index. Save the values alone. "
                f"{_PLAIN}",
            )
