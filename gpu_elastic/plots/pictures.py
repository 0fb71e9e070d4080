"""Each kind of picture, put together from panels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_elastic.exports.recording import Recording, progress, select
from gpu_elastic.measures.measure import Measure
from gpu_elastic.model.case import Case
from gpu_elastic.plots import fields, layout, measures, model, records, sensitivity, style
from gpu_elastic.plots.scene import Scene
from gpu_elastic.results.result import Result, numbered, opened

DPI = 150
FEW = 8  # receivers, for which an overview shows traces and not a gather
FONTS: Any = {"axes.titlesize": 10, "figure.titlesize": 11}


@dataclass(frozen=True)
class Request:
    """The options of `plot`."""

    quantity: str | None
    component: str | None
    fibre: str | int | None
    receivers: Sequence[str] | None
    time: float | None
    clip: float | None
    normalize: bool | None

    def recording(self, result: Result) -> Recording:
        return select(result, self.quantity, self.component, self.fibre)


def make(subject: Case | Result, kind: str, ask: Request, path: Path | None, form: str) -> Figure:
    new = partial(_new, path)
    with rc_context(FONTS):
        if kind == "model" or isinstance(subject, Case):
            figure = model.draw(new, subject, ask.quantity)  # whole, even if the run is not
        elif kind == "animation" and path:
            snapshots = fields.Snapshots(subject, ask.quantity, 250_000).only(ask.component)
            figure = fields.first_frame(new, snapshots, ask.clip)
            _mark(figure, subject)
            fields.film(figure, snapshots, path)
            return figure
        else:
            figure = _STILLS[kind](new, subject, ask)
            _mark(figure, subject)
        if path:
            figure.savefig(path, format=form, dpi=DPI)
    return figure


def of_measure(measure: Measure, path: Path | None, form: str) -> Figure:
    with rc_context(FONTS):
        figure = measures.draw(measure, partial(_new, path))
        _mark(figure, measure.result)
        if path:
            figure.savefig(path, format=form, dpi=DPI)
    return figure


def of_kernels(file: Path, name: str | None, clip: float | None, path: Path, form: str) -> None:
    with rc_context(FONTS):
        sensitivity.draw(partial(_new, path), file, name, clip).savefig(path, format=form, dpi=DPI)


def _new(path: Path | None, width: float, height: float) -> Figure:
    """A figure with a file needs no display, so only one without is handed to pyplot."""
    if path:
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def _gather(new: layout.NewFigure, result: Result, ask: Request) -> Figure:
    recording = ask.recording(result)
    count = len(recording.components)
    figure = new(3.0 + 4.5 * count, 6.5)
    panels = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    records.gather(
        list(panels), recording, Scene.of_result(result).unit, ask.clip, bool(ask.normalize)
    )
    return figure


def _traces(new: layout.NewFigure, result: Result, ask: Request) -> Figure:
    recording = ask.recording(result)
    rows = records.chosen(recording, ask.receivers)
    figure = new(layout.WIDTH, max(3.5, 0.8 + 1.15 * rows.size))
    panels = figure.subplots(rows.size, 1, sharex=True, squeeze=False)[:, 0]
    records.traces(list(panels), recording, rows, bool(ask.normalize))
    return figure


def _snapshot(new: layout.NewFigure, result: Result, ask: Request) -> Figure:
    snapshots = fields.Snapshots(result, ask.quantity)
    if ask.component:
        snapshots.only(ask.component)
    return fields.snapshot(new, snapshots, ask.time, ask.clip)


def _overview(new: layout.NewFigure, result: Result, ask: Request) -> Figure:
    """The domain, with a snapshot if there is one, above whatever was recorded."""
    with opened(result) as file:
        recorded = result.time.size > 1 and bool(result.names or numbered(file, "fibres"))
        pictured = "snapshots" in file and file["snapshots/block_0/time"].size > 0
    chose = any(option is not None for option in (ask.quantity, ask.fibre, ask.normalize))
    recording = ask.recording(result) if recorded or chose else None
    snapshots = None
    if pictured or ask.time is not None:
        snapshots = fields.Snapshots(result, None)
        snapshots.only(ask.component if ask.component in snapshots.held or not recording else None)
    frame = snapshots.frame(ask.time) if snapshots else 0

    scene, count = Scene.of_result(result), len(recording.names) if recording else 0
    above = min((layout.WIDTH - 1.7) / scene.aspect, 4.5) + 1.0
    below = 5.0 if count > FEW else 1.5 + 0.85 * count
    figure = new(layout.WIDTH, above + below * bool(recording))
    heights = [above, below] if recording else [above]
    parts = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    top: Axes = parts[0].subplots()
    if snapshots:
        snapshots.draw([top], frame, ask.clip)
    else:
        scene.draw(top, legend=True).set(fill=True, facecolor="0.93", zorder=0)
    if recording and count > FEW:
        panels = parts[1].subplots(1, len(recording.components), sharey=True, squeeze=False)
        records.gather(list(panels.flat), recording, scene.unit, ask.clip, bool(ask.normalize))
    elif recording:
        panels, rows = parts[1].subplots(count, squeeze=False), records.chosen(recording, None)
        records.traces(list(panels.flat), recording, rows, bool(ask.normalize))
    return figure


def _mark(figure: Figure, result: Result) -> None:
    if not result.complete:
        figure.suptitle(f"INCOMPLETE: {progress(result)}", color=style.ALARM, weight="bold")


_STILLS = {
    "overview": _overview,
    "gather": _gather,
    "traces": _traces,
    "snapshot": _snapshot,
    "energy": lambda new, result, _: records.energy(new, result),
}
