"""Peaks, spectral ratios, response spectra and dispersion images."""

from functools import singledispatch
from typing import Any

import h5py
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from gpu_elastic.arrays import Array
from gpu_elastic.measures.dispersion import DispersionImage
from gpu_elastic.measures.measure import OUTCROP, AtReceivers, Measure
from gpu_elastic.measures.peaks import Peaks
from gpu_elastic.measures.ratios import SpectralRatio
from gpu_elastic.measures.response import ResponseSpectra
from gpu_elastic.plots import layout, style
from gpu_elastic.plots.raster import Raster, stored_grid, thinning
from gpu_elastic.plots.scene import Scene
from gpu_elastic.plots.style import Unit
from gpu_elastic.results.result import numbered, opened

MOST_CURVES = 10
ON_TOP = 0.3  # of a cell
UNITS = {"acceleration": "m/s²", "velocity": "m/s", "displacement": "m"}
GRID = "0.9"


@singledispatch
def draw(measure: Measure, new: layout.NewFigure) -> Figure:
    raise NotImplementedError(type(measure))


@draw.register
def _peaks(peaks: Peaks, new: layout.NewFigure) -> Figure:
    line = _Line(peaks)
    figure, panels = line.figure(new, len(UNITS), 1.9)
    for axes, (quantity, base) in zip(panels, UNITS.items(), strict=True):
        values, outcrop = getattr(peaks, quantity), peaks.outcrop.get(quantity)
        for k, name in enumerate(peaks.components):
            look: dict[str, Any] = {"color": style.LINES[k], "markersize": 3}
            marker = "o" if line.rows.size <= 40 else ""
            axes.plot(line.places, values[line.rows, k], marker=marker, label=name, **look)
            if outcrop is not None and outcrop[k] > 1e-6 * outcrop.max():
                axes.axhline(outcrop[k], ls="--", lw=1, label=f"{name}, {OUTCROP}", **look)
        axes.set_ylim(bottom=0)
        Unit.fitting(axes.get_ylim()[1], base).mark(axes.yaxis, f"peak {quantity}\n")
        axes.grid(color=GRID)
    panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False)
    panels[0].set_title(line.note, loc="left")
    return figure


@draw.register
def _ratio(ratio: SpectralRatio, new: layout.NewFigure) -> Figure:
    name = style.shortened(ratio.reference)
    titles = [f"{a} over {b} of {name}" for a, b in zip(ratio.components, ratio.over, strict=True)]
    across = "frequency", "Hz", ratio.frequencies
    return _spectra(new, ratio, across, ("spectral ratio", "1", ratio.values), titles, None)


@draw.register
def _response(spectra: ResponseSpectra, new: layout.NewFigure) -> Figure:
    titles = [f"{name}, {100 * spectra.damping:g}% damping" for name in spectra.components]
    values = "pseudo-acceleration", UNITS["acceleration"], spectra.acceleration
    return _spectra(new, spectra, ("period", "s", spectra.periods), values, titles, spectra.outcrop)


@draw.register
def _dispersion(image: DispersionImage, new: layout.NewFigure) -> Figure:
    figure, order = new(8.5, 6.0), image.frequencies.argsort()
    axes, f = figure.subplots(), image.frequencies[order]
    colours = axes.pcolormesh(
        f, image.speeds, image.values[order].T, vmin=0, vmax=1, cmap="viridis", rasterized=True
    )
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    axes.plot(f, image.ridge[order], ".", color=style.ALARM, markersize=3, label="ridge")
    for length, label in zip(image.wavelengths, ("the spread's limits", None), strict=True):
        axes.plot(f, f * length, "--", color="0.75", linewidth=1, label=label)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    axes.set_title(style.words(image.quantity, image.component), loc="left")
    Unit.fitting(f[-1], "Hz").mark(axes.xaxis, "frequency")
    Unit(1.0, "m/s").mark(axes.yaxis, "phase speed")
    style.colour_bar(axes, colours, "coherence", Unit(1.0, "1"), "neither")
    return figure


class _Line:
    """The ``rows`` of the receivers to draw, in the order of their ``places`` along x or z.

    If most of them lie on the surface, the others are left out.
    """

    def __init__(self, measure: AtReceivers) -> None:
        self.result = measure.result
        self.scene = scene = Scene.of_result(measure.result)
        x, z = scene.blocks[0].sides[2][:, ::-1]
        gap = np.abs(measure.z - np.interp(measure.x, x, z))
        (rows,) = np.nonzero(gap < ON_TOP * np.ptp(x) / x.size)
        count, self.note = len(measure.names), ""
        if count / 2 < rows.size < count:
            self.note = f"the {rows.size:,} of {count:,} receivers that are on the surface"
        else:
            rows = np.arange(count)
        self.axis = "x" if np.ptp(measure.x[rows]) >= np.ptp(measure.z[rows]) else "z"
        places = getattr(measure, self.axis)
        self.rows = rows[places[rows].argsort(kind="stable")]
        self.places = places[self.rows]

    def figure(self, new: layout.NewFigure, count: int, height: float) -> tuple[Figure, list[Axes]]:
        """Panels of so many inches. Along x, a section of the ground lies under them."""
        heights = [height] * count + [1.5] * (self.axis == "x")
        figure = new(layout.WIDTH, sum(heights) + 0.9)
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        last = panels[-1, 0]
        if self.axis == "x":
            self._section(last)
        self.scene.unit.mark(last.xaxis, self.axis)
        return figure, list(panels[:count, 0])

    def _section(self, axes: Axes) -> None:
        """With the S speed, if the result holds its model."""
        rim = self.scene.draw(axes)
        axes.set_aspect("auto")
        self.scene.unit.mark(axes.yaxis, "z")
        with opened(self.result) as file:
            groups = numbered(file, "model")
            grids, speeds = ([read(group) for group in groups] for read in (stored_grid, _vs))
        if not groups:
            rim.set(fill=True, facecolor="0.93", zorder=0)
            return
        raster = Raster(self.scene, grids)
        image = raster.show(axes, raster.image(speeds, 1), rim, "YlGnBu")
        low, high = min(map(np.min, speeds)), max(map(np.max, speeds))
        image.set_clim(0, 2 * high)  # the map's dark end would hide the lines
        bar = style.colour_bar(axes, image, "S speed", Unit(1.0, "m/s"), "neither")
        bar.ax.set_ylim(0.9 * low, high)


def _vs(group: h5py.Group) -> Array:
    return group["vs"][thinning(group["vs"].shape)]


def _spectra(
    new: layout.NewFigure,
    measure: AtReceivers,
    across: tuple[str, str, Array],
    shown: tuple[str, str, Array],
    titles: list[str],
    outcrop: Array | None,
) -> Figure:
    """Curves for a few receivers, or else an image. Axes come as their name, unit and values."""
    order = across[2].argsort()
    along, values = across[2][order], shown[2][..., order]
    unit = Unit(1.0, "1") if shown[1] == "1" else Unit.fitting(float(values.max()), shown[1])
    label = f"{across[0]} ({across[1]})"
    if len(measure.names) > MOST_CURVES:
        line = _Line(measure)
        figure, panels = line.figure(new, len(titles), 4.5 / len(titles) ** 0.5)
        scale = Normalize(0, style.clip_level([values[line.rows]], 99.9) or 1.0)
        for axes, part in zip(panels, values[line.rows].swapaxes(0, 1), strict=True):
            edges = _edges(line.places), np.exp(_edges(np.log(along)))
            image = axes.pcolormesh(
                *edges, part.T, cmap=style.UNSIGNED, rasterized=True, norm=scale
            )
            axes.set_yscale("log")
            _logarithmic(axes.yaxis, label)
            style.colour_bar(axes, image, shown[0], unit, "max")
        panels[0].set_title(line.note, loc="right")
    else:
        figure = new(layout.WIDTH, 1.0 + 4.0 * len(titles) ** 0.5)
        panels = list(figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0])
        for k, axes in enumerate(panels):
            for n, curve in enumerate(values[:, k]):
                axes.semilogx(along, curve, "-" if along.size > 1 else "o", c=colormaps["tab10"](n))
            if outcrop is not None:
                axes.semilogx(along, outcrop[k, order], "k--")
            axes.set_ylim(bottom=0)
            axes.margins(x=0)
            axes.grid(color=GRID, which="both")
            unit.mark(axes.yaxis, shown[0])
        _logarithmic(panels[-1].xaxis, label)
        names = [*map(style.shortened, measure.names), *[OUTCROP] * (outcrop is not None)]
        legend = figure.legend(panels[0].lines, names, loc="outside right upper", frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, loc="left", parse_math=False)
    return figure


def _edges(centres: Array) -> Array:
    if centres.size == 1:
        return centres[0] + np.array([-0.5, 0.5])
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _logarithmic(axis: Axis, label: str) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(NullFormatter())
    axis.set_label_text(label)
