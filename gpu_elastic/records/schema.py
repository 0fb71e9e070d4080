"""The layout of a result file, as docs/results.md describes it.

Every dataset has units and dimension scales, and every group its own scales, so xarray opens each.
"""

import math
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.points.probes import Probes
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.grids.placement import Places
from gpu_elastic.grids.shapes.geometry import Geometry, strips
from gpu_elastic.model.case import Case
from gpu_elastic.model.points import Point
from gpu_elastic.model.settings import SCALARS, TENSORS
from gpu_elastic.physics.equation import Equation
from gpu_elastic.records import bodies, model

UNITS = {
    "displacement": "m",
    "velocity": "m/s",
    "acceleration": "m/s^2",
    "strain": "1",
    "stress": "Pa",
    "pressure": "Pa",
    "divergence": "1",
    "rotation": "rad",
}
TEXT = h5py.string_dtype()
TEXT_TYPE, SCALAR_SPACE = h5py.h5t.py_create(TEXT, logical=True), h5py.h5s.create(h5py.h5s.SCALAR)
SPEEDS = {"vs": "slowest wave speed", "vp": "fastest wave speed"}  # in any direction
OUTLINE_POINTS = 1025  # at most, on a side


def lay_out(
    file: h5py.File, case: Case, mesh: Mesh, sources: Places, probes: Probes, samples: int
) -> None:
    """Write all that is known before the run, and make empty series for the rest."""
    chunk = time_chunk(probes.count, samples)
    if mesh.band:
        file.attrs["max_frequency"] = mesh.band[1]
    slowest = np.concatenate([seen.slowest for seen in mesh.surveys])
    file.attrs["slow_speeds"] = slowest.min(), slowest.max()
    _points(file.create_group("sources"), "source", case.sources, sources)
    group = file.create_group("receivers")
    _points(group, "receiver", case.receivers, probes.receivers)
    _time(group)
    for quantity in case.output.quantities:
        axes = _parts(group, quantity, probes)
        _series(group, quantity, ("receiver", *axes, "time"), UNITS[quantity], "name x z", chunk)

    for k, fibre in enumerate(case.fibres):
        group = file.create_group(f"fibres/fibre_{k}")
        group.attrs.update(name=fibre.name or f"F{k}", gauge_length=fibre.gauge_length)
        _time(group)
        _scale(group, "channel", np.arange(fibre.channels().size))
        for name, values in zip(
            ("distance", "x", "z"), (fibre.channels(), *fibre.at(fibre.channels())), strict=True
        ):
            _data(group, name, ("channel",), "m", data=values)
        for name, units in (("strain", "1"), ("strain_rate", "1/s")):
            _series(group, name, ("channel", "time"), units, "distance x z", chunk)

    if case.output.energy:
        _time(file.create_group("energy"))
        _series(file["energy"], "energy", ("time",), "J/m", "", 256)
    for k, block in enumerate(mesh.blocks):
        _outline(file.create_group(f"outline/block_{k}"), block)
        if case.output.model:
            _model(file.create_group(f"model/block_{k}"), block)
        if case.snapshots:
            group, name = file.create_group(f"snapshots/block_{k}"), case.snapshots.quantity
            _grid(group, block, case.snapshots.stride)
            _time(group)
            axes = _parts(group, name, probes)
            _series(group, name, ("time", *axes, "row", "column"), UNITS[name], "x z", 1)
    bodies.lay_out(file, mesh)


def size(case: Case, mesh: Mesh, samples: int, frames: int) -> int:
    """About how many bytes the result will take."""
    equation = mesh.blocks[0].equation
    width = len(equation.motion)
    widths = sum(math.prod(parts(q, equation)) for q in case.output.quantities)
    signals = 1 + widths * len(case.receivers) + 2 * sum(f.channels().size for f in case.fibres)
    points = sum(block.layout.nr * block.layout.ns for block in mesh.blocks)
    kept = points // min(case.snapshots.stride, points) ** 2 if case.snapshots else 0
    return 8 * (signals * samples + kept * (width * frames + 2) + 5 * points * case.output.model)


def parts(quantity: str, law: Equation) -> tuple[int, ...]:
    """The shape of a quantity at one place and time."""
    return () if quantity in SCALARS else (len(law.strains if quantity in TENSORS else law.motion),)


def time_chunk(signals: int, samples: int) -> int:
    """The samples that are stored, and therefore buffered, together."""
    return max(1, min(2**19 // max(signals, 1), 512, samples))


def append(data: h5py.Dataset, values: Array) -> None:
    """Along the last axis."""
    size = data.shape[-1]
    data.resize(size + values.shape[-1], axis=data.ndim - 1)
    if values.size:
        data[..., size:] = values


def thinned(n: int, stride: int) -> Array:
    """Every stride-th of n points and the last, so that blocks still meet."""
    return np.union1d(np.arange(0, n, min(stride, n)), [n - 1])


def outline(geometry: Geometry) -> Array:
    """Stacked x and z around a block: its bottom, right, top and left sides, each with its ends."""
    (i, j), (nr, ns) = geometry.lattice(OUTLINE_POINTS), geometry.shape
    return geometry.coordinates(
        np.concatenate([i, 0 * j + nr - 1, i[::-1], 0 * j]),
        np.concatenate([0 * i, j, 0 * i + ns - 1, j[::-1]]),
    )


def _parts(group: h5py.Group, quantity: str, probes: Probes) -> tuple[str, ...]:
    """The axis of a quantity's components, if it has any."""
    if quantity in SCALARS:
        return ()
    axis = "tensor" if quantity in TENSORS else "component"
    if axis not in group:
        _scale(group, axis, list(probes.strains if quantity in TENSORS else probes.components))
    return (axis,)


def _points(group: h5py.Group, axis: str, points: Sequence[Point], places: Places) -> None:
    _scale(group, axis, np.arange(len(points)))
    digits = len(str(max(len(points) - 1, 0)))
    names = [p.name or f"{axis[0].upper()}{k:0{digits}}" for k, p in enumerate(points)]
    _data(group, "name", (axis,), "1", **_typed(names))
    _data(group, "x", (axis,), "m", data=places.x)
    _data(group, "z", (axis,), "m", data=places.z)


def _outline(group: h5py.Group, block: BlockGrid) -> None:
    vertices = outline(block.lattice)
    group.attrs.update(layer=block.layout.layer, shape=list(block.lattice.shape))
    _scale(group, "vertex", np.arange(vertices.shape[1]))
    for name, values in zip("xz", vertices, strict=True):
        _data(group, name, ("vertex",), "m", data=values)


def _grid(group: h5py.Group, block: BlockGrid, stride: int) -> None:
    i, j = (thinned(n, stride) for n in block.lattice.shape)
    _scale(group, "row", j)
    _scale(group, "column", i)
    x, z = (
        _data(group, name, ("row", "column"), "m", shape=(j.size, i.size), dtype=float)
        for name in "xz"
    )
    for part in strips(range(j.size), i.size):
        x[part[0] : part[-1] + 1], z[part[0] : part[-1] + 1] = block.lattice.coordinates(
            i, j[part, None]
        )


def _model(group: h5py.Group, block: BlockGrid) -> None:
    _grid(group, block, 1)
    shape = group["x"].shape
    for name, units in model.units(block).items():
        _data(group, name, ("row", "column"), units, "x z", shape=shape, dtype=float)
    for name, meaning in SPEEDS.items():
        _label(group[name], "long_name", meaning)
    for j in strips(range(shape[0]), shape[1]):
        for name, values in model.values(block, j).items():
            group[name][j[0] : j[-1] + 1] = values


def _typed(values: Any) -> dict[str, Any]:
    if isinstance(values, list):
        text = [value.encode(errors="replace") for value in values]
        return {"data": np.array(text, object), "dtype": TEXT}
    return {"data": values}


def _scale(group: h5py.Group, name: str, values: Any, units: str = "1", **options: Any) -> None:
    data = group.create_dataset(name, **_typed(values), **options)
    data.make_scale(name)
    _label(data, "units", units)


def _time(group: h5py.Group) -> None:
    _scale(group, "time", np.zeros(0), "s", maxshape=(None,), chunks=(256,))


def _data(
    group: h5py.Group,
    name: str,
    axes: Sequence[str],
    units: str,
    coordinates: str = "",
    **options: Any,
) -> h5py.Dataset:
    data = group.create_dataset(name, **options)
    _label(data, "units", units)
    if coordinates:
        _label(data, "coordinates", coordinates)
    for dimension, axis in enumerate(axes):
        h5py.h5ds.attach_scale(data.id, h5py.h5d.open(group.id, axis.encode()), dimension)
    return data


def _label(data: h5py.Dataset, name: str, text: str) -> None:
    """As ``data.attrs[name] = text``, which takes several times longer."""
    attribute = h5py.h5a.create(data.id, name.encode(), TEXT_TYPE, SCALAR_SPACE)
    attribute.write(np.array(text, TEXT))


def _series(
    group: h5py.Group, name: str, axes: Sequence[str], units: str, coordinates: str, chunk: int
) -> None:
    """A dataset that grows along time, in HDF5 chunks of at most about half a megabyte."""
    shape = [group[axis].size for axis in axes]
    chunks: list[int] = []
    room = max(2**16 // chunk, 1)
    for axis, size in zip(axes[::-1], shape[::-1], strict=True):
        pieces = -(-max(size, 1) // room)
        chunks.insert(0, chunk if axis == "time" else -(-max(size, 1) // pieces))
        room = room if axis == "time" else max(room // chunks[0], 1)
    limits = tuple(size or None for size in shape)
    _data(
        group,
        name,
        axes,
        units,
        coordinates,
        shape=shape,
        dtype=float,
        maxshape=limits,
        chunks=tuple(chunks),
    )
