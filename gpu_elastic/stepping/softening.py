"""Softening, which relaxes the stiff modes of order 10's closures. See docs/method.md.

Wherever K acts on y, it acts instead on y' = y + delta, with

    delta = c M^-1 m Phi M^-1 (load - K y).

delta lives on the rim. It is worked out in the copies of the rim that a *work* register has.
"""

from collections.abc import Sequence
from enum import IntEnum
from functools import cache, reduce

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.launches import Entries, assign, run
from gpu_elastic.backends.base.protocol import Area, Engine, Launch, Loads, Update
from gpu_elastic.couplings.fluid_solid import Coupling
from gpu_elastic.parallel.halo import Halo

RAW, DELTA, SAVED = range(3)  # the copies: c M^-1 (load - K y), delta, and y
FLOOR = 0.06  # of the eigenvalues of the map from y to y'
# Lebedev and Finogenov's order of the roots, which keeps rounding from growing.
ROOT_ORDER = reduce(
    lambda roots, n: [r for k in roots for r in (k, n - 1 - k)], (2, 4, 8, 16, 32), [0]
)


class Load(IntEnum):
    """The loads of a shot's wiring."""

    FIELD = 0
    RIM = 1
    RIM_OF_CORRECTOR = 2
    EARLY = 3  # those that a lossy fluid relaxes with the rest of its acceleration


class Softener:
    """``strength`` is c, in the system's units. Operators with no rim get no launches."""

    def __init__(self, engine: Engine, halo: Halo, coupling: Coupling) -> None:
        self.coupling = coupling
        self.engine, self.halo, self.rim = engine, halo, engine.system.rim
        self.storage, self.strength = engine.system.storage, 0.0
        self._sweep, self._filter = cache(self._make_sweep), cache(self._make_filter)
        self._shift, self._restore = cache(self._make_shift), cache(self._make_restore)
        self.project, self._for_corrector = cache(self._project), cache(self._make_for_corrector)

    @property
    def active(self) -> bool:
        return bool(self.storage.strips and self.strength)

    def field(self, register: Register) -> Array:
        """The rim's places in the state."""
        return self.storage.span(register).start + self.rim.places

    def copy(self, work: Register, number: int) -> Array:
        return self.storage.span(work).start + self.storage.rim_copies[number] + self.rim.copies

    def measure(
        self, source: Register, work: Register, loads: tuple[Load, int] | None = None
    ) -> list[Launch]:
        """Find delta for a field, and save its rim. ``loads`` are named with their slot."""
        if not self.active:
            return []
        loaded = self.engine.inject(*loads, work) if loads else []
        loaded += self.coupling.onto_fluid(self.strength, source, work, True)
        loaded += self.coupling.onto_solid(work, True)
        return self._sweep(source, work, self.strength) + loaded + self._filter(source, work)

    def invert(self, register: Register) -> None:
        """Turn y' into y, for the loads in slot 0, by Chebyshev's iteration on y + delta = y'."""
        if not self.active:
            return
        add, work, count = self.engine.add, Register.A, self.storage.rim_size
        given, own, delta = (
            self.storage.span(owner).start + self.storage.rim_copies[number]
            for owner, number in ((register, SAVED), (work, SAVED), (work, DELTA))
        )
        measure = self.measure(register, work, (Load.RIM, 0))
        run(measure + add(0.0, given, 1.0, own, count))
        for turn in ROOT_ORDER:
            rate = 2 / (1 + FLOOR + (1 - FLOOR) * np.cos(np.pi * (turn + 0.5) / len(ROOT_ORDER)))
            change = add(1 - rate, own, rate, given, count) + add(1.0, own, -rate, delta, count)
            run(measure + change + self.restore(register, work))

    def loads(self, whole: Loads, early: Sequence[int] | None, scale: float) -> list[Loads]:
        """Every `Load`, for steps with dt^2 = ``scale``, from all on the field and the channels
        that are ``early``, if there is a lossy fluid."""
        on_rim, copies = self.rim.find(whole.targets)
        part = whole.matrix[np.flatnonzero(on_rim)] * (self.strength / scale)
        targets = self.storage.rim_copies[RAW] + copies
        rim = Loads(part, targets), Loads(12 * part, targets)
        if early is None:
            return [whole, *rim]
        chosen = np.isin(np.arange(whole.matrix.shape[1]), early)
        late, first = (Loads((whole.matrix * m).tocsr(), whole.targets) for m in (~chosen, chosen))
        return [late, *rim, first]

    def assign(self, *terms: Entries) -> list[Launch]:
        return assign(self.engine, *terms)

    def shift(self, source: Register, work: Register) -> list[Launch]:
        """Turn y into y'."""
        return self._shift(source, work) if self.active else []

    def restore(self, source: Register, work: Register) -> list[Launch]:
        return self._restore(source, work) if self.active else []

    def for_corrector(self, restoring: bool) -> list[Launch]:
        """Turn a into a'. The sweep will add a' to v, so v loses the difference first."""
        return self._for_corrector(restoring) if self.active else []

    def _make_shift(self, source: Register, work: Register) -> list[Launch]:
        return self.assign(*((self.field(source), self.copy(work, n), 1.0) for n in (SAVED, DELTA)))

    def _make_restore(self, source: Register, work: Register) -> list[Launch]:
        return self.assign((self.field(source), self.copy(work, SAVED), 1.0))

    def _make_for_corrector(self, restoring: bool) -> list[Launch]:
        if restoring:
            return self.for_corrector(False) + self._restore(Register.U, Register.V)
        v, a = self.field(Register.V), Register.A
        return self._shift(a, a) + self.assign((v, v, 1.0), (v, self.copy(a, DELTA), -1.0))

    def _make_sweep(self, source: Register, work: Register, strength: float) -> list[Launch]:
        areas = [Area(s.slab, s.rows, s.columns, s) for s in self.storage.strips]
        launches = self.halo.wrap([source])
        launches += self.engine.sweep(Update.APPLY, strength, areas, source, work)
        # Only the rim of the left and right sides crosses the cuts between ranks.
        crossed = [s for s in self.storage.slabs if any(s.cut) and any(s.block.r.softened())]
        if crossed:
            return [*self.halo.exchange([source], [s.number for s in crossed]), *launches]
        return launches

    def _make_filter(self, source: Register, work: Register) -> list[Launch]:
        (rows, columns, weights), start = self.rim.phi, self.storage.span(work).start
        raw, delta = (start + self.storage.rim_copies[number] for number in (RAW, DELTA))
        saving = self.copy(work, SAVED), self.field(source), 1.0
        filtering = self.assign((delta + rows, raw + columns, weights), saving)
        return self.project(work, RAW) + filtering + self.project(work, DELTA)

    def _project(self, work: Register, number: int) -> list[Launch]:
        first, interfaces = self.storage.rim_copies[number], self.engine.system.interfaces
        return self.engine.project(work, 1, [self.rim.rows(joint, first) for joint in interfaces])
