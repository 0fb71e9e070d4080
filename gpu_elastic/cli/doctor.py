"""gpu-elastic doctor: what this machine has, whether its kernels are right, and how fast."""

import argparse
import math
import platform
import time
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from gpu_elastic import backends, checks, limits
from gpu_elastic.assembly.storage import Register, Storage
from gpu_elastic.backends.base import host
from gpu_elastic.backends.base.protocol import Backend, Launch
from gpu_elastic.backends.cuda import installation
from gpu_elastic.backends.cuda.engine import CudaBackend
from gpu_elastic.errors import BackendError, Error, InputError
from gpu_elastic.grids import partition
from gpu_elastic.limits import size_text
from gpu_elastic.model.conditions import Boundaries
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.stepping.stepper import Stepper
from gpu_elastic.verify import selftest
from gpu_elastic.verify.selftest import Variant
from gpu_elastic.version import __version__

SIZES = {"cuda": 4096, "cpu": 1024, "numpy": 256}  # the default side of the timed grid, in points
TIMED = selftest.SAMPLE[6]  # order 10, under terrain, with a material that varies both ways
SECONDS = 0.25  # the least that a timing lasts
SCALE = 0.02  # dt^2 in the system's units, well within the stability limit
COPY_BYTES = 2**29  # far more than a GPU's cache
TARGET = 0.7  # of a GPU's copy bandwidth, on grids of the default size and above


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", help="test only cuda, cpu or numpy, and fail if it cannot run")
    parser.add_argument("--threads", type=int, metavar="N", help="for cpu (default: every core)")
    parser.add_argument("--device", type=int, metavar="N", help="test only this GPU")
    parser.add_argument(
        "--full",
        action="store_true",
        help=f"check all {len(selftest.VARIANTS)} variants of the kernels, "
        f"not {len(selftest.SAMPLE)}, with those of gradients; it takes a few minutes",
    )
    parser.add_argument(
        "--size",
        type=int,
        metavar="N",
        help=f"time a grid of N by N points (default: {SIZES['cuda']} on a GPU)",
    )


def main(args: argparse.Namespace) -> int:
    """Test and time the back ends, and return 1 if a kernel is wrong.

    A back end that cannot run is an error only if it was requested.
    """
    requested = args.backend
    if requested is None and args.device is not None:
        requested = "cuda"
    names = [checks.choice("backend", requested, backends.NAMES)] if requested else backends.NAMES
    if args.size is not None:
        size = checks.integer("size", args.size, 16)
        limits.enforce("size", size, math.isqrt(limits.GRID_POINTS))
    _say("gpu-elastic", f"{__version__}, Python {platform.python_version()}, {platform.platform()}")
    working = []
    wrong = []
    for name in names:
        print(f"\n{name}")
        if name == "cuda":
            _describe_cuda()
        try:
            backend, _ = backends.select(name, args.threads, args.device)
        except BackendError as error:
            if requested:
                raise
            _say("  cannot run", str(error).partition("cannot run: ")[2])
            continue
        working.append(name)
        _say("  runs on", backend.description)
        if name == "numpy" or _kernels_agree(backend, args.full):
            _measure(backend, args.size)
        else:
            wrong.append(name)
    if not requested:
        print(f"\n--backend auto takes {working[0]}.")
    if wrong:
        print(f"\nDo not use {' or '.join(wrong)} on this machine. Please report this output.")
    return 1 if wrong else 0


def _describe_cuda() -> None:
    """Print the versions of the driver and CuPy, and the number of devices."""
    driver = installation.driver_version()
    _say("  driver", f"for CUDA {installation.version_text(driver)}" if driver else "none found")
    try:
        _say("  CuPy", installation.versions())
        _say("  devices", str(installation.count()))
    except BackendError:
        return  # opening the back end gives the reason


def _kernels_agree(backend: Backend, full: bool) -> bool:
    """Compare the kernels with NumPy's, print the outcome, and return whether they all agree."""
    variants = selftest.VARIANTS if full else selftest.SAMPLE
    worst = 0.0
    for variant in tqdm(variants, "checking kernels", leave=False, disable=None):
        try:
            system = selftest.system(selftest.problem(variant))
            errors = selftest.errors(backend, system)
            if full:
                errors |= selftest.product_errors(backend, system)
        except Error as error:
            _say("  FAILED", f"{variant}: {error}")
            return False
        worst = max(worst, *errors.values())
        failed = [
            f"{name} by {size:.3g}" for name, size in errors.items() if size > selftest.TOLERANCE
        ]
        if failed:
            _say("  WRONG", f"{variant}: differs from NumPy in {', '.join(failed)} epsilon")
    if worst > selftest.TOLERANCE:
        return False
    _say("  kernels", f"{len(variants)} variants agree with NumPy to {worst:.1f} epsilon")
    return True


def _measure(backend: Backend, requested_size: int | None) -> None:
    """Print the speed of the time step. Unless a size was requested, the grid shrinks to fit."""
    size = requested_size or SIZES[backend.name]
    while not requested_size and size > 64 and _shortage(backend, size):
        size //= 2
    if shortage := _shortage(backend, size):
        raise InputError(shortage)
    copy_bandwidth = None
    if isinstance(backend, CudaBackend):
        major, minor = backend.device.capability
        multiprocessors = backend.device.properties["multiProcessorCount"]
        _say(
            "  hardware",
            f"compute capability {major}.{minor}, {multiprocessors} multiprocessors, "
            f"{size_text(backend.free_memory())} free",
        )
        copy_bandwidth = _copy_bandwidth(backend, min(COPY_BYTES, 32 * size**2))
        _say("  copying", f"{copy_bandwidth / 1e9:,.1f} GB/s, reads plus writes")
    _say("  timed grid", f"{size} x {size} points and absorbing layers, order {TIMED.order}")
    for precision in ("float64", "float32"):
        variant = replace(TIMED, precision=precision)
        rate = _throughput(backend, variant, size)
        text = f"{rate / 1e6:,.1f} million point-steps/s"
        if copy_bandwidth:
            bandwidth = rate * variant.least_traffic
            text += f", {bandwidth / 1e9:,.1f} GB/s, {bandwidth / copy_bandwidth:.0%} of copying"
            if size >= SIZES["cuda"]:
                text += f" (the target is {TARGET:.0%})"
        _say(f"  {precision}", text)


def _shortage(backend: Backend, size: int) -> str:
    """Return why the timed grid does not fit in memory, or "" if it does."""
    mesh = selftest.problem(TIMED, [(size, size)], Boundaries()).mesh
    storage = Storage(partition.slabs(mesh)[0])
    coefficient_bytes = 8 * storage.coefficients
    on_backend = coefficient_bytes + 8 * storage.total, backend.free_memory()
    on_host = coefficient_bytes, host.free_memory()
    for need, free in (on_backend, on_host):
        if need > free:
            return f"a grid of size {size} needs {size_text(need)}, but {size_text(free)} are free"
    return ""


def _copy_bandwidth(backend: CudaBackend, nbytes: int) -> float:
    """Return the bytes a second that a copy on the device reads and writes."""
    device = backend.device
    source, target = (device.zeros((nbytes,), np.uint8) for _ in range(2))
    return 2 * nbytes / _seconds(lambda: device.copy(source, target), device.synchronize)


def _throughput(backend: Backend, variant: Variant, size: int) -> float:
    """Return the point-steps a second of the time loop's own step, on a field that is not zero."""
    problem = selftest.problem(variant, [(size, size)], Boundaries(), absorbing_cells=30)
    engine = backend.engine(selftest.system(problem))
    (slab,) = engine.system.storage.slabs
    random = np.random.default_rng(0)
    for j in slab.rows:
        engine.write(Register.U, int(slab.index(0, 0, j)), random.uniform(-1, 1, slab.nr))
    selftest.wire_nothing(engine)
    step = Stepper(engine, Communicator(), in_place=False).step(SCALE)
    return problem.mesh.points / _seconds(step, engine.synchronize)


def _seconds(work: Launch, wait: Launch) -> float:
    """Return the time of one call to ``work``, after a call to warm up."""
    work()
    wait()
    calls = 1
    while True:
        start = time.perf_counter()
        for _ in range(calls):
            work()
        wait()
        if (elapsed := time.perf_counter() - start) >= SECONDS:
            return elapsed / calls
        calls *= 2


def _say(label: str, text: str) -> None:
    """Print a line of the report, above any progress bar."""
    tqdm.write(f"{label:<14}{text}")
