"""The few numbers that fix a block's grid."""

from dataclasses import dataclass, field, replace
from typing import Any

from gpu_elastic.grids.absorbing import Absorber
from gpu_elastic.grids.sampling.treatment import MaterialTreatment


@dataclass(frozen=True)
class Layout:
    """One block: a ``layer``, or its part between the levels ``bottom`` and ``top``.

    ``absorbers`` are in the order of SIDES. A checkpoint stores all of this, so that a run
    resumes on its own grids whatever a later release would choose.
    """

    layer: int
    nr: int
    ns: int
    bottom: float | None = None
    top: float | None = None
    absorbers: tuple[Absorber, ...] = (Absorber(),) * 4
    order: int | None = None  # None: as the case states, or else 6
    refinement: float = 1.0  # how many times finer than the case's own choice
    why: str = field(default="", compare=False)  # what asked for more than its bulk waves do
    merged: int = 0  # how many more of the user's layers it holds. ``layer`` counts them as one
    passband: float | None = None  # Hz, to which recorded motions are filtered for these grids
    kept: MaterialTreatment | None = field(default=None, compare=False)  # only under a plan

    @property
    def lattice(self) -> tuple[int, int]:
        """The evenly spaced points of the box that results are given on."""
        return self.nr, self.ns

    @property
    def shape(self) -> tuple[int, int]:
        """Points along r and s, with the absorbing layers."""
        top, bottom, left, right = (absorber.cells for absorber in self.absorbers)
        return self.nr + left + right, self.ns + bottom + top

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Layout":
        absorbers, kept = tuple(Absorber(**a) for a in stored["absorbers"]), stored.get("kept")
        return replace(
            cls(**stored), absorbers=absorbers, kept=kept and MaterialTreatment.from_json(kept)
        )
