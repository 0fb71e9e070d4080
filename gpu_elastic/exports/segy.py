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
from gpu_elastic.staging import StagingArea
from gpu_elastic.version import __version__

# The limits of signed header fields, since readers disagree on whether the fields have a sign.
INT16_MAX = 2**15 - 1
INT32_MAX = 2**31 - 1
ROUND_MICROSECONDS = [m * 10**k for k in range(5) for m in (1, 2, 4, 5) if m * 10**k <= INT16_MAX]
SAMPLING_RULE = f"holds up to {INT16_MAX:,} samples, 1 to {INT16_MAX:,} whole microseconds apart"
# Trace identification codes: in-line, cross-line, vertical, and a pressure sensor. Others are 1.
TRACE_CODES = {"x": 14, "y": 13, "z": 12, "pressure": 11}
IEEE_FLOAT = 5  # the code of the sample format
TRACE_HEADER_BYTES = 240


def write_segy(shots: Sequence[Traces], path: Path, stage: StagingArea) -> None:
    """Write the shots as one SEG-Y file, with an index beside it."""
    segyio, draft, microseconds = _prepare(shots, path, stage, "SEG-Y")
    spec = segyio.spec()
    spec.format = IEEE_FLOAT
    spec.tracecount = sum(map(len, shots))
    spec.samples = np.arange(shots[0].samples) * microseconds / 1000
    traces_per_shot = max(map(len, shots))
    field = segyio.BinField
    with segyio.create(str(draft), spec) as file:
        file.text[0] = _textual_header(shots)
        file.bin.update(
            {
                field.Traces: traces_per_shot if traces_per_shot <= INT16_MAX else 0,
                field.AuxTraces: 0,
                field.Interval: microseconds,
                field.IntervalOriginal: microseconds,
                field.SortingCode: 1,  # as recorded
                field.MeasurementSystem: 1,  # metres
                field.SEGYRevision: 1,
                field.TraceFlag: 1,  # all traces have one length
            }
        )
        _write_traces(file, segyio.su, shots, microseconds, midpoints=True)


def write_su(shots: Sequence[Traces], path: Path, stage: StagingArea) -> None:
    """Write the shots as one little-endian Seismic Unix file, with an index beside it."""
    segyio, draft, microseconds = _prepare(shots, path, stage, "SU")
    samples = shots[0].samples
    # segyio cannot create an SU file, but it can fill one that states its traces' length.
    with draft.open("wb") as blank:
        blank.seek(segyio.su.ns - 1)
        blank.write(samples.to_bytes(2, "little"))
        blank.truncate(sum(map(len, shots)) * (TRACE_HEADER_BYTES + 4 * samples))
    with segyio.su.open(str(draft), "r+", ignore_geometry=True, endian="little") as file:
        # SU uses the bytes of the midpoint's coordinate for something else.
        _write_traces(file, segyio.su, shots, microseconds, midpoints=False)


def _prepare(
    shots: Sequence[Traces], path: Path, stage: StagingArea, kind: str
) -> tuple[Any, Path, int]:
    """Give all shots an interval that the format can hold, and write the index.

    Return the segyio module, the file to write, and that interval in microseconds.
    """
    segyio = require("segyio", "segy", f"writing {kind}")
    draft = stage.claim(path)
    first = shots[0]
    microseconds = _choose_interval(first, kind)
    for traces in shots:
        traces.interval = microseconds / 1e6
    survey.check_alike(shots)
    count = sum(map(len, shots))
    limits.enforce("the number of traces", count, INT32_MAX)
    resampled = next((traces for traces in shots if traces.resampled), None)
    if resampled and not first.interval_requested:
        filtering = ", after an anti-alias filter" if resampled.downsampled else ""
        first.notes.append(
            f"resampled from {resampled.recorded_interval:.6g} s to {first.interval:g} s"
            f"{filtering}: {kind} {SAMPLING_RULE}"
        )
    tables.write_index(shots, tables.index_path(path), stage, range(1, count + 1))
    return segyio, draft, microseconds


def _choose_interval(traces: Traces, kind: str) -> int:
    """Return the sample interval to write, in microseconds.

    It is the traces' own if that fits, or else a round one below it, or the shortest that fits.
    """
    preferred = traces.interval * 1e6
    duration = traces.duration * 1e6
    shortest = math.floor(duration / INT16_MAX * (1 + 1e-9)) + 1
    rounded = round(preferred)
    if abs(preferred - rounded) <= 1e-9 * preferred and shortest <= rounded <= INT16_MAX:
        return rounded
    if shortest > INT16_MAX or duration < 1:
        factor = 0.001 if shortest > INT16_MAX else 1000
        raise InputError(
            f"{kind} {SAMPLING_RULE}, which cannot span {traces.duration:g} s. Scale times and "
            f"lengths with --stretch {factor * traces.stretch:g}, or use sac, mseed or csv"
        )
    if traces.interval_requested:
        raise InputError(
            f"interval = {traces.interval / traces.stretch:g} gives {traces.samples:,} samples, "
            f"{preferred:.9g} microseconds apart, but {kind} {SAMPLING_RULE}"
        )
    return max([shortest, *(step for step in ROUND_MICROSECONDS if step <= preferred)])


def _write_traces(
    file: Any, field: Any, shots: Sequence[Traces], microseconds: int, midpoints: bool
) -> None:
    """Write every trace with its header. ``field`` holds segyio's names of the header's fields."""
    largest_x, largest_z = np.max([np.abs(_positions(shot)).max(axis=1) for shot in shots], axis=0)
    x_scalar, z_scalar = _coordinate_scalar(largest_x), _coordinate_scalar(largest_z)
    file_header = {
        field.scalco: -x_scalar if x_scalar > 1 else 1,  # a negative scalar is a divisor
        field.scalel: -z_scalar if z_scalar > 1 else 1,
        field.counit: 1,  # lengths
        field.ns: shots[0].samples,
        field.dt: microseconds,
    }
    index = 0
    for traces in shots:
        _note_rounding(traces, x_scalar, z_scalar)
        source_x, source_z = traces.source or (0.0, 0.0)
        shot_header = file_header | {
            field.fldr: traces.shot + 1,
            field.ep: traces.shot + 1,
            field.sx: round(source_x * x_scalar),
            field.selev: round(source_z * z_scalar),
        }
        for trace, values in zip(traces, traces.values(np.float32), strict=True):
            header = shot_header | {
                field.tracl: index + 1,
                field.tracr: index + 1,
                field.tracf: traces.channel(trace.row) + 1,
                field.trid: TRACE_CODES.get(trace.component or traces.recording.quantity, 1),
                field.gx: round(trace.x * x_scalar),
                field.gelev: round(trace.z * z_scalar),
            }
            if traces.source:
                header[field.offset] = round(trace.x - source_x)
                if midpoints:
                    header[field.cdpx] = round((trace.x + source_x) / 2 * x_scalar)
            file.header[index] = header
            file.trace[index] = values
            index += 1
    file.flush()


def _positions(traces: Traces) -> Array:
    """Return the stacked x and z of the receivers, followed by the source if there is one."""
    receivers = np.stack([traces.x, traces.z])
    return np.column_stack([receivers, traces.source]) if traces.source else receivers


def _coordinate_scalar(largest: float) -> int:
    """Return the header's units per metre: the most with which this coordinate, in m, fits."""
    if 2 * largest > INT32_MAX:  # so that differences fit too
        raise InputError(f"a coordinate of {largest:g} m does not fit: give a smaller --stretch")
    return next(scalar for scalar in (10_000, 1000, 100, 10, 1) if largest * scalar <= INT32_MAX)


def _note_rounding(traces: Traces, x_scalar: int, z_scalar: int) -> None:
    """Add a note if the headers round positions by over 1% of the receivers' spacing."""
    error = max(
        np.abs(coordinates - np.rint(coordinates * scalar) / scalar).max()
        for coordinates, scalar in ((traces.x, x_scalar), (traces.z, z_scalar))
    )
    gaps = np.hypot(*np.diff(_positions(traces)))
    if gaps.any() and error > 0.01 * np.median(gaps[gaps > 0]):
        traces.notes.append(
            f"the headers round positions by up to {error:.2g} m. The index has them exactly, "
            "and at laboratory scale --stretch 1000 writes metres for millimetres"
        )


def _textual_header(shots: Sequence[Traces]) -> str:
    """Return the 40 lines of 80 characters with which a SEG-Y file begins."""
    traces = shots[0]
    recording = traces.recording
    result = recording.result
    contents = f"{max(shot.x.size for shot in shots)} traces"
    if len(shots) > 1:
        contents = f"{len(shots)} shots, each of up to {contents}"
    if components := ", ".join(recording.components):
        contents += f" for each component in turn: {components}"
    lines = [
        f"Synthetic 2D elastic waves from gpu-elastic {__version__}",
        "Complete run" if result.complete else f"INCOMPLETE: {progress(result)}",
        f"Samples: {recording.quantity} in units of {recording.units}, times {traces.scale:g}",
        f"{traces.samples} samples from t = 0, {traces.interval:g} s apart, as IEEE floats",
        contents,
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
        lines.append(f"Resampled from {traces.recorded_interval:.9g} s")
    if traces.downsampled:
        lines.append(
            f"Zero-phase filter, flat to {resampling.PASS_BAND / 2 / traces.interval:g} Hz"
        )
    lines += [""] * (38 - len(lines)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    return "".join(f"C{k:2} {line:76.76}" for k, line in enumerate(lines, 1))
