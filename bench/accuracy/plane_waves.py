"""The errors of plane waves at default settings: python -m bench.plane_waves"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

import gpu_elastic as ge
from bench.problems import cases, sites
from bench.problems.sites import HALF_SPACE, LOSSY, PULSE, ROCK, SEA, SITE, SOIL, filtered, site
from gpu_elastic.arrays import Array

FILL = ge.Isotropic(vs=600.0, rho=1467.0)  # half of the rock's speed, and two thirds of its density


def run(case: ge.Case, **options: Any) -> ge.Result:
    return ge.run(case, backend="cpu", **options)


def misfit(values: Array, reference: Array) -> float:
    return float(np.linalg.norm(values - reference) / np.linalg.norm(reference))


def reference() -> tuple[float, float]:
    """Return the misfit of the reference case `site`, and its estimate."""
    result = run(ge.load_case(cases.REFERENCES / "site" / "case.toml"), estimate_error=True)
    return misfit(result.displacement, cases.exact("site")), result.error_estimate


def half_space(angle: float) -> tuple[float, float]:
    """Return the misfits under SV of the surface's motion, and of the outcrop's."""
    result = run(site("sv", angle, HALF_SPACE, wave={"z": 0.0}))
    motion = sites.free_surface("sv", angle, ROCK)[:, None]
    expected = filtered(lambda w: motion + 0 * w, PULSE, result.time, causal=False)
    return misfit(result.displacement[0], expected), misfit(result.outcrop, expected)


def transfer(kind: str) -> float:
    """Return the largest relative error of a lossy layer's complex transfer function."""
    case = site(kind, 0.0, LOSSY, wave={"z": -40.0, "motion": "outcrop"}, end=6.0)
    result = run(replace(case, physics=replace(case.physics, q_frequency=3.0)))
    frequency = np.fft.rfftfreq(4096, 0.005)
    band = (frequency > 0.75) & (frequency < 7.5)
    surface, outcrop = np.fft.rfft([result.displacement[0, 0], PULSE(result.time)], 4096)[:, band]
    expected = sites.layer_over_rock(2 * np.pi * frequency[band], LOSSY[0][1], 40, LOSSY[1][1], 3)
    return float(abs(surface / outcrop / expected - 1).max())


def valley(angle: float, fill: ge.Isotropic | None = FILL, **grid: Any) -> tuple[float, float]:
    """Return the misfits to Trifunac's series of all traces and the worst. No fill is a canyon."""
    x = np.linspace(-197.0, 203.0, 11)
    x = x if fill else x[abs(x) > 130]
    body = ge.Circle(x=0.0, z=0.0, radius=100.0, material=fill, void=not fill)
    case = site("sh", angle, HALF_SPACE, x, 250.0, {"z": 0.0}, 3.0, bodies=[body])
    result = run(replace(case, grid=ge.Grid(**grid)))
    expected = filtered(
        lambda w: sites.semicircle(w, x, 100.0, fill, ROCK, angle), PULSE, result.time, 13.0
    )
    traces = result.displacement[:, 0]
    return misfit(traces, expected), max(map(misfit, traces, expected))


def spread(case: ge.Case) -> float:
    """Return the largest misfit of a surface trace to the middle one, after the wave's delay."""
    x = np.array([0.0, -150.0, -147.3, -120.0, 80.0, 144.5, 150.0])
    (wave,) = case.sources
    lowest = case.domain.layers[-1]
    result = run(replace(case, receivers=[ge.Receiver(x=at, depth=0.0) for at in x]))
    speed = lowest.material.vp if wave.kind == "p" else lowest.material.vs
    speed = speed(0, lowest.bottom) if callable(speed) else speed
    slowness = np.sin(np.radians(wave.angle)) / speed
    lag = abs(slowness * x).max()
    times = result.time[(result.time > lag) & (result.time < case.time.end - lag)]
    middle, *traces = (
        make_interp_spline(result.time, trace.T, 7)(times + slowness * at)
        for trace, at in zip(result.displacement, x, strict=True)
    )
    return max(misfit(trace, middle) for trace in traces)


def edges(shape: str, kind: str, slope: float = 0.04) -> float:
    """Return the misfit between a box whose edges differ or slope, and one three times as large.

    The site is level beyond the small box.
    """
    traces = []
    for half, depth in ((300.0, -200.0), (900.0, -600.0)):
        x = np.linspace(-half, half, int(half) + 1)
        near = np.clip(x, -300.0, 300.0)
        top = np.zeros_like(x)
        strata = [(depth, ROCK)]
        if shape == "cliff":
            top = 40 * np.tanh(near / 70)
        elif shape == "slope":
            top = slope * near
        elif shape == "wedge":
            floor = np.column_stack([x, -40 + 20 * np.tanh(near / 60)])
            strata.insert(0, (floor, SOIL))
        wave = {"z": -200.0, "wavelet": ge.Ricker(3.0, 1.0)}
        case = site(kind, 20.0, strata, np.linspace(-250, 250, 6), half, wave)
        domain = replace(case.domain, top=np.column_stack([x, top]))
        result = run(replace(case, domain=domain, grid=ge.Grid(points_per_wavelength=6)))
        traces.append(result.displacement)
    return misfit(*traces)


def main() -> None:
    def show(label: str, *errors: float) -> None:
        print(f"{label:<58}", *(f"{100 * error:.2g}%" for error in errors), flush=True)

    warnings.simplefilter("ignore", ge.CaseWarning)
    show("site: misfit, estimate", *reference())
    show("half-space: SV at 25, 30, 31, 45, 85", *(half_space(a)[0] for a in (25, 30, 31, 45, 85)))
    show("lossy layer's transfer function: SH, SV", transfer("sh"), transfer("sv"))
    for angle in (0, 30, 60, 89):
        show(f"valley at {angle}: all traces, the worst", *valley(angle))
    show("the same at 30, with 10 points a wavelength", *valley(30, points_per_wavelength=10))
    show("the same at 30, with vs = 300 m/s", *valley(30, SOIL))
    show("canyon at 30", *valley(30, None))
    level = ("sv", 20, SITE), ("sv", -40, SITE), ("sh", 60, LOSSY), ("p", 30, SEA)
    show("level: SV, past critical, lossy SH, P under water", *(spread(site(*a)) for a in level))
    show("edges that differ, SV: a cliff, a wedge", edges("cliff", "sv"), edges("wedge", "sv"))
    show("edges that slope, SV: 5, 10, 20%", *(edges("slope", "sv", s) for s in (0.05, 0.1, 0.2)))
