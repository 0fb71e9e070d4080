"""The material on the nodes of order 10."""

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.assembly.materials.averaging import Averages
from gpu_elastic.planning.ground import ground_warnings
from gpu_elastic.planning.planner import discretise
from tests.cases import FAST, FREE, RICKER, SLOW, layers, misfit, shot


def mesh_of(material, **parts):
    grid = ge.Grid(order=10, spacing=20, split=False)
    return discretise(shot(domain=layers((-700.0, material)), grid=grid, **parts))


def on_nodes(block):
    return Averages(block).coefficients(np.arange(block.geometry.ns))


def where(inside):
    def field(key):
        return lambda x, z: np.where(inside(x, z), getattr(SLOW, key), getattr(FAST, key))

    return ge.Isotropic(**{key: field(key) for key in ("vp", "vs", "rho")})


def test_a_smooth_model_is_read_at_the_nodes_and_stays_isotropic():
    material = ge.Isotropic(vp=3500, vs=lambda x, z: 1500 + 300 * np.sin(x / 70 + z / 90), rho=2500)
    (block,) = mesh_of(material).mesh.blocks
    assert block.kind.planes == 3
    places = block.geometry.rows(np.arange(block.geometry.ns))
    np.testing.assert_array_equal(on_nodes(block), material.moduli(*places))


@pytest.mark.parametrize("motion", ["psv", "sh"])
def test_a_function_is_averaged_as_the_body_that_it_describes(motion):
    force = ge.Force(x=9, z=-9, force=1 if motion == "sh" else (0, 1), wavelet=RICKER)
    parts = {"physics": ge.Physics(motion=motion), "sources": [force]}
    disc = ge.Circle(x=333, z=-371, radius=150, material=SLOW)
    function = where(lambda x, z: np.hypot(x - 333, z + 371) < 150)
    a, b = mesh_of(FAST, bodies=[disc], **parts), mesh_of(function, **parts)
    assert misfit(on_nodes(a.mesh.blocks[0])[1:], on_nodes(b.mesh.blocks[0])[1:]) < 2e-3


def test_rows_do_not_depend_on_their_company():
    (block,) = mesh_of(FAST, bodies=[ge.Circle(x=333, z=-371, radius=150, void=True)]).mesh.blocks
    parts = np.array_split(np.arange(block.geometry.ns), 5)
    apart = np.concatenate([Averages(block).coefficients(j) for j in parts], axis=1)
    np.testing.assert_array_equal(apart, on_nodes(block))


def test_a_skin_on_the_surface_has_its_true_mass():
    lead = ge.Isotropic(vp=3500, vs=2000, rho=11000)
    case = shot(
        domain=layers((-0.3, lead), (-700.0, FAST)), boundaries=FREE, grid=ge.Grid(order=10)
    )
    (block,) = discretise(case).mesh.blocks
    weights = block.operators.weights(block.geometry.ns) * block.spacing[1]
    assert weights @ (on_nodes(block)[0, :, 0] - 2500) == pytest.approx(0.3 * 8500, rel=1e-3)


def test_a_turned_solid_is_unchanged_by_an_edge_within_it():
    solid = ge.Thomsen(vp=3800, vs=2100, rho=2400, epsilon=0.2, delta=0.05, tilt=25)
    heavier = ge.Thomsen(vp=3800.01, vs=2100, rho=2400, epsilon=0.2, delta=0.05, tilt=25)
    (block,) = mesh_of(
        solid, bodies=[ge.Circle(x=333, z=-371, radius=150, material=heavier)]
    ).mesh.blocks
    ratio = on_nodes(block)[:7] / solid.moduli(np.zeros((1, 1)), np.zeros(1))
    np.testing.assert_allclose(ratio, 1, rtol=1e-3)


def test_a_seam_that_the_grid_cannot_carry_is_named():
    problem = mesh_of(where(lambda x, z: abs(z + 300) < 5))
    (warning,) = ground_warnings.of_blocks(problem.case, problem.mesh)
    assert "near x" in warning and "grid.spacing" in warning
