"""Pictures of cases, results, measures and kernels. Only the submodules import matplotlib."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_elastic import checks
from gpu_elastic.errors import InputError, require
from gpu_elastic.exports.recording import refuse_unused
from gpu_elastic.model.case import Case
from gpu_elastic.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpu_elastic.plots.layout import Drawing, NewFigure

# The kinds of picture, each with the options of `plot` that it takes.
KINDS = {
    "model": ("quantity",),
    "overview": ("quantity", "component", "fibre", "time", "clip", "normalize"),
    "gather": ("quantity", "component", "fibre", "clip", "normalize"),
    "traces": ("quantity", "component", "fibre", "receivers", "normalize"),
    "snapshot": ("quantity", "component", "time", "clip"),
    "animation": ("quantity", "component", "clip"),
    "energy": (),
}
STILL_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")


def plot(
    subject: Case | Result,
    kind: str | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    quantity: str | None = None,
    component: str | None = None,
    fibre: str | int | None = None,
    receivers: Sequence[str] | None = None,
    time: float | None = None,
    clip: float | None = None,
    normalize: bool = False,
    overwrite: bool = False,
) -> "Figure":
    """Draw a case's model, or a result's seismograms, snapshots or energy.

    This needs matplotlib. The axes' data are in SI units, whatever their labels show.

    Args:
        subject: A `Case`, which is gridded but not run, or a `Result`.
        kind: "model", "overview", "gather", "traces", "snapshot", "animation" or "energy". The
            default is a case's model and a result's overview, or its animation for a GIF.
        output: The file to write, whose suffix gives the format: .png, .pdf, .svg, .jpg, .tif or
            .webp, or .gif for an animation. By default the figure goes to pyplot instead.
        quantity: The recorded quantity to draw, such as "velocity". The default is the
            displacement, a fibre's strain, or what the snapshots hold. For a model it is "vp",
            "vs", "rho", "qp" or "qs", and the default is all.
        component: The one component to draw, such as "z" or "xz". Snapshots and animations also
            take "magnitude". The default is all, but the last for an animation and for an
            overview's snapshot.
        fibre: A fibre's name or number, to draw its channels. The default is the receivers, or
            the first fibre if there are none.
        receivers: For "traces", the names of up to 40 receivers. The default is eight, evenly
            spread.
        time: The time in s whose nearest snapshot is drawn. The default is the snapshot with the
            most motion.
        clip: The percentile of the amplitudes, up to 100, at which colours and wiggles saturate.
            The default is 99.5, but at least 3% of the peak.
        normalize: Whether to scale each receiver to its own peak. The default is False.
        overwrite: Whether to replace an existing ``output``. The default is False.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If an option does not apply to the kind, the result lacks what is to be drawn,
            the file may not be written, or matplotlib is missing.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=2000.0, vs=1000.0, rho=2000.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[ge.Layer(bottom=-400.0, material=rock)]),
        ...     time=ge.Time(end=0.5),
        ...     sources=[ge.Force(x=100.0, z=-200.0, force=(0.0, 1e6), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(x=x, depth=0.0) for x in range(100, 600, 50)],
        ... )
        >>> figure = ge.plot(ge.run(case), "gather", component="z", output="gather.png")
        >>> figure.axes[0].get_xlabel()
        'x (m)'
    """
    checks.instance("subject", subject, Case, Result)
    path = _output_path(output)
    suffix = path.suffix.lower() if path else ""
    if kind is None and isinstance(subject, Result):
        kind = "animation" if suffix == ".gif" else "overview"
    kind = checks.choice("kind", "model" if kind is None else kind, KINDS)
    if isinstance(subject, Case) and kind != "model":
        raise InputError(f"kind = '{kind}' needs a result: run the case, and plot what it writes")
    if kind == "animation" and suffix != ".gif":
        raise InputError("an animation needs an output file whose name ends in .gif")
    if kind != "animation":
        _check_still_suffix(path, f"for kind = '{kind}', ")
    _check_clip(clip)
    options: dict[str, Any] = {
        "quantity": quantity,
        "component": component,
        "fibre": fibre,
        "receivers": receivers,
        "time": time,
        "clip": clip,
        "normalize": checks.flag("normalize", normalize) or None,
    }
    refuse_unused(f"kind = '{kind}'", options, KINDS[kind])

    require("matplotlib", "plot", "plotting")
    from gpu_elastic.plots import pictures

    return pictures.make(subject, kind, pictures.PlotOptions(**options), path, overwrite)


def plot_measure(
    draw: "Drawing", result: Result, output: str | os.PathLike[str] | None, overwrite: bool
) -> "Figure":
    """Call the function that draws a measure of the result, and save its figure as `plot` does."""
    path = _output_path(output)
    _check_still_suffix(path)
    require("matplotlib", "plot", "plotting")
    from gpu_elastic.plots import pictures

    def draw_flagged(new_figure: "NewFigure") -> "Figure":
        return pictures.flag_if_incomplete(draw(new_figure), result)

    return pictures.render(draw_flagged, path, overwrite, result.path)


def plot_kernels(
    file: Path,
    output: str,
    quantity: str | None,
    clip: float | None,
    overwrite: bool,
    **unused: Any,
) -> None:
    """Draw the sensitivity kernels in a file that `gpu-elastic gradient` wrote."""
    refuse_unused("kernels", {name: value or None for name, value in unused.items()}, ())
    path = Path(output)
    _check_still_suffix(path)
    _check_clip(clip)
    require("matplotlib", "plot", "plotting")
    from gpu_elastic.plots import pictures, sensitivity

    draw = partial(sensitivity.draw, path=file, quantity=quantity, clip=clip)
    pictures.render(draw, path, overwrite, file)


def _output_path(output: str | os.PathLike[str] | None) -> Path | None:
    return None if output is None else Path(checks.instance("output", output, str, os.PathLike))


def _check_still_suffix(path: Path | None, context: str = "") -> None:
    if path and path.suffix.lower() not in STILL_SUFFIXES:
        raise InputError(f"{context}{path} must end in one of {', '.join(STILL_SUFFIXES)}")


def _check_clip(clip: float | None) -> None:
    if clip is not None and checks.positive("clip", clip) > 100:
        raise InputError(f"clip = {clip:g} is a percentile, so at most 100")
