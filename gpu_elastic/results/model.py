"""A block's material as results and pictures show it."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.materials import averaging
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.model.composite import Composite
from gpu_elastic.model.fields import sample
from gpu_elastic.model.materials import QUALITIES, Material


def units(block: BlockGrid) -> dict[str, str]:
    """What `values` gives for a block, and the unit of each."""
    known = {"rho": "kg/m^3", "vs": "m/s", "vp": "m/s"}
    if block.equation.anisotropic and not block.law.fluid:
        known |= dict.fromkeys(block.equation.entries, "Pa")
    return known | dict.fromkeys(_felt(block), "1")


def values(block: BlockGrid, j: Array, columns: slice = slice(None)) -> dict[str, Array]:
    """On rows j of the lattice. Q is as given, not averaged, and infinite where nothing is lost."""
    moduli = averaging.moduli(block, j, columns, lattice=True)
    slow, fast = block.equation.speeds(moduli)
    parts = [block.equation.density(moduli), 0 * slow if block.law.fluid else slow, fast]
    found = dict(zip(units(block), [*parts, *moduli[1:]], strict=False))
    if felt := _felt(block):
        x, z = block.lattice.coordinates(np.arange(block.lattice.nr)[columns], j[:, None])
        qualities = dict(zip(QUALITIES, _qualities(block.material, x, z), strict=True))
        found |= {key: qualities[key] for key in felt}
    return found


def _felt(block: BlockGrid) -> tuple[str, ...]:
    if block.law.loss is None:
        return ()
    if block.law.fluid:
        return ("qp",)
    return QUALITIES if "xx" in block.law.strains else ("qs",)


def _qualities(material: Material, x: Array, z: Array) -> Array:
    if isinstance(material, Composite):
        return material.evaluate_parts(_qualities, x, z)
    given = material.parameters()
    none = np.full(x.shape, np.inf)
    return np.stack([sample(q, given[q], x, z) if q in given else none for q in QUALITIES])
