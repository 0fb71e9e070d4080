"""Full-waveform inversion (FWI) for a buried body: python invert.py

L-BFGS-B fits the traces with adjoint-state gradients, from low frequencies to high.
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
BOUNDS = -0.3, 0.1  # of m
X, Z = np.arange(0.0, 1001.0, 25.0), np.arange(-350.0, 51.0, 25.0)
TRUTH = -0.2 * np.exp(-((np.hypot((X[:, None] - 520) / 110, (Z + 160) / 60)) ** 4))


def with_model(case: Any, m: Any) -> ge.Case:
    """Return the case with its upper layer's speeds multiplied by exp(m)."""
    upper, lower = case.domain.layers
    speeds = {
        name: ge.Gridded(values=getattr(upper.material, name) * np.exp(m), x=X, z=Z)
        for name in ("vp", "vs")
    }
    upper = replace(upper, material=replace(upper.material, **speeds))
    return replace(case, domain=replace(case.domain, layers=[upper, lower]))


def at_frequency(case: ge.Case, frequency: float) -> ge.Case:
    """Return the case with a Ricker wavelet of this frequency, in Hz, at every source."""
    sources = [replace(source, wavelet=ge.Ricker(frequency)) for source in case.sources]
    return replace(case, sources=sources)


def observe(case: ge.Case) -> list[Any]:
    """Simulate each shot's observed traces, on finer grids than the inversion's own."""
    true_case = replace(with_model(case, TRUTH), grid=ge.Grid(points_per_wavelength=7.0))
    with tempfile.TemporaryDirectory() as folder:
        paths = ge.run_each_source(true_case, folder)
        return [ge.load_result(path).displacement for path in paths]


class Misfit:
    """The least-squares misfit at one frequency, relative to the data's sum of squares.

    Attributes:
        misfits: The value at each model that has been tried.
    """

    def __init__(self, case: ge.Case, frequency: float) -> None:
        self.case = at_frequency(case, frequency)
        self.observed = observe(self.case)
        self.weight = 1 / sum((shot**2).sum() for shot in self.observed)
        # One grid and one step for every model within the bounds.
        speed_range = np.exp(BOUNDS[0]), np.exp(BOUNDS[1])
        self.plan = ge.check(with_model(self.case, 0 * TRUTH), speed_range=speed_range)
        self.misfits: list[float] = []

    def objective(self, result: ge.Result, shot: int) -> tuple[float, Any]:
        """Return one shot's misfit, and its derivative with respect to the traces."""
        residual = result.displacement - self.observed[shot]
        return self.weight * (residual**2).sum() / 2, self.weight * residual

    def __call__(self, vector: Any) -> tuple[float, Any]:
        """Return the misfit of a flattened model m, and its gradient with respect to m."""
        case: Any = with_model(self.case, vector.reshape(TRUTH.shape))
        gradient = ge.gradient(case, self.objective, plan=self.plan, each_source=True)
        self.misfits.append(gradient.value)
        # The chain rule: v = v0 exp(m), so dv/dm = v.
        material = case.domain.layers[0].material
        layer = gradient.layers[0]
        model_gradient = layer["vp"] * material.vp.values + layer["vs"] * material.vs.values
        return gradient.value, model_gradient.ravel()


def invert(case: ge.Case) -> tuple[Any, dict[float, list[float]], float]:
    """Return the model, each stage's misfits, and the factor by which the last misfit fell."""
    m = np.zeros(TRUTH.size)
    bounds = [BOUNDS] * m.size
    misfits = {}
    for frequency, iterations in STAGES.items():
        stage = Misfit(case, frequency)
        options = {"maxiter": iterations, "gtol": 0, "ftol": 0}
        optimum = minimize(stage, m, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        m = optimum.x
        misfits[frequency] = list(stage.misfits)
        print(f"{frequency:g} Hz: misfit {stage.misfits[0]:.2e} to {optimum.fun:.2e}", flush=True)
    starting_misfit, _ = stage(np.zeros_like(m))
    return m.reshape(TRUTH.shape), misfits, starting_misfit / optimum.fun


def draw(case: Any, m: Any, misfits: dict[float, list[float]]) -> Figure:
    """Draw the true and the recovered S speed, above the history of the misfit."""
    figure = Figure((7.5, 7.5), layout="constrained")
    true_axes, recovered_axes, history = figure.subplots(3, height_ratios=[1, 1, 0.7])
    x = np.linspace(X[0], X[-1], 201)
    top = case.domain.top(x)
    bottom = case.domain.layers[0].bottom(x)
    panels = (true_axes, TRUTH, "true"), (recovered_axes, m, "found, from a uniform layer")
    for axes, values, title in panels:
        speed = case.domain.layers[0].material.vs * np.exp(values.T)
        image = axes.pcolormesh(X, Z, speed, shading="gouraud", cmap="RdBu", vmin=870, vmax=1330)
        axes.fill_between(x, top, Z[-1] + 1, color="white")
        axes.fill_between(x, bottom, Z[0], color="0.75")
        axes.plot(x, top, "k", linewidth=0.8)
        for points, marker, size in ((case.receivers, "kv", 4), (case.sources, "y*", 12)):
            points_x = np.array([point.x for point in points])
            points_z = case.domain.top(points_x) - points[0].depth
            axes.plot(points_x, points_z, marker, markersize=size)
        axes.set(title=title, xlabel="x (m)", ylabel="z (m)", aspect=1)
    figure.colorbar(image, ax=[true_axes, recovered_axes], label="S speed (m/s)", shrink=0.6)
    first = 0
    for frequency, values in misfits.items():
        history.semilogy(first + np.arange(len(values)), values, ".-", label=f"{frequency:g} Hz")
        first += len(values)
    history.set(xlabel="gradients", ylabel="misfit")
    history.legend(frameon=False)
    return figure


def main() -> tuple[float, float]:
    """Run the inversion, and return the fall of the misfit and the model's relative error."""
    start = time.perf_counter()
    case = ge.load_case(HERE / "case.toml")
    warnings.filterwarnings("ignore", ".* within .* cells of sources", ge.CaseWarning)
    m, misfits, fall = invert(case)
    error = float(np.linalg.norm(m - TRUTH) / np.linalg.norm(TRUTH))
    draw(case, m, misfits).savefig(HERE / "inversion.png", dpi=110)
    print(f"The misfit fell {fall:.0f} times, and the model's error to {error:.0%} of the first.")
    print(f"Wrote {HERE / 'inversion.png'}, after {time.perf_counter() - start:.0f} s.")
    return fall, error


if __name__ == "__main__":
    main()
