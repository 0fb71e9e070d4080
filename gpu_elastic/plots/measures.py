"""Pictures of peak motions, spectral ratios, response spectra and dispersion images."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from gpu_elastic.arrays import Array
from gpu_elastic.plots import layout, style
from gpu_elastic.plots.layout import NewFigure
from gpu_elastic.plots.raster import Raster, stored_grid, thinning
from gpu_elastic.plots.scene import Scene
from gpu_elastic.plots.style import DisplayUnit
from gpu_elastic.results.result import Result, numbered_groups, opened

MAX_CURVES = 10  # the spectra of more receivers are drawn as an image
SURFACE_TOLERANCE = 0.3  # of a cell: a receiver this near the surface counts as on it
UNITS = {"acceleration": "m/s²", "velocity": "m/s", "displacement": "m"}


class MeasuredReceivers(Protocol):
    """The receivers and components to which the first two axes of a measure's arrays refer."""

    @property
    def result(self) -> Result: ...
    @property
    def names(self) -> list[str]: ...
    @property
    def x(self) -> Array: ...
    @property
    def z(self) -> Array: ...
    @property
    def components(self) -> list[str]: ...


class _Spectra(NamedTuple):
    """The spectra of some traces, with their labels."""

    abscissas: Array  # frequencies or periods
    abscissa_label: str
    values: Array  # (receiver, component, abscissa)
    label: str
    unit: DisplayUnit
    outcrop: Array | None  # (component, abscissa)


def peaks(
    new_figure: NewFigure,
    receivers: MeasuredReceivers,
    values: dict[str, Array],
    outcrop: dict[str, Array],
) -> Figure:
    """Draw each quantity's peaks along the receivers, with dashed lines at the outcrop's."""
    profile = _ReceiverProfile(receivers)
    figure, panels = profile.figure(new_figure, len(UNITS), 1.9)
    marker = "o" if profile.rows.size <= 40 else ""
    for axes, (quantity, si_unit) in zip(panels, UNITS.items(), strict=True):
        outcrop_peaks = outcrop.get(quantity)
        for k, name in enumerate(receivers.components):
            look: dict[str, Any] = {"color": style.LINES[k], "markersize": 3}
            curve = values[quantity][profile.rows, k]
            axes.plot(profile.positions, curve, marker=marker, label=name, **look)
            if outcrop_peaks is not None and outcrop_peaks[k] > 1e-6 * outcrop_peaks.max():
                axes.axhline(outcrop_peaks[k], ls="--", lw=1, label=f"{name}, outcrop", **look)
        axes.set_ylim(bottom=0)
        DisplayUnit.fitting(axes.get_ylim()[1], si_unit).mark(axes.yaxis, f"peak {quantity}\n")
        axes.grid(color=style.GRID)
    panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False)
    panels[0].set_title(profile.note, loc="left")
    return figure


def spectral_ratios(
    new_figure: NewFigure,
    receivers: MeasuredReceivers,
    frequencies: Array,
    values: Array,
    reference: str,
    reference_components: list[str],
) -> Figure:
    """Draw the spectral ratios of each component in a panel."""
    pairs = zip(receivers.components, reference_components, strict=True)
    titles = [f"{top} over {bottom} of {style.shortened(reference)}" for top, bottom in pairs]
    spectra = _Spectra(
        frequencies, "frequency (Hz)", values, "spectral ratio", DisplayUnit(1.0, "1"), None
    )
    return _draw_spectra(new_figure, receivers, spectra, titles)


def response_spectra(
    new_figure: NewFigure,
    receivers: MeasuredReceivers,
    periods: Array,
    acceleration: Array,
    damping: float,
    outcrop: Array | None,
) -> Figure:
    """Draw the pseudo-acceleration of each component in a panel."""
    titles = [f"{name}, {100 * damping:g}% damping" for name in receivers.components]
    unit = DisplayUnit.fitting(float(acceleration.max()), UNITS["acceleration"])
    spectra = _Spectra(periods, "period (s)", acceleration, "pseudo-acceleration", unit, outcrop)
    return _draw_spectra(new_figure, receivers, spectra, titles)


def dispersion_image(
    new_figure: NewFigure,
    frequencies: Array,
    speeds: Array,
    values: Array,
    *,
    ridge: Array,
    wavelengths: tuple[float, float],
    quantity: str,
    component: str,
) -> Figure:
    """Draw a dispersion image, with its ridge and the limits that the spread resolves."""
    order = frequencies.argsort()
    frequencies = frequencies[order]
    figure = new_figure(8.5, 6.0)
    axes = figure.subplots()
    image = axes.pcolormesh(
        frequencies, speeds, values[order].T, vmin=0, vmax=1, cmap="viridis", rasterized=True
    )
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # so that the lines do not widen them
    axes.plot(frequencies, ridge[order], ".", color=style.ALARM, markersize=3, label="ridge")
    for length, label in zip(wavelengths, ("the spread's limits", None), strict=True):
        axes.plot(frequencies, frequencies * length, "--", color="0.75", linewidth=1, label=label)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    axes.set_title(style.quantity_label(quantity, component), loc="left")
    DisplayUnit.fitting(frequencies[-1], "Hz").mark(axes.xaxis, "frequency")
    DisplayUnit(1.0, "m/s").mark(axes.yaxis, "phase speed")
    style.colour_bar(axes, image, "coherence", DisplayUnit(1.0, "1"), "neither")
    return figure


class _ReceiverProfile:
    """A line of receivers, along which a measure is drawn.

    If most of the receivers lie on the surface, the others are left out.

    Attributes:
        axis: The coordinate along which they spread the most, "x" or "z".
        rows: Their indices, in order along that axis.
        positions: Their coordinates along it, in m.
        note: A title that says if some were left out.
    """

    def __init__(self, receivers: MeasuredReceivers) -> None:
        self._result = receivers.result
        self._scene = Scene.of_result(receivers.result)
        surface_x, surface_z = self._scene.blocks[0].sides.top[:, ::-1]
        depths = np.abs(receivers.z - np.interp(receivers.x, surface_x, surface_z))
        rows = np.flatnonzero(depths < SURFACE_TOLERANCE * np.ptp(surface_x) / surface_x.size)
        count = len(receivers.names)
        self.note = ""
        if count / 2 < rows.size < count:
            self.note = f"the {rows.size:,} of {count:,} receivers that are on the surface"
        else:
            rows = np.arange(count)
        self.axis = "x" if np.ptp(receivers.x[rows]) >= np.ptp(receivers.z[rows]) else "z"
        coordinates = getattr(receivers, self.axis)
        self.rows = rows[coordinates[rows].argsort(kind="stable")]
        self.positions = coordinates[self.rows]

    def figure(self, new_figure: NewFigure, count: int, height: float) -> tuple[Figure, list[Axes]]:
        """Return a figure with ``count`` panels of this height, in inches.

        If the profile runs along x, a section of the ground is drawn under them.
        """
        heights = [height] * count
        if self.axis == "x":
            heights.append(1.5)
        figure = new_figure(layout.WIDTH, sum(heights) + 0.9)
        grid = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        panels = list(grid.flat)
        if self.axis == "x":
            self._draw_section(panels[-1])
        self._scene.unit.mark(panels[-1].xaxis, self.axis)
        return figure, panels[:count]

    def _draw_section(self, axes: Axes) -> None:
        """Draw the domain, coloured by the S speed if the result holds its model."""
        rim = self._scene.draw(axes)
        axes.set_aspect("auto")
        self._scene.unit.mark(axes.yaxis, "z")
        with opened(self._result) as file:
            blocks = numbered_groups(file, "model")
            grids = [stored_grid(block) for block in blocks]
            speeds = [block["vs"][thinning(block["vs"].shape)] for block in blocks]
        if not blocks:
            rim.set(fill=True, facecolor=style.GROUND, zorder=0)
            return
        raster = Raster(self._scene, grids)
        image = raster.show(axes, raster.image(speeds, order=1), rim, "YlGnBu")
        low, high = min(map(np.min, speeds)), max(map(np.max, speeds))
        image.set_clim(0, 2 * high)  # the map's dark end would hide the lines
        bar = style.colour_bar(axes, image, "S speed", DisplayUnit(1.0, "m/s"), "neither")
        bar.ax.set_ylim(0.9 * low, high)


def _draw_spectra(
    new_figure: NewFigure, receivers: MeasuredReceivers, spectra: _Spectra, titles: list[str]
) -> Figure:
    """Draw a panel for each component: curves for a few receivers, or else an image."""
    draw = _spectra_as_images if len(receivers.names) > MAX_CURVES else _spectra_as_curves
    figure, panels = draw(new_figure, receivers, spectra)
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, loc="left", parse_math=False)
    return figure


def _spectra_as_images(
    new_figure: NewFigure, receivers: MeasuredReceivers, spectra: _Spectra
) -> tuple[Figure, list[Axes]]:
    profile = _ReceiverProfile(receivers)
    count = len(receivers.components)
    figure, panels = profile.figure(new_figure, count, 4.5 / count**0.5)
    order = spectra.abscissas.argsort()
    values = spectra.values[profile.rows][..., order]
    scale = Normalize(0, style.clip_level([values], 99.9) or 1.0)
    edges = _cell_edges(profile.positions), np.exp(_cell_edges(np.log(spectra.abscissas[order])))
    for k, axes in enumerate(panels):
        image = axes.pcolormesh(
            *edges, values[:, k].T, cmap=style.UNSIGNED, rasterized=True, norm=scale
        )
        axes.set_yscale("log")
        _label_log_axis(axes.yaxis, spectra.abscissa_label)
        style.colour_bar(axes, image, spectra.label, spectra.unit, "max")
    panels[0].set_title(profile.note, loc="right")
    return figure, panels


def _spectra_as_curves(
    new_figure: NewFigure, receivers: MeasuredReceivers, spectra: _Spectra
) -> tuple[Figure, list[Axes]]:
    count = len(receivers.components)
    figure = new_figure(layout.WIDTH, 1.0 + 4.0 * count**0.5)
    panels = list(figure.subplots(count, sharex=True, squeeze=False).flat)
    order = spectra.abscissas.argsort()
    abscissas = spectra.abscissas[order]
    line_style = "-" if abscissas.size > 1 else "o"
    for k, axes in enumerate(panels):
        for row, curve in enumerate(spectra.values[:, k, order]):
            axes.semilogx(abscissas, curve, line_style, c=colormaps["tab10"](row))
        if spectra.outcrop is not None:
            axes.semilogx(abscissas, spectra.outcrop[k, order], "k--")
        axes.set_ylim(bottom=0)
        axes.margins(x=0)
        axes.grid(color=style.GRID, which="both")
        spectra.unit.mark(axes.yaxis, spectra.label)
    _label_log_axis(panels[-1].xaxis, spectra.abscissa_label)
    names = [style.shortened(name) for name in receivers.names]
    if spectra.outcrop is not None:
        names.append("outcrop")
    legend = figure.legend(panels[0].lines, names, loc="outside right upper", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure, panels


def _cell_edges(centres: Array) -> Array:
    """Return the edges of cells round these centres. The outer cells end at their centres."""
    if centres.size == 1:
        return centres[0] + np.array([-0.5, 0.5])
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _label_log_axis(axis: Axis, label: str) -> None:
    """Label a logarithmic axis, with plain numbers at 1, 2 and 5 in each decade."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(NullFormatter())
    axis.set_label_text(label)
