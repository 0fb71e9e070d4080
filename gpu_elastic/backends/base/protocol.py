"""What every back end provides. stepping/stepper.py composes a time step from it, once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.interfaces import Row
from gpu_elastic.assembly.storage import Register
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.products import Products
from gpu_elastic.grids.block import KernelKind
from gpu_elastic.grids.rim import Strip
from gpu_elastic.physics.attenuation import Mechanisms

Launch: TypeAlias = Callable[[], None]


@dataclass(frozen=True)
class Area:
    """Points of one of the system's slabs. Rows count from the slab's first.

    Only the wide operators take less than every column, from a multiple of rim.COLUMN_STEP to
    another or to the end. With a ``strip`` of the rim, which has these points, an APPLY writes
    into the first of its target's copies of the rim, instead of the target's field.

    ``medium`` names another of the system's media on the same slab, to take the coefficients from.
    ``source_offset`` is added to the places of the source of an APPLY or an ADD.
    """

    slab: int
    rows: range
    columns: range | None = None
    strip: Strip | None = None
    medium: int | None = None
    source_offset: int = 0

    @property
    def coefficients(self) -> int:
        """Which of the system's media it uses."""
        return self.slab if self.medium is None else self.medium


class Update(IntEnum):
    """What a sweep does, with B = -scale M^-1 K taken block by block."""

    APPLY = 0  # target = B source
    PREDICT = 1  # A = B U - M^-1 C V
    CORRECT = 2  # V += A + B A / 12, then U += V
    ADD = 3  # target += B source


@dataclass(frozen=True)
class Loads:
    """``matrix`` is (target, channel), with ``targets`` distinct places in a register."""

    matrix: sparse.csr_array
    targets: Array


@dataclass(frozen=True)
class Wiring:
    """A shot's sparse inputs and outputs, buffered for ``chunk`` steps at a time.

    All ``loads`` have the same channels. ``probes`` is (signal, place in a register).
    """

    loads: Sequence[Loads]
    probes: sparse.csr_array
    chunk: int


class SparseMap(NamedTuple):
    """Each of the ``targets`` becomes the sum over its entries of weight times source.

    These are places in the whole state. A target may be its own source. Any other source lies
    in another field or copy than all targets. It is fastest where neighbours follow neighbours.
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
        """The stencils on some areas. Only APPLY and ADD may name other registers."""

    @abstractmethod
    def project(
        self, register: Register, count: int = 1, rows: Sequence[tuple[Row, Row]] = ()
    ) -> list[Launch]:
        """Impose the interface conditions on ``count`` consecutive registers.

        ``rows`` may name other places for each interface's fine and coarse row.
        """

    @abstractmethod
    def mix(self, entries: SparseMap) -> list[Launch]:
        """A sparse linear map of the state, in place."""

    @abstractmethod
    def wire(self, wiring: Wiring) -> None:
        """Prepare for `begin`, `inject` and `sample`. Their earlier launches lapse."""

    @abstractmethod
    def begin(self, amplitudes: Array) -> None:
        """Start a chunk at step 0, with its amplitudes: two rows of channels a step.

        One more row may follow, since slot 2 of a step is slot 0 of the next.
        """

    @abstractmethod
    def inject(self, loads: int, slot: int, register: Register, count: int = 1) -> list[Launch]:
        """Add some of the wiring's loads, times a slot's amplitudes, to consecutive registers."""

    @abstractmethod
    def sample(self, register: Register) -> list[Launch]:
        """Record the probes for this step, and go on to the next."""

    @abstractmethod
    def samples(self, steps: int) -> Array:
        """What the chunk's first steps recorded: (step, signal). Valid until the next `begin`."""

    @abstractmethod
    def dot(self, x: Register, y: Register) -> float:
        """x.M y over the points that move, summed in float64."""

    @abstractmethod
    def add(self, alpha: float, y: int, beta: float, x: int, count: int) -> list[Launch]:
        """y = alpha y + beta x, on ``count`` places of the whole state from y and from x."""

    def combine(self, alpha: float, y: Register, beta: float, x: Register) -> None:
        """The same on whole registers, at once."""
        target, source = (self.system.storage.span(register) for register in (y, x))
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
        """One step of attenuation's mechanisms, on ``count`` places of the whole state.

        Their fields s_k follow one another from ``stored``. With gains g and weights y,

            a_k = s_k + g_k x / 2,    s_k = (1 - g_k) a_k + g_k x / 2,    total = sum y_k a_k.

        Given a ``share`` for each place, x then loses that share of the total.
        """

    @abstractmethod
    def clear(self, register: Register) -> None:
        """Set a register to zero, whatever it holds."""

    @abstractmethod
    def read(self, register: Register, start: int, stop: int) -> Array:
        """A copy of part of a register."""

    @abstractmethod
    def write(self, register: Register, start: int, values: Array) -> None:
        """Overwrite part of a register with a 1D array, of any precision."""

    @abstractmethod
    def view(self, register: Register, start: int, stop: int) -> object:
        """Part of a register in the back end's own memory, for MPI to use in place."""

    @abstractmethod
    def products(self) -> Products:
        """Compile what a gradient needs."""

    def record(self, launches: Sequence[Launch]) -> Launch:
        """One launch that does many in order."""

        def replay() -> None:
            for launch in launches:
                launch()

        return replay

    def synchronize(self) -> None:  # noqa: B027
        """Wait for all launches."""


class Backend(ABC):
    """A back end that has been shown to work here. Its constructor raises BackendError if not."""

    name: str
    description: str
    on_device = False  # whether the fields live outside the host's memory

    def cost(self, kind: KernelKind) -> float:
        """The relative time of a point, for sharing out a grid. By default: its memory traffic."""
        return 7.0 + kind.planes

    def advice(self, precision: str) -> list[str]:
        """Warnings about running in this precision here."""
        return []

    @abstractmethod
    def free_memory(self) -> int:
        """Bytes available for the fields and coefficients."""

    @abstractmethod
    def engine(self, system: System) -> Engine:
        """Compile what the system needs, and allocate its registers."""
