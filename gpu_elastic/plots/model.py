"""The material as gridded, with the blocks and everything placed in them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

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
from gpu_elastic.results import model
from gpu_elastic.results.result import Result, numbered_groups, opened

NAMES = {"vp": "P speed", "vs": "S speed", "rho": "density"}
LOSSES = {"qp": "Qp", "qs": "Qs"}
UNITS = {"vp": "m/s", "vs": "m/s", "rho": "kg/m³"}
LOSSLESS = 1e5  # a Q from which the picture is left blank
GRID_LINES = 90  # across the finest block, at most


def draw(new: layout.NewFigure, subject: Case | Result, quantity: str | None) -> Figure:
    quantity = None if quantity is None else checks.choice("quantity", quantity, NAMES | LOSSES)
    if isinstance(subject, Case):
        problem = discretise(subject)
        scene, blocks = Scene.of_mesh(problem), [_sampled(block) for block in problem.mesh.blocks]
        equations = [block.law for block in problem.mesh.blocks]
        names = _names(in_plane(equations[0].motion), any(e.anisotropic for e in equations))
    else:
        scene, (blocks, names) = Scene.of_result(subject), _stored(subject)
    for block in blocks:
        for name in LOSSES:
            q = block.get(name, np.inf + block["rho"])
            block[name] = np.where(q < LOSSLESS, q, np.nan)
    names |= {q: text for q, text in LOSSES.items() if any((b[q] > 0).any() for b in blocks)}
    if quantity in LOSSES and quantity not in names:
        raise InputError(f"quantity = '{quantity}', but the waves of this model feel none")
    if quantity and quantity not in names:
        raise InputError(
            f"quantity = '{quantity}' plays no part in SH waves: give {' or '.join(names)}"
        )
    wanted = [quantity] if quantity else [n for n in names if any(b[n].any() for b in blocks)]
    raster = Raster(scene, [block["grid"] for block in blocks])
    figure, panels = layout.maps(new, scene, len(wanted))
    for k, (axes, name) in enumerate(zip(panels, wanted, strict=True)):
        fields = [block[name] for block in blocks]
        rim = scene.draw(axes, legend=k == 0)
        image = raster.show(axes, raster.image(fields, 1), rim, "YlGnBu")
        every_value = np.concatenate([field.ravel() for field in fields])
        low, high = np.nanmin(every_value), np.nanmax(every_value)
        uniform, high = high - low <= 1e-6 * high, high or 1.0
        spare = 0.1 * high if uniform else 0.1 * (high - low)  # the map's ends hide lines
        image.set_clim(low - spare, high + 5 * spare)
        unit = style.DisplayUnit(1.0, UNITS.get(name, "1"))
        bar = style.colour_bar(axes, image, names[name], unit, "neither")
        if uniform:
            bar.set_ticks([float(f"{low:.5g}")])
            bar.ax.set_ylim(0.999 * low, 1.001 * high)
        else:
            bar.ax.set_ylim(low, high)
    every = _grid_lines(panels[-1], scene, [block["grid"] for block in blocks])
    panels[-1].set_title(f"grid lines: one in {every}" if every > 1 else "grid lines", loc="left")
    sizes = [f"{nr:,} \u00d7 {ns:,}" for nr, ns in (block.shape for block in scene.blocks)]
    listed = ", ".join(sizes if len(sizes) <= 5 else [*sizes[:3], "…", sizes[-1]])
    figure.suptitle(f"{len(sizes)} block{'s' * (len(sizes) > 1)} of {listed} points")
    return figure


def _names(planar: bool, anisotropic: bool) -> dict[str, str]:
    """What to draw. vp and vs hold the fastest and the slowest speed of the waves that are run."""
    if anisotropic:
        speed = "speed" if planar else "SH speed"
        return NAMES | {"vp": f"fastest {speed}", "vs": f"slowest {speed}"}
    return {key: text for key, text in NAMES.items() if planar or key != "vp"}


def _sampled(block: BlockGrid) -> dict[str, Array]:
    geometry = block.lattice
    rows, columns = thinning(geometry.shape[::-1])
    j, parts = np.arange(geometry.ns)[rows], []
    with within(block.key):
        for strip in np.array_split(j, -(-j.size // 32)):
            parts.append(model.values(block, strip, columns))
    grid = geometry.coordinates(np.arange(geometry.nr)[columns], j[:, None])
    return {name: np.vstack([part[name] for part in parts]) for name in parts[0]} | {"grid": grid}


def _stored(result: Result) -> tuple[list[dict[str, Array]], dict[str, str]]:
    with opened(result) as file:
        groups = numbered_groups(file, "model")
        if not groups:
            raise InputError(
                "the result holds no model: plot the case file, or set output.model = true "
                "and run again"
            )
        blocks = [
            {name: g[name][thinning(g["x"].shape)] for name in NAMES | LOSSES if name in g}
            | {"grid": stored_grid(g)}
            for g in groups
        ]
        stiffness = any(data.attrs["units"] == "Pa" for g in groups for data in g.values())
        return blocks, _names(in_plane(receiver_components(file)), stiffness)


def _grid_lines(axes: Axes, scene: Scene, grids: list[Array]) -> int:
    """The same share of the lines in every block, so that coarsening shows. Returns that share."""
    most = max(max(block.shape) for block in scene.blocks)
    every = 2 ** int(np.ceil(np.log2(max(most / GRID_LINES, 1))))
    for block, grid in zip(scene.blocks, grids, strict=True):
        points, shape = np.moveaxis(grid, 0, -1), block.shape[::-1]
        j, i = (
            np.arange(0, n, every) // s.step for n, s in zip(shape, thinning(shape), strict=True)
        )
        lines = [*points[j], *points[:, i].swapaxes(0, 1)]
        axes.add_collection(
            LineCollection(lines, colors="black", alpha=0.4, linewidths=0.3), autolim=False
        )
    return every
