"""Peak ground motion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.exports import tables
from gpu_elastic.formats.motion_units import QUANTITIES
from gpu_elastic.measures.measure import OUTCROP, Column, ReceiverMeasure
from gpu_elastic.measures.motion import GroundMotion, peak
from gpu_elastic.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpu_elastic.plots.layout import NewFigure


@dataclass(frozen=True, eq=False)
class Peaks(ReceiverMeasure):
    """The peak ground motion at each receiver, as `peak_motion` returns it.

    Attributes:
        result: The result that was measured.
        names: The receivers' names.
        x: Their horizontal positions, in m.
        z: Their heights, in m.
        components: The components' names, such as "x" and "z".
        displacement: The peak ground displacement (PGD) in m, as (receiver, component).
        velocity: The peak ground velocity (PGV) in m/s, likewise.
        acceleration: The peak ground acceleration (PGA) in m/s^2, likewise.
        outcrop: The peaks on bare bedrock as (component,), under the keys "displacement",
            "velocity" and "acceleration". It is empty without a plane wave.
    """

    displacement: Array
    velocity: Array
    acceleration: Array
    outcrop: dict[str, Array]

    def columns(self) -> Iterator[Column]:
        """Yield the names, positions and peaks, with a row for each receiver and the outcrop."""
        names = [tables.bracketed(name) for name in self.names]
        x, z = list(self.x), list(self.z)
        if self.outcrop:
            names.append(OUTCROP)
            x.append("")
            z.append("")
        yield "name", names
        yield "x", x
        yield "z", z
        for quantity in QUANTITIES:
            rows = getattr(self, quantity)
            if self.outcrop:
                rows = np.vstack([rows, self.outcrop[quantity]])
            for component, values in zip(self.components, rows.T, strict=True):
                yield f"pg{quantity[0]}_{component}", values

    def _draw(self, new_figure: "NewFigure") -> "Figure":
        from gpu_elastic.plots import measures  # needs matplotlib

        values = {quantity: getattr(self, quantity) for quantity in QUANTITIES}
        return measures.peaks(new_figure, self, values, self.outcrop)


def peak_motion(
    result: Result, *, receivers: Sequence[str] | None = None, component: str | None = None
) -> Peaks:
    """Find the peak ground displacement, velocity and acceleration of each trace.

    A peak is the largest magnitude of one component, and may lie between samples. A quantity that
    was not recorded is differentiated from one that was.

    Args:
        result: The result of a run with receivers.
        receivers: The names of the receivers to use. The default is all.
        component: The one component to use: "x" or "z", or "y" for SH waves. The default is all.

    Returns:
        The `Peaks`, in m, m/s and m/s^2. Their ``save`` writes a table, and ``plot`` a picture.

    Raises:
        InputError: If the result has no such receivers or component, or too few samples.

    Examples:
        A plane S wave comes up through a layer of soil, which amplifies it.

        >>> import gpu_elastic as ge
        >>> soil = ge.Layer(bottom=-50.0, material=ge.Isotropic(vp=800.0, vs=400.0, rho=2000.0))
        >>> rock = ge.Layer(bottom=-300.0, material=ge.Isotropic(vp=2000.0, vs=1000.0, rho=2000.0))
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 400.0), layers=[soil, rock]),
        ...     time=ge.Time(end=4.0),
        ...     sources=[ge.PlaneWave(x=200.0, z=-200.0, kind="sv", wavelet=ge.Ricker(3.0))],
        ...     receivers=[ge.Receiver(name="TOP", x=200.0, depth=0.0)],
        ... )
        >>> peaks = ge.peak_motion(ge.run(case), component="x")
        >>> peaks.velocity.shape
        (1, 1)
        >>> print(f"{peaks.velocity[0, 0] / peaks.outcrop['velocity'][0]:.1f}")
        1.4
        >>> peaks.save("peaks.csv")
    """
    motion = GroundMotion(result, receivers, component)
    motion.warn_if_coarse()
    peaks: dict[str, Any] = {}
    outcrop = {}
    for order, quantity in enumerate(QUANTITIES):
        peaks[quantity] = motion.peaks(order)
        if motion.has_outcrop:
            outcrop[quantity] = peak(motion.upsampled_outcrop(order))
    return Peaks(**motion.labels(), **peaks, outcrop=outcrop)
