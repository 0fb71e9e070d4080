"""What was recorded over time: gathers, traces and energy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.exports.recording import Recording
from gpu_elastic.plots import layout, style
from gpu_elastic.plots.style import Unit
from gpu_elastic.results.result import Result

MOST_WIGGLES, MOST_COLUMNS, MOST_SAMPLES = 64, 1500, 3000
USUAL_TRACES, MOST_TRACES = 8, 40
SWING = 1.3  # of a wiggle at the clip level, in trace spacings


def gather(
    panels: Sequence[Axes], recording: Recording, length: Unit, clip: float | None, each: bool
) -> None:
    """A panel for each component, with time going down. ``each`` scales traces to their peaks."""
    count = len(recording.names)
    rows = np.arange(0, count, -(-count // MOST_COLUMNS))
    time, parts = _read(recording, rows)
    if each:
        peaks = np.abs(parts).max(axis=(0, 2), keepdims=True)
        parts = parts / np.where(peaks > 0, peaks, 1.0)
    wiggles = count <= MOST_WIGGLES
    level = style.clip_level(list(parts), clip or (100 if each and wiggles else None)) or 1.0
    unit = Unit(1.0, "of each trace's peak") if each else Unit.fitting(level, recording.units)
    places, across = _abscissa(recording, rows, wiggles)
    for axes, component, values in zip(panels, recording.components, parts, strict=True):
        text = style.words(recording.quantity, component)
        if wiggles:
            _wiggles(axes, places, time, values / level)
            scale = "normalized" if each else f"full swing = {unit.show(level, 3)}"
            axes.set_title(f"{text} ({scale})", loc="left")
        else:
            colours = {"cmap": style.SIGNED, "vmin": -level, "vmax": level}
            image = _image(axes, places, time, values, colours)
            axes.set_title(text, loc="left")
            if axes is panels[-1]:
                style.colour_bar(axes, image, recording.quantity.replace("_", " "), unit, "both")
        if recording.fibre is not None:
            axes.set_title(
                f"fibre {style.shortened(recording.fibre)}", None, "right", parse_math=False
            )
        axes.set_ylim(recording.time[-1], 0)
        Unit.fitting(recording.time[-1], "s").mark(axes.yaxis, "time")
        if across:
            length.mark(axes.xaxis, across)
        elif count <= 12:
            names = [style.shortened(name, 12) for name in recording.names]
            axes.set_xticks(places, names, rotation=30 * (count > 6), parse_math=False)
            axes.set_xlabel("receiver" if recording.fibre is None else "channel")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.set_xlabel("receiver number")
        if axes is not panels[0]:
            axes.set_ylabel("")


def chosen(recording: Recording, names: Sequence[str] | str | None) -> Array:
    """The rows of the named receivers, or of a few that are evenly spread."""
    known = recording.names
    if names is None:
        return np.unique(np.linspace(0, len(known) - 1, USUAL_TRACES).round().astype(int))
    rows = recording.rows(names)
    if not 0 < rows.size <= MOST_TRACES:
        raise InputError(f"receivers names {rows.size} traces: give 1 to {MOST_TRACES}")
    return rows


def traces(panels: Sequence[Axes], recording: Recording, rows: Array, each: bool) -> None:
    """A panel for each row. They share a scale, unless ``each``."""
    time, parts = _read(recording, rows)
    peak, count = float(np.abs(parts).max()), len(recording.names)
    length = Unit.fitting(float(np.abs([recording.x, recording.z]).max()), "m")
    for k, (axes, row) in enumerate(zip(panels, rows, strict=True)):
        for (name, number), values in zip(recording.components.items(), parts[:, k], strict=True):
            axes.plot(time, values, color=style.LINES[number], linewidth=0.9, label=name)
        reach = float(np.abs(parts[:, k]).max()) if each else peak
        axes.set(xlim=(0, recording.time[-1]), ylim=np.array([-1.1, 1.1]) * (reach or 1.0))
        unit = Unit.fitting(reach, recording.units)
        unit.mark(axes.yaxis, "")
        axes.set_ylabel(f"{recording.quantity.replace('_', ' ')}\n{unit.label('').strip()}", size=9)
        Unit.fitting(recording.time[-1], "s").mark(axes.xaxis, "time")
        x, z = (f"{round(a[row] / length.size, 3) + 0:.10g}" for a in (recording.x, recording.z))
        where = f"{style.shortened(recording.names[row], 40)}   x = {x}, z = {z} {length.name}"
        axes.set_title(where, loc="left", size=9, pad=3, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        if axes is not panels[-1]:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
    kind = "receivers" if recording.fibre is None else "channels"
    notes = [f"{rows.size} of {count:,} {kind}"] * (rows.size < count)
    notes += [f"fibre {style.shortened(recording.fibre or '')}"] * (recording.fibre is not None)
    bare = {"frameon": False, "borderaxespad": 0, "borderpad": 0, "title": ", ".join(notes)}
    lines = [line for line, name in zip(panels[0].lines, recording.components, strict=True) if name]
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(parts)}
    place.update(bare)
    legend = panels[0].legend(lines, [*filter(None, recording.components)], **place)
    legend.get_title().set_parse_math(False)


def energy(new: layout.NewFigure, result: Result) -> Figure:
    """Linear, and logarithmic to show how much the absorbing layers leave."""
    values, time = result.energy, np.maximum(result.energy_times, 0.0)
    peak = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
    figure = new(8.0, 6.0)
    linear, logarithmic = figure.subplots(2, 1, sharex=True)
    linear.plot(time, values, color=style.LINES[0])
    linear.set_ylim(0, 1.05 * peak or 1.0)
    Unit.fitting(peak, "J/m").mark(linear.yaxis, "energy")
    share = np.where(values > 0, values / (peak or 1.0), np.nan)
    logarithmic.plot(time, share, color=style.LINES[0])
    least = np.nanmin([1.0, *share[np.nan_to_num(share).argmax() :]]) if share.size else 1.0
    logarithmic.set(ylim=(min(least / 3, 1e-3), 2), yscale="log", ylabel="energy / its peak")
    logarithmic.set_xlim(0, result.time_step * result.steps)
    Unit.fitting(result.time_step * result.steps, "s").mark(logarithmic.xaxis, "time")
    for axes in (linear, logarithmic):
        axes.grid(color="0.9")
    return figure


def _read(recording: Recording, rows: Array) -> tuple[Array, Array]:
    """Times, and (component, row, time). Long traces keep the extremes of each short span."""
    time = recording.time
    span = 1 if time.size <= MOST_SAMPLES else -(-2 * time.size // MOST_SAMPLES)

    def reduced(batch: Array) -> Array:
        if span == 1:
            return batch
        spans = np.pad(batch, [(0, 0), (0, -time.size % span)], "edge").reshape(
            len(batch), -1, span
        )
        extremes = np.sort(np.stack([spans.argmin(axis=2), spans.argmax(axis=2)], axis=2), axis=2)
        return np.take_along_axis(spans, extremes, axis=2).reshape(len(batch), -1)

    parts = np.stack(
        [np.vstack([*map(reduced, recording.batches(c, rows))]) for c in recording.components]
    )
    if span > 1:
        time = ((np.arange(parts.shape[2]) + 0.5) * span / 2 - 0.5) * time[1]
    return time, parts


def _abscissa(recording: Recording, rows: Array, wiggles: bool) -> tuple[Array, str]:
    """A coordinate along which the traces are in order and fairly even, or else their numbers."""
    options = {"x": recording.x, "z": recording.z}
    options = dict(sorted(options.items(), key=lambda option: -np.ptp(option[1])))
    if recording.distance is not None:
        options = {"distance along the fibre": recording.distance}
    for name, places in options.items():
        gaps = np.diff(places[rows])
        ordered = gaps.size and ((gaps > 0).all() or (gaps < 0).all())
        if ordered and np.abs(gaps).mean() < (2 if wiggles else 5) * np.median(np.abs(gaps)):
            return places[rows], name
    return rows.astype(float), ""


def _wiggles(axes: Axes, places: Array, time: Array, values: Array) -> None:
    spacing = float(np.median(np.abs(np.diff(places)))) if places.size > 1 else 1.0
    curves = places[:, None] + SWING * spacing * np.clip(values, -1, 1)
    for place, curve in zip(places, curves, strict=True):
        axes.fill_betweenx(time, place, np.maximum(curve, place), color="black", linewidth=0)
    lines = [np.column_stack([curve, time]) for curve in curves]
    axes.add_collection(LineCollection(lines, colors="black", linewidths=0.45))
    axes.set_xlim(places.min() - 1.1 * SWING * spacing, places.max() + 1.1 * SWING * spacing)


def _image(
    axes: Axes, places: Array, time: Array, values: Array, colours: dict[str, Any]
) -> ScalarMappable:
    step, dt = (places[-1] - places[0]) / (places.size - 1), time[1] - time[0]
    if not np.allclose(np.diff(places), step, rtol=1e-3, atol=0):
        return axes.pcolormesh(places, time, values.T, rasterized=True, **colours)
    extent = places[0] - step / 2, places[-1] + step / 2, time[-1] + dt / 2, time[0] - dt / 2
    axes.set_xlim(*sorted(extent[:2]))
    return axes.imshow(values.T, extent=extent, aspect="auto", **colours)
