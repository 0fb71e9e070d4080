"""What gradients and Jacobians share: one set-up, and shots that are run onto a tape."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from gpu_elastic import checks
from gpu_elastic.acquisition.quantities import fibre_of, recorded_by
from gpu_elastic.adjoint import coefficients
from gpu_elastic.adjoint.linearised import Linearised
from gpu_elastic.adjoint.run import AdjointRun, storage_of
from gpu_elastic.adjoint.tape import Tape
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.limits import size_text
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES, Dirichlet, Initial
from gpu_elastic.model.points import PlaneWave
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.parameters.traced import Key, Parameters, altered
from gpu_elastic.results.result import Result
from gpu_elastic.resuming.functions import FunctionSketches
from gpu_elastic.solver.decisions import UNDECIDED, Decisions
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.solver.shot import Shot, unit_for
from gpu_elastic.timing.warp_conditions import unwarpable
from gpu_elastic.tracing import Sums
from gpu_elastic.workflows.reporting.plan import Plan, decisions_of
from gpu_elastic.workflows.running import loop
from gpu_elastic.workflows.running.job import set_up
from gpu_elastic.workflows.running.recorder import Recorder
from gpu_elastic.workflows.running.stopping import StopSignal

AT_REST = 1e-5  # of the peak
FREE_SHARE = 0.5  # of the free memory, that the forward field may take by default
# The last tape on the host, while its plan lives. Fresh pages can cost more than the run itself.
_SPARE: WeakKeyDictionary[Decisions, Array] = WeakKeyDictionary()


class Differentiation:
    """A case, set up once. `add` gathers its shots' derivatives. Collective."""

    def __init__(
        self,
        case: Case,
        plan: Plan | None,
        memory: float | None,
        hardware: Hardware,
        communicator: Communicator,
        verbose: bool,
    ) -> None:
        refuse(case)
        memory = None if memory is None else checks.positive("memory", memory)
        decisions = UNDECIDED if plan is None else decisions_of(plan, case)
        self.parameters, self.communicator = (
            Parameters(altered(case, checkpoint=None)),
            communicator,
        )
        with communicator.sharing_errors():
            problem = decisions.discretise(self.parameters.case)
        self.solver, self.plan = set_up(problem, hardware, communicator, verbose, False, decisions)
        spare = next(iter(_SPARE.values()), None)
        _SPARE.clear()
        spare = None if self.solver.resources.backend.on_device else spare
        self.tape = Tape(self.solver, self._budget(memory, spare), spare)
        self._decisions = decisions
        self.functions = FunctionSketches(self.solver.problem, self.solver.steps, communicator)
        self._sweep: AdjointRun | None = None
        self.clear()

    def clear(self) -> None:
        self.sums: Sums = {}
        self._weights: list[Array] = []

    def shoot(
        self, case: Case, numbers: Sequence[int], progress: bool = False
    ) -> tuple[Result | None, Linearised]:
        """Run a case that has the sources of those ``numbers``. Only the leader gets a result."""
        with self.communicator.sharing_errors():
            acquisition = self.solver.acquisition.of_shot(case)
        recorder = _Recorder(
            altered(case, checkpoint=None),
            Shot(self.solver, acquisition),
            self.plan,
            self.functions,
            None,
        )
        recorder.samples, shot = [], recorder.shot
        shot.resume(0, _unit(shot))
        with self.tape.first_pass(shot):
            loop.execute(recorder, StopSignal(), progress)
        is_root = self.communicator.is_root
        samples = np.concatenate(recorder.samples) if is_root else None
        result = Result(recorder.memory) if is_root else None
        return result, Linearised(shot, self.tape, samples, self.parameters, numbers)

    def add(self, shot: Linearised, weights: dict[str, Array]) -> None:
        """The derivative of the sum of some quantities times their ``weights``."""
        self._sweep = self._sweep or AdjointRun(self.solver)
        found = shot.vjp(weights, self._sweep, self.sums)
        for total, own in zip(self._weights, found, strict=False):
            own += total
        self._weights = found

    def total(self, communicator: Communicator) -> dict[Key, Array]:
        """All that the ranks of a team have added since `clear`, by parameter."""
        media, step = self.solver.engine.system.slab_media, self.solver.time_step
        for medium, weights in zip(media, self._weights, strict=False):
            coefficients.to_parameters(medium, self.parameters, step, weights, self.sums)
        own = self.parameters.arrays(self.sums)
        self.clear()
        return {key: communicator.sum(values) for key, values in own.items()}

    def close(self) -> None:
        """Leave the tape to the next gradient. Nothing may follow."""
        if self._decisions.planned_for and not self.solver.resources.backend.on_device:
            _SPARE[self._decisions] = self.tape.buffer

    def _budget(self, memory: float | None, spare: Array | None) -> float:
        """Bytes for the tape, once the second engine has its own."""
        backend, real = self.solver.resources.backend, self.solver.engine.system.dtype(0).itemsize
        free = backend.free_memory() // (1 if backend.on_device else self.communicator.local_size)
        free += 0 if spare is None else spare.nbytes
        needed = real * (storage := storage_of(self.solver)).total + real * storage.coefficients
        with self.communicator.sharing_errors():
            if needed > free:
                raise InputError(
                    f"the gradient needs {size_text(needed)} of memory beside the run's own and "
                    f"the forward field, but {size_text(free)} are free"
                )
        return min(memory, 0.95 * (free - needed)) if memory else FREE_SHARE * (free - needed)


class _Recorder(Recorder):
    """It also keeps all ``samples``."""

    samples: list[Array]

    def trace(self, increments: Array) -> None:
        self.samples.append(increments)
        super().trace(increments)


def recorded(result: Result, name: str) -> Array:
    """One of `quantities`."""
    fibre = fibre_of(name)
    return getattr(result if fibre is None else result.fibres[fibre], name.rpartition(".")[2])


def _unit(shot: Shot) -> float:
    """One for the whole run, so that all frames share it."""
    steps = np.arange(-1, shot.solver.steps + 1)
    with shot.communicator.sharing_errors():
        parts = np.array_split(steps, -(-steps.size // (16 * shot.chunk)))
        peak = max(float(abs(shot.source_map.at(part)).max(initial=0.0)) for part in parts)
        first = float(abs(shot.source_map.at(steps[:3])).max(initial=0.0))
    peak, first = np.max(shot.communicator.gather((peak, first)), axis=0)
    # Such a start is softened by an iteration, which is not transposed.
    why = unwarpable(shot.solver.problem.case) if shot.solver.clock.softening else ""
    if why and first > AT_REST * peak:
        raise InputError(
            f"{why}, so for a derivative every load must start from rest, but one is at "
            f"{first / peak:.1e} of the peak at t = 0. Delay it, or set grid.order = 6"
        )
    return unit_for(peak)


def refuse(case: Case) -> None:
    """What depends on the materials in ways that are not traced."""
    found = [
        f"sources[{k}] is a plane wave"
        for k, s in enumerate(case.sources)
        if isinstance(s, PlaneWave)
    ]
    found += ["there is an initial field"] * (case.initial != Initial())
    sides = (name for name in SIDES if isinstance(getattr(case.boundaries, name), Dirichlet))
    found += [f"boundaries.{name} prescribes a displacement" for name in sides]
    if found:
        raise InputError(
            f"{found[0]}, through which no derivative is taken. The waves must come from forces, "
            "moments, body forces or tractions"
        )
    if case.grid.accuracy:
        raise InputError(
            "grid.accuracy would change the grids with the model, so there is no derivative. "
            "State the points_per_wavelength that it needs"
        )
    if not recorded_by(case):
        raise InputError(
            "the case has no receivers or fibres, so there is nothing to differentiate"
        )
