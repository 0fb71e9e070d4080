"""Exact seismograms for flat isotropic layers under a free surface, by discrete wavenumbers.

The field is a sum of waves exp(i k x + s t), with z up. Evenly spaced k stand for a row of
sources too far apart to be heard, and the real part of s damps what would wrap round in time
(Bouchon, 1981). For each wave the impedance Z, with traction = Z displacement, is carried to the
source from the surface and from the half-space. Only decaying exponentials appear, so thick
layers lose no digits. Arrays of 2 x 2 matrices are shaped (2, 2, wavenumber).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Waves = NDArray[np.complex128]
Row = dict[str, Any]

BAND = 4.6  # Ricker frequencies, beyond which its spectrum is under 1e-7 of its peak
FOLDS = 15.0  # factors of e by which wrapped and omitted waves are weakened


def seismograms(
    case: Row, positions: Sequence[tuple[float, float]], times: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the displacement in m, as (receiver, component, time), of one Ricker source.

    The last layer has no bottom. `times` are evenly spaced from 0.
    """
    (source,) = case["sources"]
    layers = case["layers"]
    x, z = (np.array(positions) - (source["x"], 0.0)).T
    nearest = np.abs(z - source["z"]).min()
    if nearest == 0:
        raise ValueError("the sum over wavenumbers diverges for a receiver at the source's depth")
    fastest = max(layer["vp"] for layer in layers)
    spacing = 2 * np.pi / (np.abs(x).max() + 1.05 * times[-1] * fastest)
    slowest = 0.85 * min(layer["vs"] for layer in layers)  # below any surface wave's speed

    size = 2 * len(times)
    wavelet = source["wavelet"]
    damping = FOLDS / (size * times[1])
    w = 2 * np.pi * np.fft.rfftfreq(size, times[1])
    w = w[w < 2 * np.pi * BAND * wavelet["frequency"]]
    spectra = np.zeros((len(x), 2, len(w)), complex)
    k = spacing * np.arange(np.hypot(w[-1] / slowest, FOLDS / nearest) / spacing + 1)
    # The waves with -k mirror those with k.
    even = np.where(k, 2, 1) * np.cos(np.outer(x, k))
    odd = 2j * np.sin(np.outer(x, k))
    for i, s in enumerate(damping + 1j * w):
        n = np.searchsorted(k, np.hypot(s.imag / slowest, FOLDS / nearest))
        displacements = _displacements(case, set(z), k[:n], s)
        for level in set(z):
            u = displacements[level]
            here = z == level
            spectra[here, 0, i] = odd[here, :n] @ u[0, 0] + even[here, :n] @ u[0, 1]
            spectra[here, 1, i] = even[here, :n] @ u[1, 0] + odd[here, :n] @ u[1, 1]

    s = damping + 1j * w
    a = np.pi * wavelet["frequency"]
    ricker = -(s**2) * np.sqrt(np.pi) / (2 * a**3) * np.exp((s / a) ** 2 / 4 - s * wavelet["delay"])
    damped = np.fft.irfft(spectra * ricker * spacing / (2 * np.pi * times[1]), size)
    return damped[..., : len(times)] * np.exp(damping * times)


def _displacements(case: Row, levels: set[float], k: Waves, s: complex) -> dict[float, Waves]:
    """Return (ux, uz) on each level, in columns for the source's even and odd parts in x."""
    (source,) = case["sources"]
    layers = case["layers"]
    bottoms = [layer["bottom"] for layer in layers[:-1]]
    levels = levels | {case["domain"]["top"], source["z"], *bottoms}
    modes = [_modes(layer, k, s) for layer in layers]

    def below(z: float) -> int:
        return sum(z <= bottom for bottom in bottoms)

    def sweep(path: list[float], impedance: Waves) -> tuple[Waves, list[tuple[float, Waves]]]:
        """Return Z at the path's end and, back from there, each level with its transfer matrix."""
        steps = []
        for far, near in pairwise(path):
            down, up, decay = modes[below(max(far, near))]
            u_out, t_out = down if far < near else up
            u_back, t_back = up if far < near else down
            reflection = _solve(t_back - _dot(impedance, u_back), _dot(impedance, u_out) - t_out)
            crossing = np.exp(-decay * abs(far - near))
            echo = crossing[:, None] * reflection * crossing
            amplitudes = _inverse(u_out + _dot(u_back, echo))
            impedance = _dot(t_out + _dot(t_back, echo), amplitudes)
            steps.append((far, _dot((u_out + _dot(u_back, reflection)) * crossing, amplitudes)))
        return impedance, steps[::-1]

    u_down, t_down = modes[-1][0]
    radiating = _dot(t_down, _inverse(u_down))
    upper, upward = sweep(sorted((z for z in levels if z >= source["z"]), reverse=True), 0 * u_down)
    lower, downward = sweep(sorted(z for z in levels if z <= source["z"]), radiating)
    slip, load = _jumps(source, layers[below(source["z"])], k)
    beneath = _solve(upper - lower, load - _dot(upper, slip))
    displacements = {}
    for u, steps in ((beneath + slip, upward), (beneath, downward)):
        for level, transfer in steps:
            u = displacements[level] = _dot(transfer, u)
    return displacements


def _modes(layer: Row, k: Waves, s: complex) -> tuple[Any, Any, Waves]:
    """Return the P and S waves going down and up, and their rates of decay in 1/m.

    Each pair of waves is (displacement, traction).
    """
    mu = layer["rho"] * layer["vs"] ** 2
    ik = 1j * k
    decay = np.sqrt([k**2 + (s / layer[speed]) ** 2 for speed in ("vp", "vs")])
    bend = 2 * mu * k**2 + layer["rho"] * s**2

    def waves(p: Waves, q: Waves) -> tuple[Waves, Waves]:
        displacement = np.array([[ik, q], [p, -ik]])
        traction = np.array([[2 * mu * ik * p, bend], [bend, -2 * mu * ik * q]])
        return displacement, traction

    return waves(*decay), waves(*-decay), decay


def _jumps(source: Row, layer: Row, k: Waves) -> tuple[Waves, Waves]:
    """Return the upward jumps in displacement and traction across f = force - div(moment)."""
    fx, fz = source.get("force", (0.0, 0.0))
    xx, zz, xz = (source.get("moment", {}).get(key, 0.0) for key in ("xx", "zz", "xz"))
    mu, modulus = (layer["rho"] * layer[speed] ** 2 for speed in ("vs", "vp"))
    slip, load = np.zeros((2, 2, 2, len(k)), complex)
    slip[1, 0] = zz / modulus
    slip[0, 1] = xz / mu
    load[0, 0] = 1j * k * (xx - (1 - 2 * mu / modulus) * zz)
    load[1, 0] = -fz
    load[0, 1] = -fx
    return slip, load


# Written out, these are several times faster than NumPy's routines for stacks of matrices.
def _dot(a: Waves, b: Waves) -> Waves:
    return a[:, :1] * b[0] + a[:, 1:] * b[1]


def _inverse(a: Waves) -> Waves:
    determinant = a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    return np.array([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]]) / determinant


def _solve(a: Waves, b: Waves) -> Waves:
    return _dot(_inverse(a), b)
