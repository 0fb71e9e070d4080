"""Estimating a run's error, and refining its grids until that is small enough."""

import math
from dataclasses import dataclass, field

from gpu_elastic.errors import InputError
from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.settings import Grid
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results import estimate
from gpu_elastic.results.estimate import ErrorEstimate, percent
from gpu_elastic.results.result import Result
from gpu_elastic.workflows.accuracy.trials import REFINEMENT_RATIO, Trials
from gpu_elastic.workflows.reporting import summary
from gpu_elastic.workflows.running.job import warn_all

MOST_REFINEMENT = 8.0  # which makes a run 500 times as long
STALLED_RATIO = 0.8  # two refinements in a row that leave more of the error than this have stalled
UNRESOLVED_ERROR = 0.5  # a larger error need not fall yet
LIKELY_CAUSES = (
    "Look for a receiver on a source, a quantity that vanishes, a wavelet that starts with a "
    "jump, jumps inside a layer, or sharp corners"
)


@dataclass
class GridSearch:
    """The outcome of a search for grids that reach an accuracy.

    Attributes:
        refined_layouts: the grids with the least error, or None if those are the case's own.
        errors: the estimated relative error at each refinement that was tried, in order.
        obstacle: why the search ended short of the accuracy, or "" if it did not.
    """

    refined_layouts: list[Layout] | None = None
    errors: dict[float, float] = field(default_factory=dict)
    obstacle: str = ""


def describe_search(trials: Trials, problem: DiscreteProblem) -> str:
    """Return the lines of the summary that say what a search from this problem's grids will do."""
    method = (
        f"trial runs make these grids {REFINEMENT_RATIO:g} times finer, again and again, "
        f"until the error is under {trials.case.grid.accuracy:g}"
    )
    cost = (
        f"the first has {trials.finer(problem).mesh.points:,} points, "
        f"and each takes about {REFINEMENT_RATIO**3:.0f} times as long"
    )
    return summary.join([("accuracy", method), ("", cost)])


def search_grids(trials: Trials, accuracy: float) -> GridSearch:
    """Refine the grids until the error is at most ``accuracy``, or an obstacle ends the search.

    Each trial measures the error of the one before. All ranks must call it.
    """
    job = trials.job
    problem = trials.discretise(None)
    trials.finer(problem)  # which refuses, before any work, if not even one error can be measured
    warn_all(problem.findings.unit_warnings(), job.communicator.is_root)
    search = GridSearch()
    coarse = trials.run(problem)
    while not search.obstacle:
        try:
            finer_problem = trials.finer(coarse.problem)
        except InputError as refusal:
            if not search.errors:
                raise
            search.obstacle = f"a finer grid cannot be checked: {refusal}"
            break
        fine = trials.run(finer_problem)
        measured = _estimate_error(job.communicator, coarse.problem, coarse.result, fine.result)
        factor = coarse.problem.refinement
        job.report(summary.line("", f"the error at {factor:.3g} is about {measured}"))
        if measured.error < min(search.errors.values(), default=math.inf):
            search.refined_layouts = None if factor == 1 else coarse.problem.mesh.layouts
        search.errors[factor] = measured.error
        if measured.error <= accuracy:
            break
        search.obstacle = obstacle(list(search.errors.values()), accuracy)
        coarse = fine
    return search


def obstacle(errors: list[float], accuracy: float) -> str:
    """Return why to refine no further, after these errors at successive refinements, or ""."""
    refinement = REFINEMENT_RATIO ** (len(errors) - 1)
    if len(errors) > 2 and errors[-1] < UNRESOLVED_ERROR:
        third_last, second_last, last = errors[-3:]
        if min(second_last, last) > STALLED_RATIO * min(errors[:-2]):
            return f"the error has stopped falling. {LIKELY_CAUSES}"
        best_ratio = min(last / second_last, second_last / third_last)
        further_trials = math.log(accuracy / last) / math.log(best_ratio)
        needed = refinement * REFINEMENT_RATIO**further_trials
        if needed > 1.5 * MOST_REFINEMENT:
            return (
                f"the error falls so slowly that it would take grids {needed:,.0f} times finer. "
                f"{LIKELY_CAUSES}"
            )
    if refinement * REFINEMENT_RATIO > MOST_REFINEMENT:
        return f"grids are made at most {MOST_REFINEMENT:g} times finer. State a finer start"
    return ""


def add_estimate(
    trials: Trials, result: Result, problem: DiscreteProblem, search: GridSearch | None
) -> Result:
    """Store the error estimate in a complete result, and return that. All ranks must call it.

    It warns if the error misses the case's accuracy, and removes the trials' files.
    """
    communicator = trials.job.communicator
    trials.remove_overwrite_marker()
    measured = _estimate_error(communicator, problem, result, trials.reference_for(problem))
    lines = [summary.line("error", f"about {measured}")]
    if search and len(search.errors) > 1:
        history = (f"{percent(error)} at {factor:.3g}" for factor, error in search.errors.items())
        lines.insert(0, summary.line("refined", f"the error by refinement: {', '.join(history)}"))
    trials.job.report("\n".join(lines))

    warnings = _missed_accuracy(measured, trials.case.grid, search)
    lines += [summary.line("warning", warning) for warning in warnings]
    with communicator.sharing_errors():
        if communicator.is_root:
            result = estimate.with_estimate(result, measured, lines)
    trials.remove_files()
    warn_all(warnings, communicator.is_root)
    if result.path and not communicator.is_root:
        return Result(result.path)  # the root rank has changed the file
    return result


def _estimate_error(
    communicator: Communicator, problem: DiscreteProblem, result: Result, reference: Result
) -> ErrorEstimate:
    """Return to all ranks the error of a problem's result, given a finer ``reference``."""
    measured = None
    with communicator.sharing_errors():
        if communicator.is_root:
            measured = estimate.between(result, reference)
            measured = measured.including(_attenuation_error(problem, result.time_step))
    measured = communicator.broadcast(measured)
    assert measured
    return measured


def _attenuation_error(problem: DiscreteProblem, time_step: float) -> float:
    """Return the error that the fit to constant Q leaves, much of which a finer run shares.

    It is the fit's own error times the e-foldings of loss, with factors from exact seismograms.
    """
    worst = 0.0
    for block in problem.mesh.blocks:
        if fit := block.law.mechanisms(time_step):
            e_foldings = fit.loss.centre * problem.case.time.end / (2 * fit.loss.qualities[0])
            fit_error = 0.2 * fit.residual + 0.015 * fit.misfit
            # A wave that has lost more than two e-foldings hardly counts.
            worst = max(worst, min(e_foldings, 2.0) * fit_error)
    return worst


def _missed_accuracy(measured: ErrorEstimate, grid: Grid, search: GridSearch | None) -> list[str]:
    """Return a warning with the likely reason, if the error exceeds ``grid.accuracy``."""
    if grid.accuracy is None or measured.error <= grid.accuracy:
        return []
    if measured.model_error > grid.accuracy:
        reason = f"the fit to constant Q alone leaves about {percent(measured.model_error)}"
    elif search is None:
        reason = "the run went on with the grids that it had"
    elif not search.obstacle and grid.precision == "float32":
        reason = 'the rounding of float32 is too large. Set precision = "float64"'
    else:
        reason = search.obstacle
    return [
        f"grid.accuracy = {grid.accuracy:g} was not reached: the error is about {measured}. "
        f"Why: {reason}"
    ]
