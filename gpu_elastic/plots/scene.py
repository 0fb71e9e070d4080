"""The domain as a picture's background: its blocks, sources, receivers and fibres."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.path import Path

from gpu_elastic.acquisition.placement import place, place_points
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.model.points import Point
from gpu_elastic.model.shots import shot_case
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.plots.style import FIBRE, SOURCE, DisplayUnit
from gpu_elastic.results import schema
from gpu_elastic.results.result import Result, numbered_groups, opened

# The ratios of width to height beyond which z is no longer drawn to scale.
WIDEST = 7.0
TALLEST = 0.4


class BlockSides(NamedTuple):
    """The four sides of a block. Each is stacked x and z, and runs anticlockwise."""

    bottom: Array
    right: Array
    top: Array
    left: Array


@dataclass(frozen=True, eq=False)
class Outline:
    """The outline of a block.

    Attributes:
        sides: its sides, in metres.
        shape: its numbers of grid points, across and up.
    """

    sides: BlockSides
    shape: tuple[int, int]

    @classmethod
    def from_vertices(cls, vertices: Array, shape: tuple[int, int]) -> "Outline":
        """Split what `schema.outline` gives into its four sides."""
        across, up = (min(n, schema.OUTLINE_POINTS) for n in shape)
        return cls(BlockSides(*np.split(vertices, np.cumsum([across, up, across]), axis=1)), shape)


class BodyOutline(NamedTuple):
    """The corners of a body, as stacked x and z, and whether it is void."""

    corners: Array
    void: bool


@dataclass(frozen=True, eq=False)
class Scene:
    """The geometry of a case, as a picture shows it. All points are stacked x and z, in metres.

    Attributes:
        blocks: the blocks from the top down, which is how stored files list them.
        sources: the positions of the sources.
        receivers: the positions of the receivers.
        fibres: the points along each fibre.
        bodies: the bodies, of which later ones cover earlier ones.
    """

    blocks: list[Outline]
    sources: Array
    receivers: Array
    fibres: list[Array]
    bodies: list[BodyOutline]

    @classmethod
    def of_problem(cls, problem: DiscreteProblem) -> "Scene":
        """Return the scene of a case that has not been run.

        A point outside the domain gives a warning, but is kept, since it shows what is wrong.
        """
        case = problem.case
        sources = _positions(problem, "sources", case.sources)
        first_shot = shot_case(case, 0) if case.spread else case  # a spread moves with the source
        receivers = _positions(problem, "receivers", first_shot.receivers)
        fibres = [np.transpose(fibre.points) for fibre in case.fibres]
        for k, (x, z) in enumerate(fibres):
            try:
                place(problem, x, z, f"fibres[{k}].points[{{}}]".format)
            except InputError as error:
                warn(str(error))
        blocks = [
            Outline.from_vertices(schema.outline(block.lattice), block.lattice.shape)
            for block in schema.stored_blocks(problem.mesh).values()
        ]
        bodies = [BodyOutline(body.corners, body.void) for body in problem.bodies.values()]
        return cls(blocks, sources, receivers, fibres, bodies)

    @classmethod
    def of_result(cls, result: Result) -> "Scene":
        """Return the scene of a result."""
        with opened(result) as file:
            return cls.of_file(file)

    @classmethod
    def of_file(cls, file: h5py.File) -> "Scene":
        """Return the scene of an open result or gradient file."""
        blocks = [
            Outline.from_vertices(_read_points(group), tuple(group.attrs["shape"]))
            for group in numbered_groups(file, "outline")
        ]
        sources = _read_points(file["sources"])
        receivers = _read_points(file["receivers"])
        fibres = [_read_points(group) for group in numbered_groups(file, "fibres")]
        bodies = [
            BodyOutline(_read_points(group), bool(group.attrs["void"]))
            for group in numbered_groups(file, "bodies")
        ]
        return cls(blocks, sources, receivers, fibres, bodies)

    @property
    def rim(self) -> Array:
        """The outer boundary, anticlockwise. It relies on the blocks being listed top down."""
        right = [block.sides.right for block in reversed(self.blocks)]
        left = [block.sides.left for block in self.blocks]
        return np.hstack([self.blocks[-1].sides.bottom, *right, self.blocks[0].sides.top, *left])

    @property
    def aspect(self) -> float:
        """The ratio of width to height, as drawn."""
        width, height = np.ptp(self.rim, axis=1)
        return float(width / height / self.exaggeration)

    @property
    def unit(self) -> DisplayUnit:
        """The unit of length that suits the domain's size."""
        return DisplayUnit.fitting(float(np.ptp(self.rim, axis=1).max()), "m")

    @property
    def wide(self) -> bool:
        """Whether panels are better stacked than put side by side."""
        return self.aspect > 1.4

    @property
    def exaggeration(self) -> float:
        """The vertical exaggeration: a whole number, or the inverse of one for a tall domain."""
        width, height = np.ptp(self.rim, axis=1)
        if width > WIDEST * height:
            return float(np.ceil(width / height / (WIDEST - 2)))
        return float(1 / np.ceil(TALLEST * height / width))

    def draw(self, axes: Axes, legend: bool = False) -> Polygon:
        """Draw the scene, and return its outer boundary, to which an image should be clipped."""
        rim = Polygon(self.rim.T, fill=False, edgecolor="0.1", linewidth=0.8, zorder=3)
        axes.add_patch(rim)
        for k, block in enumerate(self.blocks[1:]):  # all but the top one lie under an interface
            label = "block interface" if k == 0 else None
            axes.plot(*block.sides.top, color="0.15", linewidth=0.6, label=label)
        self._draw_bodies(axes, rim)
        for k, fibre in enumerate(self.fibres):
            line = "o" if fibre.shape[1] == 1 else "-"
            label = "fibre" if k == 0 else None
            axes.plot(*fibre, line, color=FIBRE, linewidth=1.8, label=label, zorder=4)
        size = float(np.clip(400 / max(self.receivers.shape[1], 1), 2.0, 6.0))
        _draw_markers(axes, self.receivers, "receiver", "v", size, "white" if size > 3 else "black")
        size = 13 if self.sources.shape[1] < 30 else 7
        _draw_markers(axes, self.sources, "source", "*", size, SOURCE)
        self._set_up_axes(axes)
        if legend:
            self._draw_legend(axes)
        return rim

    def _draw_bodies(self, axes: Axes, rim: Polygon) -> None:
        """Outline each body. A void is blanked too, unless a later solid may stand in it."""
        for k, (corners, void) in enumerate(self.bodies):
            patch = Polygon(corners.T, facecolor="white", edgecolor="0.1", linewidth=0.8, zorder=2)
            later_solids = (Path(body.corners.T) for body in self.bodies[k + 1 :] if not body.void)
            patch.set_fill(void and not any(map(patch.get_path().intersects_path, later_solids)))
            axes.add_patch(patch).set_clip_path(rim)

    def _draw_legend(self, axes: Axes) -> None:
        handles, _ = axes.get_legend_handles_labels()
        if not handles:
            return
        style = {"frameon": False, "borderaxespad": 0.1, "handletextpad": 0.4, "fontsize": 9}
        if self.wide:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, **style)
        else:
            axes.figure.legend(loc="outside lower center", ncols=4, **style)

    def _set_up_axes(self, axes: Axes) -> None:
        """Set the limits, the aspect ratio and the labels."""
        exaggeration = self.exaggeration
        points = np.hstack([self.rim, self.sources, self.receivers, *self.fibres])
        left, bottom = points.min(axis=1)
        right, top = points.max(axis=1)
        margin = 0.008 * max(right - left, (top - bottom) * exaggeration)
        axes.set_xlim(left - margin, right + margin)
        axes.set_ylim(bottom - margin / exaggeration, top + margin / exaggeration)
        axes.set_aspect(exaggeration)
        axes.spines[["top", "right"]].set_visible(False)
        unit = self.unit
        unit.mark(axes.xaxis, "x")
        unit.mark(axes.yaxis, "z")
        if exaggeration != 1:
            distortion = "stretched" if exaggeration > 1 else "squeezed"
            factor = max(exaggeration, 1 / exaggeration)
            axes.set_ylabel(f"{unit.label('z')}\n{distortion} {factor:.0f} times")


def _positions(problem: DiscreteProblem, key: str, points: Sequence[Point]) -> Array:
    """Return where sources or receivers are placed, or else where the case states them to be."""
    try:
        places = place_points(problem, key, points)
    except InputError as error:
        warn(str(error))
        x, z, depth = np.array([(point.x, point.z, point.depth) for point in points], float).T
        buried = np.isnan(z)
        if buried.any():
            z[buried] = problem.mesh.top.geometry.top(x[buried]) - depth[buried]
        return np.stack([x, z])
    return np.stack([places.x, places.z])


def _draw_markers(
    axes: Axes, points: Array, label: str, marker: str, size: float, colour: str
) -> None:
    if points.size:
        (line,) = axes.plot(*points, marker, ms=size, mfc=colour, mec="black", mew=0.6)
        line.set(label=label, clip_on=False, zorder=5)


def _read_points(group: h5py.Group) -> Array:
    return np.stack([group["x"][()], group["z"][()]])
