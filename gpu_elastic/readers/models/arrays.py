"""Fields in files of named arrays: which array it is, which axis is which, and where they lie."""

from posixpath import basename

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats import units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables.headers import is_heading_of
from gpu_elastic.readers.models import containers
from gpu_elastic.readers.models.containers import Catalogue, StoredArray
from gpu_elastic.readers.models.matlab import open_matlab
from gpu_elastic.readers.models.samples import FieldSamples, check_size, is_z_first, regular_axes

# Each format's opener, and how messages describe it.
_OPENERS = {
    "npy": (containers.open_npy, "a .npy file"),
    "npz": (containers.open_npz, "a .npz file"),
    "hdf5": (containers.open_hdf5, "HDF5"),
    "netcdf": (containers.open_netcdf, "netCDF"),
    "matlab": (open_matlab, "a MATLAB file"),
}


def read(keys: Keys, file_format: str, quantity: str) -> FieldSamples:
    """Read a field from a NumPy, HDF5, netCDF or MATLAB file."""
    file = keys.file()
    file.size(limits.MODEL_FILE_BYTES)
    opener, description = _OPENERS[file_format]
    with file.parsing(description), opener(file) as catalogue:
        name = _field_name(keys, catalogue, quantity)
        array = catalogue[name]
        # Axes of length one, such as the y of a slice, are dropped.
        kept = [i for i, n in enumerate(array.shape) if n != 1 or len(array.shape) == 2]
        if len(kept) != 2 or 0 in array.shape or array.dtype.kind not in "fiu":
            raise InputError(
                f"{name} in {file.name} holds {array.dtype} of shape {array.shape}, "
                "but a field is a 2D array of real numbers"
            )
        check_size(file, array.shape, array.dtype.itemsize)
        shape = [array.shape[i] for i in kept]
        dimensions = [array.dimensions[i] if array.dimensions else "" for i in kept]
        coordinates = _coordinate_names(keys, catalogue, name, dimensions)
        axis_names = list(coordinates.values())
        axis_sizes = [catalogue[axis].shape[0] for axis in axis_names]
        z_first = _is_transposed(keys, shape, dimensions, axis_names, axis_sizes)
        nx, nz = shape[::-1] if z_first else shape
        if not coordinates:
            x, z = regular_axes(keys, (nx, nz))
        elif axis_sizes != [nx, nz]:
            raise InputError(
                f"{name} in {file.name} has {nx} by {nz} samples along x and z, "
                f"but {' and '.join(axis_names)} have {axis_sizes[0]} and {axis_sizes[1]}"
            )
        else:
            x, z = (_read_axis(keys, role, catalogue[axis]) for role, axis in coordinates.items())
        values = array.read().reshape(shape)
        if values.dtype.kind == "c":  # a MATLAB file's list of arrays does not show this
            raise InputError(f"{name} in {file.name} is complex, but a field is real")
        return FieldSamples(values.T if z_first else values, x, z, array.unit)


def _is_named(path: str, key: str) -> bool:
    """Return whether an array's name, without its group, is a usual one for ``key``."""
    return is_heading_of(key, basename(path).lower().replace("_", ""))


def _group(path: str) -> str:
    return path.rpartition("/")[0]


def _stated_name(keys: Keys, key: str, catalogue: Catalogue) -> str:
    """Return the name of the array that a key of the case refers to."""
    name = keys.text(key).lstrip("/")
    for spelling in (name, name.replace(".", "/")):  # the second is a field of a MATLAB struct
        if spelling in catalogue:
            return spelling
    suggestion = checks.suggestion(name, list(catalogue)[:50])
    raise InputError(f"{keys.name(key)} = {name!r} is not in {keys['file']}. {suggestion}")


def _field_name(keys: Keys, catalogue: Catalogue, quantity: str) -> str:
    """Choose the array that the case names, else one named like the quantity, else the only one."""
    if "variable" in keys:
        return _stated_name(keys, "variable", catalogue)
    fields = [
        name for name, array in catalogue.items() if len(array.shape) >= 2 or len(catalogue) == 1
    ]
    matches = [name for name in fields if _is_named(name, quantity)]
    if len(matches) == 1:
        return matches[0]
    # A lone array will do, unless it is named after another parameter.
    if len(fields) == 1 and not any(_is_named(fields[0], key) for key in units.MATERIAL_PARAMETERS):
        return fields[0]
    raise InputError(
        f"{keys.name('variable')} is missing: say which array of {keys['file']} is "
        f"{quantity}. It holds {', '.join((fields or list(catalogue))[:50]) or 'none'}"
    )


def _coordinate_names(
    keys: Keys, catalogue: Catalogue, field_name: str, dimensions: list[str]
) -> dict[str, str]:
    """Return the names of the coordinate arrays, under "x" and then "z" or "depth".

    The result is empty if the case places the field by ``origin`` and ``spacing``.
    """
    regular_keys = [key for key in ("origin", "spacing") if key in keys]
    coordinate_keys = [key for key in ("x", "z", "depth", "datum") if key in keys]
    if regular_keys and coordinate_keys:
        raise InputError(
            f"{regular_keys[0]} and {coordinate_keys[0]} both place the field: give one of them"
        )
    vectors = {
        name: array
        for name, array in catalogue.items()
        if len(array.shape) == 1 and array.dtype.kind in "fiu"
    }
    if regular_keys or not (vectors or coordinate_keys):
        return {}
    group = _group(field_name)
    dimension_paths = [*dimensions, *(f"{group}/{dimension}" for dimension in dimensions)]
    # The search goes outward: the field's dimensions, then its group, then the file's root.
    scopes = [
        [name for name in vectors if name in dimension_paths],
        [name for name in vectors if _group(name) == group],
        [name for name in vectors if "/" not in name],
    ]
    names = {}
    for roles in (["x"], ["z", "depth"]):
        if any(role in keys for role in roles):
            role = keys.one_of(*roles)
            names[role] = _stated_name(keys, role, vectors)
            continue
        for scope in scopes:
            candidates = [(role, name) for name in scope for role in roles if _is_named(name, role)]
            if candidates:
                break
        if len(candidates) != 1:
            raise InputError(
                f"{keys['file']} does not show which array holds {' or '.join(roles)}; it has "
                f'{", ".join(list(vectors)[:50])}. Name the coordinates, as in x = "..." with '
                'z = "..." (up) or depth = "..." (down), or give origin and spacing'
            )
        role, name = candidates[0]
        if role != "x":  # the CF conventions' attribute overrides the name
            positive = catalogue[name].attribute("positive").lower()
            role = {"down": "depth", "up": "z"}.get(positive, role)
        names[role] = name
    if "datum" in keys and "depth" not in names:
        raise InputError(f"datum = {keys['datum']} applies to depths, but {keys['file']} has z")
    return names


def _is_transposed(
    keys: Keys,
    shape: list[int],
    dimensions: list[str],
    axis_names: list[str],
    axis_sizes: list[int],
) -> bool:
    """Return whether the first index is z: by the case, the dimensions' names, or their sizes.

    ``axis_names`` and ``axis_sizes`` describe the x and z coordinate arrays, if there are any.
    """
    if "axes" in keys:
        return is_z_first(keys)
    axes = [basename(name) for name in axis_names]
    votes = set()
    for i, dimension in enumerate(map(basename, dimensions)):
        if dimension in axes:
            votes.add(axes.index(dimension) != i)
        elif _is_named(dimension, "x"):
            votes.add(i == 1)
        elif _is_named(dimension, "z") or _is_named(dimension, "depth"):
            votes.add(i == 0)
    if len(votes) == 1:
        return votes.pop()
    rows, columns = shape
    if axis_sizes and rows != columns:
        return axis_sizes == [columns, rows]
    raise InputError(
        f"{keys.name('axes')} is missing: {keys['file']} does not say which index of its "
        f'{rows} by {columns} array is x. Give axes = ["x", "z"] or ["z", "x"]'
    )


def _read_axis(keys: Keys, role: str, array: StoredArray) -> Array:
    """Return coordinates in metres. Depths become z, counted down from ``datum``."""
    try:
        values = array.read().astype(np.float64) * units.to_si(role, array.unit)
    except InputError as error:
        raise InputError(f"{keys['file']}: {error}. Give origin and spacing in metres") from None
    return keys.number("datum", 0.0) - values if role == "depth" else values
