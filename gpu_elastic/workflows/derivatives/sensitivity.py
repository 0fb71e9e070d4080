"""Sensitivity kernels: a gradient by every point of the ground, however the case describes it."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.summary import gridded, outline
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain, Layer
from gpu_elastic.model.fields import Field, Gridded
from gpu_elastic.parameters.traced import Key, with_fields
from gpu_elastic.planning.ground.seas import SHEAR
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.workflows.derivatives.gradient import Gradient

ABSOLUTE = ("epsilon", "delta", "gamma", "tilt", "c13", "c15", "c35", "c46", "lam")  # may be zero


class SensitivityKernels:
    """``case`` has each number and each profile spread over the points ``x`` and ``z``.

    A kernel K is such that the objective changes by the integral of K dm / m over the area, or of
    K dm for the parameters that are ABSOLUTE.
    """

    def __init__(self, case: Case, problem: DiscreteProblem) -> None:
        assert isinstance(case.domain, Domain)
        cell, heights = min(b.spacing[0] for b in problem.mesh.blocks), outline(case.domain)[1]
        ends = case.domain.x, (heights.min(), heights.max())
        self.x, self.z = (np.linspace(a, b, max(round((b - a) / cell), 1) + 1) for a, b in ends)
        self._levels = {("layers", k): heights[k : k + 2] for k in range(len(heights) - 1)}
        self._levels |= {("bodies", k): body.box[1] for k, body in enumerate(case.bodies)}
        self._seas = {
            ("layers", k) for k, layer in enumerate(case.domain.layers) if _has_sea(layer)
        }
        self._given: dict[Key, Field] = {}
        self._spread: dict[Key, Gridded] = {}
        self.case = with_fields(case, self._spreading)

    def by_parameter(self, gradient: Gradient) -> dict[Key, tuple[Array, Gridded | None]]:
        """The derivative by each of the case's own, with its model if it has one."""
        found = {}
        for key, given in self._given.items():
            values = np.asarray(gradient[str(key)])
            if key in self._spread and not isinstance(given, Gridded):
                values = values.sum()
            elif isinstance(given, Gridded):
                single = tuple(k for k, size in enumerate(given.values.shape) if size == 1)
                values = values.sum(axis=single, keepdims=True)
            found[key] = values, given if isinstance(given, Gridded) else None
        return found

    def by_area(self, gradient: Gradient) -> dict[str, Array]:
        """Each name's kernel, (z, x), summed over the layers and bodies that have it."""
        found: dict[str, Array] = defaultdict(lambda: np.zeros((self.z.size, self.x.size)))
        for key, model in self._spread.items():
            factor = 1.0 if key.name in ABSOLUTE else np.nan_to_num(model.values)
            density = gradient[str(key)] * factor / np.outer(_shares(model.x), _shares(model.z))
            own = (self.z >= model.z[0]) & (self.z <= model.z[-1])
            found[key.name][own] += replace(model, values=density)(self.x, self.z[own, None])
        return {name: values for name, values in found.items() if values.any()}

    def _spreading(self, key: Key, field: Field) -> Field:
        if callable(field) and not isinstance(field, Gridded):
            return field
        self._given[key] = field
        if field == 0:  # the mark of water, or an anisotropy that the case does not have
            return field
        if key.name == "qp" and isinstance(field, float) and key[:2] in self._seas:
            return field  # as a number it is the solid's alone, but as a model the water's too
        levels = self._levels[key.group, key.number]
        low, high = np.searchsorted(self.z, [levels.min(), levels.max()]) + np.array([-3, 3])
        x, z = self.x, self.z[max(low, 0) : high]
        if isinstance(field, Gridded):
            x, z = (own if own.size > 1 else ours for own, ours in ((field.x, x), (field.z, z)))
            values = np.broadcast_to(field.values, (x.size, z.size))
            self._spread[key] = replace(field, values=values, x=x, z=z)
        else:
            self._spread[key] = Gridded(values=np.full((x.size, z.size), field), x=x, z=z)
        return self._spread[key]


def _has_sea(layer: Layer) -> bool:
    models = gridded(layer.material)
    return any((models[name].values == 0).any() for name in SHEAR["psv"] if name in models)


def _shares(axis: Array) -> Array:
    """The length under each sample's hat."""
    return np.convolve(np.diff(axis), [0.5, 0.5])
