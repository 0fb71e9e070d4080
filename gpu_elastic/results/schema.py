"""The layout of a result file, as docs/results.md describes it.

Every dataset has units and dimension scales, and every group its own scales, so xarray opens each.
"""

import math
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from gpu_elastic.acquisition.placement import Places
from gpu_elastic.acquisition.receivers import Receivers
from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.shapes.geometry import Geometry, row_batches
from gpu_elastic.model.case import Case
from gpu_elastic.model.points import Point
from gpu_elastic.model.settings import SCALARS, TENSORS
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


def lay_out(
    file: MemoryGroup,
    case: Case,
    problem: DiscreteProblem,
    sources: Places,
    receivers: Receivers,
    samples: int,
) -> None:
    """Add all that is known before the run but for `fill_grids`, and empty series for the rest."""
    chunk = time_chunk(receivers.count, samples)
    if problem.band:
        file.attrs["max_frequency"] = problem.band[1]
    slowest = np.concatenate([seen.slowest for seen in problem.summaries])
    file.attrs["slow_speeds"] = slowest.min(), slowest.max()
    _points(file.require_group("sources"), "source", case.sources, sources)
    group = file.require_group("receivers")
    _points(group, "receiver", case.receivers, receivers.places)
    _time(group)
    for quantity in case.output.quantities:
        axes = _parts(group, quantity, receivers)
        _series(group, quantity, ("receiver", *axes, "time"), UNITS[quantity], "name x z", chunk)

    for k, fibre in enumerate(case.fibres):
        group = file.require_group(f"fibres/fibre_{k}")
        group.attrs.update(name=fibre.name or f"F{k}", gauge_length=fibre.gauge_length)
        _time(group)
        _scale(group, "channel", np.arange(fibre.channels().size))
        for name, values in zip(
            ("distance", "x", "z"), (fibre.channels(), *fibre.at(fibre.channels())), strict=True
        ):
            _data(group, name, ("channel",), "m", values)
        for name, units in (("strain", "1"), ("strain_rate", "1/s")):
            _series(group, name, ("channel", "time"), units, "distance x z", chunk)

    if case.output.energy:
        _time(file.require_group("energy"))
        _series(file["energy"], "energy", ("time",), "J/m", "", 256)
    for k, block in enumerate(problem.mesh.blocks):
        if case.output.model:
            _model(file.require_group(f"model/block_{k}"), block)
        if case.snapshots:
            group, name = file.require_group(f"snapshots/block_{k}"), case.snapshots.quantity
            _grid(group, block, case.snapshots.stride)
            _time(group)
            axes = _parts(group, name, receivers)
            _series(group, name, ("time", *axes, "row", "column"), UNITS[name], "x z", 1)
    _outlines(file, problem)


def add_outcrop(file: MemoryGroup, receivers: Receivers, times: Array, displacement: Array) -> None:
    group = file.require_group("outcrop")
    _scale(group, "time", times, "s")
    _data(
        group,
        "displacement",
        (*_parts(group, "displacement", receivers), "time"),
        "m",
        displacement,
    )


def fill_grids(file: h5py.File, problem: DiscreteProblem) -> None:
    """Write what has the size of a grid, a strip at a time: coordinates, and the model."""
    for kind in ("model", "snapshots"):
        for k, block in enumerate(problem.mesh.blocks if kind in file else ()):
            group = file[f"{kind}/block_{k}"]
            i, j = group["column"][()], group["row"][()]
            for part in row_batches(range(j.size), i.size):
                found = dict(zip("xz", block.lattice.coordinates(i, j[part, None]), strict=True))
                found |= model.values(block, part) if kind == "model" else {}
                for name, values in found.items():
                    group[name][part[0] : part[-1] + 1] = values


def size(case: Case, problem: DiscreteProblem, samples: int, frames: int) -> int:
    """About how many bytes the result will take."""
    equation = problem.mesh.top.equation
    width = len(equation.motion)
    widths = sum(math.prod(equation.shape_of(q)) for q in case.output.quantities)
    signals = 1 + widths * len(case.receivers) + 2 * sum(f.channels().size for f in case.fibres)
    points = sum(block.layout.nr * block.layout.ns for block in problem.mesh.blocks)
    kept = points // min(case.snapshots.stride, points) ** 2 if case.snapshots else 0
    return 8 * (signals * samples + kept * (width * frames + 2) + 5 * points * case.output.model)


def time_chunk(signals: int, samples: int) -> int:
    """The samples that are stored, and therefore buffered, together."""
    return max(1, min(2**19 // max(signals, 1), 512, samples))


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


def _parts(group: MemoryGroup, quantity: str, receivers: Receivers) -> tuple[str, ...]:
    """The axis of a quantity's components, if it has any."""
    if quantity in SCALARS:
        return ()
    axis = "tensor" if quantity in TENSORS else "component"
    if axis not in group:
        _scale(
            group,
            axis,
            list(receivers.law.strains if quantity in TENSORS else receivers.law.motion),
        )
    return (axis,)


def _points(group: MemoryGroup, axis: str, points: Sequence[Point], places: Places) -> None:
    _scale(group, axis, np.arange(len(points)))
    digits = len(str(max(len(points) - 1, 0)))
    names = [p.name or f"{axis[0].upper()}{k:0{digits}}" for k, p in enumerate(points)]
    _data(group, "name", (axis,), "1", names)
    _data(group, "x", (axis,), "m", places.x)
    _data(group, "z", (axis,), "m", places.z)


def _outlines(file: MemoryGroup, problem: DiscreteProblem) -> None:
    """Of the blocks, with the user's layers that each holds, and of the bodies."""
    for k, block in enumerate(problem.mesh.blocks):
        layers = problem.groups[block.layout.layer]
        attrs = _polygon(file, f"outline/block_{k}", outline(block.lattice)).attrs
        attrs.update(layer=layers[0], shape=list(block.lattice.shape))
        if len(layers) > 1:
            attrs["last_layer"] = layers[-1]
    own = problem.case.bodies  # then their images across a periodic seam
    for k, body in enumerate([*own, *(b for b in problem.bodies.values() if b not in own)]):
        _polygon(file, f"bodies/body_{k}", body.corners).attrs["void"] = int(body.void)


def _polygon(file: MemoryGroup, path: str, vertices: Array) -> MemoryGroup:
    group = file.require_group(path)
    _scale(group, "vertex", np.arange(vertices.shape[1]))
    for name, values in zip("xz", vertices, strict=True):
        _data(group, name, ("vertex",), "m", values)
    return group


def _grid(group: MemoryGroup, block: BlockGrid, stride: int) -> tuple[int, int]:
    i, j = (thinned(n, stride) for n in block.lattice.shape)
    _scale(group, "row", j)
    _scale(group, "column", i)
    for name in "xz":
        _data(group, name, ("row", "column"), "m", None, shape=(j.size, i.size))
    return j.size, i.size


def _model(group: MemoryGroup, block: BlockGrid) -> None:
    shape = _grid(group, block, 1)
    for name, units in model.units(block).items():
        _data(group, name, ("row", "column"), units, None, "x z", shape=shape)
    for name, meaning in SPEEDS.items():
        group[name].attrs["long_name"] = meaning


def _scale(group: MemoryGroup, name: str, values: Any, units: str = "1", **options: Any) -> None:
    _data(group, name, (), units, values, **options)


def _time(group: MemoryGroup) -> None:
    _scale(group, "time", np.zeros(0), "s", maxshape=(None,), chunks=(256,))


def _data(
    group: MemoryGroup,
    name: str,
    axes: Sequence[str],
    units: str,
    values: Array | list[str] | None,
    coordinates: str = "",
    **options: Any,
) -> None:
    if isinstance(values, list):
        values = np.array([text.encode(errors="replace").decode() for text in values], TEXT)
    attrs = {"units": units} | ({"coordinates": coordinates} if coordinates else {})
    options["dtype"] = float if values is None else values.dtype
    group.members[name] = MemoryDataset(axes, attrs, [] if values is None else [values], options)


def _series(
    group: MemoryGroup, name: str, axes: Sequence[str], units: str, coordinates: str, chunk: int
) -> None:
    """A dataset that grows along time, in HDF5 chunks of at most about half a megabyte."""
    shape = [group[axis][()].size for axis in axes]
    chunks: list[int] = []
    room = max(2**16 // chunk, 1)
    for axis, size in zip(axes[::-1], shape[::-1], strict=True):
        pieces = -(-max(size, 1) // room)
        chunks.insert(0, chunk if axis == "time" else -(-max(size, 1) // pieces))
        room = room if axis == "time" else max(room // chunks[0], 1)
    limits = tuple(size or None for size in shape)
    empty = np.zeros(shape)
    _data(group, name, axes, units, empty, coordinates, maxshape=limits, chunks=tuple(chunks))
