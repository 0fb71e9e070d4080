"""Starts each measurement in its own process, so that one that fails costs only its row."""

import contextlib
import json
import math
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.problems.cases import NAMES, ROOT, Row
from bench.race.ladders import SOLVERS


@dataclass(frozen=True)
class Runner:
    """The options of one run of the benchmark, and the means to start its measurements."""

    backend: str
    quick: bool
    threads: int  # "all threads"
    time_cap: float  # seconds a process
    memory_cap: int  # bytes a process
    peer_python: str = sys.executable
    cases: Sequence[str] = NAMES  # of the misfit section
    solvers: Sequence[str] = SOLVERS  # the same
    peer_seconds: float = math.inf  # a peer's rung whose loop should take longer is left out
    largest: float = math.inf  # the most points a side in the throughput section's sweep of sizes

    def measure(self, task: str, processors: int = 1, /, **arguments: Any) -> Row:
        """Return the row of "module:function", with a "status" and, unless "ok", a "reason"."""
        is_peer = task.startswith("bench.peers.")
        # The CUDA driver maps far more than it uses, and the solver checks the device's memory.
        cap = self.memory_cap if is_peer or self.backend != "cuda" else 0
        request = json.dumps({"task": task, "arguments": arguments, "memory_cap": cap})
        python = self.peer_python if is_peer else sys.executable
        with tempfile.TemporaryDirectory() as folder:
            result = Path(folder, "row.json")
            process = subprocess.Popen(
                [python, "-m", "bench.race.worker", request, str(result)],
                env=_environment(processors),
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                start_new_session=True,
            )
            try:
                output, _ = process.communicate(timeout=self.time_cap)
            except subprocess.TimeoutExpired:
                return {"status": "timeout", "reason": f"over the cap of {self.time_cap:g} s"}
            finally:
                if process.returncode is None:  # its group, to take a running compiler along
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(process.pid, signal.SIGKILL)
                    process.communicate()
            if process.returncode:
                last = "".join(output.strip().splitlines()[-1:])
                return {"status": "failed", "reason": f"exit status {process.returncode}: {last}"}
            return dict(json.loads(result.read_text()))


def _environment(processors: int) -> dict[str, str]:
    paths = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "OMP_NUM_THREADS": str(processors),
        "OPENBLAS_NUM_THREADS": "1",
        "MKL_NUM_THREADS": str(processors),
        "DEVITO_LANGUAGE": "openmp" if processors > 1 else "C",
        "DEVITO_LOGGING": "ERROR",
    }
