"""The command ``gpu-elastic check``, which prints a case's plan without running it."""

import argparse

from gpu_elastic.cli import options
from gpu_elastic.workflows.api import check


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", help="the case file (TOML)")
    options.add_hardware(parser)


def main(args: argparse.Namespace) -> int:
    """Print the summary and the warnings, and return the exit status."""
    case, communicator = options.load_on_all_ranks(args.case)
    plan = check(case, comm=communicator.comm, **options.hardware(args))
    if communicator.is_root:
        print(plan)
    return 0
