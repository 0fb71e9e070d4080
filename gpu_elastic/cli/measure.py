"""gpu-elastic measure: tabulate or draw peaks, spectra or dispersion from a result."""

import argparse
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.exports.recording import refuse_unused
from gpu_elastic.measures.dispersion import dispersion_image
from gpu_elastic.measures.measure import MAX_ABSCISSAS, Measure
from gpu_elastic.measures.peaks import peak_motion
from gpu_elastic.measures.ratios import spectral_ratio
from gpu_elastic.measures.response import response_spectra
from gpu_elastic.plots import STILL_SUFFIXES
from gpu_elastic.results.result import load_result
from gpu_elastic.staging import staged

KINDS: dict[str, Callable[..., Measure]] = {
    "peaks": peak_motion,
    "ratio": spectral_ratio,
    "response": response_spectra,
    "dispersion": dispersion_image,
}
# The type, metavar and help of each option that takes one value.
OPTIONS = {
    "component": (str, "NAME", "only this one, such as x"),
    "reference": (str, "NAME", "ratio: the receiver to divide by (default: the outcrop)"),
    "reference_component": (str, "NAME", "ratio: divide by this one (default: the same)"),
    "smoothing": (float, "B", "ratio: Konno and Ohmachi's bandwidth, often 40 (default: none)"),
    "damping": (float, "SHARE", "response: of the critical damping (default: 0.05)"),
    "quantity": (str, "NAME", "dispersion: what was recorded (default: displacement)"),
    "fibre": (str, "NAME", "dispersion: use this fibre's channels instead of the receivers"),
    "origin": (float, "X", "dispersion: where the waves spread from (default: the source)"),
}
# The metavar of each option that takes a list of numbers, and the kinds to which it applies.
LIST_OPTIONS = {
    "frequencies": ("HZ", "ratio, dispersion"),
    "periods": ("SECONDS", "response"),
    "speeds": ("M/S", "dispersion"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("result", help="the result file (HDF5)")
    parser.add_argument("kind", help=", ".join(KINDS))
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        nargs="+",
        action="extend",
        metavar="OUT",
        help="a table (.csv), a picture (.png, .pdf, .svg), or both (default: print the table)",
    )
    parser.add_argument("--receivers", nargs="+", metavar="NAME", help="only these")
    for name, (kind, metavar, meaning) in OPTIONS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=meaning)
    for name, (metavar, kinds) in LIST_OPTIONS.items():
        meaning = f"{kinds}: values, or FIRST:LAST:COUNT"
        parser.add_argument(f"--{name}", nargs="+", metavar=metavar, help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def main(args: argparse.Namespace) -> int:
    """Compute the measure, print or write it, and return the exit status."""
    function = KINDS[checks.choice("kind", args.kind, KINDS)]
    options: dict[str, Any] = {
        name: getattr(args, name) for name in (*OPTIONS, *LIST_OPTIONS, "receivers")
    }
    refuse_unused(args.kind, options, list(inspect.signature(function).parameters))
    options = {name: value for name, value in options.items() if value is not None}
    spacing = np.linspace if args.kind == "dispersion" else np.geomspace
    for name in options.keys() & LIST_OPTIONS:
        options[name] = [value for word in options[name] for value in _expand(name, word, spacing)]
    result = load_result(args.result)
    paths = list(dict.fromkeys(args.output or ()))
    for path in paths:  # so that a refusal comes before any is written
        if path.suffix.lower() not in (".csv", *STILL_SUFFIXES):
            suffixes = ", ".join(STILL_SUFFIXES)
            raise InputError(f"{path} must end in .csv, or for a picture {suffixes}")
        with staged(path, args.overwrite, result.path) as stage:
            stage.check(path)

    measure = function(result, **options)
    if not paths:
        sys.stdout.writelines(line.removesuffix("\r\n") + "\n" for line in measure.lines())
    for path in paths:
        write = measure.save if path.suffix.lower() == ".csv" else measure.plot
        write(path, overwrite=args.overwrite)
        print(f"Wrote {path}", file=sys.stderr)
    return 0


def _expand(name: str, word: str, spacing: Callable[..., Any]) -> list[float]:
    """Return the numbers that a word stands for: itself, or the range FIRST:LAST:COUNT."""
    try:
        if ":" not in word:
            return [float(word)]
        first, last, count = word.split(":")
        ends = [checks.positive(name, float(end)) for end in (first, last)]
        if 2 <= int(count) <= MAX_ABSCISSAS:
            return list(spacing(*ends, int(count)))
    except ValueError:
        pass
    raise InputError(
        f"--{name} {checks.shown(word)} must be a number, or FIRST:LAST:COUNT as in 1:10:50"
    )
