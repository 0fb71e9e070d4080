"""What several subcommands share: the choice of hardware, and loading a case on every rank."""

import argparse
from typing import Any

from gpu_elastic.io.case_file import load_case
from gpu_elastic.model.case import Case
from gpu_elastic.simulation.team import Team, launched


def add_hardware(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend",
        default="auto",
        help="cuda, cpu, numpy, or auto for the first that works (default)",
    )
    parser.add_argument("--threads", type=int, metavar="N", help="for cpu (default: every core)")
    parser.add_argument("--device", type=int, metavar="N", help="which GPU to use")


def hardware(args: argparse.Namespace) -> dict[str, Any]:
    return {"backend": args.backend, "threads": args.threads, "device": args.device}


def case_and_team(path: str) -> tuple[Case, Team]:
    team = Team(launched())
    with team.guarded(), team.together():
        case = load_case(path)
    return case, team
