"""The grid of a block with four curved sides."""

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.shapes.geometry import SLACK, Geometry, Sheared, area, spread, strips
from gpu_elastic.model.domain import Block
from gpu_elastic.operators.family import LineGrid


class Curved(Geometry):
    """A user's mapping of the unit square."""

    def __init__(self, block: Block, r: LineGrid, s: LineGrid) -> None:
        super().__init__(r, s)
        self.block = block
        i, j = self.lattice()
        self._index = np.stack(np.broadcast_arrays(r.nodes[i], s.nodes[j, None])).reshape(2, -1)
        self._seen = self.at(*self._index)

    def coordinates(self, i: Array, j: Array) -> Array:
        return self.at(self.r.position(i), self.s.position(j))

    def at(self, along_r: Array, along_s: Array) -> Array:
        """Stacked x and z of positions."""
        r, s = self._parameters(along_r, along_s)
        return checks.evaluated_pair("mapping", self.block.mapping(r, s), r.shape)

    def metric(self, j: Array) -> Array:
        if self.block.jacobian is None:
            slope = self.s.slopes[j]
            first, last = slope.indices.min(), slope.indices.max() + 1
            places = self.rows(np.arange(first, last + 1))
            x_j, z_j = (slope[:, first:last] @ np.diff(part, axis=0) for part in places)
            x_i, z_i = self.r.differentiate(places[:, j - first])
            metric = np.stack([x_i, x_j, z_i, z_j])
        else:
            r, s = self._parameters(self.r.nodes, self.s.nodes[j, None])
            parts = checks.listed("what jacobian returns", self.block.jacobian(r, s))
            if len(parts) != 4:
                raise InputError(f"jacobian returned {len(parts)} values, not x_r, x_s, z_r, z_s")
            cells = np.array(2 * [self.r.cells, self.s.cells])[:, None, None]
            metric = np.stack([checks.evaluated("jacobian", p, r.shape) for p in parts]) / cells
        folded = ~(area(metric) > 0)
        if folded.any():
            row, i = np.argwhere(folded)[0]
            x, z = self.coordinates(np.array([i]), j[[row]])[:, 0]
            raise InputError(
                f"the mapping folds or is mirrored at r = {self.r.nodes[i] / self.r.cells:g}, "
                f"s = {self.s.nodes[j[row]] / self.s.cells:g} (x = {x:g}, z = {z:g}): "
                "x_r z_s - x_s z_r must be positive"
            )
        return metric

    def locate(self, x: Array, z: Array) -> Array:
        from scipy.spatial import KDTree  # slow to import, and layers do not need it

        target = np.stack([x, z])
        index = self._index[:, KDTree(self._seen.T).query(target.T)[1]].astype(float)
        last = np.array([[self.r.cells], [self.s.cells]], float)
        for _ in range(30):  # Newton's method, with the mapping called inside its square only
            inside = np.clip(index, 0, last)
            here = self.at(*inside)
            step = np.where(inside > last / 2, -1e-3, 1e-3)
            x_i, z_i = (self.at(inside[0] + step[0], inside[1]) - here) / step[0]
            x_j, z_j = (self.at(inside[0], inside[1] + step[1]) - here) / step[1]
            dx, dz = target - here
            move = np.stack([z_j * dx - x_j * dz, x_i * dz - z_i * dx]) / (x_i * z_j - x_j * z_i)
            previous, index = index, inside + move
            if np.abs(index - previous).max(initial=0.0) < 1e-11:
                break
        return np.where(np.abs(index - previous).max(axis=0) < SLACK, index, -np.inf)

    def top(self, x: Array) -> Array:
        side = np.array(self.s.cells)
        nodes = self.at(self.r.nodes, side)[0]
        if (np.diff(nodes) <= 0).any():
            raise InputError("depth has no meaning under a top side that overhangs: give z")
        low, high = np.zeros(x.shape), np.full(x.shape, float(self.r.cells))
        for _ in range(60):
            middle = (low + high) / 2
            short = self.at(middle, side)[0] < x
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return self.at(low, side)[1]

    def confine(self, x: Array, z: Array) -> tuple[Array, Array]:
        low, high = self._seen.min(axis=1), self._seen.max(axis=1)
        return np.clip(x, low[0], high[0]), np.clip(z, low[1], high[1])

    def simplified(self) -> Geometry:
        """The same grid as `Sheared`, which is cheaper, if its lines are vertical and even."""
        (x, lower), (_, upper) = self.rows(np.array([0, self.ns - 1])).swapaxes(0, 1)
        if not (x[0] < x[-1] and (lower < upper).all()):
            return self
        rounding = 8 * np.finfo(float).eps * np.abs(self._seen).max(axis=1)
        lower, upper = (
            z if np.ptp(z) > rounding[1] else np.full(z.size, z[0]) for z in (lower, upper)
        )
        simple = Sheared(spread((x[0], x[-1]), self.r), lower, upper, self.r, self.s)
        if self.block.jacobian and not simple.flat:  # an exact metric was asked for
            return self
        for j in strips(range(self.ns), self.nr):
            if (np.abs(self.rows(j) - simple.rows(j)) > rounding[:, None, None]).any():
                return self
        return simple

    def _parameters(self, i: Array, j: Array) -> list[Array]:
        return [a.copy() for a in np.broadcast_arrays(i / self.r.cells, j / self.s.cells)]
