"""Fields on curved blocks as one image, which has no seams and is quick to draw again."""

import math
from collections.abc import Sequence

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Polygon
from matplotlib.tri import LinearTriInterpolator, Triangulation
from scipy import ndimage

from gpu_elastic.arrays import Array
from gpu_elastic.plots.scene import Scene

PIXELS = 500_000
MAX_POINTS = (1024, 2048)  # rows and columns that are read of a block


def thinning(shape: Sequence[int]) -> tuple[slice, ...]:
    """Return slices of a block's rows and columns that are dense enough for a picture."""
    limits = zip(shape, MAX_POINTS, strict=True)
    return tuple(slice(0, size, math.ceil(size / limit)) for size, limit in limits)


def stored_grid(group: h5py.Group) -> Array:
    """Return the stacked x and z of a block in a result, thinned for a picture."""
    return np.stack([group[name][thinning(group[name].shape)] for name in "xz"])


class Raster:
    """The map from the pixels of an image of the domain to fractional indices in its blocks.

    It is built from each block's grid, as (x or z, row, column), and a total number of pixels.

    Attributes:
        extent: The image's left, right, bottom and top, in m.
    """

    def __init__(self, scene: Scene, grids: Sequence[Array], pixels: int = PIXELS) -> None:
        low, high = scene.rim.min(axis=1), scene.rim.max(axis=1)
        self.extent = (low[0], high[0], low[1], high[1])
        width = round(math.sqrt(pixels * scene.aspect))
        height = pixels // width
        self._shape = height, width
        # The pixels' centres, and below the grids too, are scaled to the unit square.
        x = (np.arange(width) + 0.5) / width
        z = (np.arange(height) + 0.5) / height
        owner = np.full(self._shape, -1)  # each pixel's block
        indices = np.zeros((2, height, width))
        for k, grid in enumerate(grids):
            scaled_grid = (grid - low[:, None, None]) / (high - low)[:, None, None]
            has_vertical_columns = (grid[0] == grid[0, 0]).all()
            locate = _locate_in_columns if has_vertical_columns else _locate_in_triangles
            block_indices = locate(scaled_grid, x, z)
            inside = np.isfinite(block_indices).all(axis=0) & (owner < 0)
            owner[inside] = k
            indices[:, inside] = block_indices[:, inside]
        # Pixels between two blocks' polygons, or beyond a thinned grid, copy their nearest.
        nearest = ndimage.distance_transform_edt(
            owner < 0, return_distances=False, return_indices=True
        )
        owner = owner[*nearest]
        indices = indices[:, *nearest]
        masks = [owner == k for k in range(len(grids))]
        self._blocks = [(mask, indices[:, mask]) for mask in masks]

    def image(self, fields: Sequence[Array], order: int) -> Array:
        """Interpolate a (row, column) field of each block, by splines of that order."""
        image = np.zeros(self._shape)
        for (mask, indices), field in zip(self._blocks, fields, strict=True):
            if np.ptp(field) == 0:
                image[mask] = field.flat[0]
            else:
                image[mask] = ndimage.map_coordinates(field, indices, order=order, mode="nearest")
        return image

    def show(self, axes: Axes, image: Array, rim: Polygon, colour_map: str) -> AxesImage:
        """Draw an image on the axes, clipped to the domain's ``rim``."""
        aspect = axes.get_aspect()
        artist = axes.imshow(image, colour_map, aspect=aspect, extent=self.extent, origin="lower")
        artist.set(interpolation="bilinear", interpolation_stage="data")
        artist.set_clip_path(rim)
        return artist


def _locate_in_columns(grid: Array, x: Array, z: Array) -> Array:
    """Return the pixels' fractional rows and columns in a grid of vertical columns, or NaN."""
    rows, columns = (np.arange(n) for n in grid.shape[1:])
    grid_x = grid[0, 0]
    heights = np.stack([np.interp(x, grid_x, row) for row in grid[1]], axis=1)
    indices = np.empty((2, z.size, x.size))
    indices[0] = np.stack([np.interp(z, line, rows, np.nan, np.nan) for line in heights], axis=1)
    indices[1] = np.interp(x, grid_x, columns, np.nan, np.nan)
    return indices


def _locate_in_triangles(grid: Array, x: Array, z: Array) -> Array:
    """Return the pixels' fractional rows and columns in any smooth grid, or NaN outside it.

    A coarse triangulation inverts the grid's mapping well enough for a picture.
    """
    rows, columns = (np.unique(np.linspace(0, n - 1, 97).astype(int)) for n in grid.shape[1:])
    nodes = grid[:, rows[:, None], columns]
    # The ends of a ring coincide, which the triangle finder cannot take, so they are drawn in.
    nodes[:, :, [0, -1]] += 1e-6 * (nodes[:, :, [1, -2]] - nodes[:, :, [0, -1]])
    nodes[:, [0, -1]] += 1e-6 * (nodes[:, [1, -2]] - nodes[:, [0, -1]])
    # Each cell is two triangles, whose nodes are numbered from its lower left corner.
    corners = np.arange(nodes[0].size).reshape(rows.size, -1)[:-1, :-1].reshape(-1, 1)
    offsets = np.array([0, 1, columns.size + 1, 0, columns.size + 1, columns.size])
    mesh = Triangulation(nodes[0].ravel(), nodes[1].ravel(), (corners + offsets).reshape(-1, 3))
    pixels = np.meshgrid(x, z)
    return np.stack(
        [
            LinearTriInterpolator(mesh, index.ravel())(*pixels).filled(np.nan)
            for index in np.meshgrid(rows, columns, indexing="ij")
        ]
    )
