"""1D models, turned into layers between their discontinuities."""

from itertools import pairwise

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
from gpu_elastic.readers.models.earth_tables import ELASTIC_COLUMNS, read_model_table
from gpu_elastic.readers.models.quality_factors import LOSSLESS_Q, ModelOptions


def read_earth_model(
    options: ModelOptions, x: tuple[float, float], top: Surface, bottom: Surface
) -> list[Layer]:
    """Return the layers of a 1D model between two surfaces, over the range ``x``.

    The model's depths count down from z = ``datum``.
    """
    keys = options.keys.allow([*TABLE_KEYS, "format", "datum", "interpolation", "attenuation"])
    with keys.error_context(), np.errstate(all="ignore"):
        table, file_format = read_model_table(options)
        file_name = keys["file"]
        rows, depth = _nodes(keys, table, file_format)
        z = keys.number("datum", 0.0) - depth
        names = [key for key in (*ELASTIC_COLUMNS, *QUALITIES) if key in table.columns]
        values = np.column_stack([table.columns[key][rows] for key in names])
        top_min, top_max = _z_range(top, x)
        bottom_min, bottom_max = _z_range(bottom, x)
        if bottom_min < z[-1] or (depth[0] > 0 and top_max > z[0]):
            raise InputError(
                f"{file_name} covers z = {z[0]:g} to {z[-1]:g}, "
                f"but the layer runs from {top_max:g} to {bottom_min:g}"
            )
        if top_max <= bottom_min:
            raise InputError(f"the layer's bottom, z = {bottom_min:g}, is not below its top")

        # A discontinuity is a node at the z of the one before it, with other values.
        is_jump = (z[1:] == z[:-1]) & (values[1:] != values[:-1]).any(axis=1)
        jumps = [node for node in np.flatnonzero(is_jump) + 1 if bottom_min < z[node] < top_max]
        limits.enforce(f"the number of layers in {file_name}", len(jumps) + 1, limits.LAYERS)
        interfaces = z[jumps].tolist()
        for node, level in zip(jumps, interfaces, strict=True):
            if not bottom_max < level < top_min:
                side = "top" if level >= top_min else "bottom"
                reason = f"the discontinuity at z = {level:g} meets the layer's {side} surface"
                raise table.error(rows[node], f"{reason}. Move it, or datum")

        layers = []
        extents = pairwise([top_max, *interfaces, bottom_min])
        for (upper, lower), surface in zip(extents, [*interfaces, bottom], strict=True):
            # The layer takes the nodes inside it, and the nearest at or beyond each end.
            first = max(int(np.count_nonzero(z >= upper)) - 1, 0)
            nodes = slice(first, np.count_nonzero(z > lower) + 1)
            columns = dict(zip(names, values[nodes].T, strict=True))
            with within(f"{file_name}, line {table.lines[rows[first]]}"):
                material = _material(z[nodes], columns, upper, lower, options)
            layers.append(Layer(bottom=surface, material=material))
        return layers


def _nodes(keys: Keys, table: Table, file_format: str) -> tuple[Array, Array]:
    """Return the table's row and the depth of each node, from the top down.

    Values are linear between nodes, so a uniform layer has two nodes with the same row.
    """
    key = next(key for key in ("depth", "top", "thickness") if key in table.columns)
    depth = table.columns[key]
    rows = np.arange(depth.size)
    if key == "thickness":
        reason = "must be positive; only the last may be 0, for a half-space"
        table.refuse((depth < 0) | ((depth == 0) & (rows < rows[-1])), key, reason)
        edges = np.append(0.0, np.cumsum(depth))
        if depth[-1] == 0 or file_format == "model96":  # the last layer is a half-space
            edges[-1] = np.inf
        return rows.repeat(2), edges.repeat(2)[1:-1]
    if depth[-1] <= 0 and depth.min() < 0:
        table.refuse(depth < 0, key, "is above the datum, as are all: depth counts downward")
    bottom_up = depth[0] > depth[-1]
    previous = np.append(np.nan, depth[:-1])
    turns = depth > previous if bottom_up else depth < previous
    table.refuse(turns, key, "turns back: the rows must be in order of depth")
    repeats = depth == previous
    table.refuse(repeats & np.roll(repeats, 1), key, "is there three times; a jump takes two rows")
    if "interpolation" in keys:
        linear = keys.choice("interpolation", ["linear", "constant"]) == "linear"
    elif key == "top" or depth.size == 1:
        linear = False
    elif file_format != "table" or repeats.any():
        linear = True
    else:
        raise InputError(
            f"{keys['file']} repeats no depth, so its rows could be tops of uniform layers or "
            'points on a gradient. Give interpolation = "constant" or "linear"'
        )
    if bottom_up:
        rows = rows[::-1]
    if linear:
        return rows, depth[rows]
    table.refuse(repeats, key, "repeats, which leaves a uniform layer no thickness")
    return rows.repeat(2), np.append(depth[rows], np.inf).repeat(2)[1:-1]


def _z_range(surface: Surface, x: tuple[float, float]) -> tuple[float, float]:
    """Return a surface's lowest and highest z. A profile has them at its points or at the sides."""
    candidates = np.append(surface.points[:, 0], x) if isinstance(surface, Profile) else x
    z = heights("a surface", surface, np.clip(candidates, *x))
    return float(z.min()), float(z.max())


def _material(
    z: Array, columns: dict[str, Array], upper: float, lower: float, options: ModelOptions
) -> Isotropic:
    """Return the material between the levels ``upper`` and ``lower``, from its nodes at ``z``.

    Above the first node, under terrain, it keeps that node's values. A Q that the case gives beside
    the model applies to solids only.
    """
    is_fluid = columns["vs"] == 0
    all_fluid = is_fluid.all()
    q_columns = {key: columns.pop(key) for key in QUALITIES if key in columns}
    q_overrides = options.q_overrides
    if all_fluid:
        q_columns.pop("qs", None)
        q_overrides = {}
    if q_overrides or any(q.any() for q in q_columns.values()):
        # In a layer that is partly solid, the fluid's nodes keep their Q of 0.
        keeps_zero = False if all_fluid else is_fluid
        for key, q in q_columns.items():
            columns[key] = np.where((q > 0) | keeps_zero, q, LOSSLESS_Q)

    x = np.zeros(1)
    levels = np.unique([upper, lower, *z[(z < upper) & (z > lower)]])
    fields: dict[str, Field] = {}
    for key, column in columns.items():
        if (column == column[0]).all():
            fields[key] = float(column[0])
        else:
            samples = np.interp(levels, z[::-1], column[::-1])
            fields[key] = Gridded(values=samples[None], x=x, z=levels, name=options.keys["file"])

    # Evaluating the moduli here refuses bad values while their line in the file is known. A layer
    # that is partly fluid is checked later, once the grid has found the sea floor.
    if all_fluid:
        fields.setdefault(
            "vp", 1500.0
        )  # a model for SH waves needs no vp, and its water is dropped
        Isotropic(**fields).acoustic(x, levels)
    elif not is_fluid.any():
        elastic = Isotropic(**{key: fields[key] for key in ELASTIC_COLUMNS if key in fields})
        evaluate = elastic.moduli if "vp" in fields else elastic.antiplane
        evaluate(x, levels)
    return Isotropic(**fields, **q_overrides)
