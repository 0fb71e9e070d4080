"""The summary of a run: lines of text, each with a label in its left margin."""

from collections.abc import Iterable, Iterator

from gpu_elastic.limits import size_text
from gpu_elastic.planning.ground import losses
from gpu_elastic.planning.planner import points_unsplit
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.solver.solver import Solver
from gpu_elastic.timing.warp_conditions import why_no_warp
from gpu_elastic.workflows.reporting import motions, plane_waves, resolution

Note = tuple[str, str]  # a label and its text; an empty label continues the line above


def line(label: str, text: str) -> str:
    """Format one line of the summary."""
    return f"{label:<11}{text}"


def join(notes: Iterable[Note]) -> str:
    """Format several lines of the summary."""
    return "\n".join(line(label, text) for label, text in notes)


def describe(solver: Solver, memory_by_rank: list[int]) -> str:
    """Return the summary of a solver, given the bytes that each rank's arrays take."""
    problem = solver.problem
    frequency = resolution.highest_frequency(problem)
    return join(
        [
            *_scheme(problem, frequency),
            *_blocks(problem, frequency),
            *resolution.notes(problem),
            *problem.findings.notes,
            *_points(problem),
            *_smoothing(problem),
            *motions.notes(problem),
            *plane_waves.notes(problem, solver.time_step),
            *_time_step(solver),
            *losses.notes(problem.mesh, solver.time_step),
            *_resources(solver, memory_by_rank),
        ]
    )


def _scheme(problem: DiscreteProblem, frequency: float | None) -> Iterator[Note]:
    grid = problem.case.grid
    order = problem.mesh.operators.order
    closure = f", {grid.closure or 'full-step'} closure" if order == 6 else ""
    band = f", up to {frequency:.4g} Hz" if frequency else ""
    yield "scheme", f"order {order}{closure}, {grid.precision}{band}"
    if problem.findings.why_order:
        yield "", f"not order {grid.order}, {problem.findings.why_order}"


def _blocks(problem: DiscreteProblem, frequency: float | None) -> Iterator[Note]:
    """Describe each block from the top down, and the interface under it."""
    mesh = problem.mesh
    for number in mesh.top_down:
        block = mesh.blocks[number]
        layout = block.layout
        columns, rows = layout.lattice
        width, height = block.spacing
        text = f"{block.key}: {columns:,} x {rows:,} points, spacing {width:.4g} x {height:.4g} m"
        if frequency:
            text += f", {resolution.points_per_wavelength(block, frequency):.1f} per wavelength"
        yield f"block {number}", text

        below = mesh.neighbour(number, "bottom")
        if below is not None:
            kind = "conforming" if layout.nr == mesh.blocks[below].layout.nr else "1:2"
            added = "" if layout.bottom is None else f", added at z = {layout.bottom:.6g}"
            yield "", f"{kind} interface{added}"


def _points(problem: DiscreteProblem) -> Iterator[Note]:
    """Count the grid points, those in absorbing layers, and those that splitting layers saved."""
    mesh = problem.mesh
    points = mesh.points
    interior = sum(
        (block.r.box_size + 2 * block.r.ghosts) * block.s.box_size for block in mesh.blocks
    )
    absorbing = f", {1 - interior / points:.0%} in absorbing layers" if interior < points else ""
    yield "points", f"{points:,}{absorbing}"
    if len(mesh.blocks) > len(problem.summaries):
        unsplit = points_unsplit(problem.case)
        yield "", f"splitting saved {unsplit - points:,} points ({1 - points / unsplit:.0%})"


def _smoothing(problem: DiscreteProblem) -> Iterator[Note]:
    if problem.case.grid.smooth_surfaces:
        for key, change, x, _ in problem.findings.roughness:
            yield "smoothed", f"{key}: largest change {change:.3g} m, at x = {x:g}"


def _time_step(solver: Solver) -> Iterator[Note]:
    """Give the time step, and the extra steps of the time warp or why there is none."""
    clock = solver.clock
    case = solver.problem.case
    share = ""
    if clock.limit > 0:  # it is NaN if it was not measured
        share = f", {solver.time_step / clock.limit:.0%} of the stability limit"
    yield "time step", f"{solver.time_step:.4g} s{share}; {solver.steps:,} steps"
    if clock.warp:
        yield "", f"and {clock.extra} more for the time warp"
    elif solver.problem.mesh.operators.softened and (reason := why_no_warp(case)):
        instead = ", and the step is kept short instead" if case.time.step is None else ""
        yield "", f"no time warp, since {reason}{instead}"


def _resources(solver: Solver, memory_by_rank: list[int]) -> Iterator[Note]:
    """Give the memory, the back end, and why any faster one was passed over."""
    memory = size_text(sum(memory_by_rank))
    ranks = solver.communicator.size
    if ranks > 1:
        memory += f", at most {size_text(max(memory_by_rank))} on each of {ranks} ranks"
    yield "memory", memory
    backend = solver.resources.backend
    yield "back end", f"{backend.name}: {backend.description}"
    for name, reason in solver.resources.passed_over.items():
        yield "", f"not {name}: {reason}"
