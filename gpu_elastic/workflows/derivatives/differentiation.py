"""What gradients and Jacobians share: one set-up, shots that run onto a tape, and their sum."""

import importlib
import math
import os
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpu_elastic import checks
from gpu_elastic.acquisition.quantities import fibre_of, recorded_by
from gpu_elastic.adjoint import coefficients
from gpu_elastic.adjoint.linearised import Linearised
from gpu_elastic.adjoint.run import AdjointRun, storage_of
from gpu_elastic.adjoint.tape import START_FRAMES, Tape
from gpu_elastic.arrays import Array
from gpu_elastic.backends.base import host
from gpu_elastic.errors import InputError
from gpu_elastic.limits import size_text
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES, Dirichlet, Initial
from gpu_elastic.model.points import PlaneWave
from gpu_elastic.parameters.traced import Key, Parameters, altered
from gpu_elastic.results.result import Result
from gpu_elastic.resuming.functions import FunctionSketches
from gpu_elastic.solver.building import on_one_thread
from gpu_elastic.solver.decisions import UNDECIDED, Decisions
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.solver.shot import Shot, unit_for
from gpu_elastic.timing.warp_conditions import why_no_warp
from gpu_elastic.tracing import Sums
from gpu_elastic.workflows.reporting.plan import Plan, decisions_of
from gpu_elastic.workflows.running.job import set_up
from gpu_elastic.workflows.running.loop import execute
from gpu_elastic.workflows.running.recorder import Recorder
from gpu_elastic.workflows.running.stopping import StopSignal
from gpu_elastic.workflows.shots import worker_pool
from gpu_elastic.workflows.shots.loop import ShotLoop, ShotTask

AT_REST = 1e-5  # of the peak
FREE_SHARE = 0.5  # of the free memory, that the forward field may take by default
# What starting the workers costs: this share of a shot, mostly for the fresh pages of their tapes,
# and the time of so many point-steps.
START_SHOTS = 0.7
START_POINT_STEPS = 5e5
# The last tape on the host, while its plan lives. Fresh pages can cost more than the run itself.
_SPARE: WeakKeyDictionary[Decisions, Array] = WeakKeyDictionary()


class ShotDerivative(NamedTuple):
    """The derivative of one shot's part of an objective, before the chain rule through the grid.

    Attributes:
        direct: the part that reaches the parameters through the sources and the receivers.
        by_coefficients: the derivative with respect to each slab's coefficients.
    """

    direct: dict[Key, Array]
    by_coefficients: list[Array]


class Differentiation:
    """A case that is set up for derivatives. All ranks must call its methods.

    Attributes:
        shots: the loop over its shots.
        parameters: what the derivatives are taken with respect to.
        tape: the forward field of the last shot that this process ran.
        workers: the number of shots that run at once, each onto a tape of its own.
    """

    def __init__(
        self, shots: ShotLoop, plan: Plan | None, memory: float | None, hardware: Hardware
    ) -> None:
        case = shots.case
        self.shots = shots
        self.communicator = communicator = shots.grid_communicator
        with shots.sharing_errors():
            refuse(case)
            memory = None if memory is None else checks.positive("memory", memory)
            self._decisions = decisions = UNDECIDED if plan is None else decisions_of(plan, case)
            self.parameters = Parameters(altered(case, checkpoint=None))
            with communicator.sharing_errors():
                problem = decisions.discretise(self.parameters.case)
            verbose = shots.communicator.is_root
            self.solver, self.plan = set_up(
                problem, hardware, communicator, verbose, False, decisions
            )
            self._allocate_tape(memory)
        self.functions = FunctionSketches(self.solver.problem, self.solver.steps, communicator)
        self._adjoint: AdjointRun | None = None
        self._process_id = os.getpid()
        self.clear()

    def run(self, task: ShotTask, **options: Any) -> None:
        """Do a task for every shot, with the ``options`` of `ShotLoop.run`."""
        if not worker_pool.may_fork():  # a Jacobian may be used from another thread
            self.workers = 1
        self.shots.run(task, self.workers, **options)

    def forward(self, number: int, progress: bool = False) -> tuple[Result | None, Linearised]:
        """Run a shot onto the tape. Return its result (on the root rank) and its Jacobian."""
        if self._process_id != os.getpid():
            self._adapt_to_fork()
        case, source_numbers = self.shots.shot(number)
        with self.communicator.sharing_errors():
            acquisition = self.solver.acquisition.of_shot(case)
        shot = Shot(self.solver, acquisition)
        case = altered(case, checkpoint=None)
        recorder = _SampleRecorder(case, shot, self.plan, self.functions, None)
        recorder.samples = []
        shot.resume(0, _fixed_unit(shot))
        with self.tape.first_pass(shot):
            execute(recorder, StopSignal(), progress)
        result = samples = None
        if self.communicator.is_root:
            result = Result(recorder.memory)
            samples = np.concatenate(recorder.samples)
        return result, Linearised(shot, self.tape, samples, self.parameters, source_numbers)

    def adjoint(self, shot: Linearised, weights: dict[str, Array]) -> ShotDerivative:
        """Return the derivative of the sum of some of a shot's quantities times ``weights``."""
        self._adjoint = self._adjoint or AdjointRun(self.solver)
        sums: Sums = {}
        by_coefficients = shot.vjp(weights, self._adjoint, sums)
        direct = {key: sums[node] for key, node in self.parameters.nodes.items() if node in sums}
        return ShotDerivative(direct, by_coefficients)

    def clear(self) -> None:
        """Start a new sum over shots."""
        self._sums: Sums = {}
        self._by_coefficients: list[Array] = []

    def add(self, derivative: ShotDerivative) -> None:
        """Add a shot's derivative to the sum, which takes over its arrays."""
        for key, values in derivative.direct.items():
            node = self.parameters.nodes[key]
            values += self._sums.get(node, 0.0)
            self._sums[node] = values
        for values, total in zip(derivative.by_coefficients, self._by_coefficients, strict=False):
            values += total
        self._by_coefficients = derivative.by_coefficients

    def total(self) -> dict[Key, Array]:
        """Return the sum over the shots of all ranks, for each parameter, and clear it."""
        media = self.solver.engine.system.slab_media
        step = self.solver.time_step
        for medium, weights in zip(media, self._by_coefficients, strict=False):
            coefficients.to_parameters(medium, self.parameters, step, weights, self._sums)
        derivatives = self.parameters.arrays(self._sums)
        self.clear()
        return {key: self.shots.communicator.sum(values) for key, values in derivatives.items()}

    def close(self) -> None:
        """Leave the tape's memory to the next gradient with a plan. Nothing may follow."""
        on_host = not self.solver.resources.backend.on_device
        if self._decisions.planned_for and on_host and self.workers == 1:
            _SPARE[self._decisions] = self.tape.buffer

    def _allocate_tape(self, memory: float | None) -> None:
        """Make the tape and choose the workers, within ``memory`` bytes for all forward fields."""
        solver = self.solver
        backend = solver.resources.backend
        spare = next(iter(_SPARE.values()), None)
        _SPARE.clear()
        free = backend.free_memory()
        if backend.on_device:
            spare = None
        else:
            free //= self.communicator.local_size
        if spare is not None:
            free += spare.nbytes
        adjoint_bytes = solver.resources.memory(storage_of(solver))
        with self.communicator.sharing_errors():
            if adjoint_bytes > free:
                raise InputError(
                    f"the gradient needs {size_text(adjoint_bytes)} of memory beside the run's own "
                    f"and the forward field, but {size_text(free)} are free"
                )
        free -= adjoint_bytes
        self._budget = min(memory, 0.95 * free) if memory else FREE_SHARE * free
        self.tape = Tape(solver, self._budget, spare)
        self.workers = 1 if backend.on_device else self._worker_count(adjoint_bytes)
        if self.workers > 1:  # each fills its own copy, so this process needs no pages
            self.tape = Tape(solver, self._budget)
            self._import_for_workers()

    def _worker_count(self, adjoint_bytes: int) -> int:
        """Return how many shots to run at once: 1, unless whole tapes fit and that saves time."""
        tape = self.tape
        shots = self.shots.count
        points = self.solver.problem.mesh.points
        cores = int(self.solver.resources.hardware.threads or host.cores())
        tape_bytes = (START_FRAMES + tape.count) * tape.size * tape.buffer.itemsize
        most = min(shots, int(self._budget // tape_bytes))
        workers = worker_pool.processes(points, most, cores, tape_bytes + adjoint_bytes)
        # Both times are in units of one shot on one thread.
        start = START_SHOTS + START_POINT_STEPS / (points * tape.count)
        time_with_workers = start + math.ceil(shots / workers)
        useful_threads = math.hypot(1, points / worker_pool.POINTS_PER_THREAD)
        time_with_threads = shots / min(cores, useful_threads)
        return workers if time_with_workers < time_with_threads else 1

    def _import_for_workers(self) -> None:
        """Import the slow modules that shots load on demand, or every new worker would do so."""
        importlib.import_module("scipy.special")  # for the time warp
        if self.solver.problem.mesh.lossy:
            importlib.import_module("scipy.signal")
        if any(key.name == "wavelet" for key in self.parameters.originals):
            importlib.import_module("scipy.interpolate")

    def _adapt_to_fork(self) -> None:
        """Give this worker process engines of its own."""
        self.solver = on_one_thread(self.solver)  # a fork inherits no more
        self.tape = Tape(self.solver, self._budget, self.tape.buffer)
        self._adjoint = None
        self._process_id = os.getpid()


class _SampleRecorder(Recorder):
    """A recorder that also keeps all that the engine sampled, for the traces' derivatives."""

    samples: list[Array]

    def record_traces(self, increments: Array) -> None:
        self.samples.append(increments)
        super().record_traces(increments)


def recorded(result: Result, name: str) -> Array:
    """Return a result's quantity by a name such as "velocity" or "fibres[0].strain"."""
    fibre = fibre_of(name)
    owner = result if fibre is None else result.fibres[fibre]
    return getattr(owner, name.rpartition(".")[2])


def refuse(case: Case) -> None:
    """Refuse a case that records nothing, or depends on its materials in an untraced way."""
    obstacles = [
        f"sources[{k}] is a plane wave"
        for k, source in enumerate(case.sources)
        if isinstance(source, PlaneWave)
    ]
    if case.initial != Initial():
        obstacles.append("there is an initial field")
    for side in SIDES:
        if isinstance(getattr(case.boundaries, side), Dirichlet):
            obstacles.append(f"boundaries.{side} prescribes a displacement")
    if obstacles:
        raise InputError(
            f"{obstacles[0]}, through which no derivative is taken. The waves must come from "
            "forces, moments, body forces or tractions"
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


def _fixed_unit(shot: Shot) -> float:
    """Return a `Shot.unit` that suits the whole run, so that all frames of the tape share it."""
    steps = np.arange(-1, shot.solver.steps + 1)

    def largest_load(steps: Array) -> float:
        return float(abs(shot.source_map.at(steps)).max(initial=0.0))

    with shot.communicator.sharing_errors():
        parts = np.array_split(steps, math.ceil(steps.size / (16 * shot.chunk)))
        peak = max(map(largest_load, parts))
        initial = largest_load(steps[:3])
    peak, initial = np.max(shot.communicator.gather((peak, initial)), axis=0)
    # Without the warp, the start is softened by an iteration that has no transpose.
    reason = why_no_warp(shot.solver.problem.case) if shot.solver.clock.softening else ""
    if reason and initial > AT_REST * peak:
        raise InputError(
            f"{reason}, so for a derivative every load must start from rest, but one is at "
            f"{initial / peak:.1e} of the peak at t = 0. Delay it, or set grid.order = 6"
        )
    return unit_for(peak)
