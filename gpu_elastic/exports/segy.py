"""SEG-Y revision 1 and Seismic Unix, which share their trace headers."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, require
from gpu_elastic.exports import resampling, survey, tables
from gpu_elastic.exports.recording import progress
from gpu_elastic.exports.traces import Traces
from gpu_elastic.staging import Stage
from gpu_elastic.version import __version__

SHORT, LONG = 2**15 - 1, 2**31 - 1  # readers disagree on whether header fields have a sign
ROUND = [m * 10**k for k in range(5) for m in (1, 2, 4, 5) if m * 10**k <= SHORT]
# In-line, cross-line, vertical, and a pressure sensor; the rest are 1.
TRACE_CODES = {"x": 14, "y": 13, "z": 12, "pressure": 11}
IEEE_FLOAT = 5


def write_segy(shots: Sequence[Traces], path: Path, stage: Stage) -> None:
    segyio, draft, microseconds = _prepare(shots, path, stage, "SEG-Y")
    spec, field, most = segyio.spec(), segyio.BinField, max(map(len, shots))
    spec.format, spec.tracecount = IEEE_FLOAT, sum(map(len, shots))
    spec.samples = np.arange(shots[0].samples) * microseconds / 1000
    with segyio.create(str(draft), spec) as file:
        file.text[0] = _text(shots)
        file.bin.update(
            {
                field.Traces: most if most <= SHORT else 0,  # in a shot
                field.AuxTraces: 0,
                field.Interval: microseconds,
                field.IntervalOriginal: microseconds,
                field.SortingCode: 1,  # as recorded
                field.MeasurementSystem: 1,  # metres
                field.SEGYRevision: 1,
                field.TraceFlag: 1,  # all traces have one length
            }
        )
        _fill(file, segyio.su, shots, microseconds, midpoints=True)


def write_su(shots: Sequence[Traces], path: Path, stage: Stage) -> None:
    segyio, draft, microseconds = _prepare(shots, path, stage, "SU")
    # segyio cannot create an SU file, but it can fill one that states its traces' length.
    with draft.open("wb") as blank:
        blank.seek(segyio.su.ns - 1)
        blank.write(shots[0].samples.to_bytes(2, "little"))
        blank.truncate(sum(map(len, shots)) * (240 + 4 * shots[0].samples))
    with segyio.su.open(str(draft), "r+", ignore_geometry=True, endian="little") as file:
        _fill(file, segyio.su, shots, microseconds, midpoints=False)


def _prepare(shots: Sequence[Traces], path: Path, stage: Stage, kind: str) -> tuple[Any, Path, int]:
    segyio, first = require("segyio", "segy", f"writing {kind}"), shots[0]
    draft, microseconds = stage.claim(path), _microseconds(first, kind)
    for traces in shots:
        traces.interval = microseconds / 1e6
    survey.check_alike(shots)
    count = sum(map(len, shots))
    limits.enforce("the number of traces", count, LONG)
    if (resampled := next((t for t in shots if t.resampled), None)) and not first.requested:
        filtered = ", after an anti-alias filter" * (resampled.interval > resampled.recorded)
        first.notes.append(
            f"resampled from {resampled.recorded:.6g} s to {first.interval:g} s{filtered}: {kind} "
            f"holds up to {SHORT:,} samples, 1 to {SHORT:,} whole microseconds apart"
        )
    tables.write_index(shots, tables.index_path(path), stage, range(1, count + 1))
    return segyio, draft, microseconds


def _microseconds(traces: Traces, kind: str) -> int:
    """The wanted interval if it fits; else a round one below it; else the shortest that fits."""
    wanted, duration = traces.interval * 1e6, traces.duration * 1e6
    shortest = math.floor(duration / SHORT * (1 + 1e-9)) + 1
    whole = abs(wanted - round(wanted)) <= 1e-9 * wanted
    if whole and shortest <= round(wanted) <= SHORT:
        return round(wanted)
    rule = f"{kind} holds up to {SHORT:,} samples, 1 to {SHORT:,} whole microseconds apart"
    if shortest > SHORT or duration < 1:
        factor = 0.001 if shortest > SHORT else 1000
        raise InputError(
            f"{rule}, which cannot span {traces.duration:g} s. Scale times and lengths with "
            f"--stretch {factor * traces.stretch:g}, or use sac, mseed or csv"
        )
    if traces.requested:
        raise InputError(
            f"interval = {traces.interval / traces.stretch:g} gives {traces.samples:,} samples, "
            f"{wanted:.9g} microseconds apart, but {rule}"
        )
    return max([shortest, *(step for step in ROUND if step <= wanted)])


def _fill(file: Any, key: Any, shots: Sequence[Traces], microseconds: int, midpoints: bool) -> None:
    """SU uses the bytes of the midpoint's coordinate for something else."""
    sources = np.abs([traces.source or (0.0, 0.0) for traces in shots])
    per_x = _per_metre([sources[:, 0].max(), *(abs(traces.x).max() for traces in shots)])
    per_z = _per_metre([sources[:, 1].max(), *(abs(traces.z).max() for traces in shots)])
    shared = {
        key.scalco: -per_x if per_x > 1 else 1,
        key.scalel: -per_z if per_z > 1 else 1,
        key.counit: 1,  # lengths
        key.ns: shots[0].samples,
        key.dt: microseconds,
    }
    k = 0
    for traces in shots:
        _check_rounding(traces, per_x, per_z)
        source_x, source_z = traces.source or (0.0, 0.0)
        of_shot = shared | {
            key.fldr: traces.shot + 1,
            key.ep: traces.shot + 1,
            key.sx: round(source_x * per_x),
            key.selev: round(source_z * per_z),
        }
        for trace, values in zip(traces, traces.values(np.float32), strict=True):
            header = of_shot | {
                key.tracl: k + 1,
                key.tracr: k + 1,
                key.tracf: traces.channel(trace.row) + 1,
                key.trid: TRACE_CODES.get(trace.component or traces.recording.quantity, 1),
                key.gx: round(trace.x * per_x),
                key.gelev: round(trace.z * per_z),
            }
            if traces.source:
                header[key.offset] = round(trace.x - source_x)
            if traces.source and midpoints:
                header[key.cdpx] = round((trace.x + source_x) / 2 * per_x)
            file.header[k] = header
            file.trace[k] = values
            k += 1
    file.flush()


def _per_metre(lengths: Array | list[float]) -> int:
    """The finest of the standard's scalars with which the lengths fit."""
    largest = np.abs(lengths).max()
    if 2 * largest > LONG:  # so that differences fit too
        raise InputError(f"a coordinate of {largest:g} m does not fit: give a smaller --stretch")
    return next(10**k for k in range(4, -1, -1) if largest * 10**k <= LONG)


def _check_rounding(traces: Traces, per_x: int, per_z: int) -> None:
    error = max(
        np.abs(a - np.rint(a * per) / per).max()
        for a, per in ((traces.x, per_x), (traces.z, per_z))
    )
    x, z = np.append(np.stack([traces.x, traces.z]), np.reshape(traces.source or (), (2, -1)), 1)
    gaps = np.hypot(np.diff(x), np.diff(z))
    if gaps.any() and error > 0.01 * np.median(gaps[gaps > 0]):
        traces.notes.append(
            f"the headers round positions by up to {error:.2g} m. The index has them exactly, "
            "and at laboratory scale --stretch 1000 writes metres for millimetres"
        )


def _text(shots: Sequence[Traces]) -> str:
    traces, most = shots[0], max(own.x.size for own in shots)
    several = f"{len(shots)} shots, each of up to " * (len(shots) > 1)
    recording, result = traces.recording, traces.recording.result
    components = ", ".join(traces.recording.components)
    lines = [
        f"Synthetic 2D elastic waves from gpu-elastic {__version__}",
        "Complete run" if result.complete else f"INCOMPLETE: {progress(result)}",
        f"Samples: {recording.quantity} in units of {recording.units}, times {traces.scale:g}",
        f"{traces.samples} samples from t = 0, {traces.interval:g} s apart, as IEEE floats",
        f"{several}{most} traces" + f" for each component in turn: {components}" * bool(components),
        "x points right, y away and z points UP, for positions and for samples",
        f"Times and lengths are {traces.stretch:g} times those of the model",
        "Bytes 9-12 and 17-20 shot from 1",
        "Bytes 13-16 receiver or channel from 1; 29-30 code: 14 x, 13 y, 12 z, else 1",
        "Bytes 73-76 source x; 81-84 receiver x; 181-184 midpoint; scalar in 71-72",
        "Bytes 45-48 source z; 41-44 receiver z; scalar in 69-70",
        "Bytes 37-40 receiver x minus source x, in whole metres",
    ]
    if not traces.source:
        lines.append("There is no single source, so source, offset and midpoint are zero")
    if traces.resampled:
        lines.append(f"Resampled from {traces.recorded:.9g} s")
    if traces.resampled and traces.interval > traces.recorded:
        lines.append(
            f"Zero-phase filter, flat to {resampling.PASS_BAND / 2 / traces.interval:g} Hz"
        )
    lines += [""] * (38 - len(lines)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    return "".join(f"C{k:2} {line:76.76}" for k, line in enumerate(lines, 1))
