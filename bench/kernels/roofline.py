"""The machine's ceilings: bytes a second, and float64 operations a second."""

import json
import platform
import subprocess
import tempfile
import time
from pathlib import Path

from bench.common.machine import compiler
from bench.problems.cases import Row


def host(threads: int, doubles: int) -> Row:
    """Measure the bandwidth of copy, triad and update, and the peak of fused multiply-adds."""
    native = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
    flags = ["-std=c++17", "-O3", native, "-ffp-contract=fast", "-pthread"]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_suffix(".cpp")
        program = Path(folder, "roofline")
        subprocess.run([*compiler(), *flags, source, "-o", program], check=True)
        row = json.loads(subprocess.check_output([program, str(threads), str(doubles)]))
    return {**row, "bandwidth": max(row["copy"], row["triad"], row["update"])}


def device(doubles: int) -> Row:
    """Measure the GPU's copy bandwidth, counting the bytes read and the bytes written."""
    import cupy

    source = cupy.ones(doubles)
    target = cupy.empty(doubles)
    copies = 20
    timings = []
    for _ in range(4):
        cupy.cuda.Device().synchronize()
        start = time.perf_counter()
        for _ in range(copies):
            cupy.copyto(target, source)
        cupy.cuda.Device().synchronize()
        timings.append(time.perf_counter() - start)
    copy = 2 * source.nbytes * copies / min(timings)
    return {"copy": copy, "bandwidth": copy}
