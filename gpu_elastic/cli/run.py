"""The command `gpu-elastic run`: run a case file, or each of its sources in turn."""

import argparse
import time
from pathlib import Path
from typing import Any

from gpu_elastic.cli import options
from gpu_elastic.errors import InputError, RunError
from gpu_elastic.model.checkpoint import duration
from gpu_elastic.workflows.api import run, time_allowed
from gpu_elastic.workflows.running.job import report
from gpu_elastic.workflows.shots.survey import NOT_FOR_SURVEYS, run_each_source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    parser.add_argument("case", help="the case file (TOML)")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT.h5",
        help="the result; a folder with --each-source",
    )
    options.add_hardware(parser)
    parser.add_argument(
        "--wall-time",
        metavar="TIME",
        help="then save a checkpoint and exit with status 75: seconds, 230m, or 3:50:00",
    )
    flags = {
        "--resume": "go on from the checkpoint, if there is one",
        "--overwrite": "replace an existing result, once the new one is complete",
        "--each-source": "run one shot for each source",
        "--estimate-error": "measure the error of the traces with a second, finer run",
        "--cuda-aware-mpi": "hand MPI the GPU's memory, instead of staging through the host",
        "--quiet": "print only warnings and errors",
    }
    for flag, meaning in flags.items():
        parser.add_argument(flag, action="store_true", help=meaning)


def main(args: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    start = time.monotonic()
    wall_time = duration("--wall-time", args.wall_time)
    case, communicator = options.load_on_all_ranks(args.case)
    if Path(args.output).resolve() == Path(args.case).resolve():
        raise InputError(f"{args.output} is the case file: name another file for the result")
    progress = not args.quiet
    keywords: dict[str, Any] = {
        **options.hardware(args),
        "resume": args.resume,
        "overwrite": args.overwrite,
        "progress": progress,
        "comm": communicator.comm,
    }
    if limit := time_allowed(case, wall_time):  # which includes reading the case's files
        keywords["wall_time"] = max(limit - (time.monotonic() - start), 1e-9)
    if args.each_source:
        if args.estimate_error:
            raise InputError(f"--estimate-error {NOT_FOR_SURVEYS}")
        paths = run_each_source(case, args.output, **keywords)
        report(communicator, progress, f"{args.output}: {len(paths)} shots")
        return 0
    result = run(
        case,
        args.output,
        cuda_aware_mpi=args.cuda_aware_mpi,
        estimate_error=args.estimate_error,
        **keywords,
    )
    rate = result.grid_points * result.steps / result.loop_seconds / 1e6
    report(
        communicator,
        progress,
        f"{args.output}: {len(result.names):,} receivers, {result.time.size:,} samples; "
        f"{result.loop_seconds:.3g} s at {rate:,.1f} million point-steps a second",
    )
    if case.grid.accuracy and (result.error_estimate or 0) > case.grid.accuracy:
        raise RunError(f"{args.output} is complete, but does not reach grid.accuracy")
    return 0
