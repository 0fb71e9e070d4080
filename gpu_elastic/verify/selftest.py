"""The self-test, which compares a back end's operations with NumPy's on small random systems."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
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
    """One specialisation of the stencil kernels.

    Attributes:
        order, precision: as in `Grid`.
        shape: whether the block is flat, sheared or curved.
        equation: the equation that it solves.
        pointwise: whether its coefficients are stored by point, or else by row.
    """

    order: int
    precision: str
    shape: Shape
    equation: Equation
    pointwise: bool

    def __str__(self) -> str:
        anisotropy = " anisotropic" if self.equation.anisotropic else ""
        storage = "by point" if self.pointwise else "by row"
        block = f"{self.shape.name}{anisotropy} {type(self.equation).__name__} {storage}"
        return f"order {self.order}, {self.precision}, {block.lower()}"

    @property
    def kind(self) -> KernelKind:
        return KernelKind(self.shape, self.equation, self.pointwise, self.order == 10)

    @property
    def least_traffic(self) -> int:
        """The bytes for each point and step, if each stage moved each array that it uses once.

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
    """Return a stack of blocks of one variant, with these numbers of points, from the top down."""
    case = Case(
        domain=_domain(variant, shapes),
        time=Time(end=1.0),
        boundaries=sides,
        grid=Grid(order=variant.order, closure=closure, precision=variant.precision),
        physics=Physics(motion="sh" if isinstance(variant.equation, Antiplane) else "psv"),
    )
    absorber = Absorber(absorbing_cells, folds=2.0)
    coarsest_cells = min(nr for nr, _ in shapes) - 1
    layouts = []
    for k, (nr, ns) in enumerate(shapes):
        lateral = replace(absorber, factor=(nr - 1) // coarsest_cells)
        top = absorber if k == 0 and sides.top == "absorbing" else Absorber()
        bottom = absorber if k == len(shapes) - 1 and sides.bottom == "absorbing" else Absorber()
        left = lateral if sides.left == "absorbing" else Absorber()
        right = lateral if sides.right == "absorbing" else Absorber()
        layouts.append(Layout(k, nr, ns, absorbers=(top, bottom, left, right), order=variant.order))
    return discretise(case, layouts)


def system(problem: DiscreteProblem) -> System:
    """Return a problem's system, on one rank."""
    return System(problem, Storage(partition.slabs(problem.mesh)[0]))


def wire_nothing(engine: Engine) -> None:
    """Wire an engine with no sources and no receivers, so that it can step without `begin`."""
    no_loads = [Loads(sparse.csr_array((0, 0)), np.zeros(0, np.int64))] * 3
    engine.wire(Wiring(no_loads, sparse.csr_array((0, engine.system.size)), chunk=limits.STEPS))


def errors(backend: Backend, system: System, areas: Sequence[Area] = ()) -> dict[str, float]:
    """Return each operation's largest difference from NumPy's, in the units of TOLERANCE."""
    return _differences(
        backend, with_another_medium(system), lambda engine: outcomes(engine, areas)
    )


def product_errors(backend: Backend, system: System) -> dict[str, float]:
    """Return the same as `errors`, for the operations of gradients."""
    slabs = system.storage.slabs
    sums = sum(slab.block.kind.entries * slab.plane for slab in slabs)
    system = copy(system)
    system.storage = Storage(slabs, sums=sums)
    return _differences(backend, system, product_outcomes)


def _differences(
    backend: Backend, system: System, results_of: Callable[[Engine], dict[str, Array]]
) -> dict[str, float]:
    """Compare a back end's results with NumPy's. One that is not finite differs by infinity."""
    actual = results_of(backend.engine(system))
    epsilon = float(np.finfo(system.dtype).eps)
    differences = {}
    for name, expected in results_of(NumpyBackend().engine(system)).items():
        difference = np.abs(actual[name] - expected).max() / np.abs(expected).max() / epsilon
        differences[name] = float(difference) if np.isfinite(difference) else np.inf
    return differences


def _domain(variant: Variant, shapes: Sequence[tuple[int, int]]) -> Domain | list[Block]:
    """Return layers or blocks of the variant's shape, whose cells are about square."""
    width = shapes[0][0] - 1.0
    bend = 0.0 if variant.shape == Shape.FLAT else 1.5
    thicknesses = [(ns - 1) * width / (nr - 1) for nr, ns in shapes]
    levels = -np.cumsum([0.0, *thicknesses])

    def surface(k: int) -> Callable[[Array], Array]:
        return lambda x: levels[k] + bend * np.sin(5 * x / width + k)

    def mapping(k: int, r: Array, s: Array) -> tuple[Array, Array]:
        x = width * r + bend * np.sin(np.pi * s) * np.cos(3 * r)
        return x, (1 - s) * surface(k + 1)(x) + s * surface(k)(x)

    materials = [_material(variant, 1 + k / 2) for k in range(len(shapes))]
    if variant.shape == Shape.CURVED:
        return [
            Block(mapping=partial(mapping, k), shape=shapes[k], material=material)
            for k, material in enumerate(materials)
        ]
    top, *bottoms = (surface(k) if bend else float(level) for k, level in enumerate(levels))
    layers = [
        Layer(bottom=bottom, material=material)
        for bottom, material in zip(bottoms, materials, strict=True)
    ]
    return Domain(x=(0.0, width), top=top, layers=layers)


def _material(variant: Variant, speed: float) -> Material:
    """Return a material for the variant's equation, whose shear speed is about ``speed``."""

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
    stiffness = {name: varied(value * speed**2, value) for name, value in entries.items()}
    return Anisotropic(rho=rho, **stiffness)
