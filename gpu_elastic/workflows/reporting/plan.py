"""What was decided for a case, as figures and as text."""

from dataclasses import InitVar, dataclass, field

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.limits import size_text
from gpu_elastic.model.case import Case
from gpu_elastic.planning.ground import losses
from gpu_elastic.planning.planner import points_unsplit
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.solver import Solver
from gpu_elastic.timing.warp_conditions import unwarpable
from gpu_elastic.workflows.reporting import advice, motions, plane_waves, resolution


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The decisions for a case. Printing it gives the summary, and `run` can impose it.

    Attributes:
        shapes: each block's points along r and s, from the top down, without absorbing layers.
        spacings: each block's largest cell along r and s, in metres.
        grid_points: all points, with the absorbing layers.
        time_step, step_limit: in seconds; the limit is the estimated bound of stability.
        memory: bytes of fields and coefficients, over all ranks.
    """

    shapes: tuple[tuple[int, int], ...]
    spacings: tuple[tuple[float, float], ...]
    grid_points: int
    time_step: float
    step_limit: float
    steps: int
    memory: int
    backend: str
    warnings: tuple[str, ...]
    summary: str = field(repr=False)
    _decisions: InitVar[Decisions | None] = None  # no field: see model/varying.py

    def __post_init__(self, _decisions: Decisions | None) -> None:
        checks.assign(self, _decisions=_decisions)

    def __str__(self) -> str:
        return self.summary


def decisions_of(plan: Plan, case: Case) -> Decisions:
    decisions = getattr(checks.instance("plan", plan, Plan), "_decisions", None)
    if not isinstance(decisions, Decisions):
        raise InputError("plan must be one that check returned")
    if case.grid.accuracy:
        raise InputError(
            "grid.accuracy would refine the grids, but a plan fixes them. Leave it out, and pass "
            "estimate_error=True to learn the error"
        )
    return decisions


def make(solver: Solver, borrowed: bool = False) -> Plan:
    """``borrowed`` grids were chosen for another case."""
    resources, problem, ranks = solver.resources, solver.problem, solver.communicator.size
    memory = [resources.memory(storage) for storage in resources.storages]
    limit = f", {solver.time_step / solver.clock.limit:.0%} of the stability limit"
    lines = [
        *_grids(problem),
        *motions.notes(problem),
        *plane_waves.notes(problem, solver.time_step),
        (
            "time step",
            f"{solver.time_step:.4g} s{limit * (solver.clock.limit > 0)}; {solver.steps:,} steps",
        ),
        *_warp(solver),
        *losses.notes(problem.mesh, solver.time_step),
        (
            "memory",
            size_text(sum(memory))
            + f", at most {size_text(max(memory))} on each of {ranks} ranks" * (ranks > 1),
        ),
        ("back end", f"{resources.backend.name}: {resources.backend.description}"),
        *(("", f"not {name}: {why}") for name, why in resources.passed_over.items()),
    ]
    return Plan(
        shapes=tuple(block.layout.lattice for block in problem.mesh.blocks),
        spacings=tuple(block.spacing for block in problem.mesh.blocks),
        grid_points=problem.mesh.points,
        time_step=solver.time_step,
        step_limit=solver.clock.limit,
        steps=solver.steps,
        memory=sum(memory),
        backend=resources.backend.name,
        warnings=tuple(advice.warnings(solver, borrowed)),
        summary="\n".join(f"{label:<11}{text}" for label, text in lines),
    )


def _warp(solver: Solver) -> list[tuple[str, str]]:
    if solver.clock.warp:
        return [("", f"and {solver.clock.extra} more for the time warp")]
    if solver.problem.mesh.operators.softened and (why := unwarpable(solver.problem.case)):
        short = ", and the step is kept short instead" * (solver.problem.case.time.step is None)
        return [("", f"no time warp, since {why}{short}")]
    return []


def _grids(problem: DiscreteProblem) -> list[tuple[str, str]]:
    grid, frequency = problem.case.grid, resolution.highest_frequency(problem)
    order = problem.mesh.operators.order
    closure = f", {grid.closure or 'full-step'} closure" * (order == 6)
    band = f", up to {frequency:.4g} Hz" if frequency else ""
    lines = [("scheme", f"order {order}{closure}, {grid.precision}{band}")]
    lines += [("", f"not order {grid.order}, {problem.findings.why_order}")] * bool(
        problem.findings.why_order
    )
    for k in problem.mesh.top_down:
        block = problem.mesh.blocks[k]
        text = "{}: {:,} x {:,} points, spacing {:.4g} x {:.4g} m".format(
            block.key, *block.layout.lattice, *block.spacing
        )
        if frequency:
            text += f", {resolution.points(block, frequency):.1f} per wavelength"
        lines.append((f"block {k}", text))
        if (below := problem.mesh.neighbour(k, "bottom")) is not None:
            joint = (
                "conforming" if block.layout.nr == problem.mesh.blocks[below].layout.nr else "1:2"
            )
            added = (
                "" if block.layout.bottom is None else f", added at z = {block.layout.bottom:.6g}"
            )
            lines.append(("", f"{joint} interface{added}"))
    lines += [("" if k else "spacing", text) for k, text in enumerate(resolution.reasons(problem))]
    lines += problem.findings.notes
    inner = sum((b.r.inner + 2 * b.r.ghosts) * b.s.inner for b in problem.mesh.blocks)
    absorbing = f", {1 - inner / problem.mesh.points:.0%} in absorbing layers" * (
        inner < problem.mesh.points
    )
    lines.append(("points", f"{problem.mesh.points:,}{absorbing}"))
    if len(problem.mesh.blocks) > len(problem.summaries):
        whole = points_unsplit(problem.case)
        lines.append(
            (
                "",
                f"splitting saved {whole - problem.mesh.points:,} points "
                f"({1 - problem.mesh.points / whole:.0%})",
            )
        )
    if grid.smooth_surfaces:
        for rough in problem.findings.roughness:
            lines.append(
                (
                    "smoothed",
                    f"{rough.key}: largest change {rough.change:.3g} m, at x = {rough.x:g}",
                )
            )
    return lines
