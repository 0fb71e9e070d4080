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

SIZES = {"cuda": 4096, "cpu": 1024, "numpy": 256}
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
    """1 if a kernel is wrong. A back end that cannot run is a failure only if it was asked for."""
    asked = "cuda" if args.backend is None and args.device is not None else args.backend
    names = [checks.choice("backend", asked, backends.NAMES)] if asked else backends.NAMES
    if args.size is not None:
        limits.enforce(
            "size", checks.integer("size", args.size, 16), math.isqrt(limits.GRID_POINTS)
        )
    _say("gpu-elastic", f"{__version__}, Python {platform.python_version()}, {platform.platform()}")
    working, wrong = [], []
    for name in names:
        print(f"\n{name}")
        if name == "cuda":
            _describe_cuda()
        try:
            backend, _ = backends.select(name, args.threads, args.device)
        except BackendError as error:
            if asked:
                raise
            _say("  cannot run", str(error).partition("cannot run: ")[2])
            continue
        working.append(name)
        _say("  runs on", backend.description)
        if name == "numpy" or _kernels_agree(backend, args.full):
            _measure(backend, args.size)
        else:
            wrong.append(name)
    if not asked:
        print(f"\n--backend auto takes {working[0]}.")
    if wrong:
        print(f"\nDo not use {' or '.join(wrong)} on this machine. Please report this output.")
    return 1 if wrong else 0


def _describe_cuda() -> None:
    driver = installation.driver_version()
    _say("  driver", f"for CUDA {installation.version_text(driver)}" if driver else "none found")
    try:
        _say("  CuPy", installation.versions())
        _say("  devices", str(installation.count()))
    except BackendError:
        return  # opening the back end gives the reason


def _kernels_agree(backend: Backend, full: bool) -> bool:
    variants = selftest.VARIANTS if full else selftest.SAMPLE
    worst = 0.0
    for variant in tqdm(variants, "checking kernels", leave=False, disable=None):
        try:
            system = selftest.system(selftest.problem(variant))
            errors = selftest.errors(backend, system)
            errors |= selftest.product_errors(backend, system) if full else {}
        except Error as error:
            _say("  FAILED", f"{variant}: {error}")
            return False
        worst = max(worst, *errors.values())
        if failed := [f"{name} by {e:.3g}" for name, e in errors.items() if e > selftest.TOLERANCE]:
            _say("  WRONG", f"{variant}: differs from NumPy in {', '.join(failed)} epsilon")
    if worst <= selftest.TOLERANCE:
        _say("  kernels", f"{len(variants)} variants agree with NumPy to {worst:.1f} epsilon")
    return worst <= selftest.TOLERANCE


def _measure(backend: Backend, asked_size: int | None) -> None:
    size = asked_size or SIZES[backend.name]
    while not asked_size and size > 64 and _shortage(backend, size):
        size //= 2
    if shortage := _shortage(backend, size):
        raise InputError(shortage)
    copying = None
    if isinstance(backend, CudaBackend):
        has, capability = backend.device.properties, "{}.{}".format(*backend.device.capability)
        _say(
            "  hardware",
            f"compute capability {capability}, {has['multiProcessorCount']} multiprocessors, "
            f"{size_text(backend.free_memory())} free",
        )
        copying = _copy_bandwidth(backend, min(COPY_BYTES, 32 * size**2))
        _say("  copying", f"{copying / 1e9:,.1f} GB/s, reads plus writes")
    _say("  timed grid", f"{size} x {size} points and absorbing layers, order {TIMED.order}")
    for precision in ("float64", "float32"):
        variant = replace(TIMED, precision=precision)
        rate = _throughput(backend, variant, size)
        text = f"{rate / 1e6:,.1f} million point-steps/s"
        if copying:
            moved = rate * variant.least_traffic
            text += f", {moved / 1e9:,.1f} GB/s, {moved / copying:.0%} of copying"
            text += f" (the target is {TARGET:.0%})" * (size >= SIZES["cuda"])
        _say(f"  {precision}", text)


def _shortage(backend: Backend, size: int) -> str:
    """Why the timed grid does not fit, if it does not."""
    storage = Storage(
        partition.slabs(selftest.problem(TIMED, [(size, size)], Boundaries()).mesh)[0]
    )
    coefficients = 8 * storage.coefficients
    demands = (coefficients + 8 * storage.total, backend.free_memory())
    for need, free in (demands, (coefficients, host.free_memory())):
        if need > free:
            return f"a grid of size {size} needs {size_text(need)}, but {size_text(free)} are free"
    return ""


def _copy_bandwidth(backend: CudaBackend, nbytes: int) -> float:
    device = backend.device
    source, target = (device.zeros((nbytes,), np.uint8) for _ in range(2))
    return 2 * nbytes / _seconds(lambda: device.copy(source, target), device.synchronize)


def _throughput(backend: Backend, variant: Variant, size: int) -> float:
    """Points times steps a second, with the time loop's own step and a field that is not zero."""
    problem = selftest.problem(variant, [(size, size)], Boundaries(), absorbing_cells=30)
    engine = backend.engine(selftest.system(problem))
    slab, random = engine.system.media[0].slab, np.random.default_rng(0)
    for j in slab.rows:
        engine.write(Register.U, int(slab.index(0, 0, j)), random.uniform(-1, 1, slab.nr))
    selftest.silent(engine)
    step = Stepper(engine, Communicator(), in_place=False).step(SCALE)
    return problem.mesh.points / _seconds(step, engine.synchronize)


def _seconds(work: Launch, wait: Launch) -> float:
    """The time of one call, after a call to warm up."""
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
    tqdm.write(f"{label:<14}{text}")
