"""Find a buried body with L-BFGS-B, from low frequencies to high: python invert.py

The unknown is m on a grid of samples, and the upper layer's speeds are the case's times exp(m).
It needs matplotlib, for inversion.png.
"""

import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import gpu_elastic as ge

HERE = Path(__file__).parent
STAGES = {3.0: 7, 5.0: 5, 8.0: 4}  # each frequency in Hz, and its iterations
BOUNDS = -0.3, 0.1
X, Z = np.arange(0.0, 1001.0, 25.0), np.arange(-350.0, 51.0, 25.0)
TRUTH = -0.2 * np.exp(-((np.hypot((X[:, None] - 520) / 110, (Z + 160) / 60)) ** 4))


def with_model(case: Any, m: Any) -> ge.Case:
    upper, lower = case.domain.layers
    speeds = {
        name: ge.Gridded(values=getattr(upper.material, name) * np.exp(m), x=X, z=Z)
        for name in ("vp", "vs")
    }
    upper = replace(upper, material=replace(upper.material, **speeds))
    return replace(case, domain=replace(case.domain, layers=[upper, lower]))


def at_frequency(case: ge.Case, frequency: float) -> ge.Case:
    return replace(case, sources=[replace(s, wavelet=ge.Ricker(frequency)) for s in case.sources])


def observe(case: ge.Case) -> list[Any]:
    """The data. They come from finer grids than the inversion's, as nature's would."""
    true = replace(with_model(case, TRUTH), grid=ge.Grid(points_per_wavelength=7.0))
    with tempfile.TemporaryDirectory() as folder:
        return [ge.load_result(path).displacement for path in ge.run_each_source(true, folder)]


class Stage:
    """The misfit at one frequency, as a share of the data's own sum of squares."""

    def __init__(self, case: ge.Case, frequency: float) -> None:
        self.case = at_frequency(case, frequency)
        self.observed = observe(self.case)
        self.weight = 1 / sum((shot**2).sum() for shot in self.observed)
        # One grid and one step for every model within the bounds.
        speed_range = np.exp(BOUNDS[0]), np.exp(BOUNDS[1])
        self.plan = ge.check(with_model(self.case, 0 * TRUTH), speed_range=speed_range)
        self.misfits: list[float] = []

    def objective(self, result: ge.Result, shot: int) -> tuple[float, Any]:
        residual = result.displacement - self.observed[shot]
        return self.weight * (residual**2).sum() / 2, self.weight * residual

    def __call__(self, vector: Any) -> tuple[float, Any]:
        case: Any = with_model(self.case, vector.reshape(TRUTH.shape))
        g = ge.gradient(case, self.objective, plan=self.plan, each_source=True)
        material = case.domain.layers[0].material
        by_m = g.layers[0]["vp"] * material.vp.values + g.layers[0]["vs"] * material.vs.values
        self.misfits.append(g.value)
        return g.value, by_m.ravel()


def invert(case: ge.Case) -> tuple[Any, dict[float, list[float]], float]:
    """The model, each stage's misfits, and how many times the last is below that of m = 0."""
    m, misfits = np.zeros(TRUTH.size), {}
    for frequency, iterations in STAGES.items():
        stage, options = Stage(case, frequency), {"maxiter": iterations, "gtol": 0, "ftol": 0}
        bounds = [BOUNDS] * m.size
        found = minimize(stage, m, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        m, misfits[frequency] = found.x, list(stage.misfits)
        print(f"{frequency:g} Hz: misfit {stage.misfits[0]:.2e} to {found.fun:.2e}", flush=True)
    return m.reshape(TRUTH.shape), misfits, stage(0 * m)[0] / found.fun


def draw(case: Any, m: Any, misfits: dict[float, list[float]]) -> Figure:
    figure = Figure((7.5, 7.5), layout="constrained")
    true, found, history = figure.subplots(3, height_ratios=[1, 1, 0.7])
    x = np.linspace(X[0], X[-1], 201)
    top, bottom = case.domain.top(x), case.domain.layers[0].bottom(x)
    for axes, values, title in ((true, TRUTH, "true"), (found, m, "found, from a uniform layer")):
        speed = case.domain.layers[0].material.vs * np.exp(values.T)
        image = axes.pcolormesh(X, Z, speed, shading="gouraud", cmap="RdBu", vmin=870, vmax=1330)
        axes.fill_between(x, top, Z[-1] + 1, color="white")
        axes.fill_between(x, bottom, Z[0], color="0.75")
        axes.plot(x, top, "k", linewidth=0.8)
        for points, style in ((case.receivers, "kv"), (case.sources, "y*")):
            at = np.array([point.x for point in points])
            axes.plot(
                at, case.domain.top(at) - points[0].depth, style, markersize=4 + 8 * ("*" in style)
            )
        axes.set(title=title, xlabel="x (m)", ylabel="z (m)", aspect=1)
    figure.colorbar(image, ax=[true, found], label="S speed (m/s)", shrink=0.6)
    done = 0
    for frequency, values in misfits.items():
        history.semilogy(done + np.arange(len(values)), values, ".-", label=f"{frequency:g} Hz")
        done += len(values)
    history.set(xlabel="gradients", ylabel="misfit")
    history.legend(frameon=False)
    return figure


def main() -> tuple[float, float]:
    began, case = time.perf_counter(), ge.load_case(HERE / "case.toml")
    warnings.filterwarnings("ignore", ".* within .* cells of sources", ge.CaseWarning)
    m, misfits, fall = invert(case)
    error = float(np.linalg.norm(m - TRUTH) / np.linalg.norm(TRUTH))
    draw(case, m, misfits).savefig(HERE / "inversion.png", dpi=110)
    print(f"The misfit fell {fall:.0f} times, and the model's error to {error:.0%} of the first.")
    print(f"Wrote {HERE / 'inversion.png'}, after {time.perf_counter() - began:.0f} s.")
    return fall, error


if __name__ == "__main__":
    main()
