"""The interface that every back end implements. The time step is composed from it, once.

The *state* is one flat array that holds all fields (assembly/storage.py), and a *register* is the
part of it that holds one field on every slab. A *launch* is a prepared operation on the state,
which is called without arguments. A *sweep* is one pass of the stencils over some points.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.interface_system import Projection
from gpu_elastic.assembly.storage import Register
from gpu_elastic.assembly.system import System
from gpu_elastic.grids.block import KernelKind
from gpu_elastic.grids.rim import Strip
from gpu_elastic.physics.attenuation import Mechanisms

if TYPE_CHECKING:
    from gpu_elastic.backends.base.products import Products

Launch: TypeAlias = Callable[[], None]


@dataclass(frozen=True)
class Area:
    """A rectangle of points of one slab, for a sweep to update.

    Attributes:
        slab: The slab's index in the system.
        rows: The rows, counted from the slab's first.
        columns: The columns, or None for all. Only the wide operators take fewer than all, from a
            multiple of rim.COLUMN_STEP to another multiple or to the end.
        strip: The strip of the rim that has these points, if any. An APPLY then writes into the
            first of its target's copies of the rim, instead of the target's field.
        medium: The index of another medium on the same slab, to take the coefficients from.
        source_offset: An offset in the state that is added to the source of an APPLY or an ADD.
    """

    slab: int
    rows: range
    columns: range | None = None
    strip: Strip | None = None
    medium: int | None = None
    source_offset: int = 0

    @property
    def coefficients(self) -> int:
        """The index of the medium that supplies the coefficients."""
        return self.slab if self.medium is None else self.medium


class Update(IntEnum):
    """The update that a sweep makes, with B = -scale M^-1 K taken block by block."""

    APPLY = 0  # target = B source
    PREDICT = 1  # A = B U - M^-1 C V
    CORRECT = 2  # V += A + B A / 12, then U += V
    ADD = 3  # target += B source


@dataclass(frozen=True)
class Loads:
    """A sparse map from the amplitudes of some time functions (channels) to values in a field.

    Attributes:
        matrix: The weights, as (target, channel).
        targets: The distinct offsets in a register that the rows are added to.
    """

    matrix: sparse.csr_array
    targets: Array


@dataclass(frozen=True)
class Wiring:
    """A shot's sparse inputs and outputs.

    Attributes:
        loads: The maps that `Engine.inject` applies. All have the same channels.
        probes: The map that `Engine.sample` applies, as (signal, offset in a register).
        chunk: The number of steps for which amplitudes and samples are buffered.
    """

    loads: Sequence[Loads]
    probes: sparse.csr_array
    chunk: int


class SparseMap(NamedTuple):
    """A sparse linear map of the state onto itself, as a list of entries.

    Each target becomes the sum, over its entries, of weight times source. Targets and sources are
    offsets in the state. A target may be its own source. Any other source must lie in another field
    or copy than all targets. The map is fastest where consecutive targets have consecutive sources.
    """

    targets: Array
    sources: Array
    weights: Array


class Engine(ABC):
    """The fields of one System, zero at first, and the operations on them.

    Methods that return launches do their preparation once; running a launch allocates nothing,
    and need not wait. Methods that return data wait for everything before them.
    """

    def __init__(self, system: System) -> None:
        self.system = system

    @abstractmethod
    def sweep(
        self,
        update: Update,
        scale: float,
        areas: Sequence[Area],
        source: Register = Register.U,
        target: Register = Register.A,
    ) -> list[Launch]:
        """Apply the stencils on some areas. Only APPLY and ADD may name other registers."""

    @abstractmethod
    def project(
        self, projections: Sequence[Projection], register: Register, count: int = 1
    ) -> list[Launch]:
        """Impose the conditions of some interfaces on ``count`` consecutive registers."""

    @abstractmethod
    def mix(self, entries: SparseMap) -> list[Launch]:
        """Apply a sparse linear map to the state, in place."""

    @abstractmethod
    def wire(self, wiring: Wiring) -> None:
        """Prepare for `begin`, `inject` and `sample`. Their earlier launches become invalid."""

    @abstractmethod
    def begin(self, amplitudes: Array) -> None:
        """Start a chunk at step 0, with its amplitudes: two rows of channels a step.

        One more row may follow, since slot 2 of a step is slot 0 of the next.
        """

    @abstractmethod
    def inject(self, loads: int, slot: int, register: Register, count: int = 1) -> list[Launch]:
        """Add wiring.loads[loads], times a slot's amplitudes, to ``count`` registers in a row."""

    @abstractmethod
    def sample(self, register: Register) -> list[Launch]:
        """Record the probes for this step, and go on to the next."""

    @abstractmethod
    def samples(self, steps: int) -> Array:
        """Return the chunk's first samples, as (step, signal), valid until the next `begin`."""

    @abstractmethod
    def dot(self, x: Register, y: Register) -> float:
        """Return x.M y over the points that move, summed in float64."""

    @abstractmethod
    def add(self, alpha: float, y: int, beta: float, x: int, count: int) -> list[Launch]:
        """Set y = alpha y + beta x, for ``count`` values from the offsets y and x in the state."""

    def combine(self, alpha: float, y: Register, beta: float, x: Register) -> None:
        """Set y = alpha y + beta x on whole registers, immediately."""
        target = self.system.storage.span(y)
        source = self.system.storage.span(x)
        for launch in self.add(alpha, target.start, beta, source.start, len(target)):
            launch()

    @abstractmethod
    def relax(
        self,
        x: int,
        stored: int,
        total: int,
        count: int,
        mechanisms: Mechanisms,
        share: Array | None,
    ) -> list[Launch]:
        """Advance the memory variables of attenuation by one step, at ``count`` points.

        ``x``, ``stored`` and ``total`` are offsets in the state. The memory variables s_k follow
        one another from ``stored``. With the mechanisms' gains g and weights y,

            a_k = s_k + g_k x / 2,    s_k = (1 - g_k) a_k + g_k x / 2,    total = sum y_k a_k.

        If a ``share`` is given for each point, x -= share * total follows.
        """

    @abstractmethod
    def clear(self, register: Register) -> None:
        """Set a register to zero, whatever it holds."""

    @abstractmethod
    def read(self, register: Register, start: int, stop: int) -> Array:
        """Return a copy of part of a register."""

    @abstractmethod
    def write(self, register: Register, start: int, values: Array) -> None:
        """Overwrite part of a register with a 1D array, of any precision."""

    @abstractmethod
    def view(self, register: Register, start: int, stop: int) -> object:
        """Return part of a register in the back end's own memory, for MPI to use in place."""

    @cached_property
    def products(self) -> "Products":
        """The further operations that a gradient needs. They are compiled on first use."""
        return self._compile_products()

    @abstractmethod
    def _compile_products(self) -> "Products": ...

    def record(self, launches: Sequence[Launch]) -> Launch:
        """Return one launch that runs the given launches in order."""

        def replay() -> None:
            for launch in launches:
                launch()

        return replay

    def synchronize(self) -> None:  # noqa: B027
        """Wait for all launches."""


class Backend(ABC):
    """A factory of engines. Its constructor raises BackendError unless it works on this machine.

    Attributes:
        name: "numpy", "cpu" or "cuda".
        description: The hardware and software that it runs on, for reports.
        on_device: Whether the fields live outside the host's memory.
    """

    name: str
    description: str
    on_device = False

    def cost(self, kind: KernelKind) -> float:
        """Return the relative cost of a point, for load balancing: by default, memory traffic."""
        return 7.0 + kind.planes

    def advice(self, precision: str) -> list[str]:
        """Return any warnings about running in this precision on this hardware."""
        return []

    @abstractmethod
    def free_memory(self) -> int:
        """Return the bytes available for the fields and coefficients."""

    @abstractmethod
    def engine(self, system: System) -> Engine:
        """Compile what the system needs, and allocate its registers."""


def merge_consecutive(
    launches: Sequence[Any], can_merge: Callable[[Any], bool], merge: Callable[[list[Any]], Any]
) -> list[Any]:
    """Replace each run of consecutive launches that ``can_merge`` by the one launch merge(run)."""
    merged = []
    for mergeable, run in groupby(launches, can_merge):
        if mergeable:
            merged.append(merge(list(run)))
        else:
            merged += run
    return merged
