"""Files of recorded ground motion: PEER, ESM, SAC, miniSEED and tables."""

from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.formats import motion_units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.motions import labels, seismological, text
from gpu_elastic.formats.motions.samples import MotionSamples
from gpu_elastic.formats.text import read_head

_RECORD_OPTIONS = ("scale", "delay", "max_frequency", "min_frequency")  # passed on unchecked
_COMMON_KEYS = ("units", "quantity", "interval", "window", *_RECORD_OPTIONS)


def is_record(keys: Keys) -> bool:
    """Return whether a wavelet that names no kind is a ground motion, and not just a shape."""
    if "units" in keys or "quantity" in keys:
        return True
    if "file" not in keys:
        return False
    with keys.error_context():
        file = keys.file()
        lines = list(enumerate(read_head(file)[1].splitlines(), 1))
        self_describing = seismological.format_of(file) or labels.is_strong_motion(lines)
    if self_describing and not any(key in keys for key in ("interval", "skip", "columns")):
        return True
    if unit := labels.rate_unit(lines):
        warn(
            f"{keys.path}: {file.name} holds {unit.quantity} in {unit.name}, but its numbers are "
            'taken for g(t) as they are. Give kind = "record" to convert them to a displacement, '
            'or kind = "sampled" if that is meant'
        )
    return False


def read_motion(keys: Keys) -> dict[str, Any]:
    """Read the ground motion that a wavelet's keys describe, and return a `Record`'s arguments."""
    if keys.one_of("file", "values") == "values":
        keys.allow(["values", *_COMMON_KEYS])
        samples = MotionSamples("the case", np.array(keys.numbers("values")))
    elif file_format := seismological.format_of(keys.file()):
        samples = seismological.read(keys.allow(["file", "channel", *_COMMON_KEYS]), file_format)
    else:
        samples = text.read(keys.allow([*text.KEYS, *_COMMON_KEYS]))
    interval = _interval(keys, samples)
    return {
        "interval": interval,
        "units": _unit(keys, samples).name,
        "values": _window(keys, samples.values, interval),
        "name": keys.text("file", ""),
        **{key: keys[key] for key in _RECORD_OPTIONS if key in keys},
    }


def _interval(keys: Keys, samples: MotionSamples) -> float:
    """Return the sampling interval, from the keys or the file. They must not disagree."""
    if "interval" not in keys:
        if samples.interval is None:
            raise InputError(f"{samples.origin} gives no times: give interval, in seconds")
        return samples.interval
    interval = checks.positive("interval", keys["interval"])
    if samples.interval and abs(interval / samples.interval - 1) > 1e-3:
        raise InputError(
            f"interval = {interval:g} contradicts {samples.origin}, whose samples are "
            f"{samples.interval:g} s apart. Leave it out"
        )
    return interval


def _unit(keys: Keys, samples: MotionSamples) -> motion_units.MotionUnit:
    """Return the unit of the samples, from the keys or the file. They must not disagree."""
    origin = samples.origin
    if "units" in keys:
        unit = motion_units.named("units", keys["units"])
        subject = f"units = {keys['units']!r}"
    elif samples.unit:
        unit = samples.unit
        subject = f"the unit {unit.name}"
    else:
        content = f"holds {samples.quantity}, but " if samples.quantity else ""
        raise InputError(
            f"{origin} {content}states no units that are known{samples.remark}. Give units, such "
            'as "g", "cm/s2", "m/s" or "mm"'
        )
    if samples.unit and samples.unit != unit:
        raise InputError(
            f"{subject} contradicts {origin}, which is in {samples.unit.name}. Leave it out. To "
            "change the motion's size, give scale"
        )
    if samples.quantity not in (None, unit.quantity):
        raise InputError(f"{subject} is of {unit.quantity}, but {origin} holds {samples.quantity}")
    quantity = keys.choice("quantity", motion_units.QUANTITIES, unit.quantity)
    if quantity != unit.quantity:
        raise InputError(f"quantity = {quantity!r}, but {subject} is of {unit.quantity}")
    return unit


def _window(keys: Keys, values: Array, interval: float) -> Array:
    """Return the samples within the key ``window``, or all of them."""
    if "window" not in keys:
        return values
    start, stop = keys.pair("window")
    end = interval * (values.size - 1)
    if not 0 <= start < stop <= end + 1.5 * interval:
        raise InputError(
            f"window = [{start:g}, {stop:g}] must be a span within the record, 0 to {end:g} s"
        )
    return values[round(start / interval) : round(stop / interval) + 1]
