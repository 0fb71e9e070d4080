"""A block's material, as results and pictures show it."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.materials import averaging
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.model.composite import Composite
from gpu_elastic.model.fields import sample
from gpu_elastic.model.materials import QUALITIES, Material
from gpu_elastic.physics.equation import Equation


def units(block: BlockGrid) -> dict[str, str]:
    """Return the names of the arrays that `values` gives for a block, with their units."""
    return (
        {"rho": "kg/m^3", "vs": "m/s", "vp": "m/s"}
        | dict.fromkeys(_stiffness_names(block.equation), "Pa")
        | dict.fromkeys(_quality_names(block.law), "1")
    )


def values(block: BlockGrid, j: Array, columns: slice = slice(None)) -> dict[str, Array]:
    """Return the material on rows j of a block's lattice, by name.

    vs and vp are the slowest and the fastest speed in any direction, but vs is zero in a fluid.
    Q is as the case gives it, not averaged, and is infinite where there is no attenuation.
    """
    equation = block.equation
    moduli = averaging.moduli(block, j, columns, lattice=True)
    slowest, fastest = equation.speeds(moduli)
    arrays = {
        "rho": equation.density(moduli),
        "vs": 0 * slowest if equation.fluid else slowest,
        "vp": fastest,
    }
    arrays.update(zip(_stiffness_names(equation), moduli[1:], strict=False))
    if names := _quality_names(block.law):
        x, z = block.lattice.coordinates(np.arange(block.lattice.nr)[columns], j[:, None])
        qualities = _qualities(block.material, x, z)
        arrays |= {name: qualities[QUALITIES.index(name)] for name in names}
    return arrays


def _stiffness_names(equation: Equation) -> tuple[str, ...]:
    """Return the stiffness entries that are shown. Only an anisotropic solid needs any."""
    return equation.entries if equation.anisotropic and not equation.fluid else ()


def _quality_names(law: Equation) -> tuple[str, ...]:
    """Return the quality factors that attenuate this equation's waves."""
    if law.relaxes_inertia:
        return ("qp",)
    if law.relaxes_stiffness:
        return QUALITIES if "xx" in law.strains else ("qs",)
    return ()


def _qualities(material: Material, x: Array, z: Array) -> Array:
    """Return Qp and Qs at some points, stacked."""
    if isinstance(material, Composite):
        return material.evaluate_parts(_qualities, x, z)
    fields = material.parameters()
    lossless = np.full(x.shape, np.inf)
    return np.stack([sample(q, fields[q], x, z) if q in fields else lossless for q in QUALITIES])
