"""A picture of the material on the grid, with the blocks and everything placed in them."""

import math

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.exports.recording import in_plane, receiver_components
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.model.case import Case
from gpu_elastic.planning.planner import discretise
from gpu_elastic.plots import layout, style
from gpu_elastic.plots.raster import Raster, stored_grid, thinning
from gpu_elastic.plots.scene import Scene
from gpu_elastic.results import model, schema
from gpu_elastic.results.result import Result, numbered_groups, opened

TITLES = {"vp": "P speed", "vs": "S speed", "rho": "density"}
Q_TITLES = {"qp": "Qp", "qs": "Qs"}
UNITS = {"vp": "m/s", "vs": "m/s", "rho": "kg/m³"}
LOSSLESS = 1e5  # a Q from which the picture is left blank
GRID_LINES = 90  # across the finest block, at most
STRIP_ROWS = 32  # that are sampled at once

# A block's material by name, as (row, column), and under "grid" its stacked x and z.
BlockArrays = dict[str, Array]


def draw(new_figure: layout.NewFigure, subject: Case | Result, quantity: str | None) -> Figure:
    """Draw a map of one material quantity, or of each that the model has."""
    if quantity is not None:
        quantity = checks.choice("quantity", quantity, TITLES | Q_TITLES)
    scene, blocks, titles = _of_case(subject) if isinstance(subject, Case) else _of_result(subject)
    for name, title in Q_TITLES.items():
        for block in blocks:
            q = block.get(name, np.full_like(block["rho"], np.inf))
            block[name] = np.where(q < LOSSLESS, q, np.nan)
        if any((block[name] > 0).any() for block in blocks):
            titles[name] = title

    if quantity is None:
        names = [name for name in titles if any(block[name].any() for block in blocks)]
    elif quantity in titles:
        names = [quantity]
    elif quantity in Q_TITLES:
        raise InputError(f"quantity = '{quantity}', but the waves of this model feel none")
    else:
        raise InputError(
            f"quantity = '{quantity}' plays no part in SH waves: give {' or '.join(titles)}"
        )

    grids = [block["grid"] for block in blocks]
    raster = Raster(scene, grids)
    figure, panels = layout.maps(new_figure, scene, len(names))
    for axes, name in zip(panels, names, strict=True):
        fields = [block[name] for block in blocks]
        rim = scene.draw(axes, legend=axes is panels[0])
        image = raster.show(axes, raster.image(fields, 1), rim, "YlGnBu")
        _add_colour_bar(axes, image, fields, titles[name], UNITS.get(name, "1"))
    _draw_grid_lines(panels[-1], scene, grids)
    figure.suptitle(_describe_blocks(scene))
    return figure


def _of_case(case: Case) -> tuple[Scene, list[BlockArrays], dict[str, str]]:
    """Return a case's scene, its blocks in the same order, and the titles of its quantities."""
    problem = discretise(case)
    scene = Scene.of_problem(problem)
    blocks = schema.stored_blocks(problem.mesh).values()
    anisotropic = any(block.law.anisotropic for block in blocks)
    titles = _titles(in_plane(problem.mesh.top.law.motion), anisotropic)
    return scene, [_sample_block(block) for block in blocks], titles


def _of_result(result: Result) -> tuple[Scene, list[BlockArrays], dict[str, str]]:
    """Return a result's scene, its blocks in the same order, and the titles of its quantities."""
    with opened(result) as file:
        groups = numbered_groups(file, "model")
        if not groups:
            raise InputError(
                "the result holds no model: plot the case file, or set output.model = true "
                "and run again"
            )
        # Only an anisotropic block stores its stiffness.
        anisotropic = any(
            data.attrs["units"] == "Pa" for group in groups for data in group.values()
        )
        titles = _titles(in_plane(receiver_components(file)), anisotropic)
        return Scene.of_file(file), [_read_block(group) for group in groups], titles


def _titles(planar: bool, anisotropic: bool) -> dict[str, str]:
    """Return the titles of the quantities that these waves have, apart from Q.

    vp and vs hold the fastest and the slowest speed of the waves that are run.
    """
    if anisotropic:
        speed = "speed" if planar else "SH speed"
        return TITLES | {"vp": f"fastest {speed}", "vs": f"slowest {speed}"}
    return {name: title for name, title in TITLES.items() if planar or name != "vp"}


def _sample_block(block: BlockGrid) -> BlockArrays:
    lattice = block.lattice
    rows, columns = thinning((lattice.ns, lattice.nr))
    i, j = np.arange(lattice.nr)[columns], np.arange(lattice.ns)[rows]
    batches = np.array_split(j, math.ceil(j.size / STRIP_ROWS))
    with within(block.key):
        strips = [model.values(block, batch, columns) for batch in batches]
    arrays = {name: np.vstack([strip[name] for strip in strips]) for name in strips[0]}
    return arrays | {"grid": lattice.coordinates(i, j[:, None])}


def _read_block(group: h5py.Group) -> BlockArrays:
    points = thinning(group["x"].shape)
    arrays = {name: group[name][points] for name in TITLES | Q_TITLES if name in group}
    return arrays | {"grid": stored_grid(group)}


def _add_colour_bar(
    axes: Axes, image: AxesImage, fields: list[Array], title: str, unit: str
) -> None:
    """Scale an image's colours to the range of the fields, and add a bar that shows that range."""
    values = np.concatenate([field.ravel() for field in fields])
    low, high = np.nanmin(values), np.nanmax(values)
    uniform = high - low <= 1e-6 * high
    high = high or 1.0
    # The ends of the colour map are left unused, since they would hide the lines.
    margin = 0.1 * (high if uniform else high - low)
    image.set_clim(low - margin, high + 5 * margin)
    bar = style.colour_bar(axes, image, title, style.DisplayUnit(1.0, unit), "neither")
    if uniform:
        bar.set_ticks([float(f"{low:.5g}")])
        bar.ax.set_ylim(0.999 * low, 1.001 * high)
    else:
        bar.ax.set_ylim(low, high)


def _draw_grid_lines(axes: Axes, scene: Scene, grids: list[Array]) -> None:
    """Draw the same fraction of the grid lines in every block, so that coarsening shows."""
    longest = max(max(block.shape) for block in scene.blocks)
    stride = 2 ** math.ceil(math.log2(max(longest / GRID_LINES, 1)))
    for block, grid in zip(scene.blocks, grids, strict=True):
        nr, ns = block.shape
        rows, columns = thinning((ns, nr))  # which the grid has been thinned to
        i = np.arange(0, nr, stride) // columns.step
        j = np.arange(0, ns, stride) // rows.step
        points = np.moveaxis(grid, 0, -1)
        lines = [*points[j], *points[:, i].swapaxes(0, 1)]
        collection = LineCollection(lines, colors="black", alpha=0.4, linewidths=0.3)
        axes.add_collection(collection, autolim=False)
    axes.set_title(f"grid lines: one in {stride}" if stride > 1 else "grid lines", loc="left")


def _describe_blocks(scene: Scene) -> str:
    """Return the picture's title, which counts the blocks and their points."""
    sizes = ["{:,} \u00d7 {:,}".format(*block.shape) for block in scene.blocks]
    count = len(sizes)
    listed = ", ".join(sizes if count <= 5 else [*sizes[:3], "…", sizes[-1]])
    return f"{count} {'block' if count == 1 else 'blocks'} of {listed} points"
