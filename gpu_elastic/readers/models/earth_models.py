"""1D models, turned into layers between their discontinuities."""

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables.columns import TABLE_KEYS, Table
from gpu_elastic.model.domain import Layer
from gpu_elastic.model.fields import Field, Gridded
from gpu_elastic.model.materials import QUALITIES, Isotropic
from gpu_elastic.model.surfaces import Profile, Surface, heights
from gpu_elastic.readers.models.earth_tables import PARAMETERS, read_model_table
from gpu_elastic.readers.models.qualities import LOSSLESS, Qualities


def read_earth_model(
    qualities: Qualities, x: tuple[float, float], top: Surface, bottom: Surface
) -> list[Layer]:
    """The layers that a 1D model makes between two surfaces. Its depths count from ``datum``."""
    keys = qualities.keys.allow([*TABLE_KEYS, "format", "datum", "interpolation", "attenuation"])
    with keys.blamed(), np.errstate(all="ignore"):
        table, form = read_model_table(qualities)
        rows, depth = _nodes(keys, table, form)
        datum = keys.number("datum", 0.0)
        names = [key for key in (*PARAMETERS, *QUALITIES) if key in table.columns]
        values = np.column_stack([table.columns[key][rows] for key in names])
        upper, lower = _span(top, x), _span(bottom, x)
        z = datum - depth
        if lower[0] < z[-1] or (depth[0] > 0 and upper[1] > z[0]):
            raise InputError(
                f"{keys['file']} covers z = {z[0]:g} to {z[-1]:g}, "
                f"but the layer runs from {upper[1]:g} to {lower[0]:g}"
            )
        if upper[1] <= lower[0]:
            raise InputError(f"the layer's bottom, z = {lower[0]:g}, is not below its top")
        jumps = np.flatnonzero((z[1:] == z[:-1]) & (values[1:] != values[:-1]).any(axis=1)) + 1
        inside = jumps[(z[jumps] < upper[1]) & (z[jumps] > lower[0])]
        limits.enforce(f"the number of layers in {keys['file']}", inside.size + 1, limits.LAYERS)
        for jump in inside[(z[inside] >= upper[0]) | (z[inside] <= lower[1])]:
            side = "top" if z[jump] >= upper[0] else "bottom"
            reason = f"the discontinuity at z = {z[jump]:g} meets the layer's {side} surface"
            raise table.text.file.error(table.lines[rows[jump]], f"{reason}. Move it, or datum")
        layers = []
        levels = [upper[1], *z[inside], lower[0]]
        for i, surface in enumerate([*map(float, z[inside]), bottom]):
            first = max(int(np.sum(z >= levels[i])) - 1, 0)
            last = min(int(np.sum(z > levels[i + 1])), z.size - 1)
            with within(f"{keys['file']}, line {table.lines[rows[first]]}"):
                part = slice(first, last + 1)
                columns = dict(zip(names, values[part].T, strict=True))
                material = _material(z[part], columns, levels[i : i + 2], qualities)
            layers.append(Layer(bottom=surface, material=material))
        return layers


def _nodes(keys: Keys, table: Table, form: str) -> tuple[Array, Array]:
    """The row and the depth of each node. Values are linear between nodes."""
    key = next(key for key in ("depth", "top", "thickness") if key in table.columns)
    depth = table.columns[key]
    rows = np.arange(depth.size)
    if key == "thickness":
        reason = "must be positive; only the last may be 0, for a half-space"
        table.refuse((depth < 0) | ((depth == 0) & (rows < rows[-1])), key, reason)
        edges = np.append(0.0, np.cumsum(depth))
        edges[-1] = edges[-1] if depth[-1] and form != "model96" else np.inf
        return rows.repeat(2), edges.repeat(2)[1:-1]
    if depth[-1] <= 0 and depth.min() < 0:
        table.refuse(depth < 0, key, "is above the datum, as are all: depth counts downward")
    rising = depth[0] > depth[-1]
    turns = depth[1:] > depth[:-1] if rising else depth[1:] < depth[:-1]
    table.refuse(np.append(False, turns), key, "turns back: the rows must be in order of depth")
    repeats = np.append(False, depth[1:] == depth[:-1])
    table.refuse(repeats & np.roll(repeats, 1), key, "is there three times; a jump takes two rows")
    if "interpolation" in keys:
        linear = keys.choice("interpolation", ["linear", "constant"]) == "linear"
    elif key == "top" or depth.size == 1:
        linear = False
    elif form != "table" or repeats.any():
        linear = True
    else:
        raise InputError(
            f"{keys['file']} repeats no depth, so its rows could be tops of uniform layers or "
            'points on a gradient. Give interpolation = "constant" or "linear"'
        )
    rows = rows[::-1] if rising else rows
    if linear:
        return rows, depth[rows]
    table.refuse(repeats, key, "repeats, which leaves a uniform layer no thickness")
    return rows.repeat(2), np.append(depth[rows], np.inf).repeat(2)[1:-1]


def _span(surface: Surface, x: tuple[float, float]) -> tuple[float, float]:
    """The lowest and highest z of a surface. A profile has them at its points or at the sides."""
    at = np.clip(np.append(surface.points[:, 0], x) if isinstance(surface, Profile) else x, *x)
    z = heights("a surface", surface, at)
    return float(z.min()), float(z.max())


def _material(
    z: Array, columns: dict[str, Array], levels: list[float], qualities: Qualities
) -> Isotropic:
    """The model between two levels. Above its first node, under terrain, it stays the same.

    A Q that is given beside the model is its solids' alone.
    """
    name, wet = qualities.keys["file"], columns["vs"] == 0
    given = {} if wet.all() else qualities.given
    held = [key for key in QUALITIES if key in columns]
    lossy = bool(given) or any(columns[key].any() for key in held if key == "qp" or not wet.all())
    for key in held:
        q = columns.pop(key)
        if lossy and (key == "qp" or not wet.all()):
            columns[key] = np.where((q > 0) | (wet & ~wet.all()), q, LOSSLESS)
    axis = np.unique([*levels, *z[(z < levels[0]) & (z > levels[1])]])
    fields: dict[str, Field] = {}
    for key, column in columns.items():
        if (column == column[0]).all():
            fields[key] = float(column[0])
        else:
            samples = np.interp(axis, z[::-1], column[::-1])
            fields[key] = Gridded(values=samples[None], x=np.zeros(1), z=axis, name=name)
    if wet.all():  # SH waves need no vp, and leave the water out
        fields.setdefault("vp", 1500.0)
        Isotropic(**fields).acoustic(np.zeros(1), axis)
    elif not wet.any():  # or else the grid finds the floor, and checks each side
        elastic = Isotropic(**{key: f for key, f in fields.items() if key in PARAMETERS})
        (elastic.moduli if "vp" in fields else elastic.antiplane)(np.zeros(1), axis)
    return Isotropic(**fields, **given)
