"""Checking each material, and finding its range of speeds, before there is a grid."""

from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.grids.shapes.geometry import Geometry, row_batches
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.materials import Isotropic, Material, Thomsen
from gpu_elastic.model.surfaces import Profile, heights
from gpu_elastic.physics.equation import Equation

MAX_SAMPLES = 2048  # along each axis; the grid's own points are all checked later


@dataclass(frozen=True)
class MaterialSummary:
    """The extreme properties of a layer or block, from which its grid is sized.

    Attributes:
        levels: Ascending values of z in metres. For a curved block they are row numbers.
        slowest: The slowest phase speed on each level, in m/s.
        fastest: The fastest phase speed on each level, in m/s.
        density: The largest density, in kg/m^3.
        speed_ratio: The largest ratio of the fastest to the slowest speed at one point.
        body_spacings: For each body that needs a finer grid, its lowest z, its highest z and the
            spacing that resolves it, in metres.
    """

    levels: Array
    slowest: Array
    fastest: Array
    density: float
    speed_ratio: float
    body_spacings: tuple[tuple[float, float, float], ...] = ()

    @property
    def finest(self) -> float:
        """The largest spacing, in metres, that resolves the layer's bodies by default."""
        return self.finest_between(None, None)

    def finest_between(self, bottom: float | None, top: float | None) -> float:
        """Return `finest` for the bodies between two levels. None is the layer's edge."""
        spacings = (
            spacing
            for lowest, highest, spacing in self.body_spacings
            if (top is None or lowest <= top) and (bottom is None or highest >= bottom)
        )
        return min(spacings, default=np.inf)

    def speeds_between(self, bottom: float | None, top: float | None) -> tuple[float, float]:
        """Return the slowest and fastest speeds between two levels. None is the layer's edge."""
        start = 0 if bottom is None else max(np.searchsorted(self.levels, bottom, "right") - 1, 0)
        stop = None if top is None else np.searchsorted(self.levels, top) + 1
        return float(self.slowest[start:stop].min()), float(self.fastest[start:stop].max())

    def unit_warning(self, material: Material) -> str:
        """Return what looks wrong about the units, or "". Numbers all near 1 may well be meant."""
        speed = self.fastest.max()
        by_speeds = isinstance(material, Isotropic | Thomsen)
        mistakes = []
        if speed < 20 and (by_speeds or self.density > 100):
            unit = "speeds look like km/s, not m/s" if by_speeds else "moduli look like GPa, not Pa"
            mistakes.append(f"the fastest wave travels at {speed:.3g} m/s, so the {unit}")
        if self.density < 25 and (speed > 100 or mistakes):
            mistakes.append(f"rho = {self.density:.3g} looks like g/cm^3, not kg/m^3")
        return "; ".join(mistakes)


def gridded(material: Material) -> dict[str, Gridded]:
    """Return those of a material's parameters that are gridded models, by name."""
    parameters = material.parameters()
    return {key: field for key, field in parameters.items() if isinstance(field, Gridded)}


def outline(domain: Domain) -> tuple[Array, Array]:
    """Return values of x that include every tabulated point, and the z there: (surface, x).

    Surfaces that cross are refused. Those that cross only by rounding are made to touch.
    """
    surfaces = domain.surfaces()
    tables = [surface.points[:, 0] for surface in surfaces.values() if isinstance(surface, Profile)]
    x = np.unique(np.clip(np.concatenate([np.linspace(*domain.x, 2049), *tables]), *domain.x))
    z = np.stack([heights(key, surface, x) for key, surface in surfaces.items()])
    # Tables that share points may be interpolated by cubics that cross a little. That is allowed
    # as long as the straight lines between their points do not cross.
    z_linear = [
        np.interp(x, *surface.points.T) if isinstance(surface, Profile) else height
        for surface, height in zip(surfaces.values(), z, strict=True)
    ]
    overlaps = np.minimum(np.diff(z, axis=0), np.diff(z_linear, axis=0)).max(axis=1)
    for k in np.flatnonzero(overlaps > 1e-6 * np.ptp(z)):
        pair = slice(k, k + 2)
        reason = "A layer may thin out to nothing, but no further (z points up)"
        check_order(list(surfaces)[pair], x, z[pair], reason)
    return x, np.maximum(np.minimum.accumulate(z), z[-1])


def check_order(keys: list[str], x: Array, z: Array, reason: str) -> None:
    """Refuse surfaces, listed from the top down with heights (surface, x), that touch or cross."""
    for k, gap in enumerate(z[:-1] - z[1:]):
        touching = gap <= max(1e-9 * gap.max(), 0)
        if touching.any():
            first = touching.argmax()
            worst = gap.argmin()
            raise InputError(
                f"{keys[k + 1]} touches or crosses {keys[k]}, first at x = {x[first]:g}. "
                f"At x = {x[worst]:g} it is at z = {z[k + 1, worst]:g} and the surface above at "
                f"z = {z[k, worst]:g}. {reason}"
            )


def check_cover(models: dict[str, Gridded], box: tuple[tuple[float, float], ...]) -> None:
    """Refuse gridded models that do not cover a box, which is a range of x and a range of z.

    A sample stands for its cell, so a model may stop half a cell short.
    """
    for key, model in models.items():
        for name, axis, (low, high) in zip("xz", (model.x, model.z), box, strict=True):
            if axis.size == 1:
                continue
            ends = axis[[0, -1]]
            start, stop = ends + 0.500001 * (ends - axis[[1, -2]])
            if start > low or stop < high:
                with within(f"{key} (from {model.name})" if model.name else key):
                    raise InputError(
                        f"the model covers {name} = {axis[0]:g} to {axis[-1]:g}, but must cover "
                        f"{low:g} to {high:g}. Lengths are in metres, and z points up"
                    )


def of_layer(
    material: Material, equation: Equation, x: Array, lower: Array, upper: Array
) -> MaterialSummary:
    """Summarise a material between two surfaces, whose heights at ``x`` are given.

    A gridded model is read at its own samples.
    """
    present = upper > lower
    x_range = tuple(x[present][[0, -1]])
    z_range = lower[present].min(), upper[present].max()
    models = gridded(material)
    check_cover(models, (x_range, z_range))
    count = 257 if any(map(callable, material.parameters().values())) else 2
    columns = _sample_axis(x_range, count, [model.x for model in models.values()])
    levels = _sample_axis(z_range, count, [model.z for model in models.values()])

    lower = np.interp(columns, x, lower)
    upper = np.interp(columns, x, upper)
    present = upper > lower
    columns, lower, upper = (values[present] for values in (columns, lower, upper))
    extremes = [
        _row_extremes(material, equation, columns, np.clip(levels[rows, None], lower, upper))
        for rows in row_batches(range(levels.size), columns.size)
    ]
    return _summary(levels, np.concatenate(extremes, axis=1))


def of_block(material: Material, equation: Equation, geometry: Geometry) -> MaterialSummary:
    """Summarise a material on a thinned copy of a block's grid."""
    i, j = geometry.lattice(129)
    x, z = geometry.coordinates(i, j[:, None])
    check_cover(gridded(material), ((x.min(), x.max()), (z.min(), z.max())))
    return _summary(j, _row_extremes(material, equation, x, z))


def _sample_axis(ends: tuple[float, ...], count: int, model_axes: list[Array]) -> Array:
    """Return ``count`` even points between two ends, and the models' samples there, thinned."""
    low, high = ends
    points = np.concatenate([np.linspace(low, high, count), *model_axes])
    axis = np.unique(np.clip(points, low, high))
    return axis[np.linspace(0, axis.size - 1, min(axis.size, MAX_SAMPLES)).round().astype(int)]


def _row_extremes(material: Material, equation: Equation, x: Array, z: Array) -> Array:
    """Return each row's slowest speed, and its largest speed, density and ratio of speeds."""
    moduli = equation.moduli(material, x, z)
    slow, fast = equation.speeds(moduli)
    maxima = [values.max(axis=1) for values in (fast, equation.density(moduli), fast / slow)]
    return np.stack([slow.min(axis=1), *maxima])


def _summary(levels: Array, row_extremes: Array) -> MaterialSummary:
    slowest, fastest, density, ratio = row_extremes
    return MaterialSummary(levels, slowest, fastest, float(density.max()), float(ratio.max()))
