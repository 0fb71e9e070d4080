"""The file that `gpu-elastic gradient` writes. docs/inversion.md gives its layout."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from gpu_elastic.acquisition.placement import Places
from gpu_elastic.arrays import Array
from gpu_elastic.hdf5 import read_hdf5
from gpu_elastic.model.fields import Gridded
from gpu_elastic.parameters.traced import Key
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results import schema, storage
from gpu_elastic.version import __version__


def describe(file: h5py.File, problem: DiscreteProblem, sources: Places, receivers: Places) -> None:
    """Write the case and the geometry that a picture needs, under the names that a result uses."""
    storage.label(file, "gradient")
    file.attrs.update(package_version=__version__, case=problem.case.text)
    add_points = partial(_add_points, file)
    add_points("sources", (sources.x, sources.z))
    add_points("receivers", (receivers.x, receivers.z))
    for k, fibre in enumerate(problem.case.fibres):
        add_points(f"fibres/fibre_{k}", np.transpose(fibre.points))
    schema.add_outlines(problem.mesh, problem.bodies.values(), add_points, np.int8)


def write_kernels(
    file: h5py.File, x: Array, z: Array, kernels: dict[str, tuple[Array, bool]]
) -> None:
    """Write sensitivity kernels, each as (z, x) and with whether it is for a relative change."""
    group = file.create_group("kernels", track_order=True)
    group.update(x=x, z=z)
    for name, (values, relative) in kernels.items():
        group[name] = values
        group[name].attrs["relative"] = np.int8(relative)


def write_derivative(
    file: h5py.File, key: Key, values: ArrayLike, model: Gridded | None = None
) -> None:
    """Write the derivative with respect to one parameter, and the axes of its gridded ``model``."""
    name = f"derivatives/{key.group}/{key.number}/{key.name}"
    file[name] = values
    if model:
        file[f"{name}_x"] = model.x
        file[f"{name}_z"] = model.z


def is_gradient_file(path: Path) -> bool:
    """Return whether a path names a gradient file."""
    with suppress(OSError), read_hdf5(path) as file:
        return file.attrs.get("kind") == "gradient"
    return False


def _add_points(file: h5py.File, path: str, points: Array | tuple[Array, Array]) -> h5py.Group:
    group = file.create_group(path)
    group["x"], group["z"] = points
    return group
