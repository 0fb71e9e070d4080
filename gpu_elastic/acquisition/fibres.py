"""Distributed acoustic sensing: the mean axial strain over each gauge of a fibre."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gpu_elastic.acquisition import placement
from gpu_elastic.arrays import Array
from gpu_elastic.grids.slab import Slab
from gpu_elastic.model.points import Fibre
from gpu_elastic.planning.problem import DiscreteProblem

GAUSS_POINTS = 3  # on each stretch of fibre, which is at most two cells long


class Gauges:
    """A quadrature along a fibre, broken at its corners and at the ends of every gauge.

    Attributes:
        places: the quadrature points.
        tangent: the fibre's unit tangent at each, as (x or z, point).
        mean: the matrix, (channel, point), that averages over each gauge.
    """

    def __init__(self, problem: DiscreteProblem, fibre: Fibre) -> None:
        mesh = problem.mesh
        x, z = np.transpose(fibre.points)
        placement.place(problem, x, z, lambda k: f"points[{k}]")  # refuses a corner outside

        # All of these are distances along the fibre.
        corners = fibre.corners()
        centres = fibre.channels()
        starts = centres - fibre.gauge_length / 2
        stops = centres + fibre.gauge_length / 2
        even = np.arange(0, corners[-1], 2 * mesh.smallest_cell)
        breaks = np.unique(np.concatenate([corners, starts, stops, even]))
        nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        half = np.diff(breaks)[:, None] / 2
        distance = (breaks[:-1, None] + half * (1 + nodes)).ravel()

        placed = placement.place(problem, *fibre.at(distance), lambda _: "the fibre")
        self.places = placement.beside_fluid_solid(mesh, placed, in_fluid=False)
        for number in np.unique(self.places.block):
            mesh.blocks[number].law.fibre(np.zeros((2, 0)))  # which a fluid refuses
        leg = np.clip(np.searchsorted(corners, distance) - 1, 0, corners.size - 2)
        direction = np.diff(fibre.points, axis=0)[leg].T
        self.tangent = direction / np.maximum(np.hypot(*direction), np.finfo(float).tiny)

        first = GAUSS_POINTS * np.searchsorted(breaks, starts)
        counts = GAUSS_POINTS * np.searchsorted(breaks, stops) - first
        pointers = np.concatenate([[0], np.cumsum(counts)])
        points = np.arange(pointers[-1]) + np.repeat(first - pointers[:-1], counts)
        shares = (half * weights).ravel()[points] / fibre.gauge_length
        self.mean = sparse.csr_array((shares, points, pointers), (centres.size, distance.size))

    def entries(self, slab: Slab) -> Iterator[tuple[Array, Array, Array]]:
        """The weights, channels and places in a register by which the gauges read a slab."""
        for stencils in placement.stencils(self.places, slab):
            tangent = self.tangent[:, stencils.point]
            along = tangent[0] * stencils.d_x + tangent[1] * stencils.d_z
            weights = slab.block.law.fibre(tangent) * along
            # Only the places in use get a column, since a product allocates for every column.
            places, columns = np.unique(slab.places(stencils.i, stencils.j), return_inverse=True)
            points = np.tile(stencils.point, slab.components)
            strain = sparse.csr_array(
                (weights.ravel(), (points, columns.ravel())), (self.places.x.size, places.size)
            )
            mean = (self.mean @ strain).tocoo()
            yield mean.data, mean.row, places[mean.col]
