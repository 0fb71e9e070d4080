"""A case in discrete form: its mesh, and what was learnt in making that."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.grids.sampling.summary import MaterialSummary
from gpu_elastic.model.bodies import Body
from gpu_elastic.model.case import Case
from gpu_elastic.planning.sizing import passband
from gpu_elastic.planning.sizing.passband import T


class Roughness(NamedTuple):
    """The largest ``change``, at ``x``, that smoothing to a ``cell`` makes to a surface.

    Lengths are in metres. ``key`` names the surface.
    """

    key: str
    change: float
    x: float
    cell: float


@dataclass
class Findings:
    """The observations that the planner makes for the user, as it goes.

    Attributes:
        notes: lines of the summary, as (label, text).
        warnings: what the grid cannot draw as it was described.
        unit_slips: by the key of a layer or a body, why its units look wrong, or "".
        roughness: one entry for each curved surface.
        why_order: why the order is not the default, if the user did not ask for that.
    """

    notes: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unit_slips: dict[str, str] = field(default_factory=dict)
    roughness: list[Roughness] = field(default_factory=list)
    why_order: str = ""

    def unit_warnings(self) -> list[str]:
        return [f"{key}: {slip}" for key, slip in self.unit_slips.items() if slip]

    def explain(self, refusal: str) -> str:
        """Add to a refusal the first slip of units, which may be its cause."""
        return ". Note, ".join([refusal.rstrip("."), *self.unit_warnings()[:1]])


@dataclass(frozen=True)
class DiscreteProblem:
    """A case together with the mesh that it is solved on. It has no array of the grid's size.

    Attributes:
        case: the case as it is solved, with its recorded motions filtered to the ``passband``.
        mesh: the blocks and their connectivity.
        band: the lowest dominant frequency and the highest one in Hz, if anything states them.
        passband: the frequency in Hz to which recorded motions are filtered, if they are.
        summaries: the range of the material in each `Layout.layer`.
        groups: the user's layers that each `Layout.layer` holds.
        bodies: the bodies as they are drawn, by key, with their images across periodic sides.
        findings: what the planner has to tell the user.
        layouts_imposed: whether the grids were given, and not chosen for this case.
    """

    case: Case
    mesh: Mesh
    band: tuple[float, float] | None
    passband: float | None
    summaries: Sequence[MaterialSummary]
    groups: Sequence[range]
    bodies: dict[str, Body]
    findings: Findings
    layouts_imposed: bool

    @property
    def refinement(self) -> float:
        """How many times finer the mesh is than the case's own."""
        return self.mesh.top.layout.refinement

    def filtered(self, sources: Sequence[T]) -> Sequence[T]:
        """Some sources, with their recorded motions filtered to what the mesh carries."""
        return passband.filtered(sources, self.passband)

    def with_time_step(self, step: float | None) -> "DiscreteProblem":
        """The same problem, as if its case stated this time step."""
        return replace(self, case=replace(self.case, time=replace(self.case.time, step=step)))
