"""gpu-elastic export"""

import argparse
import sys

from gpu_elastic.exports import SUFFIXES, export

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
    options = {name: getattr(args, name) for name in OPTIONS}
    given = args.result if len(args.result) > 1 else args.result[0]
    first, *rest = export(given, args.output, overwrite=args.overwrite, **options)
    others = rest[0] if len(rest) == 1 else f"{len(rest):,} files in {rest[0].parent}"
    print(f"Wrote {first} and {others}", file=sys.stderr)
    return 0
