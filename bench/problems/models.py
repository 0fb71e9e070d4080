"""Synthetic cases of any size, one for each kind of kernel."""

from typing import Any

import numpy as np

import gpu_elastic as ge
from bench.problems.cases import Array

SPACING = 10.0  # m
HIGHEST = 20.0  # Hz, which the slowest waves here carry at 5 points a wavelength
SAFE_STEP = 1.5e-3  # s: well inside the stability limit of every model here


def bare(kind: str, n: int, order: int, precision: str, steps: int) -> ge.Case:
    """Return one n by n block with free sides, in motion everywhere, and nothing else.

    Kinds: "flat-constant"; then, with the material varying point by point, "flat", "mapped"
    (vertical grid lines under topography), "curved" (four curved sides) and "anisotropic" (curved).
    "lossy" is "flat" with a Q, and "water" is "flat" with no shear, which has to start from rest.
    """
    size = SPACING * (n - 1)
    material = _material(kind, 1.0)

    def mapping(r: Array, s: Array) -> tuple[Array, Array]:
        return size * (r + 0.01 * np.sin(6 * s)), size * (s - 1 + 0.01 * np.sin(6 * r))

    curved = kind in ("curved", "anisotropic")
    if curved:
        domain = [ge.Block(mapping=mapping, shape=(n, n), material=material)]
    else:
        layers = [ge.Layer(bottom=-size, material=material)]
        domain = ge.Domain(x=(0.0, size), top=_top(kind, size), layers=layers)
    return ge.Case(
        domain=domain,
        grid=ge.Grid(
            order=order,
            precision=precision,
            spacing=None if curved else SPACING,
            max_frequency=HIGHEST if kind == "lossy" else None,
            split=False,
        ),
        boundaries=ge.Boundaries(left="free", right="free", bottom="free"),
        initial=ge.Initial(displacement=_ripple),
        time=ge.Time(end=steps * SAFE_STEP),
    )


def survey(kind: str, n: int, receivers: int, steps: int) -> ge.Case:
    """Return a whole shot of about n by n points, in motion everywhere.

    It has a slow layer over a 1:2 interface, a free surface, absorbing sides, a source and a line
    of receivers.
    """
    size = SPACING * n
    layers = [
        ge.Layer(bottom=-0.35 * size, material=_material(kind, 1.0)),
        ge.Layer(bottom=-0.95 * size, material=_material(kind, 2.1)),
    ]
    wavelet = ge.Ricker(frequency=4.0, delay=0.4)
    return ge.Case(
        domain=ge.Domain(x=(0.0, 1.7 * size), top=_top(kind, size), layers=layers),
        grid=ge.Grid(spacing=SPACING, split=False),
        sources=[ge.Force(x=0.8 * size, depth=0.1 * size, force=(0.0, -1e9), wavelet=wavelet)],
        receivers=[ge.Receiver(x=x, depth=0.0) for x in np.linspace(0, 1.7 * size, receivers)],
        initial=ge.Initial(displacement=_ripple),
        time=ge.Time(end=steps * SAFE_STEP, step=SAFE_STEP),
    )


def _material(kind: str, speed: float) -> ge.Isotropic | ge.Anisotropic:
    def field(mean: float) -> Any:
        return mean if kind == "flat-constant" else lambda x, z: mean * (1 + _wiggle(x + z) / 50)

    vp = 1750.0 * speed
    vs = 1000.0 * speed
    rho = 2000.0
    if kind == "water":
        return ge.Isotropic(vp=field(1500.0), vs=0.0, rho=field(1000.0))
    if kind != "anisotropic":
        losses = {"qp": 40.0, "qs": 20.0} if kind == "lossy" else {}
        return ge.Isotropic(vp=field(vp), vs=field(vs), rho=field(rho), **losses)
    shares = {"c11": 1.2, "c13": 0.35, "c33": 1.0, "c55": 0.3, "c15": 0.05, "c35": 0.03}
    return ge.Anisotropic(rho=field(rho), **{k: field(c * rho * vp**2) for k, c in shares.items()})


def _top(kind: str, size: float) -> Any:
    return (lambda x: 0.01 * size * np.sin(6 * x / size)) if kind == "mapped" else 0.0


def _wiggle(distance: Array) -> Array:
    """A periodic parabola, which keeps the cost of these models out of the set-up's time."""
    phase = distance / 1700.0
    phase = phase - np.floor(phase)
    return 4 * phase * (1 - phase)


def _ripple(x: Array, z: Array) -> tuple[Array, Array]:
    wave = 1e-3 * (0.1 + _wiggle(x - 2 * z))
    return wave, -wave
