"""gpu-elastic gradient: the misfit to observed traces, and its sensitivity kernels."""

import argparse
import re
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import h5py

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
from gpu_elastic.results import gradient_file
from gpu_elastic.staging import staged
from gpu_elastic.workflows.api import check
from gpu_elastic.workflows.derivatives import differentiation, fitting
from gpu_elastic.workflows.derivatives.gradient import Gradient, gradient
from gpu_elastic.workflows.derivatives.sensitivity import ABSOLUTE, SensitivityKernels
from gpu_elastic.workflows.running.job import report

_SIZE = re.compile(
    r"\s*(?P<number>(\d+\.?\d*|\.\d+)(e\+?\d+)?)\s*((?P<prefix>[kmgt])(?P<binary>i)?)?b?\s*"
)
_POWERS = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", help="the case file (TOML)")
    add(
        "--observed",
        type=Path,
        required=True,
        metavar="DATA",
        help="a result, a folder of shots, or a SEG-Y or SU file",
    )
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
    case, communicator = options.load_on_all_ranks(args.case)
    memory = None if args.memory is None else _parse_size(args.memory)
    hardware = options.hardware(args)
    verbose = not args.quiet
    with communicator.aborting_on_error(), ExitStack() as stack:
        with communicator.sharing_errors():
            if args.output.resolve() in (Path(args.case).resolve(), args.observed.resolve()):
                raise InputError(f"{args.output} is an input: name another file for the kernels")
            if communicator.is_root:
                staging = stack.enter_context(staged(args.output, args.overwrite, None))
                draft = staging.claim(args.output)
            differentiation.refuse(case)
            quantity, gathers = _read_observed(args, case)
            each_source = args.each_source or min(len(gathers), len(case.sources)) > 1
            case = _recording(case, quantity, gathers[0].interval)
            if each_source:
                shots = [shot_case(case, k) for k in range(len(case.sources))]
            else:
                shots = [fired_together(case)]
            problem = discretise(case)
            misfits = []
            for k, gather in enumerate(fitting.match_shots(problem, case, gathers, each_source)):
                with within(f"{args.observed}, shot {k}" if each_source else str(args.observed)):
                    misfit = fitting.match_traces(
                        problem, shots[k], gather, quantity, args.component
                    )
                misfits.append(misfit)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the gradient gives them
            comm = None if each_source else communicator.comm
            plan = check(case, speed_range=(1, 1), comm=comm, **hardware)
        kernels = SensitivityKernels(case, problem.mesh)
        derivatives = gradient(
            kernels.case,
            lambda result, shot=0: misfits[shot](result),
            plan=plan,
            each_source=each_source,
            memory=memory,
            progress=verbose,
            comm=communicator.comm,
            cuda_aware_mpi=args.cuda_aware_mpi,
            **hardware,
        )
        with communicator.sharing_errors():
            if communicator.is_root:
                _write(draft, problem, shots, quantity, kernels, derivatives)
    traces = sum(misfit.rows.size for misfit in misfits)
    summary = f"misfit {derivatives.value:.6g} in {quantity}, over {traces:,} traces"
    report(communicator, verbose, f"{args.output}: {summary}")
    return 0


def _read_observed(args: argparse.Namespace, case: Case) -> tuple[str, list[Gather]]:
    """Return the quantity to compare, such as "velocity" or "fibres[0].strain", and the shots."""
    fibre = args.fibre
    if fibre is None and not (case.receivers or case.spread):
        fibre = "0"
    default = "displacement" if fibre is None else "strain"
    quantity, gathers = observed.read(args.observed, args.quantity, default, fibre)
    if any(round(gather.interval / gathers[0].interval, 9) != 1 for gather in gathers):
        raise InputError(f"the shots in {args.observed} differ in their time.interval")
    if not checks.number("--scale", args.scale):
        raise InputError("--scale = 0 would leave nothing of the data")
    gathers = [replace(gather, values=args.scale * gather.values) for gather in gathers]
    if fibre is None:
        return checks.choice("quantity", quantity, QUANTITIES), gathers
    quantity = checks.choice("a fibre's quantity", quantity, FIBRE_QUANTITIES)
    return f"fibres[{_fibre_number(case, fibre)}].{quantity}", gathers


def _fibre_number(case: Case, label: str) -> int:
    """Return the number of the fibre that has this name, or else this number."""
    numbers = {str(k): k for k in range(len(case.fibres))}
    numbers |= {fibre.name: k for k, fibre in enumerate(case.fibres) if fibre.name}
    return numbers[checks.choice("fibre", label, numbers)]


def _recording(case: Case, quantity: str, interval: float) -> Case:
    """Return the case that records a quantity at this interval, without snapshots or energy."""
    quantities = [quantity] if quantity in QUANTITIES else case.output.quantities
    output = replace(case.output, quantities=quantities, energy=False)
    return replace(case, time=replace(case.time, interval=interval), output=output, snapshots=None)


def _write(
    path: Path,
    problem: DiscreteProblem,
    shots: list[Case],
    quantity: str,
    kernels: SensitivityKernels,
    derivatives: Gradient,
) -> None:
    """Write the gradient file. A receiver that several shots share is listed once."""
    by_place = {(r.x, r.z, r.depth): r for shot in shots for r in shot.receivers}
    sources = place_points(problem, "sources", problem.case.sources)
    receivers = place_points(problem, "receivers", list(by_place.values()))
    with h5py.File(path, "w") as file:
        gradient_file.describe(file, problem, sources, receivers)
        file.attrs.update(misfit=derivatives.value, quantity=quantity, shots=len(shots))
        by_area = kernels.by_area(derivatives)
        flagged = {name: (values, name not in ABSOLUTE) for name, values in by_area.items()}
        gradient_file.write_kernels(file, kernels.x, kernels.z, flagged)
        for key, (values, model) in kernels.by_parameter(derivatives).items():
            gradient_file.write_derivative(file, key, values, model)
        for k, source in enumerate(derivatives.sources):
            for name, values in source.items():
                gradient_file.write_derivative(file, Key("sources", k, name), values)


def _parse_size(text: str) -> float:
    """Return the bytes in a size such as 500MB, 8GiB or 2e9."""
    match = _SIZE.fullmatch(text.lower())
    if not match:
        raise InputError(f"--memory = {text!r} must be a size, such as 500MB or 8GB")
    base = 1024 if match["binary"] else 1000
    return checks.positive("--memory", float(match["number"]) * base ** _POWERS[match["prefix"]])
