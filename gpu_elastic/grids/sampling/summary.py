"""A look at each material before there is a grid: is it valid, and how slow and fast is it?"""

from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.grids.shapes.geometry import Geometry, strips
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.materials import Isotropic, Material, Thomsen
from gpu_elastic.model.surfaces import Profile, heights
from gpu_elastic.physics.equation import Equation

MOST_SAMPLES = 2048  # along each axis; the grid's own points are all checked later


@dataclass(frozen=True)
class MaterialSummary:
    """The extreme speeds (m/s) on each of some rising ``levels`` of z, and the largest density."""

    levels: Array
    slowest: Array
    fastest: Array
    density: float
    speed_ratio: float
    details: tuple[tuple[float, float, float], ...] = ()  # each body's lowest z, highest z, spacing

    @property
    def finest(self) -> float:
        """The largest spacing, in metres, that resolves the layer's bodies by default."""
        return self.finest_between(None, None)

    def finest_between(self, bottom: float | None, top: float | None) -> float:
        """`finest`, for the bodies from one level to another; None is the layer's edge."""
        low, high = -np.inf if bottom is None else bottom, np.inf if top is None else top
        return min((h for a, b, h in self.details if a <= high and b >= low), default=np.inf)

    def between(self, bottom: float | None, top: float | None) -> tuple[float, float]:
        """The slowest and fastest speeds from one level to another; None is the layer's edge."""
        first = 0 if bottom is None else max(np.searchsorted(self.levels, bottom, "right") - 1, 0)
        last = None if top is None else np.searchsorted(self.levels, top) + 1
        return float(self.slowest[first:last].min()), float(self.fastest[first:last].max())

    def unit_slip(self, material: Material) -> str:
        """What looks wrong about the units, if anything. Numbers all near 1 may well be meant."""
        speed = self.fastest.max()
        by_speeds = isinstance(material, Isotropic | Thomsen)
        slips = []
        if speed < 20 and (by_speeds or self.density > 100):
            unit = "speeds look like km/s, not m/s" if by_speeds else "moduli look like GPa, not Pa"
            slips.append(f"the fastest wave travels at {speed:.3g} m/s, so the {unit}")
        if self.density < 25 and (speed > 100 or slips):
            slips.append(f"rho = {self.density:.3g} looks like g/cm^3, not kg/m^3")
        return "; ".join(slips)


def gridded(material: Material) -> dict[str, Gridded]:
    return {key: f for key, f in material.parameters().items() if isinstance(f, Gridded)}


def outline(domain: Domain) -> tuple[Array, Array]:
    """An x lattice that holds every tabulated point, and each surface's z on it."""
    surfaces = domain.surfaces()
    tables = [s.points[:, 0] for s in surfaces.values() if isinstance(s, Profile)]
    x = np.unique(np.clip(np.concatenate([np.linspace(*domain.x, 2049), *tables]), *domain.x))
    z = np.stack([heights(key, surface, x) for key, surface in surfaces.items()])
    # Tables that meet at shared points may be joined by cubics that cross a little: no fault.
    straight = [
        np.interp(x, *s.points.T) if isinstance(s, Profile) else level
        for s, level in zip(surfaces.values(), z, strict=True)
    ]
    slack = 1e-6 * np.ptp(z)
    for k, gap in enumerate(np.maximum(z[:-1] - z[1:], -np.diff(straight, axis=0))):
        if gap.min() < -slack:
            reason = "A layer may thin out to nothing, but no further (z points up)"
            check_order(list(surfaces)[k : k + 2], x, z[k : k + 2], reason)
    return x, np.maximum(np.minimum.accumulate(z), z[-1])


def check_order(keys: list[str], x: Array, z: Array, reason: str) -> None:
    """Refuse surfaces, listed from the top down, that touch or cross."""
    for k, gap in enumerate(z[:-1] - z[1:]):
        if gap.min() <= 1e-9 * gap.max() or gap.max() <= 0:
            first, worst = np.argmax(gap <= max(1e-9 * gap.max(), 0)), gap.argmin()
            raise InputError(
                f"{keys[k + 1]} touches or crosses {keys[k]}, first at x = {x[first]:g}. "
                f"At x = {x[worst]:g} it is at z = {z[k + 1, worst]:g} and the surface above at "
                f"z = {z[k, worst]:g}. {reason}"
            )


def of_layer(
    material: Material, equation: Equation, x: Array, lower: Array, upper: Array
) -> MaterialSummary:
    """Survey between two surfaces, on the model's own samples where it is gridded."""
    there = upper > lower
    box = tuple(x[there][[0, -1]]), (lower[there].min(), upper[there].max())
    check_cover(gridded(material), box)
    varies = any(map(callable, material.parameters().values()))
    axes = []
    for key, (low, high) in zip("xz", box, strict=True):
        own = [getattr(field, key) for field in gridded(material).values()]
        even = np.linspace(low, high, 257 if varies else 2)
        axis = np.unique(np.clip(np.concatenate([even, *own]), low, high))
        keep = np.linspace(0, axis.size - 1, min(axis.size, MOST_SAMPLES)).round().astype(int)
        axes.append(axis[keep])
    columns, levels = axes
    lower, upper = np.interp(columns, x, lower), np.interp(columns, x, upper)
    columns, lower, upper = (a[upper > lower] for a in (columns, lower, upper))
    parts = [
        _extremes(material, equation, columns, np.clip(levels[rows, None], lower, upper))
        for rows in strips(range(levels.size), columns.size)
    ]
    return _survey(levels, np.concatenate(parts, axis=1))


def of_block(material: Material, equation: Equation, geometry: Geometry) -> MaterialSummary:
    i, j = geometry.lattice(129)
    x, z = geometry.coordinates(i, j[:, None])
    check_cover(gridded(material), ((x.min(), x.max()), (z.min(), z.max())))
    return _survey(j, _extremes(material, equation, x, z))


def _extremes(material: Material, equation: Equation, x: Array, z: Array) -> Array:
    moduli = equation.moduli(material, x, z)
    slow, fast = equation.speeds(moduli)
    return np.stack(
        [slow.min(1), fast.max(1), equation.density(moduli).max(1), (fast / slow).max(1)]
    )


def _survey(levels: Array, extremes: Array) -> MaterialSummary:
    slowest, fastest, density, ratio = extremes
    return MaterialSummary(levels, slowest, fastest, float(density.max()), float(ratio.max()))


def check_cover(models: dict[str, Gridded], box: tuple[tuple[float, float], ...]) -> None:
    """A sample stands for its cell, so a model may stop half a cell short."""
    for key, field in models.items():
        for name, axis, (low, high) in zip("xz", (field.x, field.z), box, strict=True):
            if axis.size == 1:
                continue
            first, last = axis[[0, -1]] + 0.500001 * (axis[[0, -1]] - axis[[1, -2]])
            if first > low or last < high:
                with within(f"{key} (from {field.name})" if field.name else key):
                    raise InputError(
                        f"the model covers {name} = {axis[0]:g} to {axis[-1]:g}, but must cover "
                        f"{low:g} to {high:g}. Lengths are in metres, and z points up"
                    )
