"""A mesh's connectivity is data: the numbers of its blocks mean nothing."""

from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.grids import partition
from gpu_elastic.grids.mesh import Contact, Mesh
from gpu_elastic.model.conditions import SIDES
from gpu_elastic.planning.planner import discretise
from gpu_elastic.solver.building import build_solver
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.solver.shot import Shot
from tests.adjoint.models import CASES, LEVEL, PERIODIC, SOIL, WATER, curved, lossy, marine
from tests.cases import misfit, solver_of

WAVE = ge.PlaneWave(x=300.0, z=-400.0, kind="p", angle=10.0, wavelet=ge.Ricker(5.0, delay=0.3))
MODELS = {
    "water between solids": CASES["ice"],
    "plane wave": lambda: marine(lossy(WATER), lossy(SOIL), sources=[WAVE]),
    "periodic": lambda: curved(LEVEL, boundaries=PERIODIC),
    "traction": lambda: curved(
        boundaries=ge.Boundaries(top=ge.Traction(lambda x, z, t: (0 * x, 1e7 * t**4 + 0 * x)))
    ),
}


def renumbered(mesh):
    """The same mesh with its lowest block listed first, and all its other lists reversed."""
    count = len(mesh.blocks)

    def moved(span):
        return span._replace(block=(span.block + 1) % count)

    interfaces = [
        joint._replace(spans=tuple(map(moved, joint.spans[::-1]))) for joint in mesh.interfaces
    ]
    boundaries = [boundary._replace(span=moved(boundary.span)) for boundary in mesh.boundaries]
    blocks = mesh.blocks[-1:] + mesh.blocks[:-1]
    return Mesh(blocks, tuple(interfaces[::-1]), tuple(boundaries[::-1]))


def signals(solver):
    shot = Shot(solver)
    samples = [shot.start()]
    while shot.done < solver.steps:
        samples.append(shot.advance(solver.steps - shot.done))
    return np.concatenate(samples)


@pytest.mark.parametrize("name", MODELS)
def test_every_side_is_one_interface_or_one_boundary(name):
    mesh = discretise(MODELS[name]()).mesh
    spans = [span for interface in mesh.interfaces for span in interface.spans]
    spans += [boundary.span for boundary in mesh.boundaries]
    sides = [(number, side) for number in range(len(mesh.blocks)) for side in SIDES]
    assert sorted(span[:2] for span in spans) == sorted(sides)
    with pytest.raises(FrozenInstanceError):
        mesh.blocks = ()


def test_interfaces_know_what_they_join():
    mesh = discretise(CASES["ice"]()).mesh
    contacts = [Contact.FLUID_SOLID, Contact.WELDED, Contact.FLUID_SOLID, Contact.WELDED]
    assert [interface.contact for interface in mesh.interfaces] == contacts
    assert [mesh.neighbour(0, side) for side in SIDES] == [None, 1, None, None]
    periodic = discretise(MODELS["periodic"]()).mesh
    assert [periodic.neighbour(1, side) for side in SIDES] == [0, None, 1, 1]


@pytest.mark.parametrize(
    ("name", "backend"),
    [*((name, "cpu") for name in MODELS), ("periodic", "numpy"), ("periodic", "cuda")],
)
def test_renumbering_the_blocks_changes_no_signal(name, backend):
    case = MODELS[name]()
    usual = solver_of(case)
    problem = replace(usual.problem, mesh=renumbered(usual.problem.mesh))
    assert problem.mesh.top is not problem.mesh.blocks[0]
    other = build_solver(problem, Hardware(backend), decisions=Decisions(clock=usual.clock))
    expected = signals(usual)
    # The loads of a plane wave are compressed, to a tolerance far above rounding.
    assert misfit(signals(other), expected) < (1e-6 if name == "plane wave" else 1e-11)


def test_ranks_get_the_same_rows_however_the_blocks_are_numbered():
    mesh = discretise(curved(grid=ge.Grid(spacing=3.0, max_frequency=10.0, split=False))).mesh

    def shares(mesh):
        cuts = partition.balanced_cuts(mesh, 3, lambda kind: 1.0)
        by_rank = partition.slabs(mesh, cuts)
        return [[(s.block.key, s.rows, s.ranks_across) for s in slabs] for slabs in by_rank]

    assert shares(renumbered(mesh)) == shares(mesh)
    assert [slabs[0][2][1] for slabs in shares(mesh)] == [None, 0, 1]
