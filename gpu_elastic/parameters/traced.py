"""A case's parameters, as the leaves of the computational graph from which a run is traced."""

import re
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.model import fields, scratch
from gpu_elastic.model.case import Case
from gpu_elastic.model.composite import Composite
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.fields import Field, Gridded
from gpu_elastic.model.materials import Material
from gpu_elastic.model.points import MOMENTS, Force, Moment
from gpu_elastic.model.wavelets import Sampled
from gpu_elastic.tracing import Sums, Traced
from gpu_elastic.tracing.graph import Edge, Node

T = TypeVar("T")
_OWNER = re.compile(r"(layers|domain|bodies)\[(\d+)\]")


class Key(NamedTuple):
    """The name of a parameter, in its three parts. It prints as, for example, "layers[1].vs".

    Attributes:
        group: "layers", "bodies" or "sources".
        number: the index of the layer, body or source that owns the parameter.
        name: the attribute of that source, or of that layer's or body's material.
    """

    group: str
    number: int
    name: str

    def __str__(self) -> str:
        return f"{self.group}[{self.number}].{self.name}"


def altered(original: T, **values: Any) -> T:
    """Return a copy with other values. Unlike `replace`, it skips checks and keeps any caches."""
    duplicate = copy(original)
    checks.assign(duplicate, **values)
    return duplicate


def with_fields(case: Case, change: Callable[[Key, Field], Any]) -> Case:
    """Return a copy of a case in which each material parameter has passed through ``change``."""

    def changed(group: str, owners: Any) -> tuple[Any, ...]:
        new_owners = []
        for number, owner in enumerate(owners):
            if owner.material:
                new_fields = {
                    name: change(Key(group, number, name), field)
                    for name, field in owner.material.parameters().items()
                }
                owner = altered(owner, material=altered(owner.material, **new_fields))
            new_owners.append(owner)
        return tuple(new_owners)

    domain: Any = case.domain
    if isinstance(domain, Domain):
        domain = altered(domain, layers=changed("layers", domain.layers))
    else:
        domain = changed("layers", domain)
    return altered(case, domain=domain, bodies=changed("bodies", case.bodies))


class Parameters:
    """The numbers and samples in a case with respect to which derivatives can be taken.

    They are those of its materials, its sources' strengths and its sampled wavelets. A field that
    is a function has none.

    Attributes:
        case: the copy of the case to build grids from, whose models track their samples.
        originals: each parameter as the user gave it.
        nodes: each parameter's leaf in the graph.
    """

    def __init__(self, case: Case) -> None:
        self.originals: dict[Key, Any] = {}
        self.case = with_fields(case, self._register)
        for number, source in enumerate(case.sources):
            names = []
            if isinstance(source, Force):
                names = ["force"]
            elif isinstance(source, Moment):
                names = [name for name, motion in MOMENTS.items() if motion == case.physics.motion]
            if isinstance(source.wavelet, Sampled):
                names.append("wavelet")
            for name in names:
                self.originals[Key("sources", number, name)] = getattr(source, name)
        self.nodes = {key: Node(self.value(key).shape) for key in self.originals}

    def value(self, key: Key) -> Array:
        """Return a parameter's values. A model's are in the order of rising x and z."""
        parameter = self.originals[key]
        if isinstance(parameter, Gridded | Sampled):
            return parameter.values
        return np.asarray(parameter)

    def in_user_order(self, key: Key, values: Array) -> Array:
        """Flip an array from the order of `value` to that of the user's samples, or back."""
        parameter = self.originals[key]
        return np.flip(values, parameter._falling) if isinstance(parameter, Gridded) else values

    def traced(self, key: Key) -> Traced:
        """Return a parameter's values, as its leaf of the graph."""
        leaf = Traced(self.value(key))
        leaf.node = self.nodes[key]
        return leaf

    def arrays(self, sums: Sums) -> dict[Key, Array]:
        """Return the derivative with respect to each parameter, in the user's order, from `vjp`."""
        return {
            key: self.in_user_order(key, sums[node] if node in sums else np.zeros(node.shape))
            for key, node in self.nodes.items()
        }

    def changes(self, arrays: dict[Key, Array]) -> Sums:
        """Return the leaves' tangents for `jvp`, from changes that are in the user's order."""
        return {self.nodes[key]: self.in_user_order(key, values) for key, values in arrays.items()}

    def block(self, block: BlockGrid) -> BlockGrid:
        """Return a copy of a block whose material gives `Traced` moduli."""
        material = block.material
        if isinstance(material, Composite):
            layers = {label: self._material(label, part) for label, part in material.layers.items()}
            bodies = dict(material.bodies)
            for label, body in material.bodies.items():
                if body.material:  # a void has none
                    bodies[label] = altered(body, material=self._material(label, body.material))
            material = replace(material, layers=layers, bodies=bodies)
        else:
            material = self._material(block.key, material)
        return altered(block, material=material, equation=block.equation, kind=block.kind)

    def _register(self, key: Key, field: Field) -> Field:
        """Note a field if it is a parameter, and return what the case is to hold in its place."""
        if isinstance(field, Gridded):
            field = fields.tracked_copy(field)
        if isinstance(field, Gridded | float):
            self.originals[key] = field
        return field

    def _material(self, label: str, material: Material) -> Material:
        """Return a material whose fields give `Traced` values.

        ``label`` starts with the name of the layer or body that the material comes from.
        """
        match = _OWNER.match(label)
        assert match, label
        group = "bodies" if match[1] == "bodies" else "layers"
        number = int(match[2])
        c33 = Key(group, number, "c33")
        traced_fields: dict[str, Any] = {}
        for name, field in material.parameters().items():
            key = Key(group, number, name)
            # Water that was cut from an anisotropic model has its c33 as lam.
            if name == "lam" and c33 in self.originals:
                key = c33
            if isinstance(field, Gridded):
                traced_fields[name] = partial(self._interpolate, key, field)
            elif callable(field) or key not in self.originals:
                traced_fields[name] = partial(_constant_field, name, field)
            elif isinstance(self.originals[key], float):  # or else it is the 0 of a model's water
                traced_fields[name] = partial(_uniform_field, self.traced(key))
        return altered(material, **traced_fields)

    def _interpolate(self, key: Key, model: Gridded, x: Array, z: Array) -> Traced:
        """Return a model's values at points, traced from the user's samples that it is made of."""
        i, j, weights = (
            np.stack([np.broadcast_to(corner, x.shape) for corner in corners])
            for corners in zip(*fields.corners(model, x, z), strict=True)
        )
        weights = np.where(weights > 1e-12, weights, 0.0)
        samples = self.value(key)
        if model._lineage:
            (model_values,) = scratch.take(model.values, [(i, j)])
            for renumber in model._lineage:
                i, j = renumber(i, j)
            (user_values,) = scratch.take(samples, [(i, j)])
            # Where they differ, the model's value stands in for a missing sample.
            weights = np.where(model_values == user_values, weights, 0.0)
        flat_indices = i * samples.shape[1] + j

        def forward(change: Array) -> Array:
            return (weights * change[i, j]).sum(axis=0)

        def backward(sums: Array, cotangent: Array) -> None:
            np.add.at(sums.reshape(-1), flat_indices.ravel(), (weights * cotangent).ravel())

        return Traced(model(x, z), Edge(self.nodes[key], forward, backward))


def _uniform_field(leaf: Traced, x: Array, _: Array) -> Any:
    """Return a parameter that is one number, at each point."""
    return np.broadcast_to(leaf, x.shape)


def _constant_field(name: str, field: Field, x: Array, z: Array) -> Traced:
    """Return the values of a field that depends on no parameter."""
    return Traced(fields.sample(name, field, x, z))
