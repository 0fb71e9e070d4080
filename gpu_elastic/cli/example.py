"""gpu-elastic example: write out a bundled case, or list them all."""

import argparse
import shlex
import sys
from pathlib import Path

from gpu_elastic import examples
from gpu_elastic.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    names = ", ".join(examples.NAMES)
    parser.add_argument("name", nargs="?", metavar="NAME", help=f"{names}; omit to list them")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="where to write it (default: ./NAME)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def main(args: argparse.Namespace) -> int:
    """List the examples, or write one and say how to run it. Return the exit status."""
    if args.name is None:
        if args.output is not None:
            raise InputError(f"say which example to write: {', '.join(examples.NAMES)}")
        for name in examples.NAMES:
            print(f"{name:10}{examples.summary(name)}")
        return 0
    case = examples.write(args.name, args.output or Path(args.name), args.overwrite)
    script = next(examples.case_path(args.name).parent.glob("*.py"), None)
    if script:
        command = ["python", str(case.with_name(script.name))]
    else:
        command = ["gpu-elastic", "run", str(case), "-o", str(case.with_name("result.h5"))]
    print(f"Wrote {case}. Run it with:\n  {shlex.join(command)}", file=sys.stderr)
    return 0
