"""miniSEED and SAC, through ObsPy."""

import io
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.errors import InputError, require
from gpu_elastic.exports import tables
from gpu_elastic.exports.traces import Traces
from gpu_elastic.staging import Stage

NETWORK = "SY"  # the FDSN's code for synthetic data
BANDS = {"F": 1000.0, "C": 250.0, "H": 80.0, "B": 10.0, "M": 1.001, "L": 0.3, "V": 0.03, "U": 0.0}
# The instruments: a hydrophone, a gauge of volumetric strain, and a rotation sensor.
SCALAR_CODES = {"pressure": "DH", "divergence": "V1", "rotation": "J1"}
DIRECTIONS = {  # east, north and up
    "x": {"cmpaz": 90.0, "cmpinc": 90.0},
    "y": {"cmpaz": 0.0, "cmpinc": 90.0},
    "z": {"cmpaz": 0.0, "cmpinc": 0.0},
}


def write_mseed(traces: Traces, path: Path, stage: Stage, start: datetime) -> None:
    obspy = require("obspy", "obspy", "writing miniSEED")
    draft, codes = stage.claim(path), _codes(traces, "miniSEED", r"[A-Za-z0-9]{1,5}")
    labels = [f"{NETWORK}.{station}..{channel}" for station, channel in codes]
    tables.write_index([traces], tables.index_path(path), stage, labels)
    # A record's time counts microseconds. Where that cannot join records, a trace gets just one.
    size = 4096 if traces.interval >= 4e-6 else 2 ** (8 * traces.samples + 255).bit_length()
    with draft.open("wb") as file:
        for k, (label, values) in enumerate(zip(labels, traces.values(np.float64), strict=True)):
            trace = obspy.Trace(values, {"delta": traces.interval, "starttime": start})
            trace.id = label
            # In memory first, since ObsPy's writer passes over a failure to write.
            records = io.BytesIO()
            trace.write(records, "MSEED", encoding="FLOAT64", reclen=min(size, 2**19))
            if k == 0:
                _check_timing(obspy, records.getvalue(), traces)
            file.write(records.getvalue())


def write_sac(traces: Traces, folder: Path, stage: Stage, start: datetime) -> None:
    sac = require("obspy.io.sac", "obspy", "writing SAC")
    codes, recording = _codes(traces, "SAC", r"[A-Za-z0-9][A-Za-z0-9_-]{0,7}"), traces.recording
    names = [f"{NETWORK}.{station}..{channel}.sac" for station, channel in codes]
    drafts = [stage.claim(folder / name) for name in names]
    tables.write_index([traces], folder / "index.csv", stage, names)
    shared: dict[str, Any] = {
        "delta": traces.interval,
        "b": start.microsecond % 1000 / 1e6,
        "o": start.microsecond % 1000 / 1e6,
        "nzyear": start.year,
        "nzjday": start.timetuple().tm_yday,
        "nzhour": start.hour,
        "nzmin": start.minute,
        "nzsec": start.second,
        "nzmsec": start.microsecond // 1000,
        "knetwk": NETWORK,
        "kevnm": "gpu-elastic" if recording.result.complete else "INCOMPLETE",
        "kuser0": recording.units,
        "user4": traces.scale,
        "user5": traces.stretch,
    }
    parts = zip(traces, codes, drafts, traces.values(np.float32), strict=True)
    for trace, (station, channel), draft, values in parts:
        header = shared | DIRECTIONS.get(trace.component, {})
        header |= {"kstnm": station, "kcmpnm": channel, "user0": trace.x, "user1": trace.z}
        if traces.source:
            x, z = traces.source
            header |= {"user2": x, "user3": z, "dist": abs(trace.x - x) / 1000}
        content = io.BytesIO()
        sac.SACTrace(data=values, stel=trace.z, **header).write(content, byteorder="little")
        draft.write_bytes(content.getvalue())

    if not math.isclose(round(traces.interval, 6), traces.interval, rel_tol=1e-6):
        traces.notes.append(
            f"the files state their interval of {traces.interval:.7g} s, but ObsPy rounds it to "
            "microseconds unless it reads with round_sampling_interval=False. --interval or "
            "--stretch can make it whole"
        )
    if others := {path.name for path in folder.glob("*.sac")} - set(names):
        traces.notes.append(f"{folder} also holds {len(others):,} other SAC files, which were kept")


def start_of(given: str | datetime | None) -> datetime:
    """The moment of t = 0, in UTC."""
    try:
        moment = datetime.fromisoformat(str(given or "1970-01-01"))
    except ValueError:
        raise InputError(
            f"start_time = {checks.shown(given)} must be written like 2024-03-01T12:00:00"
        ) from None
    if not 1900 <= moment.year <= 2100:  # readers tell the byte order from a plausible year
        raise InputError(f"start_time = {moment.isoformat()} must be in the years 1900 to 2100")
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def station_codes(names: Sequence[str], pattern: str) -> list[str]:
    """A name that fits and is the first of its kind stays. Others get a number that is free."""
    owners: dict[str, int] = {}  # without regard to case, as some file systems are
    for k, name in enumerate(names):
        if re.fullmatch(pattern, name):
            owners.setdefault(name.upper(), k)
    codes, free = [], 0
    for k, name in enumerate(names):
        if owners.get(name.upper()) != k:
            free = max(free, k)
            while (name := _numbered(free)) in owners:
                free += 1
            free += 1
        codes.append(name)
    return codes


def _numbered(k: int) -> str:
    """R0000 to R9999, and then five digits in base 36 that begin with a numeral."""
    return f"R{k:04}" if k < 10**4 else np.base_repr(k, 36).zfill(5)


def _codes(traces: Traces, kind: str, pattern: str) -> list[tuple[str, str]]:
    """The station and channel of each trace."""
    names = traces.recording.names
    stations = station_codes(names, pattern)
    changed = [pair for pair in zip(names, stations, strict=True) if pair[0] != pair[1]]
    if changed:
        traces.notes.append(
            f"{len(changed):,} of the names repeat or do not fit {kind}, so they got codes, such "
            f"as {changed[0][1]} for {changed[0][0]!r}. The index lists them all"
        )
    band = next(code for code, least in BANDS.items() if least * traces.interval <= 1 + 1e-9)
    return [(stations[t.row], band + _sensor(traces, t.component)) for t in traces]


def _sensor(traces: Traces, component: str) -> str:
    """After X: S for a fibre, a direction's letter, or else the component's place in the file."""
    if not component:
        return SCALAR_CODES[traces.recording.quantity]
    if traces.recording.fibre is not None:
        return "XS"
    place = traces.recording.components[component]
    return "X" + (component.upper() if component in DIRECTIONS else str(place + 1))


def _check_timing(obspy: Any, records: bytes, traces: Traces) -> None:
    """The format's limits on rates are intricate, so see what a reader makes of the first trace."""
    read = obspy.read(io.BytesIO(records), "MSEED")
    if len(read) != 1 or not math.isclose(read[0].stats.delta, traces.interval, rel_tol=1e-6):
        raise InputError(
            f"miniSEED cannot time {traces.samples:,} samples that are {traces.interval:g} s "
            "apart. Scale times with --stretch, or use sac or csv"
        )
