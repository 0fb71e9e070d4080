"""Pictures of a case or a result. Only the submodules import matplotlib."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_elastic import checks
from gpu_elastic.errors import InputError, require
from gpu_elastic.exports.recording import refuse_unused
from gpu_elastic.model.case import Case
from gpu_elastic.results.result import Result
from gpu_elastic.staging import staged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpu_elastic.measures.measure import Measure

KINDS = {
    "model": ("quantity",),
    "overview": ("quantity", "component", "fibre", "time", "clip", "normalize"),
    "gather": ("quantity", "component", "fibre", "clip", "normalize"),
    "traces": ("quantity", "component", "fibre", "receivers", "normalize"),
    "snapshot": ("quantity", "component", "time", "clip"),
    "animation": ("quantity", "component", "clip"),
    "energy": (),
}
STILLS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")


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
    """Draw a case or a result. The axes' data are in SI units, whatever their labels show.

    Args:
        kind: "model", "overview", "gather", "traces", "snapshot", "animation" or "energy". The
            default is a case's model and a result's overview, or its animation for a GIF.
        output: the file, whose suffix gives the format. Without one, the figure goes to pyplot.
        quantity: what was recorded, such as "velocity"; for a model "vp", "vs", "rho",
            "qp" or "qs".
        component: only this one. Snapshots and animations also know "magnitude".
        fibre: a fibre's name or number, to draw its channels instead of the receivers.
        receivers: the names of the traces to draw. The default is eight, evenly spread.
        time: draw the snapshot nearest to so many seconds. The default has the most motion.
        clip: the percentile of the amplitudes at which colours and wiggles saturate.
        normalize: scale each receiver to its own peak.
        overwrite: replace an existing ``output``.
    """
    checks.instance("subject", subject, Case, Result)
    path, suffix = _file(output)
    if kind is None and isinstance(subject, Result):
        kind = "animation" if suffix == ".gif" else "overview"
    kind = checks.choice("kind", "model" if kind is None else kind, KINDS)
    if isinstance(subject, Case) and kind != "model":
        raise InputError(f"kind = '{kind}' needs a result: run the case, and plot what it writes")
    if kind == "animation" and suffix != ".gif":
        raise InputError("an animation needs an output file whose name ends in .gif")
    if path and kind != "animation" and suffix not in STILLS:
        raise InputError(f"for kind = '{kind}', {path} must end in one of {', '.join(STILLS)}")
    _check_clip(clip)
    options: dict[str, Any] = {"quantity": quantity, "component": component, "fibre": fibre}
    options |= {"receivers": receivers, "time": time, "clip": clip}
    options["normalize"] = checks.flag("normalize", normalize) or None
    refuse_unused(f"kind = '{kind}'", options, KINDS[kind])

    require("matplotlib", "plot", "plotting")
    from gpu_elastic.plots import pictures

    request = pictures.Request(**options)
    if path is None:
        return pictures.make(subject, kind, request, None, "")
    source = subject.path if isinstance(subject, Result) else None
    with staged(path, checks.flag("overwrite", overwrite), source) as stage:
        return pictures.make(subject, kind, request, stage.claim(path), suffix[1:])


def plot_measure(
    measure: "Measure", output: str | os.PathLike[str] | None, overwrite: bool
) -> "Figure":
    path, suffix = _file(output)
    if path and suffix not in STILLS:
        raise InputError(f"{path} must end in one of {', '.join(STILLS)}")
    require("matplotlib", "plot", "plotting")
    from gpu_elastic.plots import pictures

    if path is None:
        return pictures.of_measure(measure, None, "")
    with staged(path, checks.flag("overwrite", overwrite), measure.result.path) as stage:
        return pictures.of_measure(measure, stage.claim(path), suffix[1:])


def plot_kernels(
    file: Path, output: str, quantity: str | None, clip: float | None, overwrite: bool, **rest: Any
) -> None:
    """Those that `gpu-elastic gradient` wrote."""
    refuse_unused("kernels", {name: value or None for name, value in rest.items()}, ())
    path, suffix = Path(output), _file(output)[1]
    if suffix not in STILLS:
        raise InputError(f"{path} must end in one of {', '.join(STILLS)}")
    _check_clip(clip)
    require("matplotlib", "plot", "plotting")
    from gpu_elastic.plots import pictures

    with staged(path, overwrite, file) as stage:
        pictures.of_kernels(file, quantity, clip, stage.claim(path), suffix[1:])


def _check_clip(clip: float | None) -> None:
    if clip is not None and checks.positive("clip", clip) > 100:
        raise InputError(f"clip = {clip:g} is a percentile, so at most 100")


def _file(output: str | os.PathLike[str] | None) -> tuple[Path | None, str]:
    path = None if output is None else Path(checks.instance("output", output, str, os.PathLike))
    return path, path.suffix.lower() if path else ""
