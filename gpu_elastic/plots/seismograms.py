"""Pictures of time series: gathers, single traces and the energy."""

import math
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
from gpu_elastic.plots.style import DisplayUnit
from gpu_elastic.results.result import Result

MAX_WIGGLES = 64  # a gather of more traces is drawn as an image
MAX_COLUMNS = 1500  # of that image
MAX_SAMPLES = 3000  # that are drawn of a trace
DEFAULT_PANELS = 8  # of single traces
MAX_PANELS = 40
WIGGLE_SWING = 1.3  # at the clip level, in trace spacings


def gather(
    panels: Sequence[Axes],
    recording: Recording,
    length_unit: DisplayUnit,
    clip: float | None,
    normalize: bool,
) -> None:
    """Draw each component in a panel, with time going down.

    With ``normalize``, each receiver is scaled to its own peak.
    """
    count = len(recording.names)
    rows = np.arange(0, count, math.ceil(count / MAX_COLUMNS))
    time, values = _read(recording, rows)
    as_wiggles = count <= MAX_WIGGLES
    if normalize:
        peaks = np.abs(values).max(axis=(0, 2), keepdims=True)
        values = values / np.where(peaks > 0, peaks, 1.0)
        if as_wiggles:
            clip = clip or 100
    level = style.clip_level(list(values), clip) or 1.0
    unit = (
        DisplayUnit(1.0, "of each trace's peak")
        if normalize
        else DisplayUnit.fitting(level, recording.units)
    )
    positions, coordinate = _abscissa(recording, rows, as_wiggles)
    end = recording.time[-1]
    for axes, component, component_values in zip(panels, recording.components, values, strict=True):
        title = style.quantity_label(recording.quantity, component)
        if as_wiggles:
            _wiggles(axes, positions, time, component_values / level)
            title += " (normalized)" if normalize else f" (full swing = {unit.show(level, 3)})"
        else:
            image = _image(axes, positions, time, component_values, level)
            if axes is panels[-1]:
                label = style.quantity_label(recording.quantity)
                style.colour_bar(axes, image, label, unit, "both")
        axes.set_title(title, loc="left")
        if recording.fibre is not None:
            fibre_title = f"fibre {style.shortened(recording.fibre)}"
            axes.set_title(fibre_title, loc="right", parse_math=False)
        axes.set_ylim(end, 0)
        DisplayUnit.fitting(end, "s").mark(axes.yaxis, "time")
        if coordinate:
            length_unit.mark(axes.xaxis, coordinate)
        elif count <= 12:
            names = [style.shortened(name, 12) for name in recording.names]
            axes.set_xticks(positions, names, rotation=30 if count > 6 else 0, parse_math=False)
            axes.set_xlabel("receiver" if recording.fibre is None else "channel")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.set_xlabel("receiver number")
        if axes is not panels[0]:
            axes.set_ylabel("")


def rows_to_draw(recording: Recording, names: Sequence[str] | str | None) -> Array:
    """Return the rows of the named receivers, or by default of a few that are evenly spread."""
    if names is None:
        last = len(recording.names) - 1
        return np.unique(np.linspace(0, last, DEFAULT_PANELS).round().astype(int))
    rows = recording.rows(names)
    if not 0 < rows.size <= MAX_PANELS:
        raise InputError(f"receivers names {rows.size} traces: give 1 to {MAX_PANELS}")
    return rows


def traces(panels: Sequence[Axes], recording: Recording, rows: Array, normalize: bool) -> None:
    """Draw each row in a panel. They share one scale, unless ``normalize`` is set."""
    time, values = _read(recording, rows)
    end = recording.time[-1]
    overall_peak = float(np.abs(values).max())
    length_unit = DisplayUnit.fitting(float(np.abs([recording.x, recording.z]).max()), "m")
    quantity = style.quantity_label(recording.quantity)
    for axes, row, row_values in zip(panels, rows, values.swapaxes(0, 1), strict=True):
        for (name, index), trace in zip(recording.components.items(), row_values, strict=True):
            axes.plot(time, trace, color=style.LINES[index], linewidth=0.9, label=name)
        peak = float(np.abs(row_values).max()) if normalize else overall_peak
        limit = 1.1 * (peak or 1.0)
        axes.set(xlim=(0, end), ylim=(-limit, limit))
        unit = DisplayUnit.fitting(peak, recording.units)
        unit.mark(axes.yaxis, "")
        axes.set_ylabel(f"{quantity}\n{unit.label('').strip()}", size=9)
        DisplayUnit.fitting(end, "s").mark(axes.xaxis, "time")
        # Adding 0 turns -0.0 into 0.0.
        x = round(recording.x[row] / length_unit.size, 3) + 0
        z = round(recording.z[row] / length_unit.size, 3) + 0
        name = style.shortened(recording.names[row], 40)
        title = f"{name}   x = {x:.10g}, z = {z:.10g} {length_unit.name}"
        axes.set_title(title, loc="left", size=9, pad=3, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        if axes is not panels[-1]:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
    _add_legend(panels[0], recording, rows.size)


def energy(new_figure: layout.NewFigure, result: Result) -> Figure:
    """Draw the energy on a linear scale, and on a logarithmic one that shows what is left."""
    values = result.energy
    time = np.maximum(result.energy_times, 0.0)
    duration = result.time_step * result.steps
    peak = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
    figure = new_figure(8.0, 6.0)
    linear, logarithmic = figure.subplots(2, 1, sharex=True)
    linear.plot(time, values, color=style.LINES[0])
    linear.set_ylim(0, 1.05 * peak or 1.0)
    DisplayUnit.fitting(peak, "J/m").mark(linear.yaxis, "energy")

    relative = np.where(values > 0, values / (peak or 1.0), np.nan)
    logarithmic.plot(time, relative, color=style.LINES[0])
    peak_index = np.nan_to_num(relative).argmax() if relative.size else 0
    lowest = np.nanmin([1.0, *relative[peak_index:]])
    logarithmic.set(ylim=(min(lowest / 3, 1e-3), 2), yscale="log", ylabel="energy / its peak")
    logarithmic.set_xlim(0, duration)
    DisplayUnit.fitting(duration, "s").mark(logarithmic.xaxis, "time")
    for axes in (linear, logarithmic):
        axes.grid(color=style.GRID)
    return figure


def _add_legend(axes: Axes, recording: Recording, drawn_rows: int) -> None:
    """Name the components above the axes, and say which of the traces are drawn."""
    notes = []
    count = len(recording.names)
    if drawn_rows < count:
        kind = "receivers" if recording.fibre is None else "channels"
        notes.append(f"{drawn_rows} of {count:,} {kind}")
    if recording.fibre is not None:
        notes.append(f"fibre {style.shortened(recording.fibre)}")
    names = [name for name in recording.components if name]  # a scalar has none
    legend = axes.legend(
        axes.lines[: len(names)],
        names,
        title=", ".join(notes),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=len(recording.components),
        frameon=False,
        borderaxespad=0,
        borderpad=0,
    )
    legend.get_title().set_parse_math(False)


def _read(recording: Recording, rows: Array) -> tuple[Array, Array]:
    """Return times, and values as (component, row, time). Long traces are thinned."""
    time = recording.time
    span = 1 if time.size <= MAX_SAMPLES else math.ceil(2 * time.size / MAX_SAMPLES)
    components = []
    for name in recording.components:
        batches = [_extremes(batch, span) for batch in recording.batches(name, rows)]
        components.append(np.vstack(batches))
    values = np.stack(components)
    if span > 1:
        time = ((np.arange(values.shape[2]) + 0.5) * span / 2 - 0.5) * time[1]
    return time, values


def _extremes(batch: Array, span: int) -> Array:
    """Keep the least and the greatest of every ``span`` samples, in their order in time."""
    if span == 1:
        return batch
    count, samples = batch.shape
    spans = np.pad(batch, [(0, 0), (0, -samples % span)], "edge").reshape(count, -1, span)
    indices = np.sort(np.stack([spans.argmin(axis=2), spans.argmax(axis=2)], axis=2), axis=2)
    return np.take_along_axis(spans, indices, axis=2).reshape(count, -1)


def _abscissa(recording: Recording, rows: Array, as_wiggles: bool) -> tuple[Array, str]:
    """Return the traces' positions across a gather, and the name of that coordinate.

    It is one along which they are in order and fairly even. If there is none, the positions are
    the rows, and the name is empty.
    """
    if recording.distance is not None:
        candidates = {"distance along the fibre": recording.distance}
    elif np.ptp(recording.x) >= np.ptp(recording.z):
        candidates = {"x": recording.x, "z": recording.z}
    else:
        candidates = {"z": recording.z, "x": recording.x}
    max_unevenness = 2 if as_wiggles else 5
    for name, positions in candidates.items():
        gaps = np.diff(positions[rows])
        monotonic = gaps.size and ((gaps > 0).all() or (gaps < 0).all())
        if monotonic and np.abs(gaps).mean() < max_unevenness * np.median(np.abs(gaps)):
            return positions[rows], name
    return rows.astype(float), ""


def _wiggles(axes: Axes, positions: Array, time: Array, values: Array) -> None:
    """Draw traces as wiggles with their positive lobes filled, cut off at values of 1."""
    spacing = float(np.median(np.abs(np.diff(positions)))) if positions.size > 1 else 1.0
    curves = positions[:, None] + WIGGLE_SWING * spacing * np.clip(values, -1, 1)
    for position, curve in zip(positions, curves, strict=True):
        axes.fill_betweenx(time, position, np.maximum(curve, position), color="black", linewidth=0)
    lines = [np.column_stack([curve, time]) for curve in curves]
    axes.add_collection(LineCollection(lines, colors="black", linewidths=0.45))
    margin = 1.1 * WIGGLE_SWING * spacing
    axes.set_xlim(positions.min() - margin, positions.max() + margin)


def _image(
    axes: Axes, positions: Array, time: Array, values: Array, level: float
) -> ScalarMappable:
    """Draw traces as columns of colour, which saturates at ``level``."""
    colours: dict[str, Any] = {"cmap": style.SIGNED, "vmin": -level, "vmax": level}
    spacing = (positions[-1] - positions[0]) / (positions.size - 1)
    if not np.allclose(np.diff(positions), spacing, rtol=1e-3, atol=0):
        return axes.pcolormesh(positions, time, values.T, rasterized=True, **colours)
    dt = time[1] - time[0]
    edges = positions[0] - spacing / 2, positions[-1] + spacing / 2
    axes.set_xlim(*sorted(edges))
    extent = *edges, time[-1] + dt / 2, time[0] - dt / 2
    return axes.imshow(values.T, extent=extent, aspect="auto", **colours)
