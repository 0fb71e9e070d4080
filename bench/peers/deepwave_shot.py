"""A case on Deepwave's propagator. Surfaces: "pm" (parameter-modified) or "ivm" (vacuum)."""

import importlib
import time
import warnings
from typing import Any
from unittest import mock

import deepwave
import numpy as np
import torch

from bench.peers.leapfrog import LeapfrogClock
from bench.peers.staggered import DOWNWARD, HORIZONTAL, Setting, StaggeredGrid
from bench.problems.cases import Array, Row

VERSION = deepwave.__version__
warnings.simplefilter("ignore", UserWarning)  # advice on resolution, which the misfit measures


def shoot(case: Row, setting: Setting) -> tuple[Array, Row]:
    """Return the displacement (receiver, component, time), and what it cost."""
    start = time.perf_counter()
    grid = StaggeredGrid(case, setting)
    if grid.mechanisms:
        raise ValueError("Deepwave's elastic propagator has no attenuation")
    dtype = getattr(torch, setting.precision)
    vacuum = 1 if grid.free else 0  # one row of it makes the surface

    # Deepwave takes an isotropic medium on whole rows and staggers it itself.
    medium = grid.material(np.arange(grid.rows), np.arange(grid.columns))
    planes = np.zeros((3, vacuum + grid.rows, grid.columns))
    parameters = (medium["c33"] - 2 * medium["c55"], medium["c55"], 1 / medium["rho"])
    planes[:, vacuum:] = np.reshape(parameters, (3, grid.rows, -1))
    model = [torch.tensor(plane, dtype=dtype) for plane in planes]
    options = {
        "grid_spacing": [grid.dz, grid.dx],
        "accuracy": setting.order,
        "pml_width": [0 if grid.free else grid.pml_rows, grid.pml_rows, setting.pml, setting.pml],
        "pml_freq": setting.pml_frequency,
        "surface_method": setting.surface if grid.free else "ivm",
        "courant_number": 0.9999 * grid.max_courant,
    }
    # At a surface or an interface Deepwave bounds the speed above vp, and would halve a step that
    # is too long for that bound. A user finds it once, so asking for it is not timed.
    paused = time.perf_counter()
    probe = {"y": (torch.zeros(1, 1, 1, dtype=dtype), torch.ones(1, 1, 2, dtype=torch.long))}
    bound = deepwave.elastic(*model, dt=grid.dt / 2, sources=probe, **options).info.max_vel
    start += time.perf_counter() - paused
    clock = LeapfrogClock(case, grid.dt * grid.max_speed / bound, setting.undisperse)

    wavelet = clock.source()
    sources = {}
    receivers = {}
    gathers = {}
    for channel, offset in (("x", HORIZONTAL), ("y", DOWNWARD)):
        nodes, weights = grid.source(offset)
        if weights.any():
            amplitudes = torch.tensor(np.outer(weights, wavelet)[None], dtype=dtype)
            sources[channel] = (amplitudes, torch.tensor(np.add(nodes, (vacuum, 0)))[None])
        nodes, gathers[channel] = grid.gather(offset)  # Deepwave wants each node once
        receivers[channel] = torch.tensor(np.add(nodes, (vacuum, 0)))[None]

    out, seconds = _propagate(model, dt=clock.dt, sources=sources, receivers=receivers, **options)
    if out.info.step_ratio != 1:
        raise ValueError(f"Deepwave split the time step at courant = {setting.courant}")
    recorded = [
        gathers[channel] @ getattr(out, f"receiver_amplitudes_{channel}")[0].numpy()
        for channel in "xy"
    ]
    traces = clock.traces(np.stack(recorded, axis=1))
    return traces, {
        "seconds": seconds,
        "total_seconds": time.perf_counter() - start,
        "points": grid.points,
        "steps": clock.steps,
    }


def _propagate(model: list[Any], **options: Any) -> tuple[Any, float]:
    """Return Deepwave's output, and the seconds of its time loop without its set-up."""
    module = importlib.import_module("deepwave.elastic")
    propagate = module.elastic_func
    spent = []

    def timed(*args: Any, **kwargs: Any) -> Any:
        begin = time.perf_counter()
        result = propagate(*args, **kwargs)
        spent.append(time.perf_counter() - begin)
        return result

    with mock.patch.object(module, "elastic_func", timed):
        out = deepwave.elastic(*model, **options)
    return out, sum(spent)
