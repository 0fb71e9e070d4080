"""The layout of a result file, as docs/results.md describes it.

Every dataset has units and dimension scales, and every group its own scales, so xarray opens each.
Blocks are stored from the top down: that order is part of the format, and readers rely on it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from gpu_elastic.acquisition.placement import Places
from gpu_elastic.acquisition.receivers import Receivers
from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.grids.shapes.geometry import Geometry, row_batches
from gpu_elastic.model.bodies import Body
from gpu_elastic.model.case import Case
from gpu_elastic.model.points import Fibre, Point
from gpu_elastic.model.settings import SCALARS, TENSORS
from gpu_elastic.physics.equation import Equation
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results import model
from gpu_elastic.results.tree import TEXT, MemoryDataset, MemoryGroup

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
SPEEDS = {"vs": "slowest wave speed", "vp": "fastest wave speed"}  # in any direction
OUTLINE_POINTS = 1025  # at most, on a side
GRID_AXES = ("row", "column")
CHUNK_VALUES = 2**16  # half a megabyte, which is about the most in one HDF5 chunk


def lay_out(
    file: MemoryGroup,
    case: Case,
    problem: DiscreteProblem,
    sources: Places,
    receivers: Receivers,
    samples: int,
) -> None:
    """Add what is known before the run, and an empty series for all that the run records.

    Arrays of a grid's size are only declared. `fill_grids` writes them.
    """
    if problem.band:
        file.attrs["max_frequency"] = problem.band[1]
    slowest = np.concatenate([summary.slowest for summary in problem.summaries])
    file.attrs["slow_speeds"] = slowest.min(), slowest.max()
    _add_points(file.require_group("sources"), "source", case.sources, sources)

    chunk = time_chunk(receivers.count, samples)
    group = file.require_group("receivers")
    _add_points(group, "receiver", case.receivers, receivers.places)
    _add_time(group)
    for quantity in case.output.quantities:
        axes = ("receiver", *_component_axes(group, quantity, receivers.law), "time")
        _add_series(group, quantity, axes, UNITS[quantity], "name x z", chunk)

    for k, fibre in enumerate(case.fibres):
        _add_fibre(file.require_group(f"fibres/fibre_{k}"), fibre, fibre.name or f"F{k}", chunk)

    if case.output.energy:
        group = file.require_group("energy")
        _add_time(group)
        _add_series(group, "energy", ("time",), "J/m", "", 256)

    for name, block in stored_blocks(problem.mesh).items():
        if case.output.model:
            _add_model(file.require_group(f"model/{name}"), block)
        if case.snapshots:
            quantity = case.snapshots.quantity
            group = file.require_group(f"snapshots/{name}")
            _add_grid(group, block, case.snapshots.stride)
            _add_time(group)
            axes = ("time", *_component_axes(group, quantity, receivers.law), *GRID_AXES)
            _add_series(group, quantity, axes, UNITS[quantity], "x z", 1)
    _add_geometry(file, problem)


def add_outcrop(file: MemoryGroup, receivers: Receivers, times: Array, displacement: Array) -> None:
    """Add the motion that a plane wave would give on bare rock, as (component, time)."""
    group = file.require_group("outcrop")
    _add_scale(group, "time", times, "s")
    axes = (*_component_axes(group, "displacement", receivers.law), "time")
    _add_dataset(group, "displacement", axes, "m", displacement)


def add_outlines(
    mesh: Mesh, bodies: Iterable[Body], add_polygon: Callable[[str, Array], Any], flag_type: type
) -> None:
    """Add the outlines of the blocks and the bodies to a result or a gradient file.

    Args:
        mesh: the blocks.
        bodies: the bodies, in the file's order.
        add_polygon: stores stacked x and z under a path, and returns the new group.
        flag_type: the type of integer in which the file says whether a body is void.
    """
    for name, block in stored_blocks(mesh).items():
        group = add_polygon(f"outline/{name}", outline(block.lattice))
        group.attrs["shape"] = list(block.lattice.shape)
    for k, body in enumerate(bodies):
        group = add_polygon(f"bodies/body_{k}", body.corners)
        group.attrs["void"] = flag_type(body.void)


def fill_grids(file: h5py.File, problem: DiscreteProblem) -> None:
    """Write the arrays of a grid's size, a few rows at a time: the coordinates and the model."""
    for kind in ("model", "snapshots"):
        if kind not in file:
            continue
        for block_name, block in stored_blocks(problem.mesh).items():
            group = file[f"{kind}/{block_name}"]
            i, j = group["column"][()], group["row"][()]
            for rows in row_batches(range(j.size), i.size):
                x, z = block.lattice.coordinates(i, j[rows, None])
                arrays = {"x": x, "z": z}
                if kind == "model":
                    arrays |= model.values(block, rows)
                for name, values in arrays.items():
                    group[name][rows[0] : rows[-1] + 1] = values


def stored_blocks(mesh: Mesh) -> dict[str, BlockGrid]:
    """Return the blocks from the top down, by the names of their groups in a file."""
    return {f"block_{k}": mesh.blocks[number] for k, number in enumerate(mesh.top_down)}


def size(case: Case, problem: DiscreteProblem, samples: int, frames: int) -> int:
    """Estimate the bytes of a result with so many samples in a trace, and frames of snapshots."""
    equation = problem.mesh.top.equation
    per_receiver = sum(math.prod(equation.shape_of(name)) for name in case.output.quantities)
    channels = sum(fibre.channels().size for fibre in case.fibres)
    count = (1 + per_receiver * len(case.receivers) + 2 * channels) * samples
    points = sum(layout.nr * layout.ns for layout in problem.mesh.layouts)
    if case.snapshots:
        snapshot_points = points // min(case.snapshots.stride, points) ** 2
        count += snapshot_points * (len(equation.motion) * frames + 2)
    if case.output.model:
        count += 5 * points  # x, z, rho, vs and vp
    return 8 * count


def time_chunk(signals: int, samples: int) -> int:
    """Return how many samples of each signal are buffered and stored together."""
    return max(1, min(2**19 // max(signals, 1), 512, samples))


def thinned(n: int, stride: int) -> Array:
    """Return every stride-th of n indices, and the last, so that thinned blocks still meet."""
    return np.union1d(np.arange(0, n, min(stride, n)), [n - 1])


def outline(geometry: Geometry) -> Array:
    """Return stacked x and z along a block's bottom, right, top and left, each with both ends."""
    i, j = geometry.lattice(OUTLINE_POINTS)
    columns = np.concatenate([i, np.full_like(j, geometry.nr - 1), i[::-1], np.zeros_like(j)])
    rows = np.concatenate([np.zeros_like(i), j, np.full_like(i, geometry.ns - 1), j[::-1]])
    return geometry.coordinates(columns, rows)


def _component_axes(group: MemoryGroup, quantity: str, law: Equation) -> tuple[str, ...]:
    """Return the axis of a quantity's components, or none for a scalar, and add its scale."""
    if quantity in SCALARS:
        return ()
    axis, labels = ("tensor", law.strains) if quantity in TENSORS else ("component", law.motion)
    _add_scale(group, axis, list(labels))
    return (axis,)


def _add_points(group: MemoryGroup, axis: str, points: Sequence[Point], places: Places) -> None:
    """Add the names and places of sources or receivers. Unnamed ones are S0, S1 or R0, R1, ..."""
    initial = axis[0].upper()
    digits = len(str(max(len(points) - 1, 0)))
    names = [point.name or f"{initial}{k:0{digits}}" for k, point in enumerate(points)]
    _add_scale(group, axis, np.arange(len(points)))
    _add_dataset(group, "name", (axis,), "1", names)
    _add_dataset(group, "x", (axis,), "m", places.x)
    _add_dataset(group, "z", (axis,), "m", places.z)


def _add_fibre(group: MemoryGroup, fibre: Fibre, name: str, chunk: int) -> None:
    group.attrs.update(name=name, gauge_length=fibre.gauge_length)
    distance = fibre.channels()
    x, z = fibre.at(distance)
    _add_time(group)
    _add_scale(group, "channel", np.arange(distance.size))
    for key, values in (("distance", distance), ("x", x), ("z", z)):
        _add_dataset(group, key, ("channel",), "m", values)
    for key, units in (("strain", "1"), ("strain_rate", "1/s")):
        _add_series(group, key, ("channel", "time"), units, "distance x z", chunk)


def _add_geometry(file: MemoryGroup, problem: DiscreteProblem) -> None:
    """Add the outlines, and say which of the user's layers each block holds."""
    bodies = problem.case.bodies
    periodic_images = [body for body in problem.bodies.values() if body not in bodies]
    add_outlines(problem.mesh, [*bodies, *periodic_images], partial(_add_polygon, file), int)
    for name, block in stored_blocks(problem.mesh).items():
        layers = problem.groups[block.layout.layer]
        attrs = file[f"outline/{name}"].attrs
        attrs["layer"] = layers[0]
        if len(layers) > 1:
            attrs["last_layer"] = layers[-1]


def _add_polygon(file: MemoryGroup, path: str, vertices: Array) -> MemoryGroup:
    x, z = vertices
    group = file.require_group(path)
    _add_scale(group, "vertex", np.arange(x.size))
    _add_dataset(group, "x", ("vertex",), "m", x)
    _add_dataset(group, "z", ("vertex",), "m", z)
    return group


def _add_grid(group: MemoryGroup, block: BlockGrid, stride: int) -> tuple[int, int]:
    """Declare the coordinates of a thinned block, and return its numbers of rows and columns."""
    i, j = (thinned(n, stride) for n in block.lattice.shape)
    shape = j.size, i.size
    _add_scale(group, "row", j)
    _add_scale(group, "column", i)
    for name in "xz":
        _add_dataset(group, name, GRID_AXES, "m", None, shape=shape)
    return shape


def _add_model(group: MemoryGroup, block: BlockGrid) -> None:
    shape = _add_grid(group, block, 1)
    for name, units in model.units(block).items():
        _add_dataset(group, name, GRID_AXES, units, None, "x z", shape=shape)
    for name, meaning in SPEEDS.items():
        group[name].attrs["long_name"] = meaning


def _add_scale(
    group: MemoryGroup, name: str, values: Any, units: str = "1", **options: Any
) -> None:
    """Add a dimension scale: the coordinate that labels an axis of other datasets."""
    _add_dataset(group, name, (), units, values, **options)


def _add_time(group: MemoryGroup) -> None:
    _add_scale(group, "time", np.zeros(0), "s", maxshape=(None,), chunks=(256,))


def _add_dataset(
    group: MemoryGroup,
    name: str,
    axes: Sequence[str],
    units: str,
    values: Array | list[str] | None,
    coordinates: str = "",
    **options: Any,
) -> None:
    """Add a dataset. Without ``values`` it is only declared. ``options`` are for h5py."""
    if isinstance(values, list):
        values = np.array([text.encode(errors="replace").decode() for text in values], TEXT)
    attrs = {"units": units}
    if coordinates:
        attrs["coordinates"] = coordinates
    options["dtype"] = float if values is None else values.dtype
    group.members[name] = MemoryDataset(axes, attrs, [] if values is None else [values], options)


def _add_series(
    group: MemoryGroup, name: str, axes: Sequence[str], units: str, coordinates: str, chunk: int
) -> None:
    """Add an empty dataset that grows along time, and is stored ``chunk`` samples at a time."""
    sizes = {axis: group[axis][()].size for axis in axes}
    # From the last axis on, each is cut evenly into the fewest pieces that fit in a chunk.
    chunk_sizes = dict.fromkeys(axes, chunk)
    capacity = CHUNK_VALUES // chunk
    for axis in reversed(axes):
        if axis != "time":
            length = max(sizes[axis], 1)
            pieces = math.ceil(length / capacity)
            chunk_sizes[axis] = math.ceil(length / pieces)
            capacity //= chunk_sizes[axis]
    empty = np.zeros(tuple(sizes.values()))
    maxshape = tuple(length or None for length in empty.shape)  # None is unlimited
    chunks = tuple(chunk_sizes.values())
    _add_dataset(group, name, axes, units, empty, coordinates, maxshape=maxshape, chunks=chunks)
