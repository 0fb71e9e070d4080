"""Measuring a run's error, and refining its grids until that is small enough."""

import math
from dataclasses import dataclass, field

from gpu_elastic.errors import InputError
from gpu_elastic.grids.layout import Layout
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results import estimate
from gpu_elastic.results.estimate import ErrorEstimate, percent
from gpu_elastic.results.result import Result
from gpu_elastic.workflows.accuracy.trials import FACTOR, Trials
from gpu_elastic.workflows.running.job import report, warn

MOST_REFINEMENT = 8.0  # which makes a run 500 times as long
PROGRESS = 0.8  # two refinements in a row that leave more of the error than this have stalled
UNRESOLVED = 0.5  # a larger error need not fall yet
SUSPECTS = (
    "Look for a receiver on a source, a quantity that vanishes, a wavelet that starts with a "
    "jump, jumps inside a layer, or sharp corners"
)


@dataclass
class Search:
    """The best ``layouts``, the ``errors`` by refinement, and any ``obstacle`` that ended it."""

    layouts: list[Layout] = field(default_factory=list)
    errors: dict[float, float] = field(default_factory=dict)
    obstacle: str = ""

    def __str__(self) -> str:
        return ", ".join(f"{percent(e)} at {factor:.3g}" for factor, e in self.errors.items())


def outlook(trials: Trials, problem: DiscreteProblem) -> str:
    """What a search from this mesh will do, as lines of the summary."""
    return (
        f"{'accuracy':<11}trial runs make these grids {FACTOR:g} times finer, again and again, "
        f"until the error is under {trials.case.grid.accuracy:g}\n{'':<11}the first has "
        f"{trials.finer(problem).mesh.points:,} points, "
        f"and each takes about {FACTOR**3:.0f} times as long"
    )


def search(trials: Trials, wanted: float) -> Search:
    """Each trial measures the error of the one before. Collective."""
    found, job = Search(), trials.job
    problem = trials.problem(None)
    trials.finer(problem)  # refuse before any work, if not even one error can be measured
    warn(problem.findings.unit_warnings(), job.communicator.is_root, 5)
    result, problem = trials.run(problem)
    while not found.obstacle:
        try:
            finer = trials.finer(problem)
        except InputError as error:
            if not found.errors:
                raise
            found.obstacle = f"a finer grid cannot be checked: {error}"
            break
        better, finer = trials.run(finer)
        measured, factor = _measured(trials, problem, result, better), problem.refinement
        report(
            job.communicator, job.progress, f"{'':<11}the error at {factor:.3g} is about {measured}"
        )
        if measured.error < min(found.errors.values(), default=math.inf):
            found.layouts = problem.mesh.layouts
        found.errors[factor] = measured.error
        if measured.error <= wanted:
            break
        found.obstacle = obstacle(list(found.errors.values()), wanted)
        result, problem = better, finer
    return found


def obstacle(errors: list[float], wanted: float) -> str:
    """Why to refine no further, after these errors at successive refinements."""
    reached = FACTOR ** (len(errors) - 1)
    if len(errors) > 2 and errors[-1] < UNRESOLVED:
        if min(errors[-2:]) > PROGRESS * min(errors[:-2]):
            return f"the error has stopped falling. {SUSPECTS}"
        rate = min(errors[-1] / errors[-2], errors[-2] / errors[-3])
        needed = reached * FACTOR ** (math.log(wanted / errors[-1]) / math.log(rate))
        if needed > 1.5 * MOST_REFINEMENT:
            return (
                f"the error falls so slowly that it would take grids {needed:,.0f} times finer. "
                f"{SUSPECTS}"
            )
    if reached * FACTOR > MOST_REFINEMENT:
        return f"grids are made at most {MOST_REFINEMENT:g} times finer. State a finer start"
    return ""


def conclude(
    trials: Trials, result: Result, problem: DiscreteProblem, found: Search | None
) -> Result:
    """Give a complete result its estimate, and warn if that misses the case's accuracy."""
    job, grid = trials.job, trials.case.grid
    trials.replaced()
    measured = _measured(trials, problem, result, trials.check(problem))
    lines = (
        [("refined", f"the error by refinement: {found}")]
        if found and len(found.errors) > 1
        else []
    )
    lines.append(("error", f"about {measured}"))
    report(job.communicator, job.progress, "\n".join(f"{label:<11}{text}" for label, text in lines))
    if missed := _shortfall(measured, grid.accuracy, grid.precision, found):
        lines.append(("warning", missed))
    with job.communicator.sharing_errors():
        if job.communicator.is_root:
            result = estimate.with_estimate(result, measured, [f"{a:<11}{b}" for a, b in lines])
    trials.clear()
    warn([missed] * bool(missed), job.communicator.is_root, 5)
    return result if job.communicator.is_root or not result.path else Result(result.path)


def _measured(
    trials: Trials, problem: DiscreteProblem, result: Result, finer: Result
) -> ErrorEstimate:
    communicator, measured = trials.job.communicator, None
    with communicator.sharing_errors():
        if communicator.is_root:
            measured = estimate.between(result, finer).including(_of_q(problem, result.time_step))
    measured = communicator.broadcast(measured)
    assert measured
    return measured


def _of_q(problem: DiscreteProblem, step: float) -> float:
    """The error of the fit to constant Q, much of which a finer run shares.

    It is the fit's own error times the e-foldings of loss, with factors from exact seismograms.
    """
    worst = 0.0
    for fitted in filter(None, (block.law.mechanisms(step) for block in problem.mesh.blocks)):
        folds = fitted.loss.centre * problem.case.time.end / (2 * fitted.loss.qualities[0])
        error = 0.2 * fitted.residual + 0.015 * fitted.misfit
        worst = max(worst, min(folds, 2.0) * error)  # a wave that has lost more hardly counts
    return worst


def _shortfall(
    measured: ErrorEstimate, wanted: float | None, precision: str, found: Search | None
) -> str:
    if wanted is None or measured.error <= wanted:
        return ""
    why = found.obstacle if found else "the run went on with the grids that it had"
    if measured.model_error > wanted:
        why = f"the fit to constant Q alone leaves about {percent(measured.model_error)}"
    if found and not why and precision == "float32":
        why = 'the rounding of float32 is too large. Set precision = "float64"'
    return f"grid.accuracy = {wanted:g} was not reached: the error is about {measured}. Why: {why}"
