"""The domain as a picture's background: its blocks, sources, receivers and fibres."""

import warnings
from dataclasses import dataclass

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.path import Path

from gpu_elastic.acquisition.placement import place, place_points
from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.model.shots import shot_case
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.plots.style import FIBRE, SOURCE, DisplayUnit
from gpu_elastic.results import schema
from gpu_elastic.results.result import Result, numbered_groups, opened

WIDEST, TALLEST = 7.0, 0.4  # width over height, beyond which z is no longer to scale


@dataclass(frozen=True, eq=False)
class Outline:
    """A block's sides, each as stacked x and z, anticlockwise from the bottom; and its points."""

    sides: list[Array]
    shape: tuple[int, int]

    @classmethod
    def of(cls, vertices: Array, shape: tuple[int, int]) -> "Outline":
        along, up = (min(n, schema.OUTLINE_POINTS) for n in shape)
        return cls(np.split(vertices, np.cumsum([along, up, along]), axis=1), shape)


@dataclass(frozen=True, eq=False)
class Scene:
    """Blocks go from the top down. Places are stacked x and z."""

    blocks: list[Outline]
    sources: Array
    receivers: Array
    fibres: list[Array]
    bodies: list[tuple[Array, bool]]  # each one's corners, and whether it is void

    @classmethod
    def of_mesh(cls, problem: DiscreteProblem) -> "Scene":
        """A point outside the domain is drawn all the same, since that shows what is wrong."""
        case, points = problem.case, []
        for key in ("sources", "receivers"):
            given = getattr(case, key)
            if key == "receivers" and case.spread:  # where it lies in the first shot
                given = shot_case(case, 0).receivers
            try:
                places = place_points(problem, key, given)
                points.append(np.stack([places.x, places.z]))
            except InputError as error:
                warnings.warn(str(error), CaseWarning, stacklevel=2)
                x, z, depth = np.array([(p.x, p.z, p.depth) for p in given], float).T
                buried = np.isnan(z)
                if buried.any():
                    z[buried] = problem.mesh.top.geometry.top(x[buried]) - depth[buried]
                points.append(np.stack([x, z]))
        fibres = [np.asarray(fibre.points).T for fibre in case.fibres]
        for k, (x, z) in enumerate(fibres):
            try:
                place(problem, x, z, f"fibres[{k}].points[{{}}]".format)
            except InputError as error:
                warnings.warn(str(error), CaseWarning, stacklevel=2)
        blocks = [
            Outline.of(schema.outline(b.lattice), b.lattice.shape) for b in problem.mesh.blocks
        ]
        return cls(
            blocks,
            points[0],
            points[1],
            fibres,
            [(b.corners, b.void) for b in problem.bodies.values()],
        )

    @classmethod
    def of_result(cls, result: Result) -> "Scene":
        with opened(result) as file:
            return cls.of_file(file)

    @classmethod
    def of_file(cls, file: h5py.File) -> "Scene":
        return cls(
            [
                Outline.of(_places(g), tuple(g.attrs["shape"]))
                for g in numbered_groups(file, "outline")
            ],
            _places(file["sources"]),
            _places(file["receivers"]),
            [_places(group) for group in numbered_groups(file, "fibres")],
            [(_places(g), bool(g.attrs["void"])) for g in numbered_groups(file, "bodies")],
        )

    @property
    def rim(self) -> Array:
        """The outer boundary."""
        right = [block.sides[1] for block in reversed(self.blocks)]
        left = [block.sides[3] for block in self.blocks]
        return np.hstack([self.blocks[-1].sides[0], *right, self.blocks[0].sides[2], *left])

    @property
    def aspect(self) -> float:
        """Width over height, as drawn."""
        width, height = np.ptp(self.rim, axis=1)
        return float(width / height / self.exaggeration)

    @property
    def unit(self) -> DisplayUnit:
        return DisplayUnit.fitting(float(np.ptp(self.rim, axis=1).max()), "m")

    @property
    def wide(self) -> bool:
        return self.aspect > 1.4

    @property
    def exaggeration(self) -> float:
        width, height = np.ptp(self.rim, axis=1)
        if width > WIDEST * height:
            return float(np.ceil(width / height / (WIDEST - 2)))
        return float(1 / np.ceil(TALLEST * height / width))

    def draw(self, axes: Axes, legend: bool = False) -> Polygon:
        """Returns the outer boundary, to which an image should be clipped."""
        rim = Polygon(self.rim.T, fill=False, edgecolor="0.1", linewidth=0.8, zorder=3)
        axes.add_patch(rim)
        for k, block in enumerate(self.blocks[1:]):
            name = "block interface" if k == 0 else None
            axes.plot(*block.sides[2], color="0.15", linewidth=0.6, label=name)
        self._draw_bodies(axes, rim)
        for k, fibre in enumerate(self.fibres):
            line = "o" if fibre.shape[1] == 1 else "-"
            name = "fibre" if k == 0 else None
            axes.plot(*fibre, line, color=FIBRE, linewidth=1.8, label=name, zorder=4)
        size = float(np.clip(400 / max(self.receivers.shape[1], 1), 2.0, 6.0))
        for name, places, marker, points, colour in (
            ("receiver", self.receivers, "v", size, "white" if size > 3 else "black"),
            ("source", self.sources, "*", 13 if self.sources.shape[1] < 30 else 7, SOURCE),
        ):
            if places.size:
                (marks,) = axes.plot(*places, marker, ms=points, mfc=colour, mec="black", mew=0.6)
                marks.set(label=name, clip_on=False, zorder=5)
        self._frame(axes)
        if legend and axes.get_legend_handles_labels()[0]:
            bare = {"frameon": False, "borderaxespad": 0.1, "handletextpad": 0.4, "fontsize": 9}
            if self.wide:
                axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, **bare)
            else:
                axes.figure.legend(loc="outside lower center", ncols=4, **bare)
        return rim

    def _draw_bodies(self, axes: Axes, rim: Polygon) -> None:
        """A void is blanked, unless a later solid may stand in it."""
        for k, (corners, void) in enumerate(self.bodies):
            shape = Polygon(corners.T, facecolor="white", edgecolor="0.1", linewidth=0.8, zorder=2)
            later = [other for other, hollow in self.bodies[k + 1 :] if not hollow] if void else []
            filled = any(shape.get_path().intersects_path(Path(other.T)) for other in later)
            shape.set_fill(void and not filled)
            axes.add_patch(shape).set_clip_path(rim)

    def _frame(self, axes: Axes) -> None:
        everything = np.hstack([self.rim, self.sources, self.receivers, *self.fibres])
        low, high = everything.min(axis=1), everything.max(axis=1)
        margin = 0.008 * max(high[0] - low[0], (high[1] - low[1]) * self.exaggeration)
        axes.set_xlim(low[0] - margin, high[0] + margin)
        axes.set_ylim(low[1] - margin / self.exaggeration, high[1] + margin / self.exaggeration)
        axes.set_aspect(self.exaggeration)
        axes.spines[["top", "right"]].set_visible(False)
        unit = self.unit
        unit.mark(axes.xaxis, "x")
        unit.mark(axes.yaxis, "z")
        if self.exaggeration != 1:
            how = "stretched" if self.exaggeration > 1 else "squeezed"
            factor = max(self.exaggeration, 1 / self.exaggeration)
            axes.set_ylabel(f"{unit.label('z')}\n{how} {factor:.0f} times")


def _places(group: h5py.Group) -> Array:
    return np.stack([group["x"][()], group["z"][()]])
