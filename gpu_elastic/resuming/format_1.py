"""What the first release stored of a case's functions and grids, so that its files still resume."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import h5py
import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES, Dirichlet, Traction
from gpu_elastic.model.wavelets import Wavelet
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results.result import numbered_groups
from gpu_elastic.resuming.fingerprint import FORMAT_1_PREFIX
from gpu_elastic.timing.wavelet_samples import sampled

EDGES: list[Any] = [np.s_[-1], np.s_[0], np.s_[:, 0], np.s_[:, -1]]  # in the order of SIDES


def layouts(result: h5py.File) -> list[Layout]:
    """Return a result's grids, without absorbing layers, from its blocks' outlines."""
    outlines = numbered_groups(result, "outline")
    # The format lists blocks from the top down. Two in the same layer meet at a level cut.
    cuts = [
        float(upper["z"][0]) if upper.attrs["layer"] == lower.attrs["layer"] else None
        for upper, lower in pairwise(outlines)
    ]
    grids = []
    for outline, (top, bottom) in zip(outlines, pairwise([None, *cuts, None]), strict=True):
        nr, ns = outline.attrs["shape"].tolist()
        grids.append(Layout(int(outline.attrs["layer"]), nr, ns, bottom, top))
    return grids


def function_entries(problem: DiscreteProblem, case: Case) -> dict[str, str]:
    """Return the fingerprint of a case's functions: weighted sums, rounded to nine digits."""
    entries = {}
    for key, samples in _samples(problem, case):
        values = np.ravel(samples)
        weights = 2 + np.cos(np.arange(values.size))
        offset = 1e-3 * abs(values).max()
        # Sums of one sign each, which cannot cancel down to their rounding.
        sums = (np.maximum(sign * values + offset, 0) @ weights for sign in (1, -1))
        entries[FORMAT_1_PREFIX + key] = " ".join(f"{total:.9g}" for total in sums)
    return entries


def _samples(problem: DiscreteProblem, case: Case) -> Iterator[tuple[str, Any]]:
    """Yield each function's name and its values, at up to 33 x 33 points and 257 times."""
    times = np.linspace(0, case.time.end, 257)
    field_times = times[::16].tolist()
    components = problem.mesh.top.equation.components

    def evaluate(key: str, function: Any, x: Array, z: Array, *t: float) -> Array:
        return checks.evaluated_field(key, function(x, z, *t), x.shape, components)

    for k, block in enumerate(problem.mesh.blocks):
        i, j = block.geometry.lattice(33)
        x, z = block.geometry.coordinates(i, j[:, None])
        moduli = block.equation.moduli(block.material, x, z)
        yield f"x on block {k}", x
        yield f"z on block {k}", z
        yield f"the density of block {k}", moduli[0]
        yield f"the stiffness of block {k}", moduli[1:]
        conditions = (*block.s.sides[::-1], *block.r.sides)
        for side, condition, edge in zip(SIDES, conditions, EDGES, strict=True):
            if isinstance(condition, Traction | Dirichlet):
                key = f"boundaries.{side} on block {k}"
                function = condition.function
                yield key, [evaluate(key, function, x[edge], z[edge], t) for t in field_times]
        for n, force in enumerate(case.body_forces):
            if force.layer in (None, block.layout.layer):
                key = f"body_forces[{n}] on block {k}"
                if force.wavelet:
                    yield key, evaluate(key, force.function, x, z)
                else:
                    yield key, [evaluate(key, force.function, x, z, t) for t in field_times]
    for name, sources in (("sources", case.sources), ("body_forces", case.body_forces)):
        for n, source in enumerate(sources):
            if not isinstance(source.wavelet, Wavelet | None):
                key = f"{name}[{n}].wavelet"
                yield key, sampled(key, source.wavelet, times)
