"""Snapshots across all blocks, singly or as an animation."""

import functools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.exports.recording import component_of, components_of, frame_of, snapshot_quantity
from gpu_elastic.plots import layout, style
from gpu_elastic.plots.raster import PIXELS, Raster, stored_grid, thinning
from gpu_elastic.plots.scene import Scene
from gpu_elastic.results.result import Result, numbered, opened
from gpu_elastic.results.schema import UNITS

MOST_FRAMES, SURVEYED_FRAMES = 300, 16
FILM_DPI, FILM_SECONDS = 90, 8.0


class Snapshots:
    """A result's snapshots, as images of the ``components`` shown: some of those ``held``."""

    def __init__(self, result: Result, quantity: str | None, pixels: int = PIXELS) -> None:
        self.result, self.quantity = result, snapshot_quantity(result, quantity)
        self.times, self.scene = result.snapshot_times, Scene.of_result(result)
        self.clock = style.Unit.fitting(result.time_step * result.steps, "s")
        with opened(result) as file:
            self.grids = [stored_grid(group) for group in numbered(file, "snapshots")]
            self.held = self.components = components_of(file["snapshots/block_0"][self.quantity])
        self.raster = Raster(self.scene, self.grids, pixels)

    def only(self, component: str | None) -> "Snapshots":
        """Show one component. By default it is the last, which is the vertical if there is one."""
        known = [*self.held, "magnitude"]
        self.components = [component_of(self.quantity, component or self.held[-1], known)]
        return self

    def frame(self, time: float | None) -> int:
        """The nearest to a time. By default, the one with the most motion in it."""
        if time is None:
            frames = self.spread(SURVEYED_FRAMES)
            sums = [sum(np.abs(part).sum() for part in self._read(frame)) for frame in frames]
            return frames[int(np.argmax(sums))]
        end = self.result.time_step * self.result.steps
        if not 0 <= checks.number("time", time) <= end * (1 + 1e-9):
            raise InputError(f"time = {time:g} is outside the run, from 0 to {end:g} s")
        return int(np.abs(self.times - time).argmin())

    def spread(self, most: int) -> list[int]:
        """Evenly spaced frames."""
        return list(range(0, self.times.size, -(-self.times.size // most)))

    def images(self, frame: int) -> list[Array]:
        blocks, parts = self._read(frame), {}
        for k, name in enumerate(self.held):
            if {name, "magnitude"} & set(self.components):
                parts[name] = self.raster.image([block[k] for block in blocks], 3)
        if "magnitude" in self.components:
            parts["magnitude"] = functools.reduce(np.hypot, parts.values(), np.zeros(()))
        return [parts[name] for name in self.components]

    def level(self, frame: int, clip: float | None) -> float:
        return style.clip_level(self.images(frame), clip)

    def draw(self, panels: list[Axes], frame: int, clip: float | None, level: float = 0.0) -> None:
        images = self.images(frame)
        level = level or style.clip_level(images, clip) or 1.0
        unit = style.Unit.fitting(level, UNITS[self.quantity])
        for k, (axes, name, image) in enumerate(zip(panels, self.components, images, strict=True)):
            rim, signed = self.scene.draw(axes, legend=k == 0), name != "magnitude"
            artist = self.raster.show(axes, image, rim, style.SIGNED if signed else style.UNSIGNED)
            artist.set_clim(-level * signed, level)
            text = style.words(self.quantity, name)
            style.colour_bar(axes, artist, text, unit, "both" if signed else "max")
        panels[0].set_title(self.caption(frame), loc="left")

    def caption(self, frame: int) -> str:
        return f"t = {self.clock.show(max(self.times[frame], 0.0))}"

    def _read(self, frame: int) -> list[Array]:
        with opened(self.result) as file:
            groups = numbered(file, "snapshots")
            return [frame_of(g[self.quantity], frame, *thinning(g["x"].shape)) for g in groups]


def snapshot(
    new: layout.NewFigure, snapshots: Snapshots, time: float | None, clip: float | None
) -> Figure:
    frame = snapshots.frame(time)
    figure, panels = layout.maps(new, snapshots.scene, len(snapshots.components))
    snapshots.draw(panels, frame, clip)
    return figure


def first_frame(new: layout.NewFigure, snapshots: Snapshots, clip: float | None) -> Figure:
    """All frames share one colour scale: the median of those that are not nearly at rest."""
    if snapshots.times.size < 2:
        raise InputError("an animation needs two snapshots or more: set snapshots.interval")
    levels = np.array([snapshots.level(k, clip) for k in snapshots.spread(SURVEYED_FRAMES)])
    figure, panels = layout.maps(new, snapshots.scene, len(snapshots.components))
    snapshots.draw(panels, 0, clip, float(np.median(levels[levels >= 0.05 * levels.max()])))
    return figure


def film(figure: Figure, snapshots: Snapshots, path: Path) -> None:
    """Write a GIF that starts from `first_frame`, and leave the figure at the last."""
    frames = snapshots.spread(MOST_FRAMES)
    if len(frames) < snapshots.times.size:
        message = f"the animation shows {len(frames)} of the {snapshots.times.size:,} snapshots"
        warnings.warn(message, CaseWarning, stacklevel=3)
    figure.set_dpi(FILM_DPI)
    canvas, panels = FigureCanvasAgg(figure), figure.axes
    # One palette, or colours would flicker: the colour map, greys for text, and the marks.
    colours = [
        *panels[0].images[0].cmap(np.linspace(0, 1, 201))[:, :3],
        *np.linspace(0, 1, 32)[:, None] * np.ones(3),
        *map(to_rgb, (style.SOURCE, style.FIBRE, style.ALARM)),
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.rint(255 * np.array(colours)).astype(np.uint8).tobytes())

    def pictures() -> Iterator[Image.Image]:
        for frame in frames:
            for axes, image in zip(panels, snapshots.images(frame), strict=True):
                axes.images[0].set_data(image)
            panels[0].set_title(snapshots.caption(frame), loc="left")
            canvas.draw()
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
            yield picture.quantize(palette=palette, dither=Image.Dither.NONE)

    rest, pause = pictures(), float(np.clip(1000 * FILM_SECONDS / len(frames), 40, 500))
    next(rest).save(path, "GIF", save_all=True, append_images=rest, duration=pause, loop=0)
