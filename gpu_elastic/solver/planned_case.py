"""What a plan remembers of its own case, to tell whether it can serve another."""

from collections.abc import Iterator

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.system import System
from gpu_elastic.errors import InputError
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.settings import Unstated

ALIKE = 0.004  # the relative change in every coefficient that leaves stability as it is
MOST_KEPT = 2**21  # coefficients. A larger grid measures its stability anew, at little of its cost
REMEDY = "Make a plan for this case, or run it without one"


class PlannedCase:
    """The settings, the geometry and this rank's coefficients of the case that a plan is for."""

    def __init__(self, case: Case, system: System) -> None:
        self._order = system.operators.order
        self._settings = self._settings_of(case)
        self._outlines = _outlines(system.mesh)
        small = system.storage.coefficients <= MOST_KEPT
        self._coefficients = list(_coefficients(system)) if small else []

    def check_settings(self, case: Case) -> None:
        """Refuse a case that differs in what a plan cannot follow."""
        for key, value in self._settings_of(case).items():
            planned = self._settings[key]
            if value != planned:
                raise InputError(f"{key} is {value}, but {planned} in the plan. {REMEDY}")

    def check_geometry(self, mesh: Mesh) -> None:
        """Refuse a mesh whose blocks lie elsewhere."""
        for block, points, planned in zip(
            mesh.blocks, _outlines(mesh), self._outlines, strict=True
        ):
            gap = np.hypot(*(points - planned))
            if gap.max() > 1e-9 * min(block.spacing):
                x, z = points[:, gap.argmax()]
                raise InputError(
                    f"the geometry is not the plan's: {block.key} is {gap.max():.3g} m off, "
                    f"near x = {x:g}, z = {z:g}. {REMEDY}"
                )

    def resembles(self, system: System) -> bool:
        """Whether a system is so near the plan's that its eigenvalues need not be found again."""
        if len(self._coefficients) != 2 * len(system.media):
            return False
        for old, new in zip(self._coefficients, _coefficients(system), strict=True):
            if old.shape != new.shape:
                return False
            if (abs(new - old) > ALIKE * np.maximum(abs(old), old[-1])).any():
                return False
        return True

    def _settings_of(self, case: Case) -> dict[str, object]:
        settings: dict[str, object] = {"the domain": f"{len(case.materials())} layers"}
        if not isinstance(case.domain, Domain):
            settings["the domain"] = f"blocks of {[block.shape for block in case.domain]}"
        for name in SIDES:
            side = getattr(case.boundaries, name)
            settings[f"boundaries.{name}"] = side if side in ("absorbing", "periodic") else "closed"
        order = case.grid.order
        return settings | {
            "time.end": case.time.end,
            "time.interval": case.time.interval,
            "grid.order": self._order if isinstance(order, Unstated) else order,
        }


def _coefficients(system: System) -> Iterator[Array]:
    """The inverse mass and the stiffness of each medium, in SI units, by point or by row."""
    for medium in system.media:
        units = medium.units
        columns = None if medium.kind.planes else slice(0, 2)
        yield medium.inverse_mass(slice(0, medium.slab.ns), columns)[None] / units.mass
        yield medium.stiffness.astype(float) * units.density * units.speed**2


def _outlines(mesh: Mesh) -> list[Array]:
    """The x and z along each block's bottom and top, and along some rows between."""
    lattices = (block.lattice for block in mesh.blocks)
    return [lattice.rows(lattice.lattice(5)[1]).reshape(2, -1) for lattice in lattices]
