"""Make the samples of today's formats, once: python -m tests.results.samples tests/data/format_N"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import gpu_elastic as ge
from tests.cases import DATA


def made_in_python(vs=1000.0):
    """Two shots, with functions of each kind. Stored files belong to it, so never change it."""
    soil = ge.Isotropic(vp=2000.0, vs=lambda x, z: vs - z / 2 + x / 9, rho=2000.0)
    wavelets = lambda t: ge.Ricker(3.0)(t) / 2, ge.Gaussian(2.0)
    return ge.Case(
        domain=ge.Domain(
            x=(0.0, 400.0),
            top=lambda x: 8 * np.sin(x / 90),
            layers=[ge.Layer(bottom=-400.0, material=soil)],
        ),
        time=ge.Time(end=0.9, interval=0.05),
        grid=ge.Grid(spacing=20.0, max_frequency=7.0),
        boundaries=ge.Boundaries(
            left="free", bottom="fixed", right=ge.Traction(lambda x, z, t: (z * t**4, 0.0))
        ),
        initial=ge.Initial(velocity=lambda x, z: (0.0, 1e-7 * np.exp(-(x**2 + z**2) / 1e4))),
        body_forces=[ge.BodyForce(lambda x, z: (x / 100, 0.0), ge.Ricker(2.0))],
        sources=[ge.Force(x=150.0, z=-90.0, force=(0.0, 1e5), wavelet=w) for w in wavelets],
        receivers=[ge.Receiver(x=300.0, depth=0.0)],
        fibres=[ge.Fibre(points=[[50.0, -20.0], [50.0, -380.0]], gauge_length=180.0)],
    )


def main(folder):
    from tests.results.test_checkpoint import interrupt

    warnings.simplefilter("ignore", ge.CaseWarning)
    folder.mkdir()
    text = (DATA / "format_1" / "case.toml").read_text().replace("order = 4\n", "")
    (folder / "case.toml").write_text(text)
    python = made_in_python()
    cases = {
        "": ge.load_case(folder / "case.toml"),
        "python_": replace(python, sources=python.sources[:1]),
    }
    for prefix, case in cases.items():
        ge.run(case, folder / f"{prefix}complete.h5", backend="cpu")
        often = replace(case, checkpoint=ge.Checkpoint(every=1e-9))
        interrupt(often, folder / f"{prefix}stopped.h5", "cpu", at=60)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
