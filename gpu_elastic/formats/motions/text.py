"""Ground motions as text: PEER's AT2, VT2 and DT2, ESM's files, and tables."""

import re
from dataclasses import replace

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.formats import motion_units, units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.motion_units import MotionUnit
from gpu_elastic.formats.motions import labels
from gpu_elastic.formats.motions.labels import ColumnLabel, MotionHeader
from gpu_elastic.formats.motions.samples import MotionSamples
from gpu_elastic.formats.tables.blocks import NumberBlock, find_block
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.tables.columns import read_lines
from gpu_elastic.formats.tables.pairs import unwrap_pairs
from gpu_elastic.formats.tables.records import check_lines, read_record
from gpu_elastic.formats.text import File

KEYS = ("file", "columns", "decimal", "encoding", "skip", "wrapped")
MAX_JITTER = 0.3  # of an interval: rounding moves a time less, and a lost row more
_COLUMNS_ADVICE = 'List them in order, as in columns = ["time", "", "value"]'
_INTEGER = re.compile(r"[-+]?\d+")
_PEER_SUFFIXES = {".dt2": "displacement", ".vt2": "velocity", ".at2": "acceleration"}


def read(keys: Keys) -> MotionSamples:
    """Read a ground motion from the text file that ``keys`` name."""
    text, lines = read_lines(keys)
    file = text.file
    header = labels.header(lines)
    data = [line for line in lines if line[0] > header.end]
    if not _states_interval(keys, header):
        data = unwrap_pairs(keys, file, data)
    block = _with_decimal_commas(keys, find_block(file, data))
    header = labels.header(_lines_above(block, lines))
    block, header = _without_count(block, header)
    columns = labels.columns(_lines_above(block, lines), block)

    label = ColumnLabel()
    interval = header.interval
    if indices := _choose_columns(keys, block, header, columns):
        time_index, value_index = indices
        check_lines(block, ragged=False)
        values = block.values(keys, "value", place=value_index)
        label = columns[value_index]
        if time_index is not None:
            interval = _column_interval(keys, block, header, time_index, columns[time_index])
    else:
        values = _wrapped_values(keys, block, header)
    unit, quantity = _unit_and_quantity(file, header, label)
    return MotionSamples(file.name, _trim_to_count(file, values, header), interval, unit, quantity)


def _lines_above(block: NumberBlock, lines: list[Line]) -> list[Line]:
    first_number = block.lines[0][0]
    return [line for line in lines if line[0] < first_number]


def _column_interval(
    keys: Keys, block: NumberBlock, header: MotionHeader, index: int, label: ColumnLabel
) -> float | None:
    """Return the interval of a column of times, which must agree with the header's."""
    interval = _even_interval(keys, block, index, label)
    if interval == 1 and not label.time and _states_interval(keys, header):
        return header.interval  # the column counts the samples
    if header.interval and abs(interval / header.interval - 1) > 1e-3:
        raise InputError(
            f"{block.file.name} states an interval of {header.interval:g} s, but its times are "
            f"{interval:g} s apart"
        )
    return interval


def _unit_and_quantity(
    file: File, header: MotionHeader, label: ColumnLabel
) -> tuple[MotionUnit | None, str | None]:
    """Return what a column holds: by its heading, else the header, else the file's suffix."""
    if label.unit:
        if header.unit and label.unit.order == header.unit.order and label.unit != header.unit:
            raise InputError(f"{file.name} says both {header.unit.name} and {label.unit.name}")
        return label.unit, label.quantity
    if label.quantity not in (None, header.quantity):
        # The header's unit does not apply if the header speaks of another quantity.
        return None if header.quantity else header.unit, label.quantity
    if header.unit or header.quantity:
        return header.unit, header.quantity
    return None, _PEER_SUFFIXES.get(file.path.suffix.lower())


def _with_decimal_commas(keys: Keys, block: NumberBlock) -> NumberBlock:
    """Take rows such as 0,25 for one number, unless they begin with rising times."""
    rows = [row for _, row in block.rows[:50]]
    if not all(len(row) == 2 and _INTEGER.fullmatch(row[0]) for row in rows):
        return block
    rising = all(np.diff([int(row[0]) for row in rows]) > 0)
    two_columns = rising or len(checks.listed("columns", keys.get("columns", []))) > 1
    if two_columns or block.separator != ",":
        return block
    return replace(block, separator=";")


def _without_count(block: NumberBlock, header: MotionHeader) -> tuple[NumberBlock, MotionHeader]:
    """Move a first line with the number of samples, and perhaps their interval, to the header."""
    first, *below = (row for _, row in block.rows)
    counts = {str(len(below)), str(sum(map(len, below)))}
    all_integers = all(_INTEGER.fullmatch(row[0]) for row in below[:50])
    if header.count or len(first) > 2 or first[0] not in counts or all_integers:
        return block, header
    interval = labels.positive(first[1]) if len(first) == 2 else header.interval
    return block.below(1), replace(header, count=int(first[0]), interval=interval)


def _choose_columns(
    keys: Keys, block: NumberBlock, header: MotionHeader, columns: list[ColumnLabel]
) -> tuple[int | None, int] | None:
    """Return the index of the column of times, if there is one, and that of the values.

    Return None if the samples are wrapped: they run on from line to line.
    """
    width = len(columns)
    name = block.file.name
    wrapped = checks.flag("wrapped", keys.get("wrapped", False))
    if "columns" in keys:
        words = checks.listed("columns", keys["columns"])
        roles = [checks.choice("columns", word, ["time", "value", ""]) for word in words]
        if roles.count("value") != 1 or roles.count("time") > 1 or len(roles) != width or wrapped:
            raise InputError(
                f"columns = {roles} must list the {width} columns of {name}, with one value, and "
                "cannot go with wrapped = true"
            )
        return roles.index("time") if "time" in roles else None, roles.index("value")
    if width == 1:
        return None, 0
    if wrapped:
        return None

    times = [k for k, column in enumerate(columns) if column.time]
    needs_times = width == 2 and not _states_interval(keys, header)
    if not times and (_starts_with_times(keys, block) or needs_times):
        times = [0]
    if not (times or any(column.quantity or column.unit for column in columns[1:])):
        return None

    quantity = keys.text("quantity", "").strip().lower()
    if "units" in keys:
        quantity = motion_units.named("units", keys["units"]).quantity
    candidates = [k for k in range(width) if k not in times]
    # Beside columns that name a quantity, those that do not are remarks.
    candidates = [k for k in candidates if columns[k].quantity] or candidates
    matches = [k for k in candidates if len(candidates) == 1 or columns[k].quantity == quantity]
    if len(matches) != 1 or len(times) > 1:
        distinct = len({columns[k].quantity for k in candidates} - {None}) == len(candidates)
        advice = "Give quantity, to choose one" if distinct else _COLUMNS_ADVICE
        raise InputError(f"{name} has {len(candidates)} columns that could be the motion. {advice}")
    return times[0] if times else None, matches[0]


def _states_interval(keys: Keys, header: MotionHeader) -> bool:
    return bool(header.interval) or "interval" in keys


def _starts_with_times(keys: Keys, block: NumberBlock) -> bool:
    """Return whether the first column keeps rising, which no motion does for long."""
    if len(block.rows) <= 8:
        return False
    rises = np.diff(block.values(keys, "time", place=0)) > 0
    return rises.mean() > 0.95


def _wrapped_values(keys: Keys, block: NumberBlock, header: MotionHeader) -> Array:
    """Return every number of a block, line by line."""
    if header.count and header.count != len(block.rows):
        check_lines(block)
        return block.values(keys, "value")
    options = {key: keys[key] for key in KEYS if key in keys}
    options["skip"] = block.lines[0][0] - 1
    return read_record(Keys(keys.path, options, keys.folder))


def _even_interval(keys: Keys, block: NumberBlock, index: int, label: ColumnLabel) -> float:
    """Fit an interval to a column of times, which may be rounded but must be evenly spaced."""
    times = block.values(keys, "time", place=index) * units.to_si("time", label.time_unit)
    if times.size < 2:
        raise InputError(f"{block.file.name} has one row")
    elapsed = times - times[0]
    numbers = np.arange(times.size)
    interval, intercept = np.polyfit(numbers, elapsed, 1)
    jitter = abs(elapsed - intercept - interval * numbers).max()
    if not (interval > 0 and jitter < MAX_JITTER * interval):
        steps = np.diff(times)
        usual = np.median(steps)
        worst = abs(steps - usual).argmax()
        raise block.file.error(
            block.lines[worst + 1][0],
            f"the time moves on by {steps[worst]:g} s, but mostly by {usual:g} s. A record "
            "must be evenly sampled, with rising times",
        )
    return float(f"{interval:.9g}")


def _trim_to_count(file: File, values: Array, header: MotionHeader) -> Array:
    """Return as many values as the header counts. PEER's files may pad their last line with 0."""
    if header.count is None or (header.count <= values.size and not values[header.count :].any()):
        return values[: header.count]
    reason = f"{file.name} counts {header.count:,} samples in its header, but has {values.size:,}"
    if not 0 < values.size - header.count < 10:
        raise InputError(f"{reason}. To read them anyway, give skip = {header.end}")
    warn(f"{reason}. The last are dropped")
    return values[: header.count]
