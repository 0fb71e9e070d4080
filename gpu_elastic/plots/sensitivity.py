"""Sensitivity kernels, over the domain."""

from pathlib import Path

from matplotlib.figure import Figure

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.plots import layout, style
from gpu_elastic.plots.scene import Scene
from gpu_elastic.results import storage

CLIP = 99.0  # percent. A kernel is far larger at sources and receivers than between them


def draw(new: layout.NewFigure, path: Path, name: str | None, clip: float | None) -> Figure:
    with storage.opened(path, "gradient") as file:
        scene, group = Scene.of_file(file), file["kernels"]
        x, z, held = group["x"][()], group["z"][()], [key for key in group if key not in ("x", "z")]
        if not held:
            raise InputError(f"{path} has no kernel to draw: the traces fit exactly")
        names = held if name is None else [checks.choice("quantity", name, held)]
        kernels = [(group[key][()], group[key].attrs["relative"]) for key in names]
        title = f"kernels of the misfit in {file.attrs['quantity']}, {file.attrs['misfit']:.4g}"
    figure, panels = layout.maps(new, scene, len(names))
    for k, (axes, key, (values, relative)) in enumerate(zip(panels, names, kernels, strict=True)):
        rim, level = (
            scene.draw(axes, legend=k == 0),
            style.clip_level([values[values != 0]], clip or CLIP),
        )
        limits, aspect = (axes.get_xlim(), axes.get_ylim()), axes.get_aspect()
        dx, dz = (x[1] - x[0]) / 2, (z[1] - z[0]) / 2
        image = axes.imshow(
            values,
            style.SIGNED,
            vmin=-level,
            vmax=level,
            origin="lower",
            extent=(x[0] - dx, x[-1] + dx, z[0] - dz, z[-1] + dz),
            aspect=aspect,
            interpolation="bilinear",
            zorder=0,
        )
        image.set_clip_path(rim)
        axes.set(xlim=limits[0], ylim=limits[1])
        text = f"by {'ln ' * bool(relative)}{key}"
        style.colour_bar(axes, image, text, style.Unit.fitting(level, "1/m²"), "both")
    figure.suptitle(title)
    return figure
