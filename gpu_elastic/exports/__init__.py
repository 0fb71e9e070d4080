"""Export of results to SEG-Y, Seismic Unix, miniSEED, SAC, CSV and ParaView."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path

from gpu_elastic import checks
from gpu_elastic.errors import InputError, warn, within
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
_SURVEY_WRITERS = {"segy": segy.write_segy, "su": segy.write_su}
_STATION_WRITERS = {"mseed": seismological.write_mseed, "sac": seismological.write_sac}
_TRACE_OPTIONS = ("component", "fibre", "interval", "scale")
# The options of `export` that each format takes.
_FORMAT_OPTIONS = {
    "segy": (*_TRACE_OPTIONS, "stretch"),
    "su": (*_TRACE_OPTIONS, "stretch"),
    "mseed": (*_TRACE_OPTIONS, "stretch", "start_time"),
    "sac": (*_TRACE_OPTIONS, "stretch", "start_time"),
    "csv": _TRACE_OPTIONS,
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
    """Write a result's traces or snapshots in the format of another tool.

    Traces come with an index in CSV, which has their full names and exact positions. Whatever a
    format forces, such as resampling, is reported as a `CaseWarning`. SEG-Y and SU need segyio,
    and miniSEED and SAC need ObsPy.

    Args:
        result: A result or its file. For SEG-Y and SU it may also be a survey: the folder of
            `run_each_source`, or a list of results or their files.
        path: The file to write, or for SAC a folder.
        format: "segy", "su", "mseed", "sac" or "csv" for traces, or "paraview" for snapshots. The
            default follows the suffix of ``path``: .sgy, .su, .mseed, .sac, .csv or .pvd.
        quantity: The recorded quantity to write, such as "velocity". The default is the
            displacement, a fibre's strain, or what the snapshots hold.
        component: The one component to write, such as "z" or "xz". The default is all.
        fibre: A fibre's name or number, to write its channels. The default is the receivers, or
            the first fibre if there are none.
        interval: The sample interval in s, reached with an anti-alias filter. The default is the
            result's own, if the format can hold it.
        scale: A factor on the values, which are in SI units. The default is 1.
        stretch: A factor on times and lengths, which leaves speeds unchanged. 1000 fits
            ultrasound into SEG-Y. The default is 1. It does not apply to CSV.
        start_time: For miniSEED and SAC, the date and time of t = 0, as a datetime or in ISO 8601.
            It is UTC unless it names a zone. The default is 1970-01-01.
        overwrite: Whether to replace existing files. The default is False.

    Returns:
        The files that were written, with the main one first.

    Raises:
        InputError: If an option does not apply, or the format cannot hold the result. Nothing is
            written.
        RunError: If writing fails, as on a full disk.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=2000.0, vs=1000.0, rho=2000.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[ge.Layer(bottom=-400.0, material=rock)]),
        ...     time=ge.Time(end=0.5),
        ...     sources=[ge.Force(x=100.0, z=-200.0, force=(0.0, 1e6), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(name="A", x=400.0, depth=0.0)],
        ... )
        >>> files = ge.export(ge.run(case), "traces.csv", component="z")
        >>> [file.name for file in files]
        ['traces.csv', 'traces.csv.index.csv']
        >>> files[0].read_text().splitlines()[0]
        'time,displacement_z[A]'
    """
    path = Path(checks.instance("path", path, str, os.PathLike))
    format = _choose_format(path, format)
    options: dict[str, object] = {
        "component": component,
        "fibre": fibre,
        "interval": interval,
        "scale": scale,
        "stretch": stretch,
        "start_time": start_time,
    }
    recording.refuse_unused(f"the format {format}", options, _FORMAT_OPTIONS[format])
    if scale is not None and checks.number("scale", scale) == 0:
        raise InputError("scale = 0 would erase the traces")

    results = survey.load_shots(result)
    first = results[0]
    is_survey = len(results) > 1
    if is_survey and format not in _SURVEY_WRITERS:
        raise InputError(
            f"{format} holds one shot, not {len(results):,}. A survey needs segy or su"
        )

    shots: list[Traces] = []
    with staged(path, checks.flag("overwrite", overwrite), first.path) as stage:
        survey.refuse_to_overwrite(results, path)
        if format == "paraview":
            paraview.write(first, recording.snapshot_quantity(first, quantity), path, stage)
        else:
            interval = None if interval is None else checks.positive("interval", interval)
            stretch = 1.0 if stretch is None else checks.positive("stretch", stretch)
            for shot in results:
                with within(str(shot.path)) if is_survey else nullcontext():
                    selection = recording.select(shot, quantity, component, fibre)
                    shots.append(Traces(selection, interval, stretch, float(scale or 1.0)))
            if format in _SURVEY_WRITERS:
                survey.renumber_if_ambiguous(shots)
                _SURVEY_WRITERS[format](shots, path, stage)
            elif format in _STATION_WRITERS:
                start = seismological.parse_start_time(start_time)
                _STATION_WRITERS[format](shots[0], path, stage, start)
            else:
                tables.write(shots[0], path, stage)
    notes = survey.merged_notes(shots)
    if shots and survey.is_folder(result):
        notes += survey.folder_notes(shots)
    if not first.complete:
        notes.append(f"the result is incomplete: {recording.progress(first)}")
    for note in notes:
        warn(note)
    return list(stage.drafts)


def _choose_format(path: Path, requested: str | None) -> str:
    """Return the format that was requested or that the suffix implies. The two must agree."""
    formats = {suffix: name for name, suffixes in SUFFIXES.items() for suffix in suffixes}
    implied = formats.get(path.suffix.lower())
    if requested is None:
        if implied is None:
            usual_suffixes = ", ".join(suffixes[0] for suffixes in SUFFIXES.values())
            raise InputError(
                f"the name {path} does not tell the format. End it in one of {usual_suffixes}, "
                f"or give --format: {', '.join(SUFFIXES)}"
            )
        return implied
    name = checks.text("format", requested).lower()
    format = checks.choice("format", formats.get(f".{name}", name), SUFFIXES)
    if implied not in (None, format):
        raise InputError(f"format = {requested!r}, but the name {path} says {implied}")
    if format == "paraview" and implied is None:
        raise InputError(f"{path} must end in .pvd, or ParaView will not know it")
    return format
