"""Snapshots of the wavefield on all blocks, singly or as an animation."""

import functools
import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.exports.recording import (
    check_component,
    components_of,
    frame_of,
    snapshot_quantity,
)
from gpu_elastic.plots import layout, style
from gpu_elastic.plots.raster import PIXELS, Raster, stored_grid, thinning
from gpu_elastic.plots.scene import Scene
from gpu_elastic.results.result import Result, numbered_groups, opened
from gpu_elastic.results.schema import UNITS

SAMPLED_FRAMES = 16  # snapshots that are read to choose a frame or a colour scale
MAX_FRAMES = 300  # of an animation
ANIMATION_DPI = 90
ANIMATION_PIXELS = 250_000
ANIMATION_SECONDS = 8.0


class SnapshotImages:
    """A result's snapshots, interpolated to images of the whole domain. A frame is their index.

    Attributes:
        result: The result.
        quantity: The quantity in its snapshots.
        times: The snapshots' times, in s.
        scene: The domain's outline, sources and receivers.
        stored_components: The components in the snapshots.
        components: Those to draw, which may instead be their "magnitude".
        raster: The map from the blocks' grids to pixels.
    """

    def __init__(self, result: Result, quantity: str | None, pixels: int = PIXELS) -> None:
        self.result = result
        self.quantity = snapshot_quantity(result, quantity)
        self.times = result.snapshot_times
        self.scene = Scene.of_result(result)
        self._duration = result.time_step * result.steps
        with opened(result) as file:
            grids = [stored_grid(group) for group in numbered_groups(file, "snapshots")]
            self.stored_components = components_of(file["snapshots/block_0"][self.quantity])
        self.components = self.stored_components
        self.raster = Raster(self.scene, grids, pixels)

    def select(self, component: str | None) -> None:
        """Draw only one component. The default is the last, which is z for a vector."""
        component = component or self.stored_components[-1]
        choices = [*self.stored_components, "magnitude"]
        self.components = [check_component(self.quantity, component, choices)]

    def frame_at(self, time: float | None) -> int:
        """Return the frame nearest to a time, or by default the one with the most motion."""
        if time is None:
            frames = self.even_frames(SAMPLED_FRAMES)
            return frames[np.argmax([self._total_motion(frame) for frame in frames])]
        if not 0 <= checks.number("time", time) <= self._duration * (1 + 1e-9):
            raise InputError(f"time = {time:g} is outside the run, from 0 to {self._duration:g} s")
        return int(np.abs(self.times - time).argmin())

    def even_frames(self, limit: int) -> range:
        """Return at most ``limit`` evenly spaced frames."""
        return range(0, self.times.size, math.ceil(self.times.size / limit))

    def images(self, frame: int) -> list[Array]:
        """Return the image of each of the ``components``."""
        blocks = self._read(frame)
        needs_all = "magnitude" in self.components
        images = {}
        for k, name in enumerate(self.stored_components):
            if needs_all or name in self.components:
                images[name] = self.raster.image([block[k] for block in blocks], order=3)
        if needs_all:
            return [functools.reduce(np.hypot, images.values(), np.zeros(()))]
        return list(images.values())

    def draw(self, panels: list[Axes], frame: int, clip: float | None, level: float = 0.0) -> None:
        """Draw a component in each panel. Colours saturate at ``level``, or else by ``clip``."""
        images = self.images(frame)
        level = level or style.clip_level(images, clip) or 1.0
        unit = style.DisplayUnit.fitting(level, UNITS[self.quantity])
        for axes, name, image in zip(panels, self.components, images, strict=True):
            rim = self.scene.draw(axes, legend=axes is panels[0])
            signed = name != "magnitude"
            artist = self.raster.show(axes, image, rim, style.SIGNED if signed else style.UNSIGNED)
            artist.set_clim(-level if signed else 0.0, level)
            label = style.quantity_label(self.quantity, name)
            style.colour_bar(axes, artist, label, unit, "both" if signed else "max")
        panels[0].set_title(self.caption(frame), loc="left")

    def caption(self, frame: int) -> str:
        """Return a frame's time as a title, in one unit for all frames."""
        unit = style.DisplayUnit.fitting(self._duration, "s")
        return f"t = {unit.show(max(self.times[frame], 0.0))}"

    def _total_motion(self, frame: int) -> float:
        return sum(np.abs(block).sum() for block in self._read(frame))

    def _read(self, frame: int) -> list[Array]:
        """Return each block's thinned values, as (component, row, column)."""
        with opened(self.result) as file:
            return [
                frame_of(block[self.quantity], frame, *thinning(block["x"].shape))
                for block in numbered_groups(file, "snapshots")
            ]


def first_frame(
    new_figure: layout.NewFigure, snapshots: SnapshotImages, clip: float | None
) -> Figure:
    """Draw an animation's first frame, with the colour scale that all frames will share.

    That scale is the median of those of the frames that are not nearly at rest.
    """
    if snapshots.times.size < 2:
        raise InputError("an animation needs two snapshots or more: set snapshots.interval")
    frames = snapshots.even_frames(SAMPLED_FRAMES)
    levels = np.array([style.clip_level(snapshots.images(frame), clip) for frame in frames])
    level = float(np.median(levels[levels >= 0.05 * levels.max()]))
    figure, panels = layout.maps(new_figure, snapshots.scene, len(snapshots.components))
    snapshots.draw(panels, 0, clip, level)
    return figure


def write_gif(figure: Figure, snapshots: SnapshotImages, path: Path) -> None:
    """Write a GIF that starts from `first_frame`, and leave the figure at the last frame."""
    frames = snapshots.even_frames(MAX_FRAMES)
    if len(frames) < snapshots.times.size:
        message = f"the animation shows {len(frames)} of the {snapshots.times.size:,} snapshots"
        warn(message)
    figure.set_dpi(ANIMATION_DPI)
    canvas = FigureCanvasAgg(figure)
    panels = figure.axes
    # One palette, or colours would flicker: the colour map, greys for text, and the marks.
    colours = [
        *panels[0].images[0].cmap(np.linspace(0, 1, 201))[:, :3],
        *np.linspace(0, 1, 32)[:, None] * np.ones(3),
        *map(to_rgb, (style.SOURCE, style.FIBRE, style.ALARM)),
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.rint(255 * np.array(colours)).astype(np.uint8).tobytes())

    def render(frame: int) -> Image.Image:
        for axes, image in zip(panels, snapshots.images(frame), strict=True):
            axes.images[0].set_data(image)
        panels[0].set_title(snapshots.caption(frame), loc="left")
        canvas.draw()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
        return picture.quantize(palette=palette, dither=Image.Dither.NONE)

    pictures = map(render, frames)
    milliseconds = float(np.clip(1000 * ANIMATION_SECONDS / len(frames), 40, 500))
    first = next(pictures)
    first.save(path, "GIF", save_all=True, append_images=pictures, duration=milliseconds, loop=0)
