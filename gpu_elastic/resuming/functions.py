"""The part of a fingerprint that stands for Python functions: their values where a run reads them.

Which values are taken, and in what pieces, is part of the stored format.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.materials import averaging
from gpu_elastic.errors import within
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES, Dirichlet, Traction
from gpu_elastic.model.domain import Domain
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.resuming.fingerprint import LONG_LIST, SKETCH_PREFIX, is_function
from gpu_elastic.resuming.sketch import Sketch
from gpu_elastic.timing.wavelet_samples import sampled

T = TypeVar("T")

PIECE_SIZE = 2**15  # points or times
FORCE_STRIDE = 13  # a body force that varies in time is read at one in so many points at each step
SOFT = 1e5  # Pa. Stiffness above it counts by its logarithm, so that hard rock hides no mud


class FunctionValues(NamedTuple):
    """One piece of the values that a function takes on a block.

    Attributes:
        label: the words before "block N" in the function's key, such as "the density of".
        piece: a number that no other piece with this label has.
        values: the values.
    """

    label: str
    piece: int
    values: Array


class FunctionSketches:
    """The sketches of a case's Python functions, on a mesh and at its time steps.

    The ranks take the pieces of the work in turn.

    Attributes:
        problem: the case and its mesh.
        steps: the number of time steps.
        communicator: the ranks.
    """

    def __init__(self, problem: DiscreteProblem, steps: int, communicator: Communicator) -> None:
        self.problem = problem
        self.steps = steps
        self.communicator = communicator
        self._dt = problem.case.time.end / steps
        self._next_rank = itertools.cycle(range(communicator.size))

    def fingerprint(self, case: Case) -> dict[str, str]:
        """Return the fingerprint's entries for a case's functions. All ranks must call it.

        The case may differ from the problem's in its sources alone.
        """
        with self.communicator.sharing_errors():
            local = self._field_sketches
            if self.communicator.is_root:
                local = local | self._wavelet_sketches(case)
        totals: dict[str, Sketch] = defaultdict(Sketch)
        for sketches in self.communicator.gather(local):
            for key, sketch in sketches.items():
                totals[key].merge(sketch.numbers)
        return {SKETCH_PREFIX + key: str(sketch) for key, sketch in totals.items()}

    @cached_property
    def _field_sketches(self) -> dict[str, Sketch]:
        """This rank's part of the sketches of all functions of x and z, which all shots share."""
        sketches: dict[str, Sketch] = defaultdict(Sketch)
        for k, block in enumerate(self.problem.mesh.blocks):
            pieces = itertools.chain(self._interior_values(block), self._boundary_values(block))
            for label, piece, values in pieces:
                sketches[f"{label} block {k}"].add(piece, values)
        return sketches

    def _interior_values(self, block: BlockGrid) -> Iterator[FunctionValues]:
        """Yield a block's coordinates, material, initial data and forces, where code gives them."""
        domain = self.problem.case.domain
        geometry = block.geometry
        if isinstance(domain, Domain):
            coded_shape = any(map(is_function, domain.surfaces().values()))
            coded_jacobian = False
        else:
            coded_shape = True
            coded_jacobian = domain[block.layout.layer].jacobian is not None
        # A surface between layers that one block holds shows only in its material.
        coded_material = _has_coded_material(block) or (coded_shape and block.layout.merged > 0)
        static, transient = _vector_fields(self.problem.case, block)
        if not (coded_shape or coded_material or static or transient):
            return

        height = max(1, PIECE_SIZE // geometry.nr)
        for first in self._for_this_rank(range(0, geometry.ns, height)):
            j = np.arange(first, min(first + height, geometry.ns))
            x, z = geometry.rows(j)
            if coded_shape:
                # The corner is taken apart, so that a change shows far from the origin too.
                for label, values in (("x on", x), ("z on", z)):
                    corner = values[:1, :1]
                    yield FunctionValues(label, 2 * first, values - corner)
                    yield FunctionValues(label, 2 * first + 1, corner)
            with within(block.key):
                if coded_jacobian:
                    yield FunctionValues("the jacobian of", first, geometry.metric(j))
                if coded_material:
                    for label, values in _material_values(block, j, x, z):
                        yield FunctionValues(label, first, values)
            for key, function in static.items():
                yield FunctionValues(f"{key} on", first, _evaluate(key, block, function, x, z))
            for key, function in transient.items():
                batches = self._time_batches(key, block, function, x, z, FORCE_STRIDE)
                for batch, values in enumerate(batches):
                    yield FunctionValues(f"{key} on", batch * geometry.ns + first, values)

    def _boundary_values(self, block: BlockGrid) -> Iterator[FunctionValues]:
        """Yield the tractions and displacements that are prescribed on a block's sides."""
        i, j = (np.arange(n) for n in block.geometry.shape)
        conditions = (*block.s.sides[::-1], *block.r.sides)
        edges = (i, j[-1:]), (i, j[:1]), (i[:1], j), (i[-1:], j)
        for side, condition, edge in self._for_this_rank(
            zip(SIDES, conditions, edges, strict=True)
        ):
            if isinstance(condition, Traction | Dirichlet):
                key = f"boundaries.{side}"
                x, z = block.geometry.coordinates(*edge)
                batches = self._time_batches(key, block, condition.function, x, z, 1)
                for batch, values in enumerate(batches):
                    yield FunctionValues(f"{key} on", batch, values)

    def _time_batches(
        self, key: str, block: BlockGrid, function: Any, x: Array, z: Array, stride: int
    ) -> Iterator[Array]:
        """Yield a function's values at every step, in batches of steps.

        Each step takes every stride-th point, and starts one point further on than the last.
        """
        count = math.ceil(x.size / stride)
        x, z = (np.resize(points, (count, stride)).T.copy() for points in (x, z))
        for steps in self._step_batches(max(1, PIECE_SIZE // count)):
            values = []
            for step in steps:
                t = step * self._dt
                subset = step % stride
                label = f"{key} at t = {t:g}"
                values.append(_evaluate(label, block, function, x[subset], z[subset], t))
            yield np.stack(values)

    def _wavelet_sketches(self, case: Case) -> dict[str, Sketch]:
        """Return the sketches of the wavelets that are functions. A long list has one for all."""
        sketches: dict[str, Sketch] = defaultdict(Sketch)
        by_identity: dict[int, Sketch] = {}  # many sources may share one function
        for name, sources in (("sources", case.sources), ("body_forces", case.body_forces)):
            for n, source in enumerate(sources):
                if not is_function(source.wavelet):
                    continue
                key = f"{name}[{n}].wavelet"
                identity = id(source.wavelet)
                if identity not in by_identity:
                    by_identity[identity] = self._wavelet_sketch(key, source.wavelet)
                sketch = by_identity[identity]
                if len(sources) <= LONG_LIST:
                    sketches[key] = sketch
                else:
                    sketches[f"the wavelets of {name}"].add(n, sketch.numbers)
        return sketches

    def _wavelet_sketch(self, key: str, wavelet: Any) -> Sketch:
        sketch = Sketch()
        for steps in self._step_batches(PIECE_SIZE):
            times = np.arange(steps.start, steps.stop) * self._dt
            sketch.add(steps.start, sampled(key, wavelet, times).T)
        return sketch

    def _step_batches(self, size: int) -> Iterator[range]:
        """Yield the numbers of all steps, from 0 to the last, so many at a time."""
        steps = range(self.steps + 1)
        return (steps[first : first + size] for first in steps[::size])

    def _for_this_rank(self, tasks: Iterable[T]) -> Iterator[T]:
        return (task for task in tasks if next(self._next_rank) == self.communicator.rank)


def _has_coded_material(block: BlockGrid) -> bool:
    materials = block.detail.sampler.parts
    return any(is_function(f) for material in materials for f in material.parameters().values())


def _vector_fields(case: Case, block: BlockGrid) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a block's initial data and body forces by key: those of (x, z), and of (x, z, t)."""
    static = {f"initial.{name}": f for name, f in vars(case.initial).items() if callable(f)}
    transient: dict[str, Any] = {}
    for n, force in enumerate(case.body_forces):
        if force.layer in (None, block.layout.layer):
            functions = static if force.wavelet else transient
            functions[f"body_forces[{n}]"] = force.function
    return static, transient


def _material_values(block: BlockGrid, j: Array, x: Array, z: Array) -> Iterator[tuple[str, Array]]:
    """Yield the labels and values of a block's material on rows j, which lie at x and z."""
    moduli = averaging.moduli(block, j)
    yield "the density of", moduli[0]
    yield "the stiffness of", np.arcsinh(moduli[1:] / SOFT)
    if block.law.loss:
        entries = [0, 1, -1]  # the inertia, and the first and the last of the stiffness
        over_q = block.law.moduli(block.material, x, z, np.reciprocal)[entries]
        yield "the Q of", over_q / block.law.moduli(block.material, x, z)[entries]


def _evaluate(
    key: str, block: BlockGrid, function: Callable[..., Any], x: Array, z: Array, *t: float
) -> Array:
    return checks.evaluated_field(key, function(x, z, *t), x.shape, block.equation.motion)
