"""A result in the formats of other tools."""

import os
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path

from gpu_elastic import checks
from gpu_elastic.errors import CaseWarning, InputError, within
from gpu_elastic.exports import paraview, recording, segy, seismological, survey, tables
from gpu_elastic.exports.traces import Traces
from gpu_elastic.results.result import Result
from gpu_elastic.staging import staged

SUFFIXES = {
    "segy": (".sgy", ".segy"),
    "su": (".su",),
    "mseed": (".mseed", ".miniseed", ".ms"),
    "sac": (".sac",),
    "csv": (".csv",),
    "paraview": (".pvd",),
}
_SURVEYS = {"segy": segy.write_segy, "su": segy.write_su}
_COMMON = ("component", "fibre", "interval", "scale")
_OPTIONS = {
    "segy": (*_COMMON, "stretch"),
    "su": (*_COMMON, "stretch"),
    "mseed": (*_COMMON, "stretch", "start_time"),
    "sac": (*_COMMON, "stretch", "start_time"),
    "csv": _COMMON,
    "paraview": (),
}


def export(
    result: Result | str | os.PathLike[str] | Sequence[Result | str | os.PathLike[str]],
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    quantity: str | None = None,
    component: str | None = None,
    fibre: str | int | None = None,
    interval: float | None = None,
    scale: float | None = None,
    stretch: float | None = None,
    start_time: str | datetime | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write traces or snapshots in another format, and return the files, the main one first.

    Whatever a format forces, such as resampling, is reported as a `CaseWarning`.

    Args:
        result: a result or its file. For SEG-Y and SU also a survey: the folder of
            `run_each_source`, or a list of results or their files.
        path: a file, or for SAC a folder.
        format: "segy", "su", "mseed", "sac", "csv" or "paraview". The default follows the suffix.
        quantity: by default displacement, a fibre's strain, or what the snapshots hold.
        component: only this one, such as "z" or "xz".
        fibre: a fibre's name or number, to write its channels instead of the receivers.
        interval: resample to so many seconds, with an anti-alias filter.
        scale: multiply the values, which are in SI units.
        stretch: multiply times and lengths, so that speeds stay. 1000 fits ultrasound into SEG-Y.
        start_time: for miniSEED and SAC, the moment of t = 0 (UTC). The default is 1970-01-01.
        overwrite: replace files that exist.

    Raises:
        InputError: if the format cannot hold the result. Nothing is written.
        RunError: if writing fails, as on a full disk.
    """
    path = Path(checks.instance("path", path, str, os.PathLike))
    format = _format(path, format)
    options = {"component": component, "fibre": fibre, "interval": interval, "scale": scale}
    given: dict[str, object] = {**options, "stretch": stretch, "start_time": start_time}
    recording.refuse_unused(f"the format {format}", given, _OPTIONS[format])
    if scale is not None and checks.number("scale", scale) == 0:
        raise InputError("scale = 0 would erase the traces")

    results = survey.results(result)
    if len(results) > 1 and format not in _SURVEYS:
        raise InputError(
            f"{format} holds one shot, not {len(results):,}. A survey needs segy or su"
        )

    shots: list[Traces] = []
    with staged(path, checks.flag("overwrite", overwrite), results[0].path) as stage:
        survey.spare(results, path)
        if format == "paraview":
            shown = recording.snapshot_quantity(results[0], quantity)
            paraview.write(results[0], shown, path, stage)
        else:
            every = None if interval is None else checks.positive("interval", interval)
            factor = 1.0 if stretch is None else checks.positive("stretch", stretch)
            for own in results:
                with within(str(own.path)) if len(results) > 1 else nullcontext():
                    chosen = recording.select(own, quantity, component, fibre)
                    shots.append(Traces(chosen, every, factor, float(scale or 1.0)))
            if format in _SURVEYS:
                _SURVEYS[format](survey.numbered(shots), path, stage)
            elif format == "csv":
                tables.write(shots[0], path, stage)
            else:
                dated = seismological.write_sac if format == "sac" else seismological.write_mseed
                dated(shots[0], path, stage, seismological.start_of(start_time))
    notes = survey.notes(shots, whole=survey.is_folder(result))
    if not results[0].complete:
        notes.append(f"the result is incomplete: {recording.progress(results[0])}")
    for note in notes:
        warnings.warn(note, CaseWarning, stacklevel=2)
    return list(stage.drafts)


def _format(path: Path, asked: str | None) -> str:
    implied = next((name for name, ends in SUFFIXES.items() if path.suffix.lower() in ends), None)
    if asked is None:
        if implied is None:
            known = ", ".join(ends[0] for ends in SUFFIXES.values())
            raise InputError(
                f"the name {path} does not tell the format. End it in one of {known}, "
                f"or give --format: {', '.join(SUFFIXES)}"
            )
        return implied
    spellings = {end[1:]: name for name, ends in SUFFIXES.items() for end in ends}
    spelt = checks.text("format", asked).lower()
    format = checks.choice("format", spellings.get(spelt, spelt), SUFFIXES)
    if implied not in (None, format):
        raise InputError(f"format = {asked!r}, but the name {path} says {implied}")
    if format == "paraview" and implied is None:
        raise InputError(f"{path} must end in .pvd, or ParaView will not know it")
    return format
