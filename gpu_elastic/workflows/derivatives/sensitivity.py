"""Sensitivity kernels: the gradient per unit area, however the case describes its materials."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.grids.sampling.summary import gridded, outline
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain, Layer
from gpu_elastic.model.fields import Field, Gridded
from gpu_elastic.parameters.traced import Key, with_fields
from gpu_elastic.planning.ground.seas import SHEAR
from gpu_elastic.workflows.derivatives.gradient import Gradient

# The parameters that may be zero, so that a relative change of them means nothing.
ABSOLUTE = ("epsilon", "delta", "gamma", "tilt", "c13", "c15", "c35", "c46", "lam")
MARGIN = 3  # samples by which a parameter's grid reaches above and below its layer or body


class SensitivityKernels:
    """The sensitivity (Fréchet) kernels of a case's material parameters, on a regular grid.

    The kernel K of a parameter m is such that the objective changes by the integral of K dm / m
    over the area, or of K dm for the parameters that are ABSOLUTE. To find it, take the gradient of
    ``case`` and give that to `by_area`.

    Attributes:
        x, z: the axes of the grid, in metres. Its cells are about as wide as the mesh's finest.
        case: the user's case, with each constant and each profile made a gridded model.
    """

    def __init__(self, case: Case, mesh: Mesh) -> None:
        assert isinstance(case.domain, Domain)
        cell = min(block.spacing[0] for block in mesh.blocks)
        _, heights = outline(case.domain)
        self.x = _even_axis(*case.domain.x, cell)
        self.z = _even_axis(heights.min(), heights.max(), cell)
        self._layers = case.domain.layers
        # Values of z that span each layer and each body.
        self._heights = {
            "layers": [heights[k : k + 2] for k in range(len(self._layers))],
            "bodies": [body.box[1] for body in case.bodies],
        }
        self._original: dict[Key, Field] = {}
        self._gridded: dict[Key, Gridded] = {}
        self.case = with_fields(case, self._on_grid)

    def by_parameter(self, gradient: Gradient) -> dict[Key, tuple[Array, Gridded | None]]:
        """Return the derivative with respect to each parameter as the user gave it.

        Each comes with the parameter's gridded model, if it is one.
        """
        derivatives: dict[Key, tuple[Array, Gridded | None]] = {}
        for key, field in self._original.items():
            values = np.asarray(gradient[str(key)])
            if isinstance(field, Gridded):
                constant_axes = tuple(k for k, size in enumerate(field.values.shape) if size == 1)
                derivatives[key] = values.sum(axis=constant_axes, keepdims=True), field
            elif key in self._gridded:
                derivatives[key] = values.sum(), None
            else:
                derivatives[key] = values, None
        return derivatives

    def by_area(self, gradient: Gradient) -> dict[str, Array]:
        """Return each parameter's kernel as (z, x), summed over all layers and bodies.

        Kernels that vanish everywhere are left out.
        """
        kernels: dict[str, Array] = defaultdict(lambda: np.zeros((self.z.size, self.x.size)))
        for key, model in self._gridded.items():
            factor = 1.0 if key.name in ABSOLUTE else np.nan_to_num(model.values)
            areas = np.outer(_trapezoid_weights(model.x), _trapezoid_weights(model.z))
            kernel = replace(model, values=gradient[str(key)] * factor / areas)
            rows = (self.z >= model.z[0]) & (self.z <= model.z[-1])
            kernels[key.name][rows] += kernel(self.x, self.z[rows, None])
        return {name: values for name, values in kernels.items() if values.any()}

    def _on_grid(self, key: Key, field: Field) -> Field:
        """Return a parameter as a model that varies along x and z, unless that would change it."""
        if callable(field) and not isinstance(field, Gridded):
            return field
        self._original[key] = field
        if field == 0:  # the mark of water, or an anisotropy that the case does not have
            return field
        is_constant_qp = key.group == "layers" and key.name == "qp" and isinstance(field, float)
        if is_constant_qp and _has_sea(self._layers[key.number]):
            return field  # as a number it is the solid's alone, but as a model the water's too
        heights = self._heights[key.group][key.number]
        low, high = np.searchsorted(self.z, [heights.min(), heights.max()])
        x, z = self.x, self.z[max(low - MARGIN, 0) : high + MARGIN]
        if isinstance(field, Gridded):
            x = field.x if field.x.size > 1 else x
            z = field.z if field.z.size > 1 else z
            model = replace(field, values=np.broadcast_to(field.values, (x.size, z.size)), x=x, z=z)
        else:
            model = Gridded(values=np.full((x.size, z.size), field), x=x, z=z)
        self._gridded[key] = model
        return model


def _even_axis(start: float, stop: float, spacing: float) -> Array:
    cells = max(round((stop - start) / spacing), 1)
    return np.linspace(start, stop, cells + 1)


def _has_sea(layer: Layer) -> bool:
    """Return whether a layer's gridded model holds water, which has no shear stiffness."""
    models = gridded(layer.material)
    return any((models[name].values == 0).any() for name in SHEAR["psv"] if name in models)


def _trapezoid_weights(axis: Array) -> Array:
    return np.convolve(np.diff(axis), [0.5, 0.5])
