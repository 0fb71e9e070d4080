"""The grid of a block with four curved sides."""

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.shapes.geometry import (
    SLACK,
    Geometry,
    Sheared,
    jacobian_determinant,
    node_abscissae,
    row_batches,
)
from gpu_elastic.model.domain import Block
from gpu_elastic.operators.family import LineGrid


class Curved(Geometry):
    """A curvilinear grid: the image of the unit square under a user's mapping.

    The metric is the block's ``jacobian`` if it has one. Otherwise it comes from differences of
    the nodes' coordinates.

    Attributes:
        block: The user's block, with its mapping.
    """

    def __init__(self, block: Block, r: LineGrid, s: LineGrid) -> None:
        super().__init__(r, s)
        self.block = block
        # The positions and the places of a thinned grid, both (2, point).
        i, j = self.lattice()
        self._coarse_positions = np.stack(np.meshgrid(r.nodes[i], s.nodes[j])).reshape(2, -1)
        self._coarse_places = self.at(*self._coarse_positions)

    def coordinates(self, i: Array, j: Array) -> Array:
        return self.at(self.r.position(i), self.s.position(j))

    def at(self, along_r: Array, along_s: Array) -> Array:
        """Return the stacked x and z of positions, which are in cells."""
        r, s = self._on_unit_square(along_r, along_s)
        return checks.evaluated_pair("mapping", self.block.mapping(r, s), r.shape)

    def metric(self, j: Array) -> Array:
        if self.block.jacobian is None:
            derivative = self.s.slopes[j]  # it acts on the differences between rows
            start = derivative.indices.min()
            stop = derivative.indices.max() + 1
            places = self.rows(np.arange(start, stop + 1))
            x_j, z_j = (derivative[:, start:stop] @ np.diff(axis, axis=0) for axis in places)
            x_i, z_i = self.r.differentiate(places[:, j - start])
            metric = np.stack([x_i, x_j, z_i, z_j])
        else:
            r, s = self._on_unit_square(self.r.nodes, self.s.nodes[j, None])
            entries = checks.listed("what jacobian returns", self.block.jacobian(r, s))
            if len(entries) != 4:
                raise InputError(f"jacobian returned {len(entries)} values, not x_r, x_s, z_r, z_s")
            jacobian = np.stack([checks.evaluated("jacobian", entry, r.shape) for entry in entries])
            metric = jacobian / np.array(2 * [self.r.cells, self.s.cells])[:, None, None]
        folded = ~(jacobian_determinant(metric) > 0)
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
        """Invert the mapping by Newton's method. Where that does not converge, return -inf."""
        from scipy.spatial import KDTree  # slow to import, and layers do not need it

        target = np.stack([x, z])
        _, nearest = KDTree(self._coarse_places.T).query(target.T)
        position = self._coarse_positions[:, nearest].astype(float)
        cells = np.array([[self.r.cells], [self.s.cells]], float)
        for _ in range(30):
            inside = np.clip(position, 0, cells)  # the mapping is called inside its square only
            r, s = inside
            dr, ds = np.where(inside > cells / 2, -1e-3, 1e-3)
            place = self.at(r, s)
            x_i, z_i = (self.at(r + dr, s) - place) / dr
            x_j, z_j = (self.at(r, s + ds) - place) / ds
            dx, dz = target - place
            step = np.stack([z_j * dx - x_j * dz, x_i * dz - z_i * dx]) / (x_i * z_j - x_j * z_i)
            previous = position
            position = inside + step
            change = np.abs(position - previous).max(axis=0)
            if (change < 1e-11).all():
                break
        return np.where(change < SLACK, position, -np.inf)

    def top(self, x: Array) -> Array:
        s = np.array(self.s.cells)
        if (np.diff(self.at(self.r.nodes, s)[0]) <= 0).any():
            raise InputError("depth has no meaning under a top side that overhangs: give z")
        low = np.zeros(x.shape)
        high = np.full(x.shape, float(self.r.cells))
        for _ in range(60):  # bisection for r
            middle = (low + high) / 2
            left_of_x = self.at(middle, s)[0] < x
            low = np.where(left_of_x, middle, low)
            high = np.where(left_of_x, high, middle)
        return self.at(low, s)[1]

    def confine(self, x: Array, z: Array) -> tuple[Array, Array]:
        """Return places moved into the block's bounding box."""
        block_x, block_z = self._coarse_places
        return np.clip(x, block_x.min(), block_x.max()), np.clip(z, block_z.min(), block_z.max())

    def simplified(self) -> Geometry:
        """Return the same grid as a cheaper `Sheared` one if it is such, and else this one."""
        (x, _), (lower, upper) = self.rows(np.array([0, self.ns - 1]))
        left, right = x[[0, -1]]
        if not (left < right and (lower < upper).all()):
            return self
        rounding = 8 * np.finfo(float).eps * np.abs(self._coarse_places).max(axis=1)  # in x and z
        lower, upper = (
            z if np.ptp(z) > rounding[1] else np.full(z.size, z[0]) for z in (lower, upper)
        )
        sheared = Sheared(node_abscissae((left, right), self.r), lower, upper, self.r, self.s)
        if self.block.jacobian and not sheared.flat:  # an exact metric was asked for
            return self
        for j in row_batches(range(self.ns), self.nr):
            if (np.abs(self.rows(j) - sheared.rows(j)) > rounding[:, None, None]).any():
                return self
        return sheared

    def _on_unit_square(self, along_r: Array, along_s: Array) -> list[Array]:
        """Return the mapping's arguments at positions, as fresh arrays of one shape."""
        views = np.broadcast_arrays(along_r / self.r.cells, along_s / self.s.cells)
        return [view.copy() for view in views]
