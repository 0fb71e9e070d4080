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
TEXT_TYPE = h5py.h5t.py_create(TEXT, logical=True)
SCALAR_SPACE = h5py.h5s.create(h5py.h5s.SCALAR)


@dataclass(eq=False)
class MemoryDataset:
    """An array in memory that stands in for an HDF5 dataset.

    Attributes:
        axes: The names of its dimension scales, which are variables of the same group. A variable
            without axes is itself a scale.
        attrs: Its HDF5 attributes, which are all text.
        parts: Its values, in pieces along the last axis. With none, it is filled in the file.
        options: Keyword arguments for h5py's create_dataset.
    """

    axes: Sequence[str]
    attrs: dict[str, str]
    parts: list[Array]
    options: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, key: Any) -> Array:
        if len(self.parts) > 1:
            self.parts = [np.concatenate(self.parts, axis=-1)]
        return self.parts[0][key]

    def asstr(self) -> "MemoryDataset":
        """Return the variable itself, since its text needs no decoding."""
        return self

    def write(self, group: h5py.Group, name: str) -> None:
        """Create the dataset in an HDF5 group, and attach its scales."""
        values = self[()] if self.parts else None
        dataset = group.create_dataset(name, data=values, **self.options)
        if not self.axes:
            dataset.make_scale(name)
        # h5py's high-level interface takes several times longer to set these.
        for key, text in self.attrs.items():
            attribute = h5py.h5a.create(dataset.id, key.encode(), TEXT_TYPE, SCALAR_SPACE)
            attribute.write(np.array(text, TEXT))
        for dimension, axis in enumerate(self.axes):
            h5py.h5ds.attach_scale(dataset.id, h5py.h5d.open(group.id, axis.encode()), dimension)


class MemoryGroup:
    """A tree of variables in memory that stands in for an HDF5 group.

    Attributes:
        attrs: Its HDF5 attributes.
        members: Its subgroups and variables by name. They are written in this order, so a scale
            must be added before the variables that use it.
    """

    def __init__(self) -> None:
        self.attrs: dict[str, Any] = {}
        self.members: dict[str, Any] = {}

    def __getitem__(self, path: str) -> Any:
        name, _, subpath = path.partition("/")
        return self.members[name][subpath] if subpath else self.members[name]

    def __contains__(self, path: str) -> bool:
        name, _, subpath = path.partition("/")
        return name in self.members and (not subpath or subpath in self.members[name])

    def require_group(self, path: str) -> "MemoryGroup":
        """Return the subgroup at this path, and create it if it is missing."""
        name, _, subpath = path.partition("/")
        group = self.members.setdefault(name, MemoryGroup())
        return group.require_group(subpath) if subpath else group

    def write(self, group: h5py.Group) -> None:
        """Copy the attributes and all members into an HDF5 group."""
        group.attrs.update(self.attrs)
        for name, member in self.members.items():
            if isinstance(member, MemoryGroup):
                member.write(group.create_group(name))
            else:
                member.write(group, name)

    def to_hdf5(self) -> io.BytesIO:
        """Return the tree as an HDF5 file in memory."""
        memory = io.BytesIO()
        with h5py.File(memory, "w") as file:
            self.write(file)
        return memory


def append(data: h5py.Dataset | MemoryDataset, values: Array) -> None:
    """Extend a dataset or variable along its last axis."""
    if isinstance(data, MemoryDataset):
        data.parts.append(values)
        return
    size = data.shape[-1]
    data.resize(size + values.shape[-1], axis=data.ndim - 1)
    if values.size:
        data[..., size:] = values
