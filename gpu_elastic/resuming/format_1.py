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
from gpu_elastic.resuming.fingerprint import VALUES
from gpu_elastic.timing.wavelet_samples import sampled


def layout(result: h5py.File) -> list[Layout]:
    """A result's grids, without absorbing layers, from its blocks' outlines."""
    groups = [result[f"outline/block_{k}"] for k in range(len(result["outline"]))]
    cuts = [
        float(upper["z"][0]) if upper.attrs["layer"] == lower.attrs["layer"] else None
        for upper, lower in pairwise(groups)
    ]
    layouts = []
    for group, bottom, top in zip(groups, [*cuts, None], [None, *cuts], strict=True):
        nr, ns = group.attrs["shape"].tolist()
        layouts.append(Layout(int(group.attrs["layer"]), nr, ns, bottom, top))
    return layouts


def of_functions(problem: DiscreteProblem, case: Case) -> dict[str, str]:
    """Sums over at most 33 x 33 points of a block and 257 times, rounded to nine digits."""
    result = {}
    for key, values in _samples(problem, case):
        flat = np.ravel(values)
        weights = 2 + np.cos(np.arange(flat.size))
        # Sums of one sign each, which cannot cancel down to their rounding.
        sums = (np.maximum(sign * flat + 1e-3 * abs(flat).max(), 0) @ weights for sign in (1, -1))
        result[VALUES + key] = " ".join(f"{total:.9g}" for total in sums)
    return result


def _samples(problem: DiscreteProblem, case: Case) -> Iterator[tuple[str, Any]]:
    times = np.linspace(0, case.time.end, 257)
    moments = [(t,) for t in times[::16].tolist()]

    def data(key: str, function: Any, x: Array, z: Array, when: list[Any]) -> tuple[str, Any]:
        names = problem.mesh.top.equation.components
        return key, [checks.evaluated_field(key, function(x, z, *t), x.shape, names) for t in when]

    for k, block in enumerate(problem.mesh.blocks):
        i, j = block.geometry.lattice(33)
        x, z = block.geometry.coordinates(i, j[:, None])
        moduli = block.equation.moduli(block.material, x, z)
        yield from ((f"x on block {k}", x), (f"z on block {k}", z))
        yield f"the density of block {k}", moduli[0]
        yield f"the stiffness of block {k}", moduli[1:]
        sides = (*block.s.sides[::-1], *block.r.sides)
        edges: list[Any] = [np.s_[-1], np.s_[0], np.s_[:, 0], np.s_[:, -1]]
        for name, side, edge in zip(SIDES, sides, edges, strict=True):
            if isinstance(side, Traction | Dirichlet):
                yield data(
                    f"boundaries.{name} on block {k}", side.function, x[edge], z[edge], moments
                )
        for n, force in enumerate(case.body_forces):
            if force.layer in (None, block.layout.layer):
                when = [()] if force.wavelet else moments
                yield data(f"body_forces[{n}] on block {k}", force.function, x, z, when)
    for name, group in (("sources", case.sources), ("body_forces", case.body_forces)):
        for n, item in enumerate(group):
            if item.wavelet is not None and not isinstance(item.wavelet, Wavelet):
                key = f"{name}[{n}].wavelet"
                yield key, sampled(key, item.wavelet, times)
