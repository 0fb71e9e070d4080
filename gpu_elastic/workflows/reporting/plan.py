"""The plan: the user's view of what was decided for a case."""

from dataclasses import InitVar, dataclass, field

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.model.case import Case
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.solver import Solver
from gpu_elastic.workflows.reporting import advice, summary


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The grids and the time step that were chosen for a case, with their cost.

    `check` returns it, and printing it gives the summary. Pass it as the ``plan`` of a run or a
    gradient, to solve other models of the same geometry on the same grids with the same step.

    A plan can be pickled. Its attributes only describe the choices: changing one with
    `dataclasses.replace` does not change a run, and a plan made from figures alone is refused.

    Attributes:
        shapes: each block's numbers of points across and down, without the absorbing layers. The
            blocks are listed from the top down.
        spacings: each block's largest cell across and down, in metres.
        grid_points: the number of points in all blocks, with the absorbing layers.
        time_step: the time step, in seconds.
        step_limit: the estimate of the longest stable time step, in seconds.
        steps: the number of steps to ``time.end``.
        memory: the size of the fields and coefficients in bytes, summed over all ranks.
        backend: the back end that was chosen: "cuda", "cpu" or "numpy".
        warnings: the messages about what will run, but probably not as intended.
        summary: the text that describes the scheme, the grids, the step and the memory.

    Examples:
        >>> import gpu_elastic as ge
        >>> def case(vs):
        ...     rock = ge.Layer(bottom=-400.0, material=ge.Isotropic(vp=3500.0, vs=vs, rho=2500.0))
        ...     force = ge.Force(x=100.0, depth=200.0, force=(0, -1e9), wavelet=ge.Ricker(10.0))
        ...     return ge.Case(
        ...         domain=ge.Domain(x=(0.0, 600.0), layers=[rock]),
        ...         time=ge.Time(end=0.4),
        ...         sources=[force],
        ...         receivers=[ge.Receiver(x=500.0, depth=0.0)],
        ...     )
        >>> plan = ge.check(case(vs=2000.0))
        >>> plan.time_step < plan.step_limit
        True

        A slower model would get a finer grid of its own, but takes the plan's:

        >>> result = ge.run(case(vs=1900.0), plan=plan)
        >>> (result.grid_points, result.steps) == (plan.grid_points, plan.steps)
        True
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
    # The choices themselves. `replace` passes an InitVar on, but `asdict` and `==` do not see it.
    _decisions: InitVar[Decisions | None] = None

    def __post_init__(self, _decisions: Decisions | None) -> None:
        checks.assign(self, _decisions=_decisions)

    def __str__(self) -> str:
        return self.summary


def plan_of(solver: Solver, borrowed_grids: bool) -> Plan:
    """Describe a solver. All ranks must call it, and it overwrites the solver's fields.

    ``borrowed_grids`` tells that the grids were chosen for another case. The plan cannot be imposed
    on a run until `check` has added its `Decisions`.
    """
    mesh = solver.problem.mesh
    resources = solver.resources
    blocks = [mesh.blocks[number] for number in mesh.top_down]
    memory_by_rank = [resources.memory(storage) for storage in resources.storages]
    return Plan(
        shapes=tuple(block.layout.lattice for block in blocks),
        spacings=tuple(block.spacing for block in blocks),
        grid_points=mesh.points,
        time_step=solver.time_step,
        step_limit=solver.clock.limit,
        steps=solver.steps,
        memory=sum(memory_by_rank),
        backend=resources.backend.name,
        summary=summary.describe(solver, memory_by_rank),
        warnings=tuple(advice.warnings(solver, borrowed_grids)),
    )


def decisions_of(plan: Plan, case: Case) -> Decisions:
    """Return the decisions behind a user's plan, or refuse to impose it on this case."""
    decisions = getattr(checks.instance("plan", plan, Plan), "_decisions", None)
    if not isinstance(decisions, Decisions):
        raise InputError("plan must be one that check returned")
    if case.grid.accuracy:
        raise InputError(
            "grid.accuracy would refine the grids, but a plan fixes them. Leave it out, and pass "
            "estimate_error=True to learn the error"
        )
    return decisions
