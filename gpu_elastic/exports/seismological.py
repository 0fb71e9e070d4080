"""Export of traces to miniSEED and SAC, through ObsPy."""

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
from gpu_elastic.staging import StagingArea

NETWORK = "SY"  # the FDSN's code for synthetic data
# The SEED band codes, each with its lowest sampling rate in Hz.
BANDS = {"F": 1000.0, "C": 250.0, "H": 80.0, "B": 10.0, "M": 1.001, "L": 0.3, "V": 0.03, "U": 0.0}
# The instrument codes of a hydrophone, a gauge of volumetric strain, and a rotation sensor.
SCALAR_CODES = {"pressure": "DH", "divergence": "V1", "rotation": "J1"}
DIRECTIONS = {  # SAC's azimuth and incidence in degrees, for east, north and up
    "x": {"cmpaz": 90.0, "cmpinc": 90.0},
    "y": {"cmpaz": 0.0, "cmpinc": 90.0},
    "z": {"cmpaz": 0.0, "cmpinc": 0.0},
}


def write_mseed(traces: Traces, path: Path, stage: StagingArea, start: datetime) -> None:
    """Write all traces to one miniSEED file, with an index beside it."""
    obspy = require("obspy", "obspy", "writing miniSEED")
    draft = stage.claim(path)
    codes = _seed_codes(traces, "miniSEED", r"[A-Za-z0-9]{1,5}")
    labels = [f"{NETWORK}.{station}..{channel}" for station, channel in codes]
    tables.write_index([traces], tables.index_path(path), stage, labels)
    # A record's time counts microseconds. Where that cannot join records, a trace gets just one.
    record_size = 4096 if traces.interval >= 4e-6 else 2 ** (8 * traces.samples + 255).bit_length()
    with draft.open("wb") as file:
        for k, (label, values) in enumerate(zip(labels, traces.values(np.float64), strict=True)):
            trace = obspy.Trace(values, {"delta": traces.interval, "starttime": start})
            trace.id = label
            # In memory first, since ObsPy's writer passes over a failure to write.
            records = io.BytesIO()
            trace.write(records, "MSEED", encoding="FLOAT64", reclen=min(record_size, 2**19))
            if k == 0:
                _check_timing(obspy, records.getvalue(), traces)
            file.write(records.getvalue())


def write_sac(traces: Traces, folder: Path, stage: StagingArea, start: datetime) -> None:
    """Write each trace to a SAC file in the folder, with an index among them."""
    sac = require("obspy.io.sac", "obspy", "writing SAC")
    recording = traces.recording
    codes = _seed_codes(traces, "SAC", r"[A-Za-z0-9][A-Za-z0-9_-]{0,7}")
    names = [f"{NETWORK}.{station}..{channel}.sac" for station, channel in codes]
    drafts = [stage.claim(folder / name) for name in names]
    tables.write_index([traces], folder / "index.csv", stage, names)
    # SAC's reference time ends at milliseconds, so the remainder is an offset from it.
    milliseconds, microseconds = divmod(start.microsecond, 1000)
    start_offset = microseconds / 1e6
    common_header: dict[str, Any] = {
        "delta": traces.interval,
        "b": start_offset,
        "o": start_offset,
        "nzyear": start.year,
        "nzjday": start.timetuple().tm_yday,
        "nzhour": start.hour,
        "nzmin": start.minute,
        "nzsec": start.second,
        "nzmsec": milliseconds,
        "knetwk": NETWORK,
        "kevnm": "gpu-elastic" if recording.result.complete else "INCOMPLETE",
        "kuser0": recording.units,
        "user4": traces.scale,
        "user5": traces.stretch,
    }
    outputs = zip(traces, codes, drafts, traces.values(np.float32), strict=True)
    for trace, (station, channel), draft, values in outputs:
        header = common_header | DIRECTIONS.get(trace.component, {})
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
    if strays := {path.name for path in folder.glob("*.sac")} - set(names):
        traces.notes.append(f"{folder} also holds {len(strays):,} other SAC files, which were kept")


def parse_start_time(start_time: str | datetime | None) -> datetime:
    """Return the date and time of t = 0, in UTC."""
    try:
        start = datetime.fromisoformat(str(start_time or "1970-01-01"))
    except ValueError:
        raise InputError(
            f"start_time = {checks.shown(start_time)} must be written like 2024-03-01T12:00:00"
        ) from None
    if not 1900 <= start.year <= 2100:  # readers tell the byte order from a plausible year
        raise InputError(f"start_time = {start.isoformat()} must be in the years 1900 to 2100")
    return start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)


def station_codes(names: Sequence[str], pattern: str) -> list[str]:
    """Return a distinct station code for each name.

    A name that matches the pattern is its own code, unless it repeats an earlier one. The others
    get a numbered code that no name has taken.
    """
    first_use: dict[str, int] = {}  # in upper case, since some file systems ignore case
    for k, name in enumerate(names):
        if re.fullmatch(pattern, name):
            first_use.setdefault(name.upper(), k)
    codes = list(names)
    number = 0
    for k, name in enumerate(names):
        if first_use.get(name.upper()) != k:
            number = max(number, k)
            while (code := _numbered_code(number)) in first_use:
                number += 1
            codes[k] = code
            number += 1
    return codes


def _numbered_code(number: int) -> str:
    """Return R0000 to R9999, and beyond those five digits in base 36 that begin with a numeral."""
    return f"R{number:04}" if number < 10**4 else np.base_repr(number, 36).zfill(5)


def _seed_codes(traces: Traces, kind: str, pattern: str) -> list[tuple[str, str]]:
    """Return the station and channel code of each trace, and note any name that was replaced."""
    names = traces.recording.names
    stations = station_codes(names, pattern)
    replaced = [(name, code) for name, code in zip(names, stations, strict=True) if name != code]
    if replaced:
        name, code = replaced[0]
        traces.notes.append(
            f"{len(replaced):,} of the names repeat or do not fit {kind}, so they got codes, such "
            f"as {code} for {name!r}. The index lists them all"
        )
    band = next(code for code, rate in BANDS.items() if rate * traces.interval <= 1 + 1e-9)
    return [(stations[trace.row], band + _sensor_code(traces, trace.component)) for trace in traces]


def _sensor_code(traces: Traces, component: str) -> str:
    """Return the last two letters of a channel code: the instrument and the orientation."""
    if not component:
        return SCALAR_CODES[traces.recording.quantity]
    if traces.recording.fibre is not None:
        return "XS"
    if component in DIRECTIONS:
        return f"X{component.upper()}"
    return f"X{traces.recording.components[component] + 1}"  # a tensor's components are numbered


def _check_timing(obspy: Any, records: bytes, traces: Traces) -> None:
    """Check that a trace reads back with its interval, since miniSEED's limits are intricate."""
    stream = obspy.read(io.BytesIO(records), "MSEED")
    if len(stream) != 1 or not math.isclose(stream[0].stats.delta, traces.interval, rel_tol=1e-6):
        raise InputError(
            f"miniSEED cannot time {traces.samples:,} samples that are {traces.interval:g} s "
            "apart. Scale times with --stretch, or use sac or csv"
        )
