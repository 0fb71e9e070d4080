"""The gradient of an objective by a case's parameters."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.acquisition.quantities import recorded_by
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.model.case import Case
from gpu_elastic.model.shots import fired_together, shot_case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.parameters.traced import Key
from gpu_elastic.results.result import Result
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.workflows import api
from gpu_elastic.workflows.derivatives.differentiation import Differentiation, recorded
from gpu_elastic.workflows.reporting.plan import Plan


@dataclass(frozen=True, eq=False)
class Gradient:
    """An objective's ``value``, and its derivative by each parameter, in SI units.

    ``layers``, ``bodies`` and ``sources`` have a dictionary for each of the case's own, by the
    parameter's name. A number has a number, and a `Gridded` or a `Sampled` wavelet an array like
    the ``values`` that it was made from. A function has no entry. ``g["layers[1].vs"]`` is
    ``g.layers[1]["vs"]``.
    """

    value: float
    layers: list[dict[str, Any]] = field(repr=False)
    bodies: list[dict[str, Any]] = field(repr=False)
    sources: list[dict[str, Any]] = field(repr=False)

    def __getitem__(self, name: str) -> Any:
        groups = {"layers": self.layers, "bodies": self.bodies, "sources": self.sources}
        own = {
            str(Key(group, number, key)): value
            for group, owners in groups.items()
            for number, owner in enumerate(owners)
            for key, value in owner.items()
        }
        return own[name]


def gradient(
    case: Case,
    objective: Callable[..., tuple[float, Any]],
    *,
    plan: Plan | None = None,
    each_source: bool = False,
    memory: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    device: int | None = None,
    progress: bool = False,
    comm: Any = None,
    cuda_aware_mpi: bool = False,
) -> Gradient:
    """The exact derivative of ``objective(run(case, plan=plan))`` by the case's parameters.

    Args:
        objective: from a `Result` to its value, and its derivative by each sample of
            ``result.displacement``. For other quantities that is a dictionary, with keys such as
            "pressure" or "fibres[0].strain".
        plan: what `check` returned. By default it is the case's own.
        each_source: fire each source alone, and sum over these shots. The objective is then
            called with the result and the shot's number.
        memory: the most bytes, on each rank, for the forward field. What does not fit is computed
            again. The default is half of what is free.
        comm: an mpi4py communicator. Its ranks share out the shots, or else the grid, and then
            only rank 0 calls the objective. All get the gradient.

    Other arguments are as in `run`.
    """
    communicator = Communicator(comm)
    with api.protected(communicator):
        checks.instance("case", case, Case)
        checks.function("objective", objective)
        each = checks.flag("each_source", each_source)
        case, count = case if each else fired_together(case), len(case.sources)
        if each and not count:
            raise InputError("sources is empty, so there is no shot to run")
        hardware, shots = Hardware(backend, threads, device, cuda_aware_mpi), communicator.single()
        if each:
            with communicator.sharing_errors():
                work = Differentiation(case, plan, memory, hardware, shots, communicator.is_root)
            value = 0.0
            with communicator.sharing_errors():
                for k in range(communicator.rank, count, communicator.size):
                    with within(f"shot {k}"):
                        value += _add(work, shot_case(case, k), [k], objective, (k,), False)
                    if progress:
                        print(f"shot {k}: done\n", end="", file=sys.stderr, flush=True)
        else:
            work = Differentiation(case, plan, memory, hardware, communicator, communicator.is_root)
            value = _add(work, case, range(count), objective, (), progress)
        found = gathered(case, sum(communicator.gather(value)), work.total(communicator))
        work.close()
        return found


def gathered(case: Case, value: float, arrays: dict[Key, Array]) -> Gradient:
    counts = {"layers": case.materials(), "bodies": case.bodies, "sources": case.sources}
    groups: dict[str, list[dict[str, Any]]] = {k: [{} for _ in own] for k, own in counts.items()}
    for (group, number, name), values in arrays.items():
        groups[group][number][name] = np.array(values) if values.ndim else float(values)
    return Gradient(value, **groups)


def _add(
    work: Differentiation,
    case: Case,
    numbers: Any,
    objective: Callable[..., Any],
    arguments: tuple[int, ...],
    progress: bool,
) -> float:
    """One shot. Its value counts on the leader alone."""
    (result, shot), value = work.shoot(case, numbers, progress), 0.0
    weights: dict[str, Array] = {}
    with work.communicator.sharing_errors():
        if result is not None:
            value, weights = _checked(objective(result, *arguments), result, recorded_by(case))
    work.add(shot, weights)
    return value


def _checked(returned: Any, result: Result, names: list[str]) -> tuple[float, dict[str, Array]]:
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise InputError(
            f"the objective returned {checks.shown(returned)}, not its value and its derivative"
        )
    value, given = returned
    if not isinstance(given, Mapping):
        given = {"displacement": given}
    weights = {}
    for name, values in given.items():
        if name not in names:
            raise InputError(
                f"the objective gave a derivative by {checks.shown(name)}, but the case records "
                f"{', '.join(names)}. Return a dictionary with some of those keys"
            )
        shape, key = recorded(result, name).shape, f"the objective's derivative by {name}"
        if np.shape(values) != shape:
            raise InputError(f"{key} has shape {np.shape(values)}, but {name} has {shape}")
        weights[name] = checks.array(key, values, len(shape))
    return checks.number("the objective's value", value), weights
