"""Fields in files of named arrays: which array it is, which axis is which, and where they lie."""

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats import units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables.headers import HEADINGS
from gpu_elastic.readers.models import containers
from gpu_elastic.readers.models.containers import Variable, Variables
from gpu_elastic.readers.models.matlab import matlab
from gpu_elastic.readers.models.samples import Samples, check_room, regular_axes, stated_axes

_OPENERS = {
    "npy": (containers.npy, "a .npy file"),
    "npz": (containers.npz, "a .npz file"),
    "hdf5": (containers.hdf5, "HDF5"),
    "netcdf": (containers.netcdf, "netCDF"),
    "matlab": (matlab, "a MATLAB file"),
}


def read(keys: Keys, form: str, quantity: str) -> Samples:
    file = keys.file()
    file.size(limits.MODEL_FILE_BYTES)
    opener, kind = _OPENERS[form]
    with file.parsing(kind), opener(file) as variables:
        name = _choose(keys, variables, quantity)
        variable = variables[name]
        # Axes of length one, such as the y of a slice, are dropped.
        kept = [i for i, n in enumerate(variable.shape) if n != 1 or len(variable.shape) == 2]
        if len(kept) != 2 or 0 in variable.shape or variable.dtype.kind not in "fiu":
            raise InputError(
                f"{name} in {file.name} holds {variable.dtype} of shape {variable.shape}, "
                "but a field is a 2D array of real numbers"
            )
        check_room(file, variable.shape, variable.dtype.itemsize)
        shape = [variable.shape[i] for i in kept]
        dimensions = [variable.dimensions[i] if variable.dimensions else "" for i in kept]
        names = _coordinates(keys, variables, name, dimensions)
        sizes = [variables[found].shape[0] for found in names.values()]
        flip = _is_transposed(keys, shape, dimensions, list(names.values()), sizes)
        wanted = shape[::-1] if flip else shape
        if not names:
            x, z = regular_axes(keys, wanted)
        elif sizes != wanted:
            raise InputError(
                f"{name} in {file.name} has {wanted[0]} by {wanted[1]} samples along x and z, "
                f"but {' and '.join(names.values())} have {sizes[0]} and {sizes[1]}"
            )
        else:
            x, z = (_axis(keys, role, variables[found]) for role, found in names.items())
        values = variable.read().reshape(shape)
        if values.dtype.kind == "c":  # which a MATLAB file's list of arrays does not tell
            raise InputError(f"{name} in {file.name} is complex, but a field is real")
        return Samples(values.T if flip else values, x, z, _unit(variable))


def _means(name: str, key: str) -> bool:
    return name.rpartition("/")[2].lower().replace("_", "") in HEADINGS.get(key, key).split()


def _unit(variable: Variable) -> str:
    return variable.attribute("units") or variable.attribute("unit")


def _named(keys: Keys, key: str, variables: Variables) -> str:
    name = keys.text(key).lstrip("/")
    if name not in variables and name.replace(".", "/") in variables:
        return name.replace(".", "/")  # a field of a MATLAB struct
    if name not in variables:
        suggestion = checks.suggestion(name, list(variables)[:50])
        raise InputError(f"{keys.name(key)} = {name!r} is not in {keys['file']}. {suggestion}")
    return name


def _choose(keys: Keys, variables: Variables, quantity: str) -> str:
    """The array that the case names, else the one named like the quantity, else the only one."""
    if "variable" in keys:
        return _named(keys, "variable", variables)
    fields = [name for name, v in variables.items() if len(v.shape) >= 2 or len(variables) == 1]
    matches = [name for name in fields if _means(name, quantity)]
    if not matches and len(fields) == 1:
        matches = [n for n in fields if not any(_means(n, q) for q in units.PARAMETERS)]
    if len(matches) != 1:
        raise InputError(
            f"{keys.name('variable')} is missing: say which array of {keys['file']} is "
            f"{quantity}. It holds {', '.join((fields or list(variables))[:50]) or 'none'}"
        )
    return matches[0]


def _coordinates(keys: Keys, variables: Variables, name: str, axes: list[str]) -> dict[str, str]:
    """The arrays that hold x, and z or depth. There are none if the case places the field."""
    placed = [key for key in ("origin", "spacing") if key in keys]
    chosen = [key for key in ("x", "z", "depth", "datum") if key in keys]
    if placed and chosen:
        raise InputError(f"{placed[0]} and {chosen[0]} both place the field: give one of them")
    lists = {n: v for n, v in variables.items() if len(v.shape) == 1 and v.dtype.kind in "fiu"}
    if placed or not (lists or chosen):
        return {}
    group = name.rpartition("/")[0]
    # Nearest first: the array's own dimensions, then its group, then the file's root.
    rings = [
        [n for n in lists if n in axes or n in [f"{group}/{axis}" for axis in axes]],
        [n for n in lists if n.rpartition("/")[0] == group],
        [n for n in lists if "/" not in n],
    ]
    found = {}
    for roles in (["x"], ["z", "depth"]):
        if any(role in keys for role in roles):
            role = keys.one_of(*roles)
            found[role] = _named(keys, role, lists)
            continue
        options = [[(r, n) for n in ring for r in roles if _means(n, r)] for ring in rings]
        nearest = next(filter(None, options), [])
        if len(nearest) != 1:
            raise InputError(
                f"{keys['file']} does not show which array holds {' or '.join(roles)}; it has "
                f'{", ".join(list(lists)[:50])}. Name the coordinates, as in x = "..." with '
                'z = "..." (up) or depth = "..." (down), or give origin and spacing'
            )
        role, found_name = nearest[0]
        positive = variables[found_name].attribute("positive").lower()
        if role != "x":
            role = {"down": "depth", "up": "z"}.get(positive, role)
        found[role] = found_name
    if "datum" in keys and "depth" not in found:
        raise InputError(f"datum = {keys['datum']} applies to depths, but {keys['file']} has z")
    return found


def _is_transposed(
    keys: Keys, shape: list[int], dimensions: list[str], names: list[str], sizes: list[int]
) -> bool:
    """Whether the array's first index is z: by the case, its dimensions' names, or their sizes."""
    if "axes" in keys:
        return stated_axes(keys)
    votes = set()
    for i, dimension in enumerate(dimensions):
        leaves = [name.rpartition("/")[2] for name in [dimension, *names]]
        if leaves[0] in leaves[1:]:
            votes.add(leaves[1:].index(leaves[0]) != i)
        elif any(_means(dimension, role) for role in ("x", "z", "depth")):
            votes.add(_means(dimension, "x") != (i == 0))
    if len(votes) == 1:
        return votes.pop()
    if sizes and shape[0] != shape[1]:
        return sizes[::-1] == shape
    raise InputError(
        f"{keys.name('axes')} is missing: {keys['file']} does not say which index of its "
        f'{shape[0]} by {shape[1]} array is x. Give axes = ["x", "z"] or ["z", "x"]'
    )


def _axis(keys: Keys, role: str, variable: Variable) -> Array:
    try:
        values = variable.read().astype(np.float64) * units.to_si(role, _unit(variable))
    except InputError as error:
        raise InputError(f"{keys['file']}: {error}. Give origin and spacing in metres") from None
    return keys.number("datum", 0.0) - values if role == "depth" else values
