"""Every operation of a compiled back end against NumPy's, on small systems with random fields."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Storage
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.protocol import Area, Backend, Engine, Loads, Wiring
from gpu_elastic.backends.numpy.engine import NumpyBackend
from gpu_elastic.grids import partition
from gpu_elastic.grids.absorbing import Absorber
from gpu_elastic.grids.block import KernelKind, Shape
from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import Boundaries
from gpu_elastic.model.domain import Block, Domain, Layer
from gpu_elastic.model.materials import Anisotropic, Isotropic, Material, Scalar
from gpu_elastic.model.settings import Grid, Physics, Time
from gpu_elastic.physics.antiplane import Antiplane
from gpu_elastic.physics.elastic import Elastic
from gpu_elastic.physics.equation import Equation
from gpu_elastic.physics.scalar import ScalarPair
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.verify.outcomes import outcomes, product_outcomes, with_another_medium

TOLERANCE = 50  # in units of the precision's epsilon, relative to the largest value
SIDES = Boundaries(left="absorbing", right="fixed")  # with a free top and an absorbing bottom


@dataclass(frozen=True)
class Variant:
    """What the stencil kernels are specialised for."""

    order: int
    precision: str
    shape: Shape
    equation: Equation
    pointwise: bool

    def __str__(self) -> str:
        words = [self.shape.name, *["anisotropic"] * self.equation.anisotropic]
        words += type(self.equation).__name__, "by point" if self.pointwise else "by row"
        return f"order {self.order}, {self.precision}, {' '.join(words).lower()}"

    @property
    def kind(self) -> KernelKind:
        return KernelKind(self.shape, self.equation, self.pointwise, self.order == 10)

    @property
    def least_traffic(self) -> int:
        """Bytes a point and step, if each stage moved each array that it uses once.

        The predictor reads u and writes a. The corrector reads a, and updates v and u.
        """
        reals = len(self.equation.components) * (2 + 5) + 2 * self.kind.planes
        return reals * np.dtype(self.precision).itemsize


EQUATIONS = (
    Elastic(),
    Elastic(anisotropic=True),
    ScalarPair(),
    Antiplane(),
    Antiplane(anisotropic=True),
)
VARIANTS = [
    Variant(*choice)
    for choice in product((10, 6, 4), ("float64", "float32"), Shape, EQUATIONS, (False, True))
]
# Between them: each order in each precision, each shape in each storage, and each equation.
SAMPLE = [
    Variant(6, "float64", Shape.SHEARED, Elastic(), True),
    Variant(6, "float64", Shape.FLAT, Elastic(), False),
    Variant(6, "float32", Shape.CURVED, Elastic(anisotropic=True), True),
    Variant(4, "float64", Shape.CURVED, ScalarPair(), False),
    Variant(4, "float32", Shape.SHEARED, Elastic(anisotropic=True), False),
    Variant(4, "float32", Shape.FLAT, Antiplane(), True),
    Variant(10, "float64", Shape.SHEARED, Elastic(), True),
    Variant(10, "float64", Shape.FLAT, Elastic(), False),
    Variant(10, "float32", Shape.CURVED, Elastic(anisotropic=True), True),
    Variant(10, "float32", Shape.SHEARED, Antiplane(anisotropic=True), False),
]


def problem(
    variant: Variant,
    shapes: Sequence[tuple[int, int]] = ((151, 29), (76, 17)),
    sides: Boundaries = SIDES,
    closure: str | None = None,
    absorbing_cells: int = 10,
) -> DiscreteProblem:
    """A stack of blocks of one variant, with these numbers of points, from the top down."""
    width, bend = shapes[0][0] - 1.0, 0.0 if variant.shape == Shape.FLAT else 1.5
    levels = -np.cumsum([0.0, *((ns - 1) * width / (nr - 1) for nr, ns in shapes)])

    def surface(k: int) -> Callable[[Array], Array]:
        return lambda x: levels[k] + bend * np.sin(5 * x / width + k)

    def mapping(k: int) -> Callable[[Array, Array], Any]:
        def place(r: Array, s: Array) -> Any:
            x = width * r + bend * np.sin(np.pi * s) * np.cos(3 * r)
            return x, (1 - s) * surface(k + 1)(x) + s * surface(k)(x)

        return place

    materials = [_material(variant, 1 + k / 2) for k in range(len(shapes))]
    domain: Domain | list[Block]
    if variant.shape == Shape.CURVED:
        domain = [
            Block(mapping=mapping(k), shape=shapes[k], material=m) for k, m in enumerate(materials)
        ]
    else:
        ends = [surface(k) if bend else float(level) for k, level in enumerate(levels)]
        layers = [Layer(bottom=ends[k + 1], material=m) for k, m in enumerate(materials)]
        domain = Domain(x=(0.0, width), top=ends[0], layers=layers)
    grid = Grid(order=variant.order, closure=closure, precision=variant.precision)

    layouts, layer = [], Absorber(absorbing_cells, folds=2.0)
    for k, (nr, ns) in enumerate(shapes):
        beside = replace(layer, factor=(nr - 1) // (min(n for n, _ in shapes) - 1))
        outer = sides.top if k == 0 else None, sides.bottom if k == len(shapes) - 1 else None
        pairs = zip((*outer, sides.left, sides.right), (layer, layer, beside, beside), strict=True)
        absorbers = tuple(a if side == "absorbing" else Absorber() for side, a in pairs)
        layouts.append(Layout(k, nr, ns, absorbers=absorbers, order=variant.order))
    physics = Physics(motion="sh" if isinstance(variant.equation, Antiplane) else "psv")
    case = Case(domain=domain, time=Time(end=1.0), boundaries=sides, grid=grid, physics=physics)
    return discretise(case, layouts)


def system(blocks: DiscreteProblem) -> System:
    return System(blocks, Storage(partition.slabs(blocks.mesh)[0]))


def silent(engine: Engine) -> None:
    """Wire an engine with no sources and no receivers, so that it can step without `begin`."""
    nothing = [Loads(sparse.csr_array((0, 0)), np.zeros(0, np.int64))] * 3
    engine.wire(Wiring(nothing, sparse.csr_array((0, engine.system.size)), chunk=limits.STEPS))


def errors(backend: Backend, tested: System, areas: Sequence[Area] = ()) -> dict[str, float]:
    """Each operation's largest difference from NumPy, in the units of TOLERANCE."""
    tested = with_another_medium(tested)
    found, expected = (outcomes(b.engine(tested), areas) for b in (backend, NumpyBackend()))
    return _differences(found, expected, tested.dtype)


def product_errors(backend: Backend, tested: System) -> dict[str, float]:
    """The same for the kernels of gradients."""
    tested, slabs = copy(tested), tested.storage.slabs
    tested.storage = Storage(slabs, sums=sum(s.block.kind.entries * s.plane for s in slabs))
    found, expected = (product_outcomes(b.engine(tested)) for b in (backend, NumpyBackend()))
    return _differences(found, expected, tested.dtype)


def _differences(
    found: dict[str, Array], expected: dict[str, Array], real: type
) -> dict[str, float]:
    unit = float(np.finfo(real).eps)
    differences = {
        name: np.abs(found[name] - value).max() / np.abs(value).max() / unit
        for name, value in expected.items()
    }
    return {name: float(d if np.isfinite(d) else np.inf) for name, d in differences.items()}


def _material(variant: Variant, speed: float) -> Material:
    def varied(value: float, phase: float) -> Any:
        if not variant.pointwise:
            return value
        return lambda x, z: value * (1 + 0.1 * np.sin(0.3 * x + phase) * np.cos(0.2 * z))

    rho = varied(2.0, 0)
    if isinstance(variant.equation, ScalarPair):
        return Scalar(rho=rho, speed=varied(speed, 1))
    if not variant.equation.anisotropic:
        return Isotropic(rho=rho, vp=varied(2 * speed, 1), vs=varied(speed, 2))
    entries = {"c11": 8.0, "c13": 2.5, "c15": 0.6, "c33": 6.0, "c35": -0.4, "c55": 2.0}
    entries |= {"c44": 2.2, "c66": 3.0, "c46": 0.5}
    return Anisotropic(rho=rho, **{k: varied(c * speed**2, c) for k, c in entries.items()})
