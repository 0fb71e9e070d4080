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

TRY_AGAIN = 75  # the usual status for a job that should be run again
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


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 the run failed or was interrupted, 2 bad input, 75 out of time."""
    argv = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="gpu-elastic", description="2D elastic waves in layered, curved media."
    )
    parser.add_argument("--version", action="version", version=f"gpu-elastic {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, job in COMMANDS.items():
        command = commands.add_parser(name, help=job, description=job, allow_abbrev=False)
        if argv[:1] == [name]:  # the others may need heavy libraries
            module = importlib.import_module(f"gpu_elastic.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    try:
        if argv and not argv[0].startswith("-"):
            checks.choice("command", argv[0], COMMANDS)
        args = parser.parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("always", CaseWarning)
            warnings.showwarning = _show_warning
            return int(args.main(args))
    except (Error, KeyboardInterrupt, Terminated) as error:
        # Ranks that share a run fail together, so the first speaks for all.
        if argv[0] not in ("run", "check", "gradient") or launched_rank() == 0:
            print(f"error: {str(error) or 'interrupted'}", file=sys.stderr, flush=True)
        if isinstance(error, OutOfTime):
            return TRY_AGAIN
        return 2 if isinstance(error, InputError) else 1


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
