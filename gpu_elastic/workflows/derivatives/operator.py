"""The operator that `jacobian` returns."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gpu_elastic import checks
from gpu_elastic.acquisition.quantities import recorded_by
from gpu_elastic.adjoint.linearised import Linearised
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.case import Case
from gpu_elastic.model.shots import fired_together, shot_case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.parameters.names import chosen, named
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.workflows import api
from gpu_elastic.workflows.derivatives.differentiation import Differentiation, recorded
from gpu_elastic.workflows.reporting.plan import Plan


class Jacobian(LinearOperator):
    """It holds the forward field of one shot, and runs any other again. Collective."""

    def __init__(
        self,
        case: Case,
        parameters: str | Sequence[str],
        quantities: str | Sequence[str] | None,
        plan: Plan | None,
        each_source: bool,
        memory: float | None,
        hardware: Hardware,
        communicator: Communicator,
    ) -> None:
        self._each, self._communicator = checks.flag("each_source", each_source), communicator
        checks.instance("case", case, Case)
        self._case = case = case if self._each else fired_together(case)
        if self._each and not case.sources:
            raise InputError("sources is empty, so there is no shot to run")
        with self._together():
            shots = communicator.single() if self._each else communicator
            self._work = work = Differentiation(
                case, plan, memory, hardware, shots, communicator.is_root
            )
        known = recorded_by(case)
        self._names = chosen("quantities", known[:1] if quantities is None else quantities, known)
        self._keys = named(work.parameters, parameters)
        given = [work.parameters.turned(key, work.parameters.value(key)) for key in self._keys]
        self._inputs = [values.shape for values in given]
        self._held: tuple[int, Linearised | None] = -1, None

        with self._together():
            own = {k: self._shoot(k) for k in self._mine()}
        data = self._joined(own if work.communicator.is_root else {})
        self.shapes = [[values.shape for values in shot] for shot in data]
        self.parameters, self.data = _flat(given), _flat([a for shot in data for a in shot])
        super().__init__(np.dtype(float), (self.data.size, self.parameters.size))

    def _matvec(self, x: Array) -> Array:
        parts = _split(checks.array("the vector", np.ravel(x), 1), self._inputs)
        changes = self._work.parameters.changes(dict(zip(self._keys, parts, strict=True)))
        with api.protected(self._communicator):
            with self._together():
                own = {k: shot.jvp(changes, self._names) for k, shot in self._shots()}
            return _flat([values for shot in self._joined(own) for values in shot])

    def _rmatvec(self, y: Array) -> Array:
        shapes, count = [shape for shot in self.shapes for shape in shot], len(self._names)
        parts = _split(checks.array("the vector", np.ravel(y), 1), shapes)
        with api.protected(self._communicator):
            self._work.clear()
            with self._together():
                for k, shot in self._shots():
                    self._work.add(shot, dict(zip(self._names, parts[k * count :], strict=False)))
            total = self._work.total(self._communicator)
            return _flat([total[key] for key in self._keys])

    def _together(self) -> AbstractContextManager[None]:
        """Shots need no other rank, so their errors must be shared."""
        return self._communicator.sharing_errors() if self._each else nullcontext()

    def _mine(self) -> range:
        communicator = self._communicator
        return (
            range(communicator.rank, len(self._case.sources), communicator.size)
            if self._each
            else range(1)
        )

    def _shots(self) -> Iterator[tuple[int, Linearised]]:
        """The one that is held comes first."""
        for k in sorted(self._mine(), key=lambda k: k != self._held[0]):
            if k != self._held[0]:
                self._shoot(k)
            assert self._held[1] is not None
            yield k, self._held[1]

    def _shoot(self, k: int) -> list[Array]:
        case, numbers = self._case, range(len(self._case.sources))
        self._held = -1, None  # should the run be interrupted
        result, shot = self._work.shoot(
            *((shot_case(case, k), [k]) if self._each else (case, numbers))
        )
        self._held = k, shot
        return [recorded(result, name) for name in self._names] if result else []

    def _joined(self, own: dict[int, list[Array]]) -> list[list[Array]]:
        """Every shot's arrays, from the ranks that have them."""
        shots = {k: arrays for part in self._communicator.gather(own) for k, arrays in part.items()}
        return [shots[k] for k in sorted(shots)]


def _flat(arrays: Sequence[Array]) -> Array:
    return np.concatenate([np.ravel(values) for values in arrays]).astype(float)


def _split(vector: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    parts = np.split(vector, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
