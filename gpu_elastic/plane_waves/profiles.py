"""The 1D profiles of the scheme's coefficients on the left and right sides of the box."""

from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Coefficient, Medium
from gpu_elastic.assembly.storage import GridRow
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.numpy import windows
from gpu_elastic.grids.mesh import Contact
from gpu_elastic.stepping.stepper import Stepper


class EdgeProfile(NamedTuple):
    """The coefficients along one column of a block, in the system's units. The row comes last.

    Attributes:
        inverse_mass: 1 / M, without the quadrature weight along x. It is 0 on a fixed row.
        relaxing_share: the share of a lossy fluid's inertia that relaxes, and 0 elsewhere.
        dissipation: the diagonals of M^-1 C, (offset, row).
        moduli, relaxing_moduli: the material of K and of K_Q, (entry, row).
    """

    inverse_mass: Array
    relaxing_share: Array
    dissipation: Array
    moduli: Array
    relaxing_moduli: Array

    def matches(self, profile: "EdgeProfile") -> bool:
        """Return whether another profile is the same, to rounding."""
        floor = 1e-12 * max(self.moduli.max(), self.relaxing_moduli.max())
        return all(np.allclose(*pair, 1e-9, floor) for pair in zip(self, profile, strict=True))


def edge_profiles(stepper: Stepper) -> dict[str, list[EdgeProfile]]:
    """Return each block's profile on the "left", and also on the "right" if any differs there.

    All ranks must call it, and all get the whole profiles.
    """
    left = _gather(stepper, "left")
    if not stepper.mesh.interfaces_of(Contact.PERIODIC):
        right = _gather(stepper, "right")
        if not all(map(EdgeProfile.matches, left, right)):
            return {"left": left, "right": right}
    return {"left": left}


def _gather(stepper: Stepper, side: str) -> list[EdgeProfile]:
    """Return each block's profile on a side, joined from the slabs of all ranks."""
    by_first_row = {}
    for profiles in stepper.communicator.gather(_slab_profiles(stepper.engine.system, side)):
        by_first_row.update(profiles)
    joined = []
    for number in range(len(stepper.mesh.blocks)):
        slabs = [by_first_row[row] for row in sorted(by_first_row) if row.block == number]
        joined.append(EdgeProfile(*map(np.hstack, zip(*slabs, strict=True))))
    return joined


def _slab_profiles(system: System, side: str) -> dict[GridRow, EdgeProfile]:
    """Return the profile on a side of each of this rank's slabs, by the slab's first row."""
    relaxing_media = {solid.slab: system.media[solid.medium] for solid in system.lossy_solids}
    shares = {fluid.slab: fluid.share_by_point for fluid in system.lossy_fluids}
    profiles = {}
    for k, medium in enumerate(system.slab_media):
        slab = medium.slab
        r = slab.block.r
        i = r.box.stop - 1 if side == "right" else r.box.start
        inverse_mass = medium.inverse_mass(slice(0, slab.ns), slice(i, i + 1))[:, 0]
        diagonals = slice(Coefficient.DISSIPATION, Coefficient.STIFFNESS)
        moduli = _moduli(medium, i)
        profiles[GridRow(slab.number, slab.rows.start)] = EdgeProfile(
            inverse_mass * system.operators.weights(r.size, r.closed)[i],
            shares[k][:, i].astype(float) if k in shares else np.zeros(slab.ns),
            medium.rows[diagonals, slab.pad : -slab.pad].astype(float),
            moduli,
            _moduli(relaxing_media[k], i) if k in relaxing_media else np.zeros_like(moduli),
        )
    return profiles


def _moduli(medium: Medium, i: int) -> Array:
    """Return the stiffness entries on column i of a slab: (entry, row)."""
    _, _, moduli = windows.coefficients(medium, range(medium.slab.ns), range(i, i + 1))
    return moduli[..., 0].astype(float)
