"""The part of a fingerprint that stands for Python functions: their values where a run reads them.

Which values are taken, and in what pieces, is part of the stored format.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, TypeVar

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
from gpu_elastic.resuming.fingerprint import LONG_LIST, SKETCH, is_function
from gpu_elastic.resuming.sketch import Sketch
from gpu_elastic.timing.wavelet_samples import sampled

T = TypeVar("T")

PIECE = 2**15  # points or times
SHARES = 13  # a body force that varies in time is read at one in so many points at each step
SOFT = 1e5  # Pa. Stiffness above it counts by its logarithm, so that hard rock hides no mud


class FunctionSketches:
    """Sketches of a case's functions, on a grid and at its steps. The ranks share the work."""

    def __init__(self, problem: DiscreteProblem, steps: int, communicator: Communicator) -> None:
        self.problem, self.steps, self.communicator = problem, steps, communicator
        self._dt = problem.case.time.end / steps
        self._turns = itertools.cycle(range(communicator.size))

    def fingerprint(self, case: Case) -> dict[str, str]:
        """Collective. The case may differ from the mesh's in its sources alone."""
        with self.communicator.sharing_errors():
            own = self._fields | self._wavelets(case)
        total: dict[str, Sketch] = defaultdict(Sketch)
        for theirs in self.communicator.gather(own):
            for key, sketch in theirs.items():
                total[key].merge(sketch.numbers)
        return {SKETCH + key: str(sketch) for key, sketch in total.items()}

    @cached_property
    def _fields(self) -> dict[str, Sketch]:
        found: dict[str, Sketch] = defaultdict(Sketch)
        for k, block in enumerate(self.problem.mesh.blocks):
            for key, piece, values in itertools.chain(self._inside(block), self._sides(block)):
                found[f"{key} block {k}"].add(piece, values)
        return found

    def _inside(self, block: BlockGrid) -> Iterator[tuple[str, int, Array]]:
        case, geometry = self.problem.case, block.geometry
        layered = isinstance(case.domain, Domain)
        surfaces = case.domain.surfaces().values() if isinstance(case.domain, Domain) else ()
        shaped = not layered or any(map(is_function, surfaces))
        parts = block.detail.sampler.parts
        varied = any(is_function(f) for part in parts for f in part.parameters().values())
        varied |= shaped and block.layout.merged > 0  # a surface that only the material shows
        forces = {
            f"body_forces[{n}]": force
            for n, force in enumerate(case.body_forces)
            if force.layer in (None, block.layout.layer)
        }
        still = {f"initial.{name}": f for name, f in vars(case.initial).items() if callable(f)}
        still |= {key: force.function for key, force in forces.items() if force.wavelet}
        if not (shaped or varied or still or forces):
            return
        height = max(1, PIECE // geometry.nr)
        for first in self._mine(range(0, geometry.ns, height)):
            j = np.arange(first, min(first + height, geometry.ns))
            x, z = geometry.rows(j)
            if shaped:
                for name, values in (("x", x), ("z", z)):  # far from the origin, too
                    yield f"{name} on", 2 * first, values - values[0, 0]
                    yield f"{name} on", 2 * first + 1, values[:1, :1]
            with within(block.key):
                if not isinstance(case.domain, Domain) and case.domain[block.layout.layer].jacobian:
                    yield "the jacobian of", first, geometry.metric(j)
                if varied:
                    moduli = averaging.moduli(block, j)
                    yield "the density of", first, moduli[0]
                    yield "the stiffness of", first, np.arcsinh(moduli[1:] / SOFT)
                    if block.law.loss:
                        lossy = partial(block.law.moduli, block.material, x, z)
                        yield (
                            "the Q of",
                            first,
                            lossy(np.reciprocal)[[0, 1, -1]] / lossy()[[0, 1, -1]],
                        )
            for key, function in still.items():
                yield f"{key} on", first, _field(key, block, function, x, z)
            for key in (key for key in forces if key not in still):
                for piece, values in self._in_time(key, block, forces[key].function, x, z, SHARES):
                    yield f"{key} on", piece * geometry.ns + first, values

    def _sides(self, block: BlockGrid) -> Iterator[tuple[str, int, Array]]:
        i, j = (np.arange(n) for n in block.geometry.shape)
        edges = (i, j[-1:]), (i, j[:1]), (i[:1], j), (i[-1:], j)
        sides = zip(SIDES, (*block.s.sides[::-1], *block.r.sides), edges, strict=True)
        for name, side, edge in self._mine(sides):
            if isinstance(side, Traction | Dirichlet):
                key, (x, z) = f"boundaries.{name}", block.geometry.coordinates(*edge)
                for piece, values in self._in_time(key, block, side.function, x, z, 1):
                    yield f"{key} on", piece, values

    def _in_time(
        self, key: str, block: BlockGrid, function: Any, x: Array, z: Array, shares: int
    ) -> Iterator[tuple[int, Array]]:
        """Every step in batches, each step at the next share of the points."""
        x, z = (np.resize(a, (-(-a.size // shares), shares)).T.copy() for a in (x, z))
        batch = max(1, PIECE // x.shape[1])
        for piece, first in enumerate(range(0, self.steps + 1, batch)):
            values = []
            for n in range(first, min(first + batch, self.steps + 1)):
                at, t = n % shares, n * self._dt
                values.append(_field(f"{key} at t = {t:g}", block, function, x[at], z[at], t))
            yield piece, np.stack(values)

    def _wavelets(self, case: Case) -> dict[str, Sketch]:
        found: dict[str, Sketch] = {}
        known: dict[int, Sketch] = {}
        for name, group in (("sources", case.sources), ("body_forces", case.body_forces)):
            items = [(n, item.wavelet) for n, item in enumerate(group) if is_function(item.wavelet)]
            for n, wavelet in items if self.communicator.is_root else ():
                key = f"{name}[{n}].wavelet"
                if id(wavelet) not in known:
                    known[id(wavelet)] = self._wavelet(key, wavelet)
                if len(group) <= LONG_LIST:
                    found[key] = known[id(wavelet)]
                else:
                    whole = found.setdefault(f"the wavelets of {name}", Sketch())
                    whole.add(n, known[id(wavelet)].numbers)
        return found

    def _wavelet(self, key: str, wavelet: Any) -> Sketch:
        sketch = Sketch()
        for first in range(0, self.steps + 1, PIECE):
            times = np.arange(first, min(first + PIECE, self.steps + 1)) * self._dt
            sketch.add(first, sampled(key, wavelet, times).T)
        return sketch

    def _mine(self, work: Iterable[T]) -> Iterator[T]:
        return (item for item in work if next(self._turns) == self.communicator.rank)


def _field(key: str, block: BlockGrid, function: Callable[..., Any], *where: Any) -> Array:
    return checks.evaluated_field(key, function(*where), where[0].shape, block.equation.motion)
