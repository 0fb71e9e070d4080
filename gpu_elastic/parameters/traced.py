"""The user's own numbers and samples, as the leaves from which a run is traced."""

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
    """As in "layers[1].vs"."""

    group: str
    number: int
    name: str

    def __str__(self) -> str:
        return f"{self.group}[{self.number}].{self.name}"


def altered(owner: T, **values: Any) -> T:
    """A copy with other values, unchecked, that keeps what it has cached."""
    new = copy(owner)
    checks.assign(new, **values)
    return new


def with_fields(case: Case, change: Callable[[Key, Field], Any]) -> Case:
    """A copy in which each material's parameters have passed through ``change``."""

    def changed(group: str, owners: Any) -> tuple[Any, ...]:
        def one(number: int, material: Material) -> Material:
            own = material.parameters().items()
            return altered(material, **{n: change(Key(group, number, n), f) for n, f in own})

        return tuple(
            altered(owner, material=one(k, owner.material)) if owner.material else owner
            for k, owner in enumerate(owners)
        )

    domain: Any = case.domain
    if isinstance(domain, Domain):
        domain = altered(domain, layers=changed("layers", domain.layers))
    else:
        domain = changed("layers", domain)
    return altered(case, domain=domain, bodies=changed("bodies", case.bodies))


class Parameters:
    """``case`` is the one to build grids from. ``given`` has each parameter as the user gave it.

    A field that is a function has none.
    """

    def __init__(self, case: Case) -> None:
        self.given: dict[Key, Any] = {}
        self.case = with_fields(case, self._note)
        for k, source in enumerate(case.sources):
            names = ["force"] if isinstance(source, Force) else []
            if isinstance(source, Moment):
                names = [name for name, motion in MOMENTS.items() if motion == case.physics.motion]
            self.given |= {Key("sources", k, name): getattr(source, name) for name in names}
            if isinstance(source.wavelet, Sampled):
                self.given[Key("sources", k, "wavelet")] = source.wavelet
        self.nodes = {key: Node(np.shape(self.value(key))) for key in self.given}

    def value(self, key: Key) -> Array:
        """As the package holds it."""
        given = self.given[key]
        return given.values if isinstance(given, Gridded | Sampled) else np.asarray(given)

    def turned(self, key: Key, values: Array) -> Array:
        """From the order of `value` to that in which the samples were given, or back."""
        given = self.given[key]
        return np.flip(values, given._falling) if isinstance(given, Gridded) else values

    def traced(self, key: Key) -> Traced:
        leaf = Traced(self.value(key))
        leaf.node = self.nodes[key]
        return leaf

    def arrays(self, sums: Sums) -> dict[Key, Array]:
        """What was pulled onto each."""
        own = self.nodes.items()
        return {k: self.turned(k, sums[n] if n in sums else np.zeros(n.shape)) for k, n in own}

    def changes(self, arrays: dict[Key, Array]) -> Sums:
        """The reverse of `arrays`, to push."""
        return {self.nodes[key]: self.turned(key, values) for key, values in arrays.items()}

    def block(self, block: BlockGrid) -> BlockGrid:
        """With the same grid and equation, and a material that gives `Traced` moduli."""
        whole = block.material
        if isinstance(whole, Composite):
            layers = {key: self._material(key, part) for key, part in whole.layers.items()}
            bodies = {
                key: altered(body, material=body.material and self._material(key, body.material))
                for key, body in whole.bodies.items()
            }
            whole = replace(whole, layers=layers, bodies=bodies)
        else:
            whole = self._material(block.key, whole)
        return altered(block, material=whole, equation=block.equation, kind=block.kind)

    def _note(self, key: Key, field: Field) -> Field:
        if isinstance(field, Gridded):
            field = fields.tracked_copy(field)
        if isinstance(field, Gridded | float):
            self.given[key] = field
        return field

    def _material(self, label: str, material: Material) -> Material:
        """``label`` starts with the key of the layer or body that this is, or was taken from."""
        match = _OWNER.match(label)
        assert match, label
        group, number = "bodies" if match[1] == "bodies" else "layers", int(match[2])
        varied: dict[str, Any] = {}
        for name, field in material.parameters().items():
            key = Key(group, number, name)
            if name == "lam" and Key(group, number, "c33") in self.given:  # water, in such a model
                key = Key(group, number, "c33")
            if isinstance(field, Gridded):
                varied[name] = partial(self._samples, key, field)
            elif callable(field) or key not in self.given:
                varied[name] = partial(_constant, name, field)
            elif isinstance(self.given[key], float):  # or else it is the 0 of a model's water
                varied[name] = partial(_number, self.traced(key))
        return altered(material, **varied)

    def _samples(self, key: Key, model: Gridded, x: Array, z: Array) -> Traced:
        i, j, weights = (
            np.stack([np.broadcast_to(a, x.shape) for a in part])
            for part in zip(*fields.corners(model, x, z), strict=True)
        )
        weights, own = np.where(weights > 1e-12, weights, 0.0), self.value(key)
        if model._lineage:
            (held,) = scratch.take(model.values, [(i, j)])
            for source in model._lineage:
                i, j = source(i, j)
            (given,) = scratch.take(own, [(i, j)])
            weights = weights * (held == given)  # or it stands in for a missing one
        places = i * own.shape[1] + j

        def forward(change: Array) -> Array:
            return (weights * change[i, j]).sum(axis=0)

        def backward(into: Array, total: Array) -> None:
            np.add.at(into.reshape(-1), places.ravel(), (weights * total).ravel())

        return Traced(model(x, z), Edge(self.nodes[key], forward, backward))


def _number(leaf: Traced, x: Array, _: Array) -> Any:
    return np.broadcast_to(leaf, x.shape)


def _constant(name: str, field: Field, x: Array, z: Array) -> Traced:
    return Traced(fields.sample(name, field, x, z))
