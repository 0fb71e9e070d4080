"""Files of recorded ground motion."""

import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.errors import CaseWarning, InputError, within
from gpu_elastic.formats import motion_units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.motions import labels, seismological, text
from gpu_elastic.formats.motions.samples import Samples
from gpu_elastic.formats.text import opening
from gpu_elastic.model.record import Record

_PASSED = ("scale", "delay", "max_frequency", "min_frequency")
_COMMON = ("units", "quantity", "interval", "window", *_PASSED)


def is_record(keys: Keys) -> bool:
    """Whether a wavelet that names no kind is a ground motion, and not just a shape."""
    if "units" in keys or "quantity" in keys:
        return True
    if "file" not in keys:
        return False
    with keys.blamed():
        file = keys.file()
        lines = list(enumerate(opening(file)[1].splitlines(), 1))
        whole = seismological.format_of(file) or labels.is_strong_motion(lines)
    if whole and not any(key in keys for key in ("interval", "skip", "columns")):
        return True
    if unit := labels.rate_unit(lines):
        warnings.warn(
            f"{keys.path}: {file.name} holds {unit.quantity} in {unit.name}, but its numbers are "
            'taken for g(t) as they are. Give kind = "record" to convert them to a displacement, '
            'or kind = "sampled" if that is meant',
            CaseWarning,
            stacklevel=2,
        )
    return False


def read_path(path: str | os.PathLike[str], keys: Mapping[str, Any]) -> Record:
    name = os.fspath(checks.instance("path", path, str, os.PathLike))
    given = {key: value for key, value in keys.items() if value is not None}
    return read_motion(Keys("record", {"file": name, **given}, Path()))


def read_motion(keys: Keys) -> Record:
    with keys.blamed(), np.errstate(all="ignore"):
        if keys.one_of("file", "values") == "values":
            keys.allow(["values", *_COMMON])
            samples = Samples("the case", np.array(keys.numbers("values")))
        elif form := seismological.format_of(keys.file()):
            samples = seismological.read(keys.allow(["file", "channel", *_COMMON]), form)
        else:
            samples = text.read(keys.allow([*text.KEYS, *_COMMON]))
        interval, unit = _interval(keys, samples), _unit(keys, samples)
        options = {key: keys[key] for key in _PASSED if key in keys}
        values, name = _window(keys, samples.values, interval), keys.text("file", "")
        with within(name) if name else nullcontext():
            return Record(values, interval, unit.name, name=name, **options)


def _interval(keys: Keys, samples: Samples) -> float:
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


def _unit(keys: Keys, samples: Samples) -> motion_units.Unit:
    own, origin = samples.unit, samples.origin
    unit = motion_units.named("units", keys["units"]) if "units" in keys else own
    if unit is None:
        held = f"holds {samples.quantity}, but " if samples.quantity else ""
        raise InputError(
            f"{origin} {held}states no units that are known{samples.remark}. Give units, such as "
            '"g", "cm/s2", "m/s" or "mm"'
        )
    said = f"units = {keys['units']!r}" if "units" in keys else f"the unit {unit.name}"
    if own and unit != own:
        raise InputError(
            f"{said} contradicts {origin}, which is in {own.name}. Leave it out. To change the "
            "motion's size, give scale"
        )
    if samples.quantity not in (None, unit.quantity):
        raise InputError(f"{said} is of {unit.quantity}, but {origin} holds {samples.quantity}")
    quantity = keys.choice("quantity", motion_units.QUANTITIES, unit.quantity)
    if quantity != unit.quantity:
        raise InputError(f"quantity = {quantity!r}, but {said} is of {unit.quantity}")
    return unit


def _window(keys: Keys, values: Any, interval: float) -> Any:
    if "window" not in keys:
        return values
    start, stop = keys.pair("window")
    end = interval * (values.size - 1)
    if not 0 <= start < stop <= end + 1.5 * interval:
        raise InputError(
            f"window = [{start:g}, {stop:g}] must be a span within the record, 0 to {end:g} s"
        )
    return values[round(start / interval) : round(stop / interval) + 1]
