"""The source text of the stencils' CUDA module."""

from collections.abc import Sequence

from gpu_elastic.assembly.medium import GUARD
from gpu_elastic.backends.compiled import arithmetic, source
from gpu_elastic.backends.cuda import narrow, wide
from gpu_elastic.backends.cuda.parts import MOST_PARTS, AreaDescriptor
from gpu_elastic.backends.cuda.tiles import MARCH_THREADS
from gpu_elastic.grids.block import KernelKind
from gpu_elastic.operators.family import Operators

FAMILIES = {"narrow": narrow, "wide": wide}  # each has FILES, SIZES, KERNELS, `rules` and `plan`
# It takes a kernel's two launch bounds, its name, its parameters, and the arguments of BY_KIND.
ENTRY_POINT = 'extern "C" __global__ void __launch_bounds__({}, {}) {}({}) {{ BY_KIND({}) }}\n'


def stencils(operators: Operators, kinds: Sequence[KernelKind], dtype: type) -> str:
    """Return one module for some kinds of block, with a namespace for each (kernels/parts.cuh)."""
    family = FAMILIES[operators.family]
    namespaces = [f"kind{number}" for number in range(len(kinds))]
    sizes = {"MARCH_THREADS": MARCH_THREADS, "MOST_PARTS": MOST_PARTS, "GUARD": GUARD}
    uses = " ".join(f"use({namespace}, __VA_ARGS__)" for namespace in namespaces)
    pieces = [
        source.precision(dtype),
        source.constants(sizes | family.SIZES),
        f"struct Part {{ long long {', '.join(AreaDescriptor._fields)}; }};\n",
        f"#define KINDS(use, ...) {uses}\n",
        source.text("cuda/device.cuh", "cuda/parts.cuh"),
    ]
    loops = source.text("cuda/medium.cuh", *family.FILES)
    for number, kind in enumerate(kinds):
        body = source.constants({"NUMBER": number}) + arithmetic.text(operators, kind) + loops
        pieces.append(f"namespace {namespaces[number]} {{\n{body}}}\n")
    for name, bounds in family.KERNELS.items():
        pieces.append(ENTRY_POINT.format(*bounds, name, "TASK_PARAMETERS", name))
    dot = ENTRY_POINT.format(MARCH_THREADS, 1, "dot", "TASK_PARAMETERS, double* sums", "dot, sums")
    return "".join([*pieces, dot])


def threads(operators: Operators) -> dict[str, int]:
    """Return the size of a thread block for each kernel of `stencils`."""
    kernels = FAMILIES[operators.family].KERNELS
    return {name: size for name, (size, _) in kernels.items()} | {"dot": MARCH_THREADS}
