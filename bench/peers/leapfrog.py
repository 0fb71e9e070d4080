"""Source and trace transforms that remove the dispersion of the peers' leapfrog time steps.

A leapfrog run at frequency w holds the physics of W = (2 / dt) sin(w dt / 2). So the source's
spectrum is read at W(w) before the run, and the traces' at w(W) after it (Koene, Robertsson,
Broggini and Andersson, 2018). Deepwave ships the same pair; this one, cut to the wavelet's band,
is cheaper and serves both peers.
"""

import math

import numpy as np

from bench.problems import cases
from bench.problems.cases import Array, Row


class LeapfrogClock:
    """The time axis of one run. Forces act at n dt, and sample n is taken at (n - 1/2) dt."""

    def __init__(self, case: Row, dt: float, undisperse: bool) -> None:
        self.case = case
        self.dt = dt
        self.undisperse = undisperse
        self.wavelet = case["sources"][0]["wavelet"]
        # The record runs on a little and is tapered there, so that its end does not ring.
        self.overrun = max(0.25 / self.wavelet["frequency"], 0.025 * case["time"]["end"])
        self.steps = math.ceil((case["time"]["end"] + self.overrun) / dt)

    def source(self) -> Array:
        """Return the Ricker wavelet's integral, so that the recorded velocity is displacement."""
        size = 2 * self.steps
        w = 2 * np.pi * np.fft.rfftfreq(size, self.dt)
        band = w < 2 * np.pi * 6 * self.wavelet["frequency"]
        if self.undisperse:
            w = 2 / self.dt * np.sin(w * self.dt / 2)
        a = np.pi * self.wavelet["frequency"]
        pulse = np.exp(-((w / (2 * a)) ** 2) - 1j * w * self.wavelet["delay"])
        spectrum = -1j * w * np.sqrt(np.pi) / (2 * a**3) * pulse * band
        return np.fft.irfft(spectrum, size)[: self.steps] / self.dt

    def traces(self, recorded: Array) -> Array:
        """Resample records shaped (..., step) to the case's times."""
        times = cases.sample_times(self.case)
        interval = times[1]
        size = round(1.25 * len(times))
        taken = (np.arange(self.steps) - 0.5) * self.dt
        late = np.clip((taken - times[-1]) / self.overrun, 0.0, 1.0)
        w = 2 * np.pi * np.fft.rfftfreq(size, interval)
        w = w[w < min(2 * np.pi * 8 * self.wavelet["frequency"], 1.5 / self.dt)]
        if self.undisperse:
            w = 2 / self.dt * np.arcsin(w * self.dt / 2)
        tapered = recorded * np.cos(np.pi / 2 * late) ** 2
        spectrum = tapered @ np.exp(-1j * np.outer(taken, w)) * self.dt / interval
        return np.fft.irfft(spectrum, size)[..., : len(times)]
