"""The cost of a finite fault, read from a table, against one moment: python -m bench.fault

Times are of the processor on one core, from reading the case to the result on disk.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import gpu_elastic as ge

CASE = """
domain = { x = [0.0, 20000.0] }
layers = [
  { bottom = -500.0, vp = 1750.0, vs = 1000.0, rho = 2000.0 },
  { bottom = -10000.0, vp = 3500.0, vs = 2000.0, rho = 2500.0 },
]
time = { end = 15.0, interval = 0.02 }
receivers = [{ x = { start = 0.0, stop = 20000.0, count = 21 }, depth = 0.0 }]

[[sources]]
file = "fault.csv"
wavelet = { kind = "gaussian_integral" }
"""


def write(folder: Path, count: int, varied: bool) -> Path:
    """Write the case of a thrust of 9.8 km. If ``varied``, each wavelet has its own rise time."""
    along = (np.arange(count) + 0.5) / count
    random = np.random.default_rng(0)
    slip = 1e14 / count * (1 + random.random(count))
    columns = {
        "x": 6000 + 8000 * along,
        "z": -6600 + 5600 * along,
        "xx": -0.94 * slip,
        "zz": 0.94 * slip,
        "xz": 0.34 * slip,
        "delay": abs(along - 0.3) * 9765 / 1700,
        "frequency": 5.0 - random.random(count) if varied else np.full(count, 5.0),
    }
    table = np.column_stack(list(columns.values()))
    np.savetxt(folder / "fault.csv", table, delimiter=",", header=",".join(columns), comments="")
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    many = parser.parse_args().count
    # The first run compiles the kernels.
    for k, (count, varied) in enumerate([(1, False), (1, False), (many, False), (many, True)]):
        with tempfile.TemporaryDirectory() as folder:
            path = write(Path(folder), count, varied)
            start = time.process_time()
            result = ge.run(ge.load_case(path), path.with_suffix(".h5"), backend="cpu", threads=1)
            if k:
                note = ", each its own rise time" if varied else ""
                print(
                    f"{count:6,} moments{note}: "
                    f"{time.process_time() - start:.2f} s, on {result.grid_points:,} points and "
                    f"{result.steps:,} steps; the loop lasted {result.loop_seconds:.2f} s"
                )
