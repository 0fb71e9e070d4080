"""Body forces, and the data of traction and Dirichlet boundaries, as channels.

A point with a prescribed displacement has no inverse mass, so the stencils leave it alone. Adding
the second difference of its data to the predictor then makes it follow them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.acquisition.channels import Channels
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.errors import within
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.mesh import Mesh, Span
from gpu_elastic.grids.shapes.geometry import jacobian_determinant, row_batches
from gpu_elastic.model.conditions import BodyForce, Dirichlet, Traction
from gpu_elastic.timing.wavelet_samples import sampled


def add_body_force(channels: Channels, key: str, force: BodyForce, media: Sequence[Medium]) -> None:
    """Add a force density. With a wavelet it takes one channel, and without, one for each node."""
    if force.wavelet is not None:
        channel = channels.open(partial(sampled, f"{key}.wavelet", force.wavelet))
    for medium in media:
        slab = medium.slab
        block = slab.block
        if force.layer not in (None, block.layout.layer):
            continue
        along_r = _quadrature(block.r)
        along_s = _quadrature(block.s)
        for rows in row_batches(slab.rows, slab.nr):
            i, j = (index.ravel() for index in np.meshgrid(np.arange(slab.nr), rows))
            jacobian = jacobian_determinant(block.geometry.metric(block.s.box_index(rows)))
            volume = jacobian[j - rows[0], block.r.box_index(i)] * along_r[i] * along_s[j]
            weight = volume * medium.inverse_mass_at(i, j)
            if force.wavelet is None:
                _add_function(channels, key, force.function, medium, i, j, weight)
            else:
                x, z = block.geometry.coordinates(block.r.box_index(i), block.s.box_index(j))
                names = block.equation.components
                density = checks.evaluated_field(key, force.function(x, z), x.shape, names)
                channels.add_on_nodes(slab, i, j, density * weight, channel)


def add_boundary_data(channels: Channels, mesh: Mesh, medium: Medium) -> None:
    """Add the given tractions and displacements on the outer boundaries of one slab."""
    for span, condition in mesh.boundaries:
        if span.block != medium.slab.number or not isinstance(condition, Traction | Dirichlet):
            continue
        i, j = _nodes(mesh, span, medium)
        if not i.size:
            continue
        weight = None
        if isinstance(condition, Traction):
            weight = _lengths(span, medium, i, j) * medium.inverse_mass_at(i, j)
        key = f"boundaries.{span.side}"
        _add_function(channels, key, condition.function, medium, i, j, weight)


def _nodes(mesh: Mesh, span: Span, medium: Medium) -> tuple[Array, Array]:
    """The columns and rows of a span's nodes that a slab holds."""
    slab = medium.slab
    nodes = np.array(span.nodes)
    if span.side in ("bottom", "top"):
        i = nodes if mesh.row(span) in slab.rows else nodes[:0]
        return i, np.full(i.size, mesh.row(span))
    j = nodes[(nodes >= slab.rows.start) & (nodes < slab.rows.stop)]
    j = j[slab.block.s.moving()[j] > 0]  # a prescribed top or bottom keeps its corners
    return np.full(j.size, 0 if span.side == "left" else slab.nr - 1), j


def _lengths(span: Span, medium: Medium, i: Array, j: Array) -> Array:
    """The length of boundary, in metres, that each of a span's nodes stands for."""
    block = medium.slab.block
    if span.side in ("bottom", "top"):
        arc = block.geometry.arc(int(block.s.box_index(j)[0]))
        return arc[block.r.box_index(i)] * _quadrature(block.r)[i]
    column = block.r.box_index(i)[0]
    arcs = [
        np.hypot(*block.geometry.metric(block.s.box_index(j[part]))[1::2, :, column])
        for part in row_batches(range(j.size), medium.slab.nr)
    ]
    return np.concatenate(arcs) * _quadrature(block.s)[j]


def _add_function(
    channels: Channels,
    key: str,
    function: Callable[..., Any],
    medium: Medium,
    i: Array,
    j: Array,
    weight: Array | None,
) -> None:
    """Add f(x, z, t), with a channel for each node and component.

    Without a ``weight`` it is a displacement.
    """
    block = medium.slab.block
    names = block.equation.components
    x, z = block.geometry.coordinates(block.r.box_index(i), block.s.box_index(j))

    def signal(times: Array) -> Array:
        values = np.empty((times.size, len(names), x.size))
        for k, t in enumerate(times.tolist()):
            with within(f"{key} at t = {t:g}"):
                returned = function(x, z, t)
                values[k] = checks.evaluated_field("the function", returned, x.shape, names)
        return values.reshape(times.size, -1)

    weights = np.ones((len(names), i.size)) * (1.0 if weight is None else weight)
    first = channels.open(signal, weights.size, prescribed=weight is None)
    numbers = first + np.arange(weights.size).reshape(weights.shape)
    channels.add_on_nodes(medium.slab, i, j, weights, numbers)


def _quadrature(axis: Axis) -> Array:
    """The quadrature weights along an axis, with the stretching of its absorbing layers."""
    return axis.line_grid.operators.weights(axis.size, axis.closed) / axis.stretch()
