"""One shot's run, with its derivative in both directions."""

from collections.abc import Sequence

import numpy as np

from gpu_elastic.acquisition.source_derivatives import LinearisedSources
from gpu_elastic.acquisition.traces import LinearisedTraces
from gpu_elastic.adjoint import coefficients
from gpu_elastic.adjoint.run import AdjointRun
from gpu_elastic.adjoint.tape import Tape
from gpu_elastic.arrays import Array
from gpu_elastic.errors import RunError
from gpu_elastic.parameters.traced import Parameters
from gpu_elastic.solver.shot import Shot
from gpu_elastic.tracing import Sums, jvp, vjp


class Linearised:
    """The Jacobian of a shot's traces with respect to the parameters. All ranks must use it.

    The shot has run onto the ``tape``. Only the root rank has its ``samples``. ``numbers`` are its
    sources' own among the ``parameters``.
    """

    def __init__(
        self,
        shot: Shot,
        tape: Tape,
        samples: Array | None,
        parameters: Parameters,
        numbers: Sequence[int],
    ) -> None:
        self.solver = solver = shot.solver
        self.communicator = shot.communicator
        self.receiver_map = shot.receiver_map
        self.unit = shot.unit
        self.tape = tape
        self.parameters = parameters
        timing = solver.clock, solver.warp
        self.sources = LinearisedSources(shot.acquisition.sources, *timing, parameters, numbers)
        self.traces = None
        if samples is not None:
            self.traces = LinearisedTraces(shot.receiver_map, *timing, samples, parameters)

    def vjp(self, weights: dict[str, Array], adjoint: AdjointRun, sums: Sums) -> list[Array]:
        """Multiply by the transpose, given the root rank's ``weights`` on some quantities.

        What does not pass through the grid's coefficients is added to the root rank's ``sums``. The
        derivative with respect to those coefficients is returned, for `coefficients.to_parameters`.
        """
        table = np.zeros(0)
        if traces := self.traces:
            vjp([(traces.quantity(name).node, values) for name, values in weights.items()], sums)
            table = sums.pop(traces.signals.node, np.zeros(traces.signals.shape))
        table = self.communicator.broadcast(table)
        receivers = adjoint.receiver_matrices(self.receiver_map)
        # The adjoint field is kept near 1, as the forward one is.
        gains = sum(abs(matrix).sum(axis=1) for matrix in receivers)
        size = self._largest(gains * abs(table).max(axis=0, initial=0.0))
        sources = adjoint.source_matrix(self.sources)
        by_loads = adjoint.run(self.tape, receivers, sources, table / size) * size
        if traces and by_loads.size:
            vjp([(self.sources.table.node, _finite(by_loads))], sums)
        by_coefficients = [values * (size * self.unit) for values in adjoint.weights()]
        with self.communicator.sharing_errors():
            return [_finite(values) for values in by_coefficients]

    def jvp(self, changes: Sums, names: Sequence[str]) -> list[Array]:
        """How much some quantities change, to first order, for ``changes`` in the parameters."""
        solver = self.solver
        planes = [
            coefficients.from_parameters(medium, self.parameters, solver.time_step, changes)
            for medium in solver.engine.system.slab_media
        ]
        table = jvp(changes, [self.sources.table.node])[0] / self.unit
        size = self._largest(table, *planes)
        tangent = AdjointRun(solver, [values / size for values in planes])
        receivers = tangent.receiver_matrices(self.receiver_map)
        sources = tangent.source_matrix(self.sources)
        signals = _finite(tangent.run(self.tape, receivers, sources, table / size))
        quantities = []
        if traces := self.traces:
            nodes = [traces.quantity(name).node for name in names]
            quantities = jvp(changes | {traces.signals.node: signals * (size * self.unit)}, nodes)
        return self.communicator.broadcast(quantities)

    def _largest(self, *arrays: Array) -> float:
        """The largest magnitude on any rank, or 1 if all are zero."""
        local = max(float(abs(values).max(initial=0.0)) for values in arrays)
        return max(self.communicator.gather(local)) or 1.0


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise RunError('the derivative stopped being finite. Try precision = "float64"')
    return values
