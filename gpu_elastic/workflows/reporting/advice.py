"""Warnings: what will run, but probably not as intended."""

from collections.abc import Iterator

import numpy as np

from gpu_elastic.acquisition.acquisition import Acquisition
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

AT_REST = 1e-3  # of a wavelet's peak
ROUGH = 0.25  # cells
TWIST = 0.03  # radians in a wavelength; about a thousandth is scattered


def warnings(solver: Solver, borrowed: bool = False) -> list[str]:
    """Collective, and it disturbs the fields. ``borrowed`` grids were chosen for another case."""
    problem = solver.problem
    found = [
        *problem.findings.unit_warnings(),
        *resolution.warnings(problem, borrowed),
        *_ground(problem),
    ]
    found += [*_surfaces(problem), *_wavelets(solver), *_curved_absorbers(problem)]
    found += motions.warnings(problem, solver.steps)
    found += plane_waves.warnings(problem, solver.time_step)
    found += solver.resources.backend.advice(problem.case.grid.precision)
    if solver.warp:
        found += warp_conditions.snapshot_warnings(problem, solver.steps, solver.clock.origin)
    found += [
        *_receivers_near_sources(solver.acquisition),
        *spread.warnings(solver.acquisition, _of_points),
    ]
    return [*found, *_sources_near_interfaces(solver), *_step(solver), *_recording(problem)]


def _ground(problem: DiscreteProblem) -> Iterator[str]:
    """Warn of what the grid cannot carry."""
    yield from problem.findings.warnings
    yield from periodic.warnings(problem.mesh.blocks)
    yield from ground_warnings.of_blocks(problem.case, problem.mesh)
    yield from losses.warnings(problem.mesh)
    yield from fluids.warnings(problem.case, problem.mesh)


def _of_points(acquisition: Acquisition) -> list[str]:
    """The warnings that a move of the receivers may bring."""
    near_walls = ground_warnings.of_points(acquisition.case, acquisition.sources.problem.mesh)
    return [*near_walls, *_receivers_near_sources(acquisition)]


def _surfaces(problem: DiscreteProblem) -> Iterator[str]:
    for rough in problem.findings.roughness:
        if rough.change > ROUGH * rough.cell and not problem.case.grid.smooth_surfaces:
            yield (
                f"{rough.key} has features of {rough.change:.3g} m, near x = {rough.x:g}, that "
                f"cells of {rough.cell:.3g} m do not resolve. "
                "Refine, or set grid.smooth_surfaces = true"
            )


def _curved_absorbers(problem: DiscreteProblem) -> Iterator[str]:
    """A general mapping's metric is held constant across a layer, which is exact if X_rs = 0."""
    for block in problem.mesh.blocks:
        geometry = block.lattice
        if not isinstance(geometry, Curved):
            continue
        i, j = geometry.lattice()
        wavelength = (
            block.fastest / problem.band[0] if problem.band else geometry.nr * block.spacing[0]
        )
        nudge = np.array([0.0, 1e-3])
        sides = [(i, j[-1:]), (i, j[:1]), (i[:1], j), (i[-1:], j)]
        for name, absorber, (i_, j_) in zip(SIDES, block.layout.absorbers, sides, strict=True):
            at_i, at_j = (
                np.minimum(a, n - 1.001) for a, n in zip((i_, j_), geometry.shape, strict=True)
            )
            corners = geometry.coordinates(at_i + nudge[:, None, None], at_j + nudge[:, None])
            along_r = np.diff(corners, axis=1)
            twist = np.hypot(*np.diff(along_r, axis=2)).max() / 1e-6 / np.prod(block.spacing)
            if absorber.cells and twist * wavelength > TWIST:
                yield (
                    f"the grid lines of {block.key} fan out or shear at its {name} side, so the "
                    "absorbing layer there may scatter a percent or more. Straighten them near it"
                )


def _wavelets(solver: Solver) -> Iterator[str]:
    case = solver.problem.case
    times = np.linspace(0, case.time.end, min(solver.steps, 2**16) + 1)
    found = []
    for k in wavelet_families.extremes([source.wavelet for source in case.sources]):
        if not isinstance((source := case.sources[k]).wavelet, Record):
            key = f"sources[{k}].wavelet"
            size = np.abs(sampled(key, source.wavelet, times))[:, 0]
            # Built-in shapes peak near 1, even if the run ends before that.
            known = isinstance(source.wavelet, Wavelet) and not isinstance(source.wavelet, Sampled)
            peak = max(size.max(), float(known))
            if size[0] > AT_REST * peak and not isinstance(source, PlaneWave):
                found.append(
                    f"{key} does not start from rest: at t = 0 it is {size[0] / peak:.1%} of "
                    "its peak, and the jump makes noise on the grid. Give it more delay"
                )
            elif size.max() <= AT_REST * peak:
                found.append(f"{key} has not begun by time.end = {case.time.end:g} s")
    yield from found[:3]


def _sources_near_interfaces(solver: Solver) -> Iterator[str]:
    places, mesh = solver.acquisition.sources.places, solver.problem.mesh
    cells = mesh.operators.near_interface
    for interface in mesh.interfaces_of(Contact.WELDED, Contact.FLUID_SOLID):
        upper = interface.block_with("bottom")
        lower = interface.block_with("top")
        above = (places.block == upper) & (places.j < cells)
        below = (places.block == lower) & (places.j > mesh.blocks[lower].geometry.s.cells - cells)
        if (near := np.flatnonzero(above | below)).size:
            more = f" (and {near.size - 1} more)" if near.size > 1 else ""
            yield (
                f"sources[{near[0]}]{more} is within {cells:g} cells of the interface "
                f"under {mesh.blocks[upper].key}, where the error falls more slowly. "
                "Refine if it matters"
            )


def _receivers_near_sources(acquisition: Acquisition) -> Iterator[str]:
    """At order 10 a point source leaves a zigzag along its row and column of the grid."""
    problem, sources, at = (
        acquisition.sources.problem,
        acquisition.sources.places,
        acquisition.receivers.places,
    )
    near = problem.mesh.operators.near_source
    groups = [np.stack([at.x, at.z]), *(np.stack(f.at(f.channels())) for f in problem.case.fibres)]
    (points,) = np.nonzero(sources.block >= 0)
    places, origins = np.hstack(groups).T, np.stack([sources.x, sources.z], 1)[points]
    if not (near and places.size and origins.size):
        return
    count = len(origins)
    if problem.case.boundaries.periodic:
        period = np.diff(periodic.ends_of(problem.mesh.top.lattice))[0]
        origins = np.vstack([np.add(origins, [k * period, 0]) for k in (0, -1, 1)])
    if places.size * origins.size < 10**6:
        apart = np.linalg.norm(places[:, None] - origins, axis=2)
        gap, nearest = apart.min(1), apart.argmin(1)
    else:
        from scipy.spatial import KDTree  # slow to import

        gap, nearest = KDTree(origins).query(places)
    nearest = points[nearest % count]
    cells = gap / np.array([max(b.spacing) for b in problem.mesh.blocks])[sources.block[nearest]]
    if count := int((cells < near).sum()):
        k = int(cells.argmin())
        fibre = np.searchsorted(np.cumsum([group.shape[1] for group in groups]), k, "right") - 1
        key = f"receivers[{k}]" if fibre < 0 else f"a channel of fibres[{fibre}]"
        yield (
            f"{key}{f' (and {count - 1} more)' * (count > 1)} is within {near} cells of "
            f"sources[{nearest[k]}], where a trace may be off by a percent or more. "
            "If it matters, refine, set grid.accuracy, or use order 6"
        )


def _step(solver: Solver) -> Iterator[str]:
    problem = solver.problem
    usual = min(max(b.spacing) / b.fastest for b in problem.mesh.blocks)
    if solver.clock.limit < problem.mesh.operators.least_step_share * usual * (
        0.65 if problem.case.grid.closure == "mattsson" else 1
    ):
        key, x, z = eigenvalues.stiffest_place(solver.stepper, solver.transfer)
        yield (
            f"the time step is {usual / solver.clock.limit:.1f} times shorter than the spacing "
            f"suggests, because of {key} near x = {x:g}, z = {z:g}: "
            "the layer is thin or steep there, or the density jumps sharply"
        )


def _recording(problem: DiscreteProblem) -> Iterator[str]:
    case, frequency = problem.case, resolution.highest_frequency(problem)
    if not (case.receivers or case.spread or case.fibres or case.snapshots or case.output.energy):
        yield "nothing is recorded: the case has no receivers, fibres, snapshots or energy"
    interval = case.time.interval
    if interval and frequency and 2 * frequency * interval > 1:
        yield (
            f"time.interval = {interval:g} s aliases the waves, which reach {frequency:.3g} Hz: "
            f"keep it under {0.5 / frequency:.3g} s"
        )
