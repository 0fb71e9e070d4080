"""gpu-elastic export: write a result in the format of another tool."""

import argparse
import sys

from gpu_elastic.exports import SUFFIXES, export

# The type, metavar and help of each option that is passed on to `export`.
OPTIONS = {
    "format": (str, "NAME", f"{', '.join(SUFFIXES)} (default: from the suffix)"),
    "quantity": (str, "NAME", "default: displacement, a fibre's strain, or what snapshots hold"),
    "component": (str, "NAME", "only this one, such as z, y or xz"),
    "fibre": (str, "NAME", "write this fibre's channels instead of the receivers"),
    "interval": (float, "SECONDS", "resample, with an anti-alias filter"),
    "scale": (float, "FACTOR", "multiply the values, which are in SI units"),
    "stretch": (float, "FACTOR", "multiply times and lengths; 1000 fits ultrasound into SEG-Y"),
    "start_time": (str, "UTC", "for mseed and sac, the moment of t = 0 (default: 1970-01-01)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "result",
        nargs="+",
        help="the result file; for .sgy and .su also several, or a folder of shots",
    )
    suffixes = ", ".join(ends[0] for ends in SUFFIXES.values())
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help=f"{suffixes}; a folder for SAC"
    )
    for name, (kind, metavar, meaning) in OPTIONS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def main(args: argparse.Namespace) -> int:
    """Export the result, name the files that were written, and return the exit status."""
    options = {name: getattr(args, name) for name in OPTIONS}
    results = args.result if len(args.result) > 1 else args.result[0]
    main_file, *companions = export(results, args.output, overwrite=args.overwrite, **options)
    if len(companions) == 1:
        description = str(companions[0])
    else:
        description = f"{len(companions):,} files in {companions[0].parent}"
    print(f"Wrote {main_file} and {description}", file=sys.stderr)
    return 0
