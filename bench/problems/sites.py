"""Cases with a plane wave, and the exact solutions that they are compared with."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

import gpu_elastic as ge
from gpu_elastic.arrays import Array
from gpu_elastic.model.materials import Material

SOIL = ge.Isotropic(vp=700.0, vs=300.0, rho=1800.0)
ROCK = ge.Isotropic(vp=2400.0, vs=1200.0, rho=2200.0)
WATER = ge.Isotropic(vp=1500.0, vs=0.0, rho=1020.0)
SITE = (-40.0, SOIL), (-200.0, ROCK)
HALF_SPACE = ((-200.0, ROCK),)
LOSSY = (-40.0, replace(SOIL, qp=40.0, qs=20.0)), (-200.0, replace(ROCK, qp=100.0, qs=60.0))
SEA = (-60.0, replace(WATER, qp=30.0)), (-90.0, SOIL), SITE[1]
PULSE = ge.Ricker(3.0, 0.8)


def site(
    kind: str,
    angle: float,
    strata: Sequence[tuple[Any, Material]] = SITE,
    x: Any = (0.0,),
    half: float = 150.0,
    wave: Any = (),
    end: float = 2.0,
    **changes: Any,
) -> ge.Case:
    """Return a case of flat ``strata`` under a plane wave, with receivers on the surface at ``x``.

    ``strata`` are (bottom, material), ``half`` is half of the width in m, ``wave`` has further
    keys of the source, and ``changes`` replace parts of the case.
    """
    source = {"x": 0.0, "z": strata[-1][0], "wavelet": PULSE, **dict(wave)}
    case = ge.Case(
        domain=ge.Domain(
            x=(-half, half), layers=[ge.Layer(bottom=b, material=m) for b, m in strata]
        ),
        physics=ge.Physics(motion="sh" if kind == "sh" else "psv"),
        time=ge.Time(end=end, interval=0.005),
        sources=[ge.PlaneWave(kind=kind, angle=angle, **source)],
        receivers=[ge.Receiver(x=at, depth=0.0) for at in x],
    )
    return replace(case, **changes)


def filtered(
    transfer: Callable[[Array], Array],
    wavelet: Callable[[Array], Array],
    times: Array,
    highest: float = 20.0,
    causal: bool = True,
) -> Array:
    """Return a wavelet filtered by a transfer function of exp(i w t), with frequency last.

    Damping keeps a causal response from wrapping round. Any other needs a long period.
    """
    step = times[1] - times[0]
    size = 2 * times.size if causal else 2**16
    damping = 9 / (size * step) if causal else 0.0
    t = step * np.arange(size)
    omega = 2 * np.pi * np.fft.rfftfreq(size, step)
    omega = omega[omega < 2 * np.pi * highest]
    spectrum = np.fft.rfft(wavelet(t) * np.exp(-damping * t))[: omega.size]
    response = np.fft.irfft(transfer(omega - 1j * damping) * spectrum, size)
    return (response * np.exp(damping * t))[..., : times.size]


def speed(stated: float, quality: float | None, omega: Array, reference: float) -> Array:
    """Return Kjartansson's complex speed, for the phase speed ``stated`` at ``reference`` Hz."""
    g = np.arctan(1 / quality) if quality else 0.0
    return stated * np.cos(g / 2) * (1j * omega / (2 * np.pi * reference)) ** (g / np.pi)


def layer_over_rock(
    omega: Array, soil: ge.Isotropic, thickness: float, rock: ge.Isotropic, reference: float
) -> Array:
    """Return the surface's motion over the outcrop's, under vertical S waves."""
    slow, fast = (speed(m.vs, m.qs, omega, reference) for m in (soil, rock))
    phase = omega * thickness / slow
    return 1 / (np.cos(phase) + 1j * soil.rho * slow / (rock.rho * fast) * np.sin(phase))


def free_surface(kind: str, angle: float, material: ge.Isotropic) -> Array:
    """Return the (x, z) motion of a half-space's surface under a unit P or SV wave, for w > 0."""
    vp = material.vp
    vs = material.vs
    p = np.sin(np.radians(angle)) / (vp if kind == "p" else vs)
    a, b = (np.sqrt(complex(v**-2 - p * p)).conjugate() for v in (vp, vs))
    c = vs**-2 - 2 * p * p
    if kind == "p":
        motion = vp * a * np.array([2 * p * b, c])
    else:
        motion = vs * b * np.array([c, -2 * p * a])
    return 2 * motion / (vs**2 * (c * c + 4 * p * p * a * b))


def semicircle(
    omega: Array,
    x: Array,
    radius: float,
    fill: ge.Isotropic | None,
    rock: ge.Isotropic,
    angle: float,
) -> Array:
    """Return the surface's SH motion under a unit wave, as (x, frequency), by Trifunac's series.

    Without a ``fill`` the valley is a canyon, and x must be outside it.
    """
    n = np.arange(45)[:, None]
    k = omega / rock.vs
    incident = 2 * (2 - (n == 0)) * (-1j) ** n * np.cos(n * np.radians(90 - angle))
    with np.errstate(all="ignore"):
        j = special.jv(n, k * radius)
        dj = special.jvp(n, k * radius)
        h = special.hankel2(n, k * radius)
        dh = special.h2vp(n, k * radius)
        # The inner modes' displacement and traction on the rim. A canyon's rim is free.
        displacement = 1.0
        traction = 0.0
        if fill:
            impedance_ratio = fill.rho * fill.vs / (rock.rho * rock.vs)
            phase = omega / fill.vs * radius
            displacement = special.jv(n, phase)
            traction = impedance_ratio * special.jvp(n, phase)
        determinant = displacement * dh - traction * h
        scattered = -incident * (displacement * dj - traction * j) / determinant
        trapped = incident * (j * dh - dj * h) / determinant
        result = []
        for at in x:
            if fill and abs(at) < radius:
                terms = trapped * special.jv(n, omega / fill.vs * abs(at))
                free_field = 0
            else:
                terms = scattered * special.hankel2(n, k * abs(at))
                free_field = 2 * np.exp(-1j * k * at * np.sin(np.radians(angle)))
            signs = (-1.0 if at < 0 else 1.0) ** n
            terms = np.nan_to_num(terms, posinf=0, neginf=0) * signs
            result.append(free_field + np.nansum(terms, axis=0))
    return np.array(result)


def christoffel(material: Material, kind: str, normal: Array) -> tuple[float, Array]:
    """Return the phase speed along a normal, and the unit polarisation."""
    if material.fluid:
        return material.vp, normal
    origin = np.zeros(1)
    (x, z) = normal
    if kind == "sh":
        rho, c66, c46, c44 = material.antiplane(origin, origin)[:, 0]
        return np.sqrt((c66 * x * x + 2 * c46 * x * z + c44 * z * z) / rho), np.ones(1)
    rho, c11, c13, c15, c33, c35, c55 = material.moduli(origin, origin)[:, 0]
    strain = np.array([[x, 0], [0, z], [z, x]])
    stiffness = np.array([[c11, c13, c15], [c13, c33, c35], [c15, c35, c55]])
    squares, motions = np.linalg.eigh(strain.T @ stiffness @ strain / rho)
    k, usual = (1, normal) if kind == "p" else (0, np.array([z, -x]))
    return np.sqrt(squares[k]), motions[:, k] * np.sign(motions[:, k] @ usual)
