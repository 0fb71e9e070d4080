"""The operations that only the adjoint pass has: sums of fields, and their correlations."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.operations import Operation
from gpu_elastic.backends.base.products import Axpy, Rectangle
from gpu_elastic.backends.base.protocol import Area, Launch, Update
from gpu_elastic.stepping.active_region import ActiveRegion
from gpu_elastic.stepping.sweeps import Sweeps


class StiffnessSums(NamedTuple):
    """The planes that gather the derivative with respect to a slab's entries of K, or of K_Q.

    Attributes:
        start: their first place in the state.
        change: in a tangent run, the index of the medium that holds the change in those entries.
    """

    start: int
    change: int | None = None


class FieldProducts:
    """The pointwise operations of one adjoint engine, each with its transpose."""

    def __init__(self, sweeps: Sweeps) -> None:
        self.sweeps = sweeps
        self.engine = sweeps.engine
        self.storage = sweeps.engine.system.storage
        self.products = sweeps.engine.products
        self.chain = cache(self._chain)
        self.damp = cache(self._damp)
        self.refresh = cache(self._refresh)

    def correlate(
        self,
        factor: float,
        x: Register,
        y: Register,
        rectangles: Sequence[tuple[Rectangle, StiffnessSums]],
        region: ActiveRegion | None,
    ) -> Operation:
        """Add to some sums the derivative of factor x.K y, where y is a forward field.

        The halos of x must be filled, and the differences of y must be zero off the ``rectangles``.
        Transposed, x gains the force that the change in K exerts on y.
        """

        def apply() -> list[Launch]:
            launches = []
            for rectangle, sums in rectangles:
                areas = [Area(*rectangle)]
                for area in region.within(areas, self.storage.slabs) if region else areas:
                    part = Rectangle(area.slab, area.rows, area.columns or rectangle.columns)
                    launches += self.products.correlate(factor, x, y, part, sums.start)
            return launches

        def transpose() -> list[Launch]:
            changes = {rectangle.slab: sums.change for rectangle, sums in rectangles}
            areas = [Area(k, self.sweeps.whole[k].rows, medium=m) for k, m in changes.items()]
            return self.engine.sweep(Update.ADD, -factor, areas, y, x)

        return Operation(apply, transpose)

    def _chain(self, *terms: Axpy, count: int = 0) -> Operation:
        """Some terms in order, on whole fields or ``count`` places. Each z is a forward field."""
        transposed = []
        for y, factor, x, z, keep in reversed(terms):
            if factor:
                transposed.append(Axpy(x, factor, y, z))
            if keep != 1:
                transposed.append(Axpy(y, 0.0, y, keep=keep))
        count = count or self.storage.size
        return Operation(
            lambda: self.products.chain(terms, count),
            lambda: self.products.chain(transposed, count),
        ).cached()

    def _damp(self, factor: float, source: Register, target: Register) -> Operation:
        """target += factor M^-1 C source, where C is the dissipation of the absorbing layers."""
        return Operation(
            lambda: self.sweeps.refresh(source) + self.products.damp(factor, source, target),
            lambda: self.sweeps.refresh(target) + self.products.damp(factor, target, source),
        ).cached()

    def _refresh(self, register: Register) -> Operation:
        """Fill a register's ghosts and halos. That changes no unknown, so it has no transpose."""
        return Operation(lambda: self.sweeps.refresh(register), list).cached()
