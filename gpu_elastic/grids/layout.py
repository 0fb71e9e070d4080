"""The few numbers that fix a block's grid."""

from dataclasses import dataclass, field, replace
from typing import Any

from gpu_elastic.grids.absorbing import Absorber
from gpu_elastic.grids.sampling.treatment import MaterialTreatment


@dataclass(frozen=True)
class Layout:
    """The numbers that fix the grid of one block: a layer, or its part between two levels.

    Checkpoints store the attributes by name, as JSON, so that a run resumes on its own grids
    whatever a later release would choose.

    Attributes:
        layer: The number of its layer. Layers that were merged count as one.
        nr: The lattice's points along r, in the box.
        ns: The lattice's points along s, in the box.
        bottom: The z of a level cut under it, in metres, or None if it reaches its layer's bottom.
        top: The same for a cut over it.
        absorbers: The absorbing layers at the top, bottom, left and right.
        order: The order of the operators. None means as the case states, or else 6.
        refinement: How many times finer it is than the case's own choice.
        why: What called for a finer grid than its bulk waves do, if anything.
        merged: How many of the user's layers it holds besides the first.
        passband: The frequency in Hz to which recorded motions are filtered for these grids.
        kept: The treatment of its material, if a plan has fixed that.
    """

    layer: int
    nr: int
    ns: int
    bottom: float | None = None
    top: float | None = None
    absorbers: tuple[Absorber, ...] = (Absorber(),) * 4
    order: int | None = None
    refinement: float = 1.0
    why: str = field(default="", compare=False)
    merged: int = 0
    passband: float | None = None
    kept: MaterialTreatment | None = field(default=None, compare=False)

    @property
    def lattice(self) -> tuple[int, int]:
        """The numbers of evenly spaced points in the box, on which results are given."""
        return self.nr, self.ns

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of points along r and s, with the absorbing layers."""
        top, bottom, left, right = (absorber.cells for absorber in self.absorbers)
        return self.nr + left + right, self.ns + bottom + top

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Layout":
        """Rebuild a layout from its JSON object."""
        absorbers = tuple(Absorber(**fields) for fields in stored["absorbers"])
        kept = stored.get("kept")
        treatment = MaterialTreatment.from_json(kept) if kept else None
        return replace(cls(**stored), absorbers=absorbers, kept=treatment)
