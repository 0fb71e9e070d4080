"""The operator that `jacobian` returns."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gpu_elastic import checks
from gpu_elastic.acquisition.quantities import recorded_by
from gpu_elastic.adjoint.linearised import Linearised
from gpu_elastic.arrays import Array
from gpu_elastic.parameters.names import chosen, named
from gpu_elastic.workflows import api
from gpu_elastic.workflows.derivatives.differentiation import (
    Differentiation,
    ShotDerivative,
    recorded,
)
from gpu_elastic.workflows.shots.loop import ShotTask, merged


class Jacobian(LinearOperator):
    """The Jacobian of a case's traces with respect to some parameters, as `jacobian` returns it.

    ``J @ x`` is the first-order change of the traces for a change x of the parameters, and
    ``J.T @ y`` is the gradient of ``y @ traces``. It keeps the forward field of at most one shot,
    so a product runs the other shots again. Under MPI, all ranks must take part in every product.

    Attributes:
        parameters: The case's own values of the parameters, as one vector in SI units.
        data: The case's own traces, as one vector in SI units.
        shapes: For each shot, the shape of each quantity within ``data``.
        shape: The sizes of ``data`` and of ``parameters``.

    Examples:
        The dot-product test:

        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[ge.Layer(bottom=-400.0, material=rock)]),
        ...     time=ge.Time(end=0.5, interval=0.005),
        ...     sources=[ge.Force(x=100.0, z=-200.0, force=(0.0, 1e6), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(x=400.0, depth=0.0)],
        ... )
        >>> J = ge.jacobian(case, ["layers[0].vp", "layers[0].vs"])
        >>> x, y = J.parameters, J.data
        >>> x.tolist()
        [3500.0, 2000.0]
        >>> round(float(y @ (J @ x) / (x @ (J.T @ y))), 6)
        1.0
    """

    def __init__(
        self,
        differentiation: Differentiation,
        parameters: str | Sequence[str],
        quantities: str | Sequence[str] | None,
    ) -> None:
        self._differentiation = differentiation
        self._communicator = differentiation.shots.communicator
        available = recorded_by(differentiation.shots.case)
        quantities = available[0] if quantities is None else quantities
        self._quantities = chosen("quantities", quantities, available)
        traced = differentiation.parameters
        self._keys = named(traced, parameters)
        values = [traced.in_user_order(key, traced.value(key)) for key in self._keys]
        self._parameter_shapes = [array.shape for array in values]
        self._on_tape: dict[int, Linearised] = {}  # at most one shot, by its number
        self._last_shot: int | None = None

        traces = self._traces(self._forward)
        self.shapes = [[array.shape for array in shot] for shot in traces]
        self.parameters = _flatten(values)
        self.data = _flatten(chain(*traces))
        super().__init__(np.dtype(float), (self.data.size, self.parameters.size))

    def _matvec(self, x: Array) -> Array:
        parts = _unflatten(x, self._parameter_shapes)
        changes = self._differentiation.parameters.changes(
            dict(zip(self._keys, parts, strict=True))
        )
        with api.protected(self._communicator):
            traces = self._traces(lambda k: self._linearised(k).jvp(changes, self._quantities))
            return _flatten(chain(*traces))

    def _rmatvec(self, y: Array) -> Array:
        differentiation = self._differentiation
        parts = iter(_unflatten(y, list(chain(*self.shapes))))
        weights = [{name: next(parts) for name in self._quantities} for _ in self.shapes]

        def adjoint(number: int) -> ShotDerivative:
            return differentiation.adjoint(self._linearised(number), weights[number])

        with api.protected(self._communicator):
            differentiation.clear()
            self._for_each_shot(adjoint, lambda _, derivative: differentiation.add(derivative))
            derivatives = differentiation.total()
            return _flatten(derivatives[key] for key in self._keys)

    def _for_each_shot(
        self, run: Callable[[int], Any], collect: Callable[[int, Any], None]
    ) -> None:
        """Run and collect this rank's shots, beginning with the one that came last before.

        That one may still be on the tape. Workers take the same order, so that the sums agree.
        """

        def collect_and_note(number: int, outcome: Any) -> None:
            self._last_shot = number
            collect(number, outcome)

        task = ShotTask(lambda number, _: run(number), collect_and_note)
        self._differentiation.run(task, first=self._last_shot)

    def _traces(self, run: Callable[[int], list[Array]]) -> list[list[Array]]:
        """Return the quantities that ``run`` gives for each shot, on every rank."""
        by_shot: dict[int, list[Array]] = {}
        self._for_each_shot(run, by_shot.__setitem__)
        if not self._differentiation.communicator.is_root:
            by_shot.clear()
        return list(merged(self._communicator, by_shot).values())

    def _linearised(self, number: int) -> Linearised:
        """Return a shot's Jacobian. The shot is run again unless it is on the tape."""
        if number not in self._on_tape:
            self._forward(number)
        return self._on_tape[number]

    def _forward(self, number: int) -> list[Array]:
        """Run a shot onto the tape, and return its quantities on the grid's root rank."""
        self._on_tape.clear()  # first, in case the run is interrupted
        result, self._on_tape[number] = self._differentiation.forward(number)
        return [recorded(result, name) for name in self._quantities] if result else []


def _flatten(arrays: Iterable[Array]) -> Array:
    """Return arrays as one vector in float64."""
    return np.concatenate([np.ravel(array) for array in arrays]).astype(float)


def _unflatten(vector: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Check a user's vector, and return it as arrays of these shapes."""
    vector = checks.array("the vector", np.ravel(vector), 1)
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = np.split(vector, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
