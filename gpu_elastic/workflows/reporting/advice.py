"""The warnings about a case that will run, but probably not as intended."""

from collections.abc import Iterator

import numpy as np

from gpu_elastic.acquisition.acquisition import Acquisition
from gpu_elastic.arrays import Array
from gpu_elastic.grids.mesh import Contact
from gpu_elastic.grids.shapes.curved import Curved
from gpu_elastic.model import wavelet_families
from gpu_elastic.model.conditions import SIDES
from gpu_elastic.model.points import PlaneWave
from gpu_elastic.model.record import Record
from gpu_elastic.model.wavelets import Sampled, Wavelet
from gpu_elastic.planning.ground import fluids, ground_warnings, losses, periodic
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.solver.solver import Solver
from gpu_elastic.stepping import eigenvalues
from gpu_elastic.timing import warp_conditions
from gpu_elastic.timing.wavelet_samples import sampled
from gpu_elastic.workflows.reporting import motions, plane_waves, resolution, spread

MOST_SHOWN = 3
AT_REST = 1e-3  # of a wavelet's peak
MOST_ROUGHNESS = 0.25  # cells
MOST_TWIST = 0.03  # radians in a wavelength; about a thousandth is scattered
MOST_DIRECT_PAIRS = 10**6  # coordinates of receivers times those of sources; more take a k-d tree


def warnings(solver: Solver, borrowed_grids: bool) -> Iterator[str]:
    """Yield all the warnings for a solver. All ranks must do so, and it overwrites the fields.

    ``borrowed_grids`` tells that the grids were chosen for another case.
    """
    problem = solver.problem
    case = problem.case
    mesh = problem.mesh
    yield from problem.findings.unit_warnings()
    yield from resolution.warnings(problem, borrowed_grids)

    yield from problem.findings.warnings
    yield from periodic.warnings(mesh.blocks)
    yield from ground_warnings.of_blocks(case, mesh)
    yield from losses.warnings(mesh)
    yield from fluids.warnings(case, mesh)
    yield from _rough_surfaces(problem)

    yield from list(_mistimed_wavelets(solver))[:MOST_SHOWN]
    yield from _twisted_absorbing_layers(problem)
    yield from motions.warnings(problem, solver.steps)
    yield from plane_waves.warnings(problem, solver.time_step)
    yield from solver.resources.backend.advice(case.grid.precision)
    if solver.warp:
        yield from warp_conditions.snapshot_warnings(problem, solver.steps, solver.clock.origin)

    yield from _receivers_near_sources(solver.acquisition)
    yield from spread.warnings(solver.acquisition, _warnings_of_shot)
    yield from _sources_near_interfaces(solver)
    yield from _short_time_step(solver)
    yield from _poor_recording(problem)


def _warnings_of_shot(acquisition: Acquisition) -> list[str]:
    """Return the warnings that depend on where one shot's source and receivers lie."""
    near_walls = ground_warnings.of_points(acquisition.case, acquisition.sources.problem.mesh)
    return [*near_walls, *_receivers_near_sources(acquisition)]


def _rough_surfaces(problem: DiscreteProblem) -> Iterator[str]:
    """Warn of each surface that has features smaller than its cells."""
    for key, change, x, cell in problem.findings.roughness:
        if change > MOST_ROUGHNESS * cell and not problem.case.grid.smooth_surfaces:
            yield (
                f"{key} has features of {change:.3g} m, near x = {x:g}, that "
                f"cells of {cell:.3g} m do not resolve. Refine, or set grid.smooth_surfaces = true"
            )


def _twisted_absorbing_layers(problem: DiscreteProblem) -> Iterator[str]:
    """Warn of each absorbing side of a mapped block at which the grid lines are not parallel.

    The metric of a mapping X(r, s) is held constant across the layer. That is exact if X_rs = 0.
    """
    for block in problem.mesh.blocks:
        geometry = block.lattice
        if not isinstance(geometry, Curved):
            continue
        if problem.band:
            wavelength = block.fastest / problem.band[0]
        else:
            wavelength = geometry.nr * block.spacing[0]
        i, j = geometry.lattice()
        side_nodes = [(i, j[-1:]), (i, j[:1]), (i[:1], j), (i[-1:], j)]  # in the order of SIDES
        for side, absorber, nodes in zip(SIDES, block.layout.absorbers, side_nodes, strict=True):
            twist = _largest_mixed_derivative(geometry, *nodes) / np.prod(block.spacing)
            if absorber.cells and twist * wavelength > MOST_TWIST:
                yield (
                    f"the grid lines of {block.key} fan out or shear at its {side} side, so the "
                    "absorbing layer there may scatter a percent or more. Straighten them near it"
                )


def _largest_mixed_derivative(geometry: Curved, i: Array, j: Array) -> float:
    """Return the largest |X_ij| at some nodes, in metres, by differences over 0.001 cells."""
    columns, rows = geometry.shape
    offsets = np.array([0.0, 1e-3])
    i = np.minimum(i, columns - 1.001) + offsets[:, None, None]
    j = np.minimum(j, rows - 1.001) + offsets[:, None]
    along_r = np.diff(geometry.coordinates(i, j), axis=1)
    return np.hypot(*np.diff(along_r, axis=2)).max() / 1e-6


def _mistimed_wavelets(solver: Solver) -> Iterator[str]:
    """Warn of wavelets that begin before t = 0, or after the run's end."""
    case = solver.problem.case
    times = np.linspace(0, case.time.end, min(solver.steps, 2**16) + 1)
    for number in wavelet_families.extremes([source.wavelet for source in case.sources]):
        source = case.sources[number]
        wavelet = source.wavelet
        if isinstance(wavelet, Record):  # which has its own warnings, in `motions`
            continue
        key = f"sources[{number}].wavelet"
        amplitudes = np.abs(sampled(key, wavelet, times))[:, 0]
        initial = amplitudes[0]
        largest = amplitudes.max()
        # Built-in shapes peak near 1, even if the run ends before that.
        is_built_in = isinstance(wavelet, Wavelet) and not isinstance(wavelet, Sampled)
        peak = max(largest, 1.0) if is_built_in else largest
        if initial > AT_REST * peak and not isinstance(source, PlaneWave):
            yield (
                f"{key} does not start from rest: at t = 0 it is {initial / peak:.1%} of "
                "its peak, and the jump makes noise on the grid. Give it more delay"
            )
        elif largest <= AT_REST * peak:
            yield f"{key} has not begun by time.end = {case.time.end:g} s"


def _sources_near_interfaces(solver: Solver) -> Iterator[str]:
    """Warn once for each interface that has point sources close to it."""
    places = solver.acquisition.sources.places
    mesh = solver.problem.mesh
    margin = mesh.operators.near_interface
    for interface in mesh.interfaces_of(Contact.WELDED, Contact.FLUID_SOLID):
        upper = interface.block_with("bottom")
        lower = interface.block_with("top")
        lower_height = mesh.blocks[lower].geometry.s.cells
        just_above = (places.block == upper) & (places.j < margin)
        just_below = (places.block == lower) & (places.j > lower_height - margin)
        too_close = np.flatnonzero(just_above | just_below)
        if too_close.size:
            yield (
                f"sources[{too_close[0]}]{_and_others(too_close.size)} is within {margin:g} cells "
                f"of the interface under {mesh.blocks[upper].key}, where the error falls more "
                "slowly. Refine if it matters"
            )


def _receivers_near_sources(acquisition: Acquisition) -> Iterator[str]:
    """Warn of receivers and fibre channels that lie close to a point source.

    At order 10 such a source leaves a zigzag along its row and its column of the grid.
    """
    problem = acquisition.sources.problem
    sources = acquisition.sources.places
    receivers = acquisition.receivers.places
    margin = problem.mesh.operators.near_source
    groups = [np.stack([receivers.x, receivers.z])]
    groups += [np.stack(fibre.at(fibre.channels())) for fibre in problem.case.fibres]
    positions = np.hstack(groups).T
    point_sources = np.flatnonzero(sources.block >= 0)  # a plane wave lies in no block
    if not (margin and positions.size and point_sources.size):
        return

    source_positions = np.stack([sources.x, sources.z], axis=1)[point_sources]
    if problem.case.boundaries.periodic:  # add the images of the sources on either side
        left, right = periodic.ends_of(problem.mesh.top.lattice)
        shift = np.array([right - left, 0])
        images = [source_positions, source_positions - shift, source_positions + shift]
        source_positions = np.vstack(images)
    distances, nearest_image = _nearest(source_positions, positions)
    nearest_source = point_sources[nearest_image % point_sources.size]
    cell_sizes = np.array([max(block.spacing) for block in problem.mesh.blocks])
    distances_in_cells = distances / cell_sizes[sources.block[nearest_source]]

    if count := np.count_nonzero(distances_in_cells < margin):
        closest = distances_in_cells.argmin()
        group_ends = np.cumsum([group.shape[1] for group in groups])
        group = np.searchsorted(group_ends, closest, "right")
        key = f"a channel of fibres[{group - 1}]" if group else f"receivers[{closest}]"
        yield (
            f"{key}{_and_others(count)} is within {margin} cells of "
            f"sources[{nearest_source[closest]}], where a trace may be off by a percent or more. "
            "If it matters, refine, set grid.accuracy, or use order 6"
        )


def _nearest(candidates: Array, points: Array) -> tuple[Array, Array]:
    """Return each point's distance to the nearest candidate, and that candidate's index."""
    if points.size * candidates.size < MOST_DIRECT_PAIRS:
        distances = np.linalg.norm(points[:, None] - candidates, axis=2)
        return distances.min(axis=1), distances.argmin(axis=1)
    from scipy.spatial import KDTree  # slow to import

    return KDTree(candidates).query(points)


def _and_others(count: int | np.integer) -> str:
    """Return the words that follow the name of the first of ``count`` things."""
    return f" (and {count - 1} more)" if count > 1 else ""


def _short_time_step(solver: Solver) -> Iterator[str]:
    """Warn if one place limits the time step far more than the spacing does, and name it."""
    mesh = solver.problem.mesh
    crossing_time = min(max(block.spacing) / block.fastest for block in mesh.blocks)
    shortest_expected = mesh.operators.least_step_share * crossing_time
    if solver.problem.case.grid.closure == "mattsson":  # which always needs a shorter step
        shortest_expected *= 0.65
    if solver.clock.limit < shortest_expected:
        key, x, z = eigenvalues.stiffest_place(solver.stepper, solver.transfer)
        yield (
            f"the time step is {crossing_time / solver.clock.limit:.1f} times shorter than the "
            f"spacing suggests, because of {key} near x = {x:g}, z = {z:g}: "
            "the layer is thin or steep there, or the density jumps sharply"
        )


def _poor_recording(problem: DiscreteProblem) -> Iterator[str]:
    """Warn if nothing is recorded, or if the samples are too far apart for the waves."""
    case = problem.case
    if not (case.receivers or case.spread or case.fibres or case.snapshots or case.output.energy):
        yield "nothing is recorded: the case has no receivers, fibres, snapshots or energy"
    interval = case.time.interval
    frequency = resolution.highest_frequency(problem)
    if interval and frequency and 2 * frequency * interval > 1:
        yield (
            f"time.interval = {interval:g} s aliases the waves, which reach {frequency:.3g} Hz: "
            f"keep it under {0.5 / frequency:.3g} s"
        )
