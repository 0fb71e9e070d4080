"""Sensitivity kernels, over the domain."""

from pathlib import Path

from matplotlib.figure import Figure

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.plots import layout, style
from gpu_elastic.plots.scene import Scene
from gpu_elastic.results import storage

DEFAULT_CLIP = 99.0  # percent. A kernel is far larger at sources and receivers than between them


def draw(
    new_figure: layout.NewFigure, path: Path, quantity: str | None, clip: float | None
) -> Figure:
    """Draw the kernel of one material parameter in a gradient's file, or by default of each."""
    with storage.opened(path, "gradient") as file:
        scene = Scene.of_file(file)
        group = file["kernels"]
        x, z = group["x"][()], group["z"][()]
        names = [name for name in group if name not in ("x", "z")]
        if not names:
            raise InputError(f"{path} has no kernel to draw: the traces fit exactly")
        if quantity is not None:
            names = [checks.choice("quantity", quantity, names)]
        kernels = {}
        for name in names:
            label = f"by ln {name}" if group[name].attrs["relative"] else f"by {name}"
            kernels[label] = group[name][()]
        title = f"kernels of the misfit in {file.attrs['quantity']}, {file.attrs['misfit']:.4g}"
    half_dx, half_dz = (x[1] - x[0]) / 2, (z[1] - z[0]) / 2
    figure, panels = layout.maps(new_figure, scene, len(kernels))
    for axes, (label, values) in zip(panels, kernels.items(), strict=True):
        rim = scene.draw(axes, legend=axes is panels[0])
        level = style.clip_level([values[values != 0]], clip or DEFAULT_CLIP)
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}  # which imshow would change
        image = axes.imshow(
            values,
            style.SIGNED,
            vmin=-level,
            vmax=level,
            origin="lower",
            extent=(x[0] - half_dx, x[-1] + half_dx, z[0] - half_dz, z[-1] + half_dz),
            aspect=axes.get_aspect(),
            interpolation="bilinear",
            zorder=0,
        )
        image.set_clip_path(rim)
        axes.set(**limits)
        style.colour_bar(axes, image, label, style.DisplayUnit.fitting(level, "1/m²"), "both")
    figure.suptitle(title)
    return figure
