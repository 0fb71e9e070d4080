"""The gpu-elastic command. Each subcommand is a module with `add_arguments` and `main`."""

import argparse
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from gpu_elastic import checks
from gpu_elastic.errors import CaseWarning, Error, InputError
from gpu_elastic.parallel.launcher import launched_rank
from gpu_elastic.version import __version__
from gpu_elastic.workflows.running.stopping import OutOfTime, Terminated

FAILED = 1
BAD_INPUT = 2
TRY_AGAIN = 75  # the usual exit status of a job that should be run again
COMMANDS = {
    "run": "run a case and write its result",
    "check": "do everything but the time loop: grids, step, memory, warnings",
    "plot": "draw a case, a result or kernels",
    "export": "write a result in another format",
    "measure": "peak motions, spectral ratios, response spectra or a dispersion image",
    "gradient": "the least-squares misfit to observed traces, and its kernels",
    "example": "write out a bundled case",
    "verify": "repeat the paper's experiments",
    "doctor": "test this machine's back ends",
}
MPI_COMMANDS = ("run", "check", "gradient")  # whose ranks fail together, so only one need say why


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or else the program's, and return its exit status.

    That is 0 if it is done, 1 if it failed or was interrupted, 2 for bad input, and 75 if its wall
    time ran out.
    """
    argv = list(sys.argv[1:] if argv is None else argv)
    command = argv[0] if argv else ""
    parser = _parser(command)
    try:
        if argv and not command.startswith("-"):
            checks.choice("command", command, COMMANDS)
        args = parser.parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("always", CaseWarning)
            warnings.showwarning = _show_warning
            return int(args.main(args))
    except (Error, KeyboardInterrupt, Terminated) as error:
        if command not in MPI_COMMANDS or launched_rank() == 0:
            print(f"error: {str(error) or 'interrupted'}", file=sys.stderr, flush=True)
        if isinstance(error, OutOfTime):
            return TRY_AGAIN
        return BAD_INPUT if isinstance(error, InputError) else FAILED


def _parser(command: str) -> argparse.ArgumentParser:
    """Return a parser that lists all subcommands, but knows the arguments of this one alone."""
    parser = argparse.ArgumentParser(
        prog="gpu-elastic", description="2D elastic waves in layered, curved media."
    )
    parser.add_argument("--version", action="version", version=f"gpu-elastic {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=False
        )
        if name == command:  # the others may import heavy libraries
            module = importlib.import_module(f"gpu_elastic.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(main=module.main)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
