"""Softening, which relaxes the stiff modes of order 10's closures. See docs/method.md.

Wherever K acts on a field y, it acts instead on y' = y + delta, with

    delta = c M^-1 m Phi M^-1 (load - K y).

delta is zero off the rim. It is worked out in the copies of the rim that a *work* register has.
"""

from enum import IntEnum
from functools import cache, reduce

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Operand, Register, RimCopy
from gpu_elastic.backends.base.operations import Entries, Operation, assign, clear, increase, run
from gpu_elastic.backends.base.protocol import Area, Launch, Loads, Update
from gpu_elastic.stepping.sweeps import Sweeps

RAW, DELTA, SAVED = RimCopy
LEAST_EIGENVALUE = 0.06  # of the map from y to y', whose largest is 1
# Lebedev and Finogenov's order of Chebyshev's roots, which keeps rounding errors from growing.
ROOT_ORDER = reduce(
    lambda roots, n: [r for k in roots for r in (k, n - 1 - k)], (2, 4, 8, 16, 32), [0]
)


class Load(IntEnum):
    """The index of one of the load matrices that a shot gives to its engine."""

    FIELD = 0
    RIM = 1
    RIM_OF_CORRECTOR = 2
    RELAXED = 3  # the loads that a lossy fluid relaxes with the rest of its acceleration


class Softener:
    """The softening of one engine's operator. It makes no launches unless it is ``active``.

    Attributes:
        strength: c, in the system's units.
    """

    def __init__(self, sweeps: Sweeps) -> None:
        self.sweeps = sweeps
        self.engine = sweeps.engine
        self.couplings = sweeps.couplings
        self.rim = sweeps.engine.system.rim
        self.storage = sweeps.engine.system.storage
        self.strength = 0.0
        self.sweep_rim = cache(self._sweep_rim)
        self.filter = cache(self._filter)
        self.add_delta = cache(self._add_delta)
        self._filter_and_save = cache(self._make_filter_and_save)
        self._soften = cache(self._make_soften)
        self._restore = cache(self._make_restore)
        self._correct_increment = cache(self._make_correct_increment)

    @property
    def active(self) -> bool:
        return bool(self.storage.strips and self.strength)

    def places(self, register: Register, rim_copy: RimCopy | None = None) -> Array:
        """The places in the state of the rim: in a register's fields, or in one of its copies."""
        start = self.storage.start(Operand(register, rim_copy))
        return start + (self.rim.places if rim_copy is None else self.rim.copies)

    def phi(self, work: Register, target: RimCopy) -> Entries:
        """The entries that set one copy of the rim to Phi times the RAW one. Phi is symmetric."""
        rows, columns, weights = self.rim.phi
        targets = self.storage.start(Operand(work, target)) + rows
        return Entries(targets, self.storage.start(Operand(work, RAW)) + columns, weights)

    def find_delta(
        self, source: Register, work: Register, loads: tuple[Load, int] | None = None
    ) -> list[Launch]:
        """Find delta for a field, and save the field's rim. ``loads`` come with their slot."""
        if not self.active:
            return []
        raw = Operand(work, RAW)
        return [
            *self.sweep_rim(self.strength, source, work).apply(),
            *(self.engine.inject(*loads, work) if loads else []),
            *self.couplings.stiffness(self.strength, Operand(source), raw).apply(),
            *self.couplings.inverse_mass(raw).apply(),
            *self._filter_and_save(source, work),
            *self.couplings.project(Operand(work, DELTA)).apply(),
        ]

    def soften(self, source: Register, work: Register) -> list[Launch]:
        """Turn y into y', after `find_delta`."""
        return self._soften(source, work) if self.active else []

    def restore(self, source: Register, work: Register) -> list[Launch]:
        """Turn y' back into y."""
        return self._restore(source, work) if self.active else []

    def soften_predictor(self) -> list[Launch]:
        """Turn a into a'. The corrector's sweep will add a' to v, so v loses delta first."""
        if not self.active:
            return []
        return self._soften(Register.A, Register.A) + self._correct_increment()

    def invert(self, register: Register) -> None:
        """Turn a given y' into y, for the loads in slot 0, by Chebyshev's iteration."""
        if not self.active:
            return
        add = self.engine.add
        count = self.storage.rim_size
        work = Register.A
        wanted = self.storage.start(Operand(register, SAVED))
        y = self.storage.start(Operand(work, SAVED))
        delta = self.storage.start(Operand(work, DELTA))
        find_delta = self.find_delta(register, work, (Load.RIM, 0))
        run(find_delta + add(0.0, wanted, 1.0, y, count))
        for root in ROOT_ORDER:
            cosine = np.cos(np.pi * (root + 0.5) / len(ROOT_ORDER))
            rate = 2 / (1 + LEAST_EIGENVALUE + (1 - LEAST_EIGENVALUE) * cosine)
            # y += rate (wanted - y - delta)
            update = add(1 - rate, y, rate, wanted, count) + add(1.0, y, -rate, delta, count)
            run(find_delta + update + self.restore(register, work))

    def loads(self, loads: Loads, relaxed: Array | None, scale: float) -> list[Loads]:
        """The matrix of every `Load`, from all the loads on the field, for dt^2 = ``scale``.

        If there is a lossy fluid, ``relaxed`` tells which channels it relaxes.
        """
        on_rim, copies = self.rim.find(loads.targets)
        matrix = loads.matrix[np.flatnonzero(on_rim)] * (self.strength / scale)
        targets = self.storage.rim_copies[RAW] + copies
        rim_loads = Loads(matrix, targets), Loads(12 * matrix, targets)
        if relaxed is None:
            return [loads, *rim_loads]
        plain_loads = Loads((loads.matrix * ~relaxed).tocsr(), loads.targets)
        return [plain_loads, *rim_loads, Loads((loads.matrix * relaxed).tocsr(), loads.targets)]

    def _sweep_rim(self, strength: float, source: Register, work: Register) -> Operation:
        """The RAW copy of the rim = -strength M^-1 K source, block by block."""
        engine = self.engine
        scratch = Register.SCRATCH

        def apply() -> list[Launch]:
            areas = [Area(s.slab, s.rows, s.columns, s) for s in self.storage.strips]
            sweep = engine.sweep(Update.APPLY, strength, areas, source, work)
            return self.sweeps.refresh(source, rim_only=True) + sweep

        def transpose() -> list[Launch]:
            return [
                *assign(engine, Entries(self.places(scratch), self.places(work, RAW), 1.0)),
                *self.sweeps.refresh(scratch, rim_only=True),
                *engine.sweep(Update.ADD, strength, self.sweeps.whole, scratch, source),
                *clear(engine, Operand(scratch)),
                *clear(engine, Operand(work, RAW)),
            ]

        return Operation(apply, transpose).cached()

    def _filter(self, work: Register) -> Operation:
        """The DELTA copy of the rim = Phi times the RAW one."""

        def transpose() -> list[Launch]:
            targets, sources, weights = self.phi(work, DELTA)
            shift = self.storage.rim_copies[DELTA] - self.storage.rim_copies[RAW]
            back = increase(self.engine, Entries(targets - shift, sources + shift, weights))
            return back + clear(self.engine, Operand(work, DELTA))

        return Operation(lambda: assign(self.engine, self.phi(work, DELTA)), transpose).cached()

    def _add_delta(self, register: Register, sign: float) -> Operation:
        """y += sign delta, with delta in the register's own copy of the rim."""
        field = self.places(register)
        delta = self.places(register, DELTA)
        return Operation(
            lambda: increase(self.engine, Entries(field, delta, sign)),
            lambda: increase(self.engine, Entries(delta, field, sign)),
        ).cached()

    def _make_filter_and_save(self, source: Register, work: Register) -> list[Launch]:
        saving = Entries(self.places(work, SAVED), self.places(source), 1.0)
        return assign(self.engine, self.phi(work, DELTA), saving)

    def _make_soften(self, source: Register, work: Register) -> list[Launch]:
        terms = [Entries(self.places(source), self.places(work, k), 1.0) for k in (SAVED, DELTA)]
        return assign(self.engine, *terms)

    def _make_restore(self, source: Register, work: Register) -> list[Launch]:
        return assign(self.engine, Entries(self.places(source), self.places(work, SAVED), 1.0))

    def _make_correct_increment(self) -> list[Launch]:
        v = self.places(Register.V)
        delta = self.places(Register.A, DELTA)
        return assign(self.engine, Entries(v, v, 1.0), Entries(v, delta, -1.0))
