"""What the CUDA kernels use, found without a GPU: python -m bench.cuda_resources

Registers and shared memory are NVRTC's figures. Traffic and launches are counted in the emulator.
"""

import argparse
import random
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from gpu_elastic import Boundaries, operators
from gpu_elastic.backends.cuda import modules
from gpu_elastic.backends.cuda.device import OPTIONS
from gpu_elastic.verify import selftest
from gpu_elastic.verify.selftest import SAMPLE, VARIANTS, Variant
from tests.emulator import nvrtc, traffic

A100_MULTIPROCESSORS = 108
LARGE = 4096  # points a side
MIXTURES = 4  # of three kinds of two components, for each order in float64
FLAT = SAMPLE[7]
TERRAIN = SAMPLE[6]
CURVED = replace(SAMPLE[8], precision="float64")
COUNTED = [
    FLAT,
    TERRAIN,
    replace(TERRAIN, precision="float32"),
    CURVED,
    replace(TERRAIN, order=6),
    replace(TERRAIN, order=4),
]
TABLES = "launches", "traffic", "registers"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TABLES, help="print one table")
    parser.add_argument(
        "--full",
        action="store_true",
        help=f"compile all {len(VARIANTS)} variants and some mixtures, in about 15 minutes",
    )
    parser.add_argument(
        "--size",
        type=int,
        default=1024,
        help=f"count traffic on N by N points, with as many to a multiprocessor as {LARGE} by "
        f"{LARGE} has on an A100 (default: 1024)",
        metavar="N",
    )
    args = parser.parse_args()
    wanted = [args.only] if args.only else TABLES
    if args.size < 16:
        parser.error("--size must be at least 16")
    if "registers" in wanted and nvrtc.library() is None:
        parser.error('NVRTC is not installed: pip install ".[cuda13]"')
    if "launches" in wanted:
        print_launches()
    if "traffic" in wanted:
        print_traffic(args.size)
    if "registers" in wanted:
        print_registers(args.full)


def print_launches() -> None:
    print("\nLaunches a step in float64, with a source and a receiver and 1:2 interfaces\n")
    grids = [(1, 129), (3, 129), (3, 513), (3, 1025), (3, 2049), (3, 4097), (5, 513)]
    _header("blocks", "columns", "order 10", "orders 6 and 4")
    for blocks, columns in grids:
        shapes = [((columns - 1) // 2**k + 1, 24) for k in range(blocks)]
        meshes = (selftest.problem(replace(FLAT, order=n), shapes, Boundaries()) for n in (10, 6))
        _row(blocks, columns, *(traffic.of_a_step(m, mode="fast").launches.total() for m in meshes))


def print_traffic(size: int) -> None:
    print(f"\nA step on {size} x {size} points, with a free top and three absorbing layers\n")
    multiprocessors = max(round(A100_MULTIPROCESSORS * (size / LARGE) ** 2), 1)
    _header("variant", "least bytes a point", "moved", "ratio")
    for variant in COUNTED:
        problem = selftest.problem(variant, [(size, size)], Boundaries(), absorbing_cells=30)
        moved = traffic.of_a_step(problem, multiprocessors).moved.total() / problem.mesh.points
        _row(variant, variant.least_traffic, f"{moved:.1f}", f"{moved / variant.least_traffic:.2f}")


def print_registers(full: bool) -> None:
    scope = "every kind and some mixtures" if full else "terrain and curved anisotropic blocks"
    print("\nNVRTC {}.{}, the worst of {}\n".format(*nvrtc.version(), scope))
    architectures = [a for a in nvrtc.ARCHITECTURES if nvrtc.supports(a)]
    names = "kernel", "order", "precision", "shared bytes", "spilled"
    _header(*names, *map("sm_{}".format, architectures))
    for (order, precision), group in groupby(VARIANTS, lambda v: (v.order, v.precision)):
        variants = list(group)
        choose = random.Random(order).sample
        pairs = [variant for variant in variants if len(variant.equation.components) == 2]
        mixtures = [choose(pairs, 3) for _ in range(MIXTURES)] if precision == "float64" else []
        usual = [replace(v, order=order, precision=precision) for v in (TERRAIN, CURVED)]
        if full:
            groups = [[variant] for variant in variants] + mixtures
        else:
            groups = [[variant] for variant in usual]
        texts = list(map(_text, groups))
        resources = [[nvrtc.resources(text, OPTIONS, a) for text in texts] for a in architectures]
        for name, threads in modules.threads(operators.load(order)).items():
            columns = [[kernels[name] for kernels in column] for column in resources]
            cells = [
                f"{max(r.registers for r in column)}, "
                f"{min(r.occupancy(threads) for r in column):.0%}"
                for column in columns
            ]
            shared = max(r.shared for column in columns for r in column)
            spilled = max(r.spilled for column in columns for r in column)
            _row(name, order, precision, f"{shared:,}", spilled, *cells)


def _text(variants: Sequence[Variant]) -> str:
    order = variants[0].order
    dtype = np.dtype(variants[0].precision).type
    return modules.stencils(operators.load(order), [variant.kind for variant in variants], dtype)


def _header(*names: str) -> None:
    _row(*names)
    print("|---" * len(names) + "|")


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
