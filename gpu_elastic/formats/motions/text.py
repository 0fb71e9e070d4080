"""Ground motions as text: PEER's AT2, VT2 and DT2, ESM's files, and tables."""

import re
import warnings
from dataclasses import replace

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.formats import motion_units, units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.motions import labels
from gpu_elastic.formats.motions.labels import Column, Header
from gpu_elastic.formats.motions.samples import Samples
from gpu_elastic.formats.tables.blocks import Block, find_block
from gpu_elastic.formats.tables.columns import read_lines
from gpu_elastic.formats.tables.pairs import unwrap_pairs
from gpu_elastic.formats.tables.records import check_lines, read_record
from gpu_elastic.formats.text import File

KEYS = ("file", "columns", "decimal", "encoding", "skip", "wrapped")
UNEVEN = 0.3  # of an interval: rounding moves a time less, and a lost row more
_LIST = 'List them in order, as in columns = ["time", "", "value"]'


def read(keys: Keys) -> Samples:
    text, lines = read_lines(keys)
    file = text.file
    end = labels.header(lines).end
    data = [line for line in lines if line[0] > end]
    if not labels.header(lines).interval and "interval" not in keys:
        data = unwrap_pairs(keys, file, data)
    block = find_block(file, data)
    if all(len(row) == 2 and re.fullmatch(r"[-+]?\d+", row[0]) for _, row in block.rows[:50]):
        block = _without_decimal_commas(keys, block)
    header = labels.header([line for line in lines if line[0] < block.lines[0][0]])
    block, header = _without_count(block, header)
    titles = [line for line in lines if line[0] < block.lines[0][0]]
    columns = labels.columns(titles, block)

    if places := _places(keys, block, header, columns):
        time, value = places
        check_lines(block, ragged=False)
        values, own = block.values(keys, "value", place=value), columns[value]
        interval = header.interval if time is None else _even(keys, block, time, columns[time])
        if interval == 1 and time is not None and not columns[time].time and _timed(keys, header):
            interval = header.interval  # the column counts the samples
        if interval and header.interval and abs(interval / header.interval - 1) > 1e-3:
            raise InputError(
                f"{file.name} states an interval of {header.interval:g} s, but its times are "
                f"{interval:g} s apart"
            )
    else:
        values, own, interval = _in_turn(keys, block, header), Column(), header.interval
    if own.unit and header.unit and own.unit.order == header.unit.order and own.unit != header.unit:
        raise InputError(f"{file.name} says both {header.unit.name} and {own.unit.name}")
    said = own if own.unit or own.quantity not in (None, header.quantity) else header
    unit = said.unit or (header.unit if header.quantity is None else None)
    quantity = said.quantity or own.quantity or (None if unit else _by_suffix(file))
    return Samples(file.name, _counted(file, values, header), interval, unit, quantity)


def _by_suffix(file: File) -> str | None:
    order = {".dt2": 0, ".vt2": 1, ".at2": 2}.get(file.path.suffix.lower())
    return None if order is None else motion_units.QUANTITIES[order]


def _without_decimal_commas(keys: Keys, block: Block) -> Block:
    """In a single column, 0,25 is one number. Two columns would begin with rising times."""
    first = [int(row[0]) for _, row in block.rows[:50]]
    rising = all(np.diff(first) > 0) or len(checks.listed("columns", keys.get("columns", []))) > 1
    return block if rising or block.separator != "," else replace(block, separator=";")


def _without_count(block: Block, header: Header) -> tuple[Block, Header]:
    """Pass over a first line with the number of samples, alone or with their interval."""
    (_, first), rest = block.rows[0], block.rows[1:]
    counts = {str(len(rest)), str(sum(len(row) for _, row in rest))}
    whole = all(re.fullmatch(r"[-+]?\d+", row[0]) for _, row in rest[:50])
    if header.count or len(first) > 2 or first[0] not in counts or whole:
        return block, header
    interval = labels.positive(first[1]) if len(first) == 2 else header.interval
    return block.below(1), replace(header, count=int(first[0]), interval=interval)


def _places(
    keys: Keys, block: Block, header: Header, columns: list[Column]
) -> tuple[int | None, int] | None:
    """The columns of any times and of the values. None if the numbers run on from line to line."""
    width, name = len(columns), block.file.name
    wrapped = checks.flag("wrapped", keys["wrapped"]) if "wrapped" in keys else None
    if "columns" in keys:
        given = checks.listed("columns", keys["columns"])
        order = [checks.choice("columns", word, ["time", "value", ""]) for word in given]
        if order.count("value") != 1 or order.count("time") > 1 or len(order) != width or wrapped:
            raise InputError(
                f"columns = {order} must list the {width} columns of {name}, with one value, and "
                "cannot go with wrapped = true"
            )
        return order.index("time") if "time" in order else None, order.index("value")
    if width == 1 or wrapped:
        return (None, 0) if width == 1 else None
    times = [k for k, column in enumerate(columns) if column.time]
    if not times and (_rises(keys, block) or (width == 2 and not _timed(keys, header))):
        times = [0]
    if not (times or any(column.quantity or column.unit for column in columns[1:])):
        return None
    others = [k for k in range(width) if k not in times]
    wanted = keys.text("quantity", "").strip().lower()
    if "units" in keys:
        wanted = motion_units.named("units", keys["units"]).quantity
    others = [k for k in others if columns[k].quantity] or others  # the rest are remarks
    fitting = [k for k in others if len(others) == 1 or wanted == columns[k].quantity]
    if len(fitting) != 1 or len(times) > 1:
        kinds = len({columns[k].quantity for k in others} - {None}) == len(others)
        advice = "Give quantity, to choose one" if kinds else _LIST
        raise InputError(f"{name} has {len(others)} columns that could be the motion. {advice}")
    return times[0] if times else None, fitting[0]


def _timed(keys: Keys, header: Header) -> bool:
    return bool(header.interval) or "interval" in keys


def _rises(keys: Keys, block: Block) -> bool:
    """Whether the first column could be times, which no motion does for long."""
    return len(block.rows) > 8 and bool(
        (np.diff(block.values(keys, "time", place=0)) > 0).mean() > 0.95
    )


def _in_turn(keys: Keys, block: Block, header: Header) -> Array:
    """Every number, line by line."""
    if header.count and header.count != len(block.rows):
        check_lines(block)
        return block.values(keys, "value")
    own = {key: keys[key] for key in KEYS if key in keys} | {"skip": block.lines[0][0] - 1}
    return read_record(Keys(keys.path, own, keys.folder))


def _even(keys: Keys, block: Block, place: int, column: Column) -> float:
    """The interval of times that may be rounded."""
    times = block.values(keys, "time", place=place) * units.to_si("time", column.text)
    if times.size < 2:
        raise InputError(f"{block.file.name} has one row")
    count = np.arange(times.size)
    interval, first = np.polyfit(count, times - times[0], 1)
    if not (
        interval > 0 and abs(times - times[0] - first - interval * count).max() < UNEVEN * interval
    ):
        steps = np.diff(times)
        k = int(abs(steps - np.median(steps)).argmax())
        raise block.file.error(
            block.lines[k + 1][0],
            f"the time moves on by {steps[k]:g} s, but mostly by {np.median(steps):g} s. A record "
            "must be evenly sampled, with rising times",
        )
    return float(f"{interval:.9g}")


def _counted(file: File, values: Array, header: Header) -> Array:
    """PEER's files may fill their last line with zeros."""
    if header.count is None or (header.count <= values.size and not values[header.count :].any()):
        return values[: header.count]
    reason = f"{file.name} counts {header.count:,} samples in its header, but has {values.size:,}"
    if not 0 < values.size - header.count < 10:
        raise InputError(f"{reason}. To read them anyway, give skip = {header.end}")
    warnings.warn(f"{reason}. The last are dropped", CaseWarning, stacklevel=2)
    return values[: header.count]
