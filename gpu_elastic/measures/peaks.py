"""Peak ground motion."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.exports import tables
from gpu_elastic.formats.motion_units import QUANTITIES
from gpu_elastic.measures.measure import OUTCROP, AtReceivers
from gpu_elastic.measures.shaking import Shaking, peak
from gpu_elastic.results.result import Result


@dataclass(frozen=True, eq=False)
class Peaks(AtReceivers):
    """The largest magnitudes, as (receiver, component), in m, m/s and m/s^2.

    ``outcrop`` has the same for bare bedrock, by quantity, as (component,). It is empty without
    a plane wave.
    """

    displacement: Array
    velocity: Array
    acceleration: Array
    outcrop: dict[str, Array]

    def columns(self) -> Iterator[tuple[str, Iterable[object]]]:
        extra = bool(self.outcrop)
        yield "name", [*map(tables.bracketed, self.names), *[OUTCROP] * extra]
        yield "x", [*self.x, *[""] * extra]
        yield "z", [*self.z, *[""] * extra]
        for quantity in QUANTITIES:
            rows = getattr(self, quantity)
            rows = np.vstack([rows, self.outcrop[quantity]]) if extra else rows
            for component, values in zip(self.components, rows.T, strict=True):
                yield f"pg{quantity[0]}_{component}", values


def peak_motion(
    result: Result, *, receivers: Sequence[str] | None = None, component: str | None = None
) -> Peaks:
    """The peak displacement, velocity and acceleration of each receiver and component.

    Peaks between the samples count. A quantity that was not recorded is differentiated from one
    that was.

    Args:
        receivers: their names. The default is all.
        component: only this one.
    """
    shaking = Shaking(result, receivers, component)
    shaking.warn_if_coarse()
    peaks, outcrop = shaking.labels(), {}
    for order, quantity in enumerate(QUANTITIES):
        peaks[quantity] = shaking.peaks(order)
        if shaking.has_outcrop:
            outcrop[quantity] = peak(shaking.outcrop(order))
    return Peaks(**peaks, outcrop=outcrop)
