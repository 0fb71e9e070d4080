"""The gradient of an objective with respect to a case's parameters, by the adjoint method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.acquisition.quantities import recorded_by
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.case import Case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.parameters.traced import Key
from gpu_elastic.results.result import Result
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.workflows import api
from gpu_elastic.workflows.derivatives.differentiation import (
    Differentiation,
    ShotDerivative,
    recorded,
)
from gpu_elastic.workflows.reporting.plan import Plan
from gpu_elastic.workflows.shots.loop import ShotLoop, ShotTask
from gpu_elastic.workflows.shots.worker_pool import Caller


@dataclass(frozen=True, eq=False)
class Gradient:
    """The value of an objective, and its derivative with respect to each parameter of a case.

    `gradient` returns one. A derivative is in the objective's unit over the parameter's SI unit.
    It is a number for a number, and for a `Gridded` field or a `Sampled` wavelet an array like the
    ``values`` that it was made from. A parameter that is a function has no entry.
    ``g["layers[1].vs"]`` is another way to write ``g.layers[1]["vs"]``.

    Attributes:
        value: The objective's value, summed over the shots.
        layers: For each layer or `Block`, the derivatives by name, such as "vs" or "rho".
        bodies: The same for each body.
        sources: For each source, the derivatives with respect to its "force" or its moments, such
            as "xz", and its "wavelet" if that is `Sampled`.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[ge.Layer(bottom=-400.0, material=rock)]),
        ...     time=ge.Time(end=0.5, interval=0.005),
        ...     sources=[ge.Force(x=100.0, z=-200.0, force=(0.0, 1e6), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(x=400.0, depth=0.0)],
        ... )
        >>> g = ge.gradient(case, lambda r: ((r.displacement**2).sum() / 2, r.displacement))
        >>> sorted(g.layers[0]), g.sources[0]["force"].shape
        (['rho', 'vp', 'vs'], (2,))
        >>> g["layers[0].vs"] == g.layers[0]["vs"]
        True
    """

    value: float
    layers: list[dict[str, Any]] = field(repr=False)
    bodies: list[dict[str, Any]] = field(repr=False)
    sources: list[dict[str, Any]] = field(repr=False)

    def __getitem__(self, name: str) -> Any:
        """Return the derivative with respect to a parameter, by a name such as "layers[1].vs"."""
        by_name = {
            str(Key(group, number, parameter)): derivative
            for group in ("layers", "bodies", "sources")
            for number, derivatives in enumerate(getattr(self, group))
            for parameter, derivative in derivatives.items()
        }
        return by_name[name]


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
    """Return the gradient of a misfit with respect to the case's materials and sources.

    It is the exact derivative of ``objective(run(case, plan=plan))``, by the adjoint-state method.

    Args:
        case: The model and its acquisition. Its waves must come from forces, moments, body forces
            or tractions.
        objective: A function from a `Result` to the misfit and the adjoint source, which is the
            misfit's derivative with respect to each sample of ``result.displacement``. For other
            quantities the adjoint source is a dictionary, with keys such as "pressure" or
            "fibres[0].strain". It is always called in the caller's own process.
        plan: What `check` returned for a case of the same geometry. Give every model of an
            inversion the same one, so that the grids stay fixed. By default it is the case's own.
        each_source: Whether to fire each source alone, and sum over these shots. The objective is
            then called as ``objective(result, k)``, once for each shot k and in their order. By
            default all sources fire together.
        memory: The most bytes for the stored forward field, on each rank. What does not fit is
            computed again, with the same result. The default is half of the free memory.
        backend: "cuda", "cpu", "numpy", or "auto" (the default) for the first that works.
        threads: The most cores to use, as threads or as forked processes that each take whole
            shots. The result does not depend on it. The default is every core.
        device: The number of the GPU. By default the ranks of a node take its GPUs in turn.
        progress: Whether to print a progress bar, or a line for each shot, to standard error. The
            default is False.
        comm: An mpi4py communicator. Its ranks divide the shots with ``each_source``. Otherwise
            they divide the grid, and only rank 0 calls the objective. All must make this call, and
            all get the gradient. The default is this process alone.
        cuda_aware_mpi: Whether to hand MPI the GPU's memory, instead of staging it through the
            host. The default is False.

    Returns:
        The misfit and its derivatives.

    Raises:
        InputError: If the case has no derivative, the plan does not serve it, the memory is too
            little, or the objective returns something else than is described here.
        RunError: If a field stops being finite, or the process of a shot is killed.

    Examples:
        Twice the density gives half the motion, and so a quarter of this misfit. Its logarithmic
        derivative with respect to the density is therefore -2:

        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[ge.Layer(bottom=-400.0, material=rock)]),
        ...     time=ge.Time(end=0.5, interval=0.005),
        ...     sources=[ge.Force(x=100.0, z=-200.0, force=(0.0, 1e6), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(x=400.0, depth=0.0)],
        ... )
        >>> def objective(result):
        ...     residual = result.displacement  # less the observed traces
        ...     return (residual**2).sum() / 2, residual
        >>> g = ge.gradient(case, objective)
        >>> round(g.layers[0]["rho"] * rock.rho / g.value, 6)
        -2.0
    """
    communicator = Communicator(comm)
    with api.protected(communicator):
        shots = ShotLoop(case, communicator, each_source)
        checks.function("objective", objective)
        hardware = Hardware(backend, threads, device, cuda_aware_mpi)
        differentiation = Differentiation(shots, plan, memory, hardware)
        total = 0.0

        def run_shot(number: int, caller: Caller) -> tuple[float, ShotDerivative]:
            result, shot = differentiation.forward(number, progress and not each_source)
            with shots.grid_communicator.sharing_errors():
                value, weights = (0.0, {}) if result is None else caller.ask(result)
            return value, differentiation.adjoint(shot, weights)

        def evaluate(number: int, result: Result) -> tuple[float, dict[str, Array]]:
            returned = objective(result, number) if each_source else objective(result)
            return _checked(returned, result, recorded_by(shots.case))

        def add(_number: int, outcome: tuple[float, ShotDerivative]) -> None:
            nonlocal total
            value, derivative = outcome
            total += value
            differentiation.add(derivative)

        differentiation.run(ShotTask(run_shot, add, evaluate), progress=progress)
        value = sum(communicator.gather(total))
        derivatives = differentiation.total()
        differentiation.close()
        return _grouped(shots.case, value, derivatives)


def _grouped(case: Case, value: float, derivatives: dict[Key, Array]) -> Gradient:
    """Return the gradient, with each derivative under its layer, body or source."""
    groups: dict[str, list[dict[str, Any]]] = {
        "layers": [{} for _ in case.materials()],
        "bodies": [{} for _ in case.bodies],
        "sources": [{} for _ in case.sources],
    }
    for (group, number, name), values in derivatives.items():
        groups[group][number][name] = np.array(values) if values.ndim else float(values)
    return Gradient(value, **groups)


def _checked(returned: Any, result: Result, names: list[str]) -> tuple[float, dict[str, Array]]:
    """Return an objective's value and its adjoint sources by quantity, or refuse them."""
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise InputError(
            f"the objective returned {checks.shown(returned)}, not its value and its derivative"
        )
    value, derivatives = returned
    if not isinstance(derivatives, Mapping):
        derivatives = {"displacement": derivatives}
    weights = {}
    for name, values in derivatives.items():
        if name not in names:
            raise InputError(
                f"the objective gave a derivative by {checks.shown(name)}, but the case records "
                f"{', '.join(names)}. Return a dictionary with some of those keys"
            )
        shape = recorded(result, name).shape
        key = f"the objective's derivative by {name}"
        if np.shape(values) != shape:
            raise InputError(f"{key} has shape {np.shape(values)}, but {name} has {shape}")
        weights[name] = checks.array(key, values, len(shape))
    return checks.number("the objective's value", value), weights
