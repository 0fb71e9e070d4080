"""The cuda back end through the real CuPy and NVRTC's PTX, against the cpu back end."""

import numpy as np
import pytest

import gpu_elastic as ge
from tests import driver

pytestmark = pytest.mark.skipif(bool(driver.missing()), reason=str(driver.missing()))

STEPS = 14
TOLERANCE = {"float64": 1e-12, "float32": 2e-5}


def solid(vs):
    return ge.Isotropic(vp=2 * vs, vs=vs, rho=lambda x, z: 2000 + 0.1 * x - z)


def seabed(vs):
    if vs == 500:
        return ge.Isotropic(vp=1500.0, vs=0.0, rho=1000.0)
    return ge.Isotropic(vp=2 * vs, vs=vs, rho=2000.0, qp=40.0, qs=20.0)


# Arguments of `shot`. One line adds a physics, an order or a precision.
SHOTS = {
    "P-SV, order 10": {"order": 10},
    "SH, order 10": {"order": 10, "force": 1.0, "physics": ge.Physics(motion="sh")},
    "water over a lossy solid": {"order": 10, "material": seabed, "step": 0.003},
    "P-SV, order 6, float32": {"order": 6, "precision": "float32"},
}


def shot(order, precision="float64", material=solid, force=(1, -2), step=0.006, **more):
    """Two curved blocks, with waves at the surface, the 1:2 interface and an absorbing layer."""
    wavelet = ge.Ricker(frequency=8.0, delay=0.01)
    places = [(0.0, -5.0), (400.0, -240.0)]
    layers = [
        ge.Layer(bottom=lambda x, depth=depth: 8 * np.sin(x / 170) - depth, material=material(vs))
        for depth, vs in ((250, 500), (700, 1100))
    ]
    return ge.Case(
        domain=ge.Domain(x=(0, 700), top=lambda x: 10 * np.cos(x / 200), layers=layers),
        grid=ge.Grid(spacing=10.0, absorbing_width=100.0, order=order, precision=precision),
        time=ge.Time(end=STEPS * step, step=step),
        sources=[ge.Force(x=x, z=z, force=force, wavelet=wavelet) for x, z in places],
        receivers=[ge.Receiver(x=x + 5, z=z + dz) for x, z in places for dz in (10, -20)],
        output=ge.Output(quantities=["velocity", "stress"], energy=True, energy_interval=0.04),
        **more,
    )


def records(name, backend):
    result = ge.run(shot(**SHOTS[name]), backend=backend)
    names = "displacement", "velocity", "stress", "energy"
    return {name: np.asarray(getattr(result, name)) for name in names}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.long) if "order 6" in name else name for name in SHOTS],
)
def test_a_shot_is_the_same_as_on_the_cpu(name):
    found, calls = driver.call(records, name, "cuda")
    tolerance = TOLERANCE[SHOTS[name].get("precision", "float64")]
    if "water" in name:  # its pressure is a second difference in time, which magnifies rounding
        tolerance *= 50
    for quantity, expected in records(name, "cpu").items():
        error = np.abs(found[quantity] - expected).max()
        assert error < tolerance * np.abs(expected).max(), quantity
    assert calls["cudaGraphLaunch"] >= STEPS
