"""One shot's run, with its derivative in both directions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_elastic.adjoint import coefficients, hearing
from gpu_elastic.adjoint.driving import Driving
from gpu_elastic.adjoint.hearing import Hearing
from gpu_elastic.adjoint.parameters import Parameters
from gpu_elastic.adjoint.run import AdjointRun
from gpu_elastic.adjoint.tape import Tape
from gpu_elastic.arrays import Array
from gpu_elastic.errors import RunError
from gpu_elastic.solver.shot import Shot
from gpu_elastic.tracing import Sums, pull, push


class Linearised:
    """For a shot that has run onto the ``tape`` and returned these ``samples``. Collective.

    ``numbers`` are its sources' own among the ``parameters``. Only the leader has the samples.
    """

    def __init__(
        self,
        shot: Shot,
        tape: Tape,
        samples: Array | None,
        parameters: Parameters,
        numbers: Sequence[int],
    ) -> None:
        self.solver, self.communicator, self.tape, self.unit = (
            shot.solver,
            shot.communicator,
            tape,
            shot.unit,
        )
        solver, self.parameters = shot.solver, parameters
        sources: Any = solver.problem.filtered(solver.problem.case.sources)
        self.driving = Driving(solver, parameters, sources, numbers)
        self.hearing = None if samples is None else Hearing(solver, parameters, samples)

    def pull(self, weights: dict[str, Array], sweep: AdjointRun, sums: Sums) -> list[Array]:
        """From the derivative by some quantities, which the leader has, back to the parameters.

        What does not pass through the coefficients joins the leader's ``sums``. The derivative by
        those is returned, for `coefficients.pull_from`.
        """
        table = np.zeros(0)
        if heard := self.hearing:
            pull([(heard.quantity(name).node, own) for name, own in weights.items()], sums)
            table = sums.pop(heard.signals.node, np.zeros(heard.signals.shape))
        table, ports = self.communicator.broadcast(table), hearing.matrices(self.solver, sweep)
        # The adjoint field is kept near 1, as the forward one is.
        sizes = sum(abs(port).sum(axis=1) for port in ports) * abs(table).max(axis=0, initial=0.0)
        size = max(self.communicator.gather(float(np.max(sizes, initial=0.0)))) or 1.0
        by_loads = sweep.run(self.tape, ports, self.driving.matrix(sweep), table / size) * size
        if heard and by_loads.size:
            pull([(self.driving.table.node, _finite(by_loads))], sums)
        found = [own * (size * self.unit) for own in sweep.weights()]
        with self.communicator.sharing_errors():
            return list(map(_finite, found))

    def push(self, changes: Sums, names: Sequence[str]) -> list[Array]:
        """How much some quantities change, to first order, for the parameters' ``changes``."""
        solver, step = self.solver, self.solver.time_step
        media = solver.engine.system.own
        planes = [coefficients.push_onto(own, self.parameters, step, changes) for own in media]
        table = push(changes, [self.driving.table.node])[0] / self.unit
        largest = max(float(abs(own).max(initial=0.0)) for own in (table, *planes))
        size = max(self.communicator.gather(largest)) or 1.0
        sweep = AdjointRun(solver, [own / size for own in planes])
        ports, sources = hearing.matrices(solver, sweep), self.driving.matrix(sweep)
        signals = _finite(sweep.run(self.tape, ports, sources, table / size)) * (size * self.unit)
        found = []
        if heard := self.hearing:
            nodes = [heard.quantity(name).node for name in names]
            found = push(changes | {heard.signals.node: signals}, nodes)
        return self.communicator.broadcast(found)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise RunError('the derivative stopped being finite. Try precision = "float64"')
    return values
