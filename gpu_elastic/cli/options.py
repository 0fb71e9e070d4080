"""What several subcommands share: the choice of hardware, and loading a case on every rank."""

import argparse
import hashlib
import warnings
from typing import Any

from gpu_elastic.errors import InputError
from gpu_elastic.model.case import Case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.parallel.launcher import SIZE_VARIABLES, launched
from gpu_elastic.readers.case.file import load_case


def add_hardware(parser: argparse.ArgumentParser) -> None:
    """Add the flags --backend, --threads and --device."""
    parser.add_argument(
        "--backend",
        default="auto",
        help="cuda, cpu, numpy, or auto for the first that works (default)",
    )
    parser.add_argument("--threads", type=int, metavar="N", help="for cpu (default: every core)")
    parser.add_argument("--device", type=int, metavar="N", help="which GPU to use")


def hardware(args: argparse.Namespace) -> dict[str, Any]:
    """Return those flags as keyword arguments for `run`, `check` or `gradient`."""
    return {"backend": args.backend, "threads": args.threads, "device": args.device}


def load_on_all_ranks(path: str) -> tuple[Case, Communicator]:
    """Load a case file on every rank that was launched, and return it with their communicator."""
    communicator = Communicator(launched())
    with communicator.aborting_on_error():
        with communicator.sharing_errors(), warnings.catch_warnings():
            if not communicator.is_root:
                warnings.simplefilter("ignore")
            case = load_case(path)
        digest = hashlib.sha256(case.text.encode()).digest()
        if len(set(communicator.gather(digest))) > 1:
            raise InputError(
                "the ranks were given different cases, but they share one run. To start "
                f"independent runs from a launcher, unset {', '.join(SIZE_VARIABLES)} for each"
            )
    return case, communicator
