"""What a checkout is asked to do. Only the public API and the documented file layout are used."""

import math
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import gpu_elastic as ge
from bench.compare.records import Arrays, Measurement, Request

# The attributes of a result that are computed, and do not depend on the clock or the release.
ATTRIBUTES = ("complete", "steps", "time_step", "grid_points", "error_estimate")
# Bytes for a gradient's forward field. The default would vary with the memory that is free.
GRADIENT_MEMORY = 1e9


def shortened_end(request: Request, max_point_steps: float) -> float | None:
    """Return the end time that keeps the run to about this much work, or None if it already is."""
    case = _load(request)
    plan = ge.check(case, **_hardware(request))
    fraction = max_point_steps / (plan.grid_points * plan.steps)
    interval = case.time.interval or plan.time_step
    end = math.ceil(fraction * case.time.end / interval) * interval
    return end if end < case.time.end else None


def check(request: Request) -> Measurement:
    """Time the set-up."""
    case = _load(request)
    start = time.perf_counter()
    ge.check(case, **_hardware(request))
    return Measurement({}, {"check": time.perf_counter() - start})


def run(request: Request) -> Measurement:
    """Run the case to a file, and return the file's datasets."""
    case = _load(request)
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result.h5")
        start = time.perf_counter()
        result = ge.run(case, output, **_hardware(request))
        seconds = {"loop": result.loop_seconds, "run": time.perf_counter() - start}
        return Measurement(_datasets(output), seconds)


def gradient(request: Request) -> Measurement:
    """Differentiate a sum of squares of all that the case records, each scaled by its peak."""
    case = _load(request)

    def objective(result: ge.Result) -> tuple[float, Arrays]:
        quantities = case.output.quantities if result.names else ()
        recorded = {name: getattr(result, name) for name in quantities}
        recorded |= {f"fibres[{k}].strain": fibre.strain for k, fibre in enumerate(result.fibres)}
        value = 0.0
        derivatives = {}
        for name, traces in recorded.items():
            peak = np.abs(traces).max() or 1.0
            value += 0.5 * np.sum((traces / peak) ** 2)
            derivatives[name] = traces / peak / peak
        return value, derivatives

    start = time.perf_counter()
    result = ge.gradient(case, objective, memory=GRADIENT_MEMORY, **_hardware(request))
    seconds = time.perf_counter() - start
    arrays = {"value": np.asarray(result.value)}
    for group in ("layers", "bodies", "sources"):
        for number, derivatives in enumerate(getattr(result, group)):
            for name, derivative in derivatives.items():
                arrays[f"{group}[{number}].{name}"] = np.asarray(derivative)
    return Measurement(arrays, {"gradient": seconds})


def stop_early(request: Request, output: Path, loop_seconds: float) -> str:
    """Stop a run about half way, with a checkpoint beside ``output``, and say at which step.

    The run is signalled once it has saved a first checkpoint, a quarter of the way through a loop
    of ``loop_seconds``. If it finishes before it notices, it is tried again with an earlier one.
    """
    case = _load(request)
    for divisor in (4, 16, 64, 256):
        saving = replace(case, checkpoint=ge.Checkpoint(every=loop_seconds / divisor))
        try:
            with _signal_when_exists(Path(f"{output}.checkpoint")):
                ge.run(saving, output, overwrite=True, **_hardware(request))
            output.unlink()
        except ge.RunError:
            with h5py.File(output) as file:
                return f"step {file.attrs['steps_done']:,} of {file.attrs['steps']:,}"
    raise RuntimeError("the run is too short to be stopped")


def resume(request: Request, output: Path) -> Arrays:
    """Finish the run that `stop_early` left, and return the result's datasets."""
    if not Path(f"{output}.checkpoint").exists():  # the run would silently start again
        raise RuntimeError("the stopped run left no checkpoint")
    ge.run(_load(request), output, resume=True, **_hardware(request))
    return _datasets(output)


def _load(request: Request) -> ge.Case:
    case = ge.load_case(request.path)
    if request.end is None:
        return case
    snapshots = case.snapshots
    if snapshots and snapshots.times:
        snapshots = replace(snapshots, times=sorted({min(t, request.end) for t in snapshots.times}))
    return replace(case, time=replace(case.time, end=request.end), snapshots=snapshots)


def _hardware(request: Request) -> dict[str, Any]:
    return {"backend": request.backend, "threads": request.threads}


def _datasets(path: Path) -> Arrays:
    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        arrays = {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}
        arrays |= {name: file.attrs[name] for name in ATTRIBUTES if name in file.attrs}
    return {name: np.asarray(values) for name, values in arrays.items()}


@contextmanager
def _signal_when_exists(path: Path) -> Iterator[None]:
    """Send this process SIGTERM when the file appears. A run then saves, and raises `RunError`."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(0.001):
            if path.exists():
                signal.raise_signal(signal.SIGTERM)
                return

    previous_handler = signal.signal(signal.SIGTERM, lambda number, frame: None)
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
        signal.signal(signal.SIGTERM, previous_handler)
