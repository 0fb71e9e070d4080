"""gpu-elastic gradient"""

import argparse
import re
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from gpu_elastic import checks
from gpu_elastic.acquisition.placement import place_points
from gpu_elastic.cli import options
from gpu_elastic.errors import InputError, within
from gpu_elastic.exports.recording import FIBRE_QUANTITIES
from gpu_elastic.model.case import Case
from gpu_elastic.model.settings import QUANTITIES
from gpu_elastic.model.shots import fired_together, shot_case
from gpu_elastic.parameters.traced import Key
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.readers import observed
from gpu_elastic.readers.observed import Gather
from gpu_elastic.results import gradient_file as stored
from gpu_elastic.staging import staged
from gpu_elastic.workflows.api import check
from gpu_elastic.workflows.derivatives import differentiation, fitting
from gpu_elastic.workflows.derivatives.gradient import Gradient, gradient
from gpu_elastic.workflows.derivatives.sensitivity import ABSOLUTE, SensitivityKernels
from gpu_elastic.workflows.running.job import report

_SIZE = re.compile(r"\s*([0-9.]+(?:e\+?\d+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", help="the case file (TOML)")
    data = "a result, a folder of shots, or a SEG-Y or SU file"
    add("--observed", type=Path, required=True, metavar="DATA", help=data)
    add("-o", "--output", type=Path, default=Path("gradient.h5"), metavar="OUT.h5")
    add(
        "--quantity",
        metavar="NAME",
        help="what to compare (default: what SEG-Y says; displacement)",
    )
    add("--component", metavar="NAME", help="compare only this one, such as z")
    add("--fibre", metavar="NAME", help="compare this fibre's channels instead of the receivers")
    add("--scale", type=float, default=1.0, metavar="FACTOR", help="from the data to SI, with z up")
    add("--memory", metavar="SIZE", help="for the forward field, such as 8GB (default: half)")
    options.add_hardware(parser)
    flags = {
        "--each-source": "fire each source alone, which data of several shots imply",
        "--overwrite": "replace an existing output",
        "--cuda-aware-mpi": "hand MPI the GPU's memory, instead of staging through the host",
        "--quiet": "print only warnings and errors",
    }
    for flag, meaning in flags.items():
        add(flag, action="store_true", help=meaning)


def main(args: argparse.Namespace) -> int:
    case, communicator = options.case_and_team(args.case)
    memory, hardware = args.memory and _bytes(args.memory), options.hardware(args)
    with communicator.aborting_on_error(), ExitStack() as stack:
        with communicator.sharing_errors():
            for given in (Path(args.case), args.observed):
                if args.output.resolve() == given.resolve():
                    raise InputError(
                        f"{args.output} is an input: name another file for the kernels"
                    )
            if communicator.is_root:
                draft = stack.enter_context(staged(args.output, args.overwrite, None)).claim(
                    args.output
                )
            differentiation.refuse(case)
            name, gathers = _data(args, case)
            each = args.each_source or min(len(gathers), len(case.sources)) > 1
            output = case.output if "." in name else replace(case.output, quantities=[name])
            time = replace(case.time, interval=gathers[0].interval)
            case = replace(case, time=time, output=replace(output, energy=False), snapshots=None)
            shots = (
                [shot_case(case, k) for k in range(len(case.sources))]
                if each
                else [fired_together(case)]
            )
            problem, fits = discretise(case), []
            for k, gather in enumerate(fitting.gathers_of(problem, case, gathers, each)):
                with within(f"{args.observed}{f', shot {k}' * each}"):
                    fits.append(fitting.fit(problem, shots[k], gather, name, args.component))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the gradient gives them
            plan = check(
                case, speed_range=(1, 1), comm=None if each else communicator.comm, **hardware
            )
        spread = SensitivityKernels(case, problem)
        found = gradient(
            spread.case,
            lambda result, k=0: fits[k](result),
            plan=plan,
            each_source=each,
            memory=memory,
            progress=not args.quiet,
            comm=communicator.comm,
            cuda_aware_mpi=args.cuda_aware_mpi,
            **hardware,
        )
        with communicator.sharing_errors():
            if communicator.is_root:
                _write(draft, problem, shots, name, spread, found)
    count = sum(fit.rows.size for fit in fits)
    report(
        communicator,
        not args.quiet,
        f"{args.output}: misfit {found.value:.6g} in {name}, over {count:,} traces",
    )
    return 0


def _data(args: argparse.Namespace, case: Case) -> tuple[str, list[Gather]]:
    """What is compared, by its name in a gradient, and the observed shots."""
    fibre, names = args.fibre, [own.name for own in case.fibres]
    if fibre is None and not (case.receivers or case.spread):
        fibre = "0"
    usual = "displacement" if fibre is None else "strain"
    quantity, gathers = observed.read(args.observed, args.quantity, usual, fibre)
    if len({round(own.interval / gathers[0].interval, 9) for own in gathers}) > 1:
        raise InputError(f"the shots in {args.observed} differ in their time.interval")
    if not checks.number("--scale", args.scale):
        raise InputError("--scale = 0 would leave nothing of the data")
    gathers = [replace(own, values=args.scale * own.values) for own in gathers]
    if fibre is None:
        return checks.choice("quantity", quantity, QUANTITIES), gathers
    numbers = {str(k): k for k in range(len(names))} | {n: k for k, n in enumerate(names) if n}
    part = checks.choice("a fibre's quantity", quantity, FIBRE_QUANTITIES)
    return f"fibres[{numbers[checks.choice('fibre', fibre, numbers)]}].{part}", gathers


def _write(
    path: Path,
    problem: DiscreteProblem,
    shots: list[Case],
    name: str,
    spread: SensitivityKernels,
    found: Gradient,
) -> None:
    receivers = list({(r.x, r.z, r.depth): r for shot in shots for r in shot.receivers}.values())
    places = (
        place_points(problem, "sources", problem.case.sources),
        place_points(problem, "receivers", receivers),
    )
    with h5py.File(path, "w") as file:
        stored.describe(file, problem, *places)
        file.attrs.update(misfit=found.value, quantity=name, shots=len(shots))
        kernels = {key: (own, key not in ABSOLUTE) for key, own in spread.by_area(found).items()}
        stored.write_kernels(file, spread.x, spread.z, kernels)
        for key, (values, model) in spread.by_parameter(found).items():
            stored.write_derivative(file, key, values, model)
        for k, source in enumerate(found.sources):
            for part, values in source.items():
                stored.write_derivative(file, Key("sources", k, part), np.asarray(values), None)


def _bytes(text: str) -> float:
    match = _SIZE.fullmatch(text)
    if not match or match[1].count(".") > 1 or match[1] == ".":
        raise InputError(f"--memory = {text!r} must be a size, such as 500MB or 8GB")
    power = "kmgt".index(match[2].lower()) + 1 if match[2] else 0
    return checks.positive("--memory", float(match[1]) * (1024 if match[3] else 1000) ** power)
