"""gpu-elastic plot: draw a case, a result or sensitivity kernels."""

import argparse
import sys
from pathlib import Path

import h5py

from gpu_elastic.plots import KINDS, plot, plot_kernels
from gpu_elastic.readers.case.file import load_case
from gpu_elastic.results import gradient_file
from gpu_elastic.results.result import load_result

# The type, metavar and help of each option that is passed on to `plot`.
OPTIONS = {
    "kind": (str, "NAME", f"{', '.join(KINDS)} (default: a case's model, a result's overview)"),
    "quantity": (
        str,
        "NAME",
        "what was recorded, such as velocity; for a model vp, vs, rho, qp, qs",
    ),
    "component": (str, "NAME", "only this one, such as z, y or xz, or a snapshot's magnitude"),
    "fibre": (str, "NAME", "draw this fibre's channels instead of the receivers"),
    "time": (float, "SECONDS", "draw the nearest snapshot (default: the one with most motion)"),
    "clip": (float, "PERCENTILE", "of the amplitudes, where the scale ends (default: 99.5)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("file", type=Path, help="a case file (TOML), a result or kernels (HDF5)")
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help=".png, .pdf, .svg; .gif animates"
    )
    for name, (kind, metavar, meaning) in OPTIONS.items():
        parser.add_argument(f"--{name}", type=kind, metavar=metavar, help=meaning)
    parser.add_argument("--receivers", nargs="+", metavar="NAME", help="which traces to draw")
    parser.add_argument("--normalize", action="store_true", help="scale receivers to their peaks")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing picture")


def main(args: argparse.Namespace) -> int:
    """Draw whichever kind of file was given, and return the exit status."""
    names = (*OPTIONS, "output", "receivers", "normalize", "overwrite")
    options = {name: getattr(args, name) for name in names}
    if gradient_file.is_gradient_file(args.file):
        plot_kernels(args.file, **options)
    elif _is_result(args.file):
        plot(load_result(args.file), **options)
    else:
        plot(load_case(args.file), **options)
    print(f"Wrote {args.output}", file=sys.stderr)
    return 0


def _is_result(path: Path) -> bool:
    """Tell a result by its suffix too, so that a damaged one is not reported as bad TOML."""
    try:
        return path.suffix.lower() in (".h5", ".hdf5", ".nc") or h5py.is_hdf5(path)
    except OSError:
        return False
