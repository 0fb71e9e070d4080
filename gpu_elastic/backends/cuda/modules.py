"""The text of the stencils' CUDA module."""

from collections.abc import Sequence

from gpu_elastic.assembly.medium import GUARD
from gpu_elastic.backends.compiled import source
from gpu_elastic.backends.cuda import narrow, wide
from gpu_elastic.backends.cuda.parts import MOST_PARTS, Part
from gpu_elastic.backends.cuda.tiles import MARCH_THREADS
from gpu_elastic.grids.block import KernelKind
from gpu_elastic.operators.family import Operators

FAMILIES = {"narrow": narrow, "wide": wide}  # each has FILES, SIZES, KERNELS, `rules` and `plan`


def stencils(operators: Operators, kinds: Sequence[KernelKind], dtype: type) -> str:
    """The kernels for some kinds of block, as kernels/parts.cuh lays them out."""
    family, names = FAMILIES[operators.family], [f"kind{k}" for k in range(len(kinds))]
    sizes = {"MARCH_THREADS": MARCH_THREADS, "MOST_PARTS": MOST_PARTS, "GUARD": GUARD}
    pieces = [
        source.precision(dtype),
        source.constants(sizes | family.SIZES),
        f"struct Part {{ long long {', '.join(Part._fields)}; }};\n",
        f"#define KINDS(use, ...) {' '.join(f'use({name}, __VA_ARGS__)' for name in names)}\n",
        source.text("cuda/device.cuh", "cuda/parts.cuh"),
    ]
    for number, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        own = source.arithmetic(operators, kind) + source.text("cuda/medium.cuh", *family.FILES)
        pieces.append(f"namespace {name} {{\n{source.constants({'NUMBER': number})}{own}}}\n")
    entry = 'extern "C" __global__ void __launch_bounds__({}, {}) {}({}) {{ BY_KIND({}) }}\n'.format
    pieces += [entry(*own, name, "TASK_PARAMETERS", name) for name, own in family.KERNELS.items()]
    pieces.append(entry(MARCH_THREADS, 1, "dot", "TASK_PARAMETERS, double* sums", "dot, sums"))
    return "".join(pieces)


def threads(operators: Operators) -> dict[str, int]:
    """Those of a block of each kernel of `stencils`."""
    kernels = FAMILIES[operators.family].KERNELS
    return {name: bounds[0] for name, bounds in kernels.items()} | {"dot": MARCH_THREADS}
