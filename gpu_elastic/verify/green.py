"""The closed-form response of an isotropic full space to a line force."""

from collections.abc import Callable

import numpy as np
from scipy.special import hankel2

from gpu_elastic.arrays import Array


def full_space(
    offset: tuple[float, float],
    times: Array,
    *,
    force: tuple[float, float],
    wavelet: Callable[[Array], Array],
    vp: float,
    vs: float,
    rho: float,
) -> Array:
    """Return the displacement (component, time) in metres, at ``offset`` from a force in N/m.

    ``times`` are uniform from 0 and must resolve the wavelet. For fields that go as exp(i w t),
    with H_n Hankel functions of the second kind and e the unit vector along the offset,

        4 i rho G = (P_0 + S_0) I / 2 - (P_2 - S_2)(e e^T - I / 2),

    where P_n = H_n(w r / vp) / vp^2 and S_n = H_n(w r / vs) / vs^2. A complex w damps the
    long two-dimensional tail, so that it does not wrap around the transform.
    """
    step = times[1] - times[0]
    count = 8 * times.size
    t = step * np.arange(count)
    decay = 25.0 / t[-1]
    w = 2 * np.pi * np.fft.rfftfreq(count, step) - 1j * decay
    r = np.hypot(*offset)
    f = np.array(force)
    e = np.array(offset) / r
    p0, s0, p2, s2 = (hankel2(n, w * r / c) / c**2 for n in (0, 2) for c in (vp, vs))
    response = np.outer(f / 2, p0 + s0) - np.outer(e * (e @ f) - f / 2, p2 - s2)
    spectrum = response / (4j * rho) * np.fft.rfft(wavelet(t) * np.exp(-decay * t))
    return (np.fft.irfft(spectrum, count) * np.exp(decay * t))[:, : times.size]
