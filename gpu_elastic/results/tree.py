"""A result's groups and arrays as plain data, to be written as HDF5 when that is needed.

HDF5 takes as long to lay out a result as a small shot takes to run, and a program that only looks
at the traces never needs it. The methods are those of h5py that a run and a `Result` use.
"""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from gpu_elastic.arrays import Array

TEXT = h5py.string_dtype()
TEXT_TYPE, SCALAR_SPACE = h5py.h5t.py_create(TEXT, logical=True), h5py.h5s.create(h5py.h5s.SCALAR)


@dataclass(eq=False)
class Variable:
    """``parts`` follow one another along the last axis. With none, it is filled in the file.

    ``axes`` name variables of its group, and one with no axes is itself such a scale.
    ``options`` are those of h5py's create_dataset.
    """

    axes: Sequence[str]
    attrs: dict[str, str]
    parts: list[Array]
    options: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, key: Any) -> Array:
        if len(self.parts) > 1:
            self.parts = [np.concatenate(self.parts, axis=-1)]
        return self.parts[0][key]

    def asstr(self) -> "Variable":
        return self

    def write(self, group: h5py.Group, name: str) -> None:
        given = {"data": self[()]} if self.parts else {}
        data = group.create_dataset(name, **given, **self.options)
        if not self.axes:
            data.make_scale(name)
        # The usual way to set these takes several times longer.
        for key, text in self.attrs.items():
            attribute = h5py.h5a.create(data.id, key.encode(), TEXT_TYPE, SCALAR_SPACE)
            attribute.write(np.array(text, TEXT))
        for dimension, axis in enumerate(self.axes):
            h5py.h5ds.attach_scale(data.id, h5py.h5d.open(group.id, axis.encode()), dimension)


class Group:
    """A scale must join ``members`` before the variables that lie along it."""

    def __init__(self) -> None:
        self.attrs: dict[str, Any] = {}
        self.members: dict[str, Any] = {}

    def __getitem__(self, path: str) -> Any:
        name, _, rest = path.partition("/")
        return self.members[name][rest] if rest else self.members[name]

    def __contains__(self, path: str) -> bool:
        name, _, rest = path.partition("/")
        return name in self.members and (not rest or rest in self.members[name])

    def require_group(self, path: str) -> "Group":
        name, _, rest = path.partition("/")
        group = self.members.setdefault(name, Group())
        return group.require_group(rest) if rest else group

    def write(self, group: h5py.Group) -> None:
        group.attrs.update(self.attrs)
        for name, member in self.members.items():
            if isinstance(member, Group):
                member.write(group.create_group(name))
            else:
                member.write(group, name)

    def image(self) -> io.BytesIO:
        """The whole as a file in memory."""
        memory = io.BytesIO()
        with h5py.File(memory, "w") as file:
            self.write(file)
        return memory


def append(data: h5py.Dataset | Variable, values: Array) -> None:
    """Along the last axis."""
    if isinstance(data, Variable):
        data.parts.append(values)
        return
    size = data.shape[-1]
    data.resize(size + values.shape[-1], axis=data.ndim - 1)
    if values.size:
        data[..., size:] = values
