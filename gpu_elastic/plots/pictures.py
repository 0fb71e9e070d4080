"""Each kind of picture, put together from panels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_elastic import checks
from gpu_elastic.exports.recording import Recording, progress, select
from gpu_elastic.model.case import Case
from gpu_elastic.plots import layout, model, seismograms, snapshots, style
from gpu_elastic.plots.layout import Drawing, NewFigure
from gpu_elastic.plots.scene import Scene
from gpu_elastic.plots.snapshots import SnapshotImages
from gpu_elastic.results.result import Result, numbered_groups, opened
from gpu_elastic.staging import staged

DPI = 150
MAX_OVERVIEW_TRACES = 8  # with more receivers, an overview shows a gather
FONTS: Any = {"axes.titlesize": 10, "figure.titlesize": 11}


@dataclass(frozen=True)
class PlotOptions:
    """The options of `plot`, each of which is None unless the user set it."""

    quantity: str | None
    component: str | None
    fibre: str | int | None
    receivers: Sequence[str] | None
    time: float | None
    clip: float | None
    normalize: bool | None

    def recording(self, result: Result) -> Recording:
        """Return the traces that the options select."""
        return select(result, self.quantity, self.component, self.fibre)


def make(
    subject: Case | Result, kind: str, options: PlotOptions, path: Path | None, overwrite: bool
) -> Figure:
    """Draw a kind of picture, and save it if there is a path."""
    if isinstance(subject, Result) and kind == "animation" and path:
        return _animate(subject, options, path, overwrite)

    def draw(new_figure: NewFigure) -> Figure:
        if kind == "model" or isinstance(subject, Case):
            return model.draw(new_figure, subject, options.quantity)  # whole, even if a run is not
        return flag_if_incomplete(_STILLS[kind](new_figure, subject, options), subject)

    return render(draw, path, overwrite, subject.path if isinstance(subject, Result) else None)


def render(draw: Drawing, path: Path | None, overwrite: bool, source: Path | None) -> Figure:
    """Draw a figure and save it, but never over ``source``. Without a path it goes to pyplot."""
    with rc_context(FONTS):
        if path is None:
            return draw(_pyplot_figure)
        with staged(path, checks.flag("overwrite", overwrite), source) as stage:
            draft = stage.claim(path)
            figure = draw(_offscreen_figure)
            figure.savefig(draft, format=path.suffix.lower().removeprefix("."), dpi=DPI)
    return figure


def flag_if_incomplete(figure: Figure, result: Result) -> Figure:
    """Put a warning above the figure if the result's run did not finish, and return the figure."""
    if not result.complete:
        figure.suptitle(f"INCOMPLETE: {progress(result)}", color=style.ALARM, weight="bold")
    return figure


def _offscreen_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def _pyplot_figure(width: float, height: float) -> Figure:
    from matplotlib import pyplot  # may need a display

    return pyplot.figure(figsize=(width, height), layout="constrained")


def _animate(result: Result, options: PlotOptions, path: Path, overwrite: bool) -> Figure:
    with rc_context(FONTS), staged(path, checks.flag("overwrite", overwrite), result.path) as stage:
        draft = stage.claim(path)
        images = SnapshotImages(result, options.quantity, snapshots.ANIMATION_PIXELS)
        images.select(options.component)
        figure = snapshots.first_frame(_offscreen_figure, images, options.clip)
        flag_if_incomplete(figure, result)
        snapshots.write_gif(figure, images, draft)
    return figure


def _gather(new_figure: NewFigure, result: Result, options: PlotOptions) -> Figure:
    recording = options.recording(result)
    count = len(recording.components)
    figure = new_figure(3.0 + 4.5 * count, 6.5)
    panels = figure.subplots(1, count, sharey=True, squeeze=False)
    length_unit = Scene.of_result(result).unit
    normalize = bool(options.normalize)
    seismograms.gather(list(panels.flat), recording, length_unit, options.clip, normalize)
    return figure


def _traces(new_figure: NewFigure, result: Result, options: PlotOptions) -> Figure:
    recording = options.recording(result)
    rows = seismograms.rows_to_draw(recording, options.receivers)
    figure = new_figure(layout.WIDTH, max(3.5, 0.8 + 1.15 * rows.size))
    panels = figure.subplots(rows.size, 1, sharex=True, squeeze=False)
    seismograms.traces(list(panels.flat), recording, rows, bool(options.normalize))
    return figure


def _snapshot(new_figure: NewFigure, result: Result, options: PlotOptions) -> Figure:
    images = SnapshotImages(result, options.quantity)
    if options.component:
        images.select(options.component)
    frame = images.frame_at(options.time)
    figure, panels = layout.maps(new_figure, images.scene, len(images.components))
    images.draw(panels, frame, options.clip)
    return figure


def _overview(new_figure: NewFigure, result: Result, options: PlotOptions) -> Figure:
    """Draw the domain, with a snapshot if there is one, above whatever traces were recorded."""
    with opened(result) as file:
        has_traces = result.time.size > 1 and bool(result.names or numbered_groups(file, "fibres"))
        has_snapshots = "snapshots" in file and file["snapshots/block_0/time"].size > 0
    # What the options ask for is read even if it is absent, so that the error says so.
    trace_options = options.quantity, options.fibre, options.normalize
    recording = None
    if has_traces or any(option is not None for option in trace_options):
        recording = options.recording(result)
    images = None
    if has_snapshots or options.time is not None:
        images = SnapshotImages(result, None)
        applies = options.component in images.stored_components or not recording
        images.select(options.component if applies else None)
        frame = images.frame_at(options.time)

    scene = Scene.of_result(result)
    count = len(recording.names) if recording else 0
    as_gather = count > MAX_OVERVIEW_TRACES
    heights = [min((layout.WIDTH - 1.7) / scene.aspect, 4.5) + 1.0]
    if recording:
        heights.append(5.0 if as_gather else 1.5 + 0.85 * count)
    figure = new_figure(layout.WIDTH, sum(heights))
    subfigures = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    top: Axes = subfigures[0].subplots()
    if images:
        images.draw([top], frame, options.clip)
    else:
        scene.draw(top, legend=True).set(fill=True, facecolor=style.GROUND, zorder=0)

    normalize = bool(options.normalize)
    if recording and as_gather:
        panels = subfigures[1].subplots(1, len(recording.components), sharey=True, squeeze=False)
        seismograms.gather(list(panels.flat), recording, scene.unit, options.clip, normalize)
    elif recording:
        panels = subfigures[1].subplots(count, squeeze=False)
        rows = seismograms.rows_to_draw(recording, None)
        seismograms.traces(list(panels.flat), recording, rows, normalize)
    return figure


_STILLS: dict[str, Callable[..., Figure]] = {
    "overview": _overview,
    "gather": _gather,
    "traces": _traces,
    "snapshot": _snapshot,
    "energy": lambda new_figure, result, options: seismograms.energy(new_figure, result),
}
