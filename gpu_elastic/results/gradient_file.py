"""The file that `gpu-elastic gradient` writes. docs/inversion.md gives its layout."""

from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from gpu_elastic.acquisition.placement import Places
from gpu_elastic.arrays import Array
from gpu_elastic.hdf5 import read_hdf5
from gpu_elastic.model.fields import Gridded
from gpu_elastic.parameters.traced import Key
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results import schema, storage
from gpu_elastic.version import __version__


def describe(file: h5py.File, problem: DiscreteProblem, sources: Places, receivers: Places) -> None:
    """All that a picture needs besides the kernels, as a result has it."""
    storage.label(file, "gradient")
    file.attrs.update(package_version=__version__, case=problem.case.text)
    _places(file, "sources", np.stack([sources.x, sources.z]))
    _places(file, "receivers", np.stack([receivers.x, receivers.z]))
    for k, block in enumerate(problem.mesh.blocks):
        outline = _places(file, f"outline/block_{k}", schema.outline(block.lattice))
        outline.attrs["shape"] = block.lattice.shape
    for k, fibre in enumerate(problem.case.fibres):
        _places(file, f"fibres/fibre_{k}", np.transpose(fibre.points))
    for k, body in enumerate(problem.bodies.values()):
        _places(file, f"bodies/body_{k}", body.corners).attrs["void"] = np.int8(body.void)


def write_kernels(
    file: h5py.File, x: Array, z: Array, kernels: dict[str, tuple[Array, bool]]
) -> None:
    """Each comes with whether it is by the relative change."""
    group = file.create_group("kernels", track_order=True)
    group["x"], group["z"] = x, z
    for name, (values, relative) in kernels.items():
        group[name] = values
        group[name].attrs["relative"] = np.int8(relative)


def write_derivative(file: h5py.File, key: Key, values: Array, model: Gridded | None) -> None:
    name = f"derivatives/{key.group}/{key.number}/{key.name}"
    file[name] = values
    for axis, points in (("x", model.x), ("z", model.z)) if model else ():
        file[f"{name}_{axis}"] = points


def is_held_by(path: Path) -> bool:
    with suppress(OSError), read_hdf5(path) as file:
        return file.attrs.get("kind") == "gradient"
    return False


def _places(file: h5py.File, name: str, places: Array) -> h5py.Group:
    group = file.create_group(name)
    group["x"], group["z"] = places
    return group
