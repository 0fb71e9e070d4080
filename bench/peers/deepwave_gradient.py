"""The gradient of `problems.land_shot` by Deepwave, through PyTorch's autograd.

All that an inversion would prepare once is left out of the time: the stencils of the source and
the receivers, the step, and the matrices that interpolate the model and remove time dispersion.
"""

import ctypes
import math
import sys
import warnings
from typing import Any

import deepwave
import numpy as np
import torch

from bench.common.timing import least_cpu
from bench.peers.leapfrog import LeapfrogClock
from bench.peers.staggered import DOWNWARD, HORIZONTAL, Setting, StaggeredGrid
from bench.problems import land_shot
from bench.problems.cases import Array, Row

warnings.simplefilter("ignore", UserWarning)  # advice on resolution, which the error measures
# Parameters of glibc's mallopt.
M_TRIM_THRESHOLD = -1
M_MMAP_MAX = -4


def ladder(rungs: list[Row], observed: str) -> Row:
    """Return each rung's gradient and its cost. ``observed`` is a .npy file."""
    torch.set_flush_denormal(True)
    if sys.platform == "linux":  # keep freed pages, as our plan keeps those of its forward field
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_MAX, 0)
        mallopt(M_TRIM_THRESHOLD, -1)
    rows = [least_cpu(DeepwaveShot(np.load(observed), **rung).gradient) for rung in rungs]
    return {"rows": rows, "version": deepwave.__version__}


class DeepwaveShot:
    """The land shot, prepared for Deepwave with one `Setting`.

    Fields are stored at most ``interval`` seconds apart. `_weights` describes ``window``.
    """

    def __init__(self, observed: Array, interval: float, window: str, **choices: Any) -> None:
        self.setting = setting = Setting(**choices)
        self.grid = grid = StaggeredGrid(land_shot.tables(), setting)
        self.observed = self.tensor(observed)
        x = grid.left + grid.dx * np.arange(grid.columns)
        z = grid.top - grid.dz * np.arange(grid.rows)
        self.by_x = self.tensor(_weights(land_shot.X, x, grid.dx, window, math.inf))
        self.by_z = self.tensor(_weights(land_shot.Z, z, grid.dz, window, 0.0))
        self.options: Row = {
            "grid_spacing": [grid.dz, grid.dx],
            "accuracy": setting.order,
            "pml_width": [0, grid.pml_rows, setting.pml, setting.pml],
            "pml_freq": setting.pml_frequency,
            "surface_method": setting.surface,
            "courant_number": 0.9999 * grid.max_courant,
            "check_output_finite": False,
        }
        probe = {"y": (self.tensor([[[0.0]]]), torch.ones(1, 1, 2, dtype=torch.long))}
        model = self.model(self.tensor(land_shot.START))
        bound = deepwave.elastic(*model, dt=grid.dt / 2, sources=probe, **self.options).info.max_vel
        self.clock = clock = LeapfrogClock(
            grid.case, grid.dt * grid.max_speed / bound, setting.undisperse
        )
        every = max(int(interval / clock.dt), 1)
        clock.steps += -clock.steps % every  # Deepwave wants a whole number of intervals
        self.resampling = self.tensor(clock.traces(np.eye(clock.steps)))

        sources = {}
        receivers = {}
        self.gathers = {}
        for channel, offset in (("x", HORIZONTAL), ("y", DOWNWARD)):
            nodes, weights = grid.source(offset)
            if weights.any():
                amplitudes = self.tensor(np.outer(weights, clock.source())[None])
                sources[channel] = amplitudes, _under_vacuum(nodes)
            nodes, gather = grid.gather(offset)
            receivers[channel] = _under_vacuum(nodes)
            self.gathers[channel] = self.tensor(gather)
        self.options |= {"dt": clock.dt, "sources": sources, "receivers": receivers}
        self.options |= {"max_vel": bound, "model_gradient_sampling_interval": every}

    def tensor(self, values: Any) -> Any:
        return torch.tensor(values, dtype=getattr(torch, self.setting.precision))

    def model(self, speeds: Any) -> list[Any]:
        """Return lambda, mu and buoyancy under a row of vacuum. Buoyancy has no derivative."""
        modulus, mu = land_shot.DENSITY * (self.by_z @ speeds.mT @ self.by_x.T) ** 2
        planes = modulus - 2 * mu, mu, torch.full_like(mu, 1 / land_shot.DENSITY)
        return [torch.nn.functional.pad(plane, (0, 0, 1, 0)) for plane in planes]

    def traces(self, speeds: Any) -> Any:
        out = deepwave.elastic(*self.model(speeds), **self.options)
        if out.info.step_ratio != 1:
            raise ValueError(f"Deepwave split the time step at courant = {self.setting.courant}")
        recorded = [self.gathers[c] @ getattr(out, f"receiver_amplitudes_{c}")[0] for c in "xy"]
        return torch.stack(recorded, dim=1) @ self.resampling

    def gradient(self) -> Row:
        speeds = self.tensor(land_shot.START).requires_grad_()
        value = ((self.traces(speeds) - self.observed) ** 2).sum() / (2 * self.observed**2).sum()
        value.backward()
        gradient = speeds.grad.numpy() * land_shot.START
        return {"gradient": gradient, "points": self.grid.points, "steps": self.clock.steps}


def _under_vacuum(nodes: Any) -> Any:
    return torch.tensor(np.add(nodes, (1, 0)))[None]


def _weights(axis: Array, nodes: Array, cell: float, window: str, mirror: float) -> Array:
    """Return the matrix from samples to nodes.

    The model is read at the "node", averaged over its "cell", or cut off at the grid's Nyquist
    wavenumber by a "sinc". A window folds back at ``mirror``.
    """
    reach = {"node": 0.0, "cell": 0.5, "sinc": 3.0}[window]
    s = reach * (np.arange(60) - 29.5) / 30
    kernel = np.sinc(s) * np.kaiser(len(s), 4.0) if window == "sinc" else np.ones_like(s)
    at = nodes[:, None] + cell * s
    return np.asarray(kernel @ land_shot.hats(axis, np.minimum(at, 2 * mirror - at)) / kernel.sum())
