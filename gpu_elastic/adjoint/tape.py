"""The forward field, kept in the back end's memory or computed again.

The *frame* of step n is the image of two registers: u^n with the rim's copies that soften it, and
that step's a' with its own. With a lossy fluid a third has the predictor before it relaxes.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from gpu_elastic.adjoint import schedule
from gpu_elastic.adjoint.schedule import Leg
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.protocol import Launch
from gpu_elastic.errors import InputError
from gpu_elastic.limits import size_text
from gpu_elastic.solver.shot import Shot
from gpu_elastic.solver.solver import Solver
from gpu_elastic.stepping.stepper import Event

U, V, A = Register.U, Register.V, Register.A
# The frames of `Shot.start`: its rate, with v^0 in place of a', and its half step.
RATE, HALF_STEP = -2, -1
SPARE_FRAMES = 2


class Tape:
    """It takes at most ``memory`` bytes on each rank, and serves one shot at a time. Collective.

    It takes over a ``spare`` buffer, if that is large enough.
    """

    def __init__(self, solver: Solver, memory: float, spare: Any = None) -> None:
        self.solver, storage = solver, solver.engine.system.storage
        self.storage, self.count = storage, solver.clock.total + 1
        self.size = storage.stride * (2 + bool(solver.stepper.memory.fluids))
        self._state = [range(2 * storage.stride), storage.span(Register.MEMORY)]
        each = self.size * solver.engine.system.dtype(0).itemsize
        own = -(-sum(map(len, self._state)) // self.size), int(memory // each), each
        weights, rooms, sizes = zip(*solver.communicator.gather(own), strict=True)
        self.weight, self.room = max(weights), min(min(rooms) - SPARE_FRAMES, self.count)
        if self.room < (least := schedule.least_room(self.count, self.weight)):
            raise InputError(
                f"the gradient may use {size_text(memory)} of memory for the forward field, but "
                f"needs {size_text(1.005 * (least + SPARE_FRAMES) * max(sizes))} or more"
            )
        self.products = solver.engine.products
        size, real = (SPARE_FRAMES + self.room) * self.size, solver.engine.system.dtype
        fits = (
            spare is not None
            and spare.dtype == real
            and size <= spare.size <= memory / spare.itemsize
        )
        self.buffer = spare if fits else self.products.buffer(size)
        self.leg, self._step, self.repeated = Leg((), 0, range(0)), 0, 0

    @contextmanager
    def first_pass(self, shot: Shot) -> Iterator[None]:
        """Around a shot's start and its steps."""
        self.shot, self.leg, self._step = shot, next(self._legs()), RATE
        self._applied, self.repeated, self._fresh = RATE, 0, True
        for step in (RATE, HALF_STEP):  # u is still zero
            self._keep(U, range(self.storage.size), step, 0)
        with self._listening():
            yield
            self._note(Event.STEP_BEGINS)

    def backward(self) -> Iterator[range]:
        """Stretches of steps from the last back, each while its frames are held."""
        for k, leg in enumerate(self._legs()):
            if k or not (self._fresh or self.room == self.count):
                self._replay(leg._replace(held=max(leg.held, 1)))
            yield leg.frames

    def forward(self) -> Iterator[range]:
        """The same from the first on."""
        if self.room == self.count:
            yield range(self.count)
            return
        for first in range(0, self.count, length := self.room - self.weight):
            frames = range(first, min(first + length, self.count))
            self._replay(Leg((0,), 1, frames), going_on=first > 0)
            yield frames

    def place(self, step: int) -> int:
        """Where a frame that is held starts in the ``buffer``."""
        if step >= 0:
            step += self.weight * len(self.leg.checkpoints) - self.leg.frames.start
        return (SPARE_FRAMES + step) * self.size

    def _legs(self) -> Iterator[Leg]:
        return schedule.legs(self.count, self.room, self.weight)

    @contextmanager
    def _listening(self) -> Iterator[None]:
        def hook(event: Event) -> list[Launch]:
            return [partial(self._note, event)]

        stepper = self.solver.stepper
        silent, stepper.hook = stepper.hook, hook
        try:
            yield
        finally:
            stepper.hook = silent

    def _replay(self, leg: Leg, going_on: bool = False) -> None:
        shot, self.leg, self._fresh = self.shot, leg, False
        if not going_on:
            self._step = leg.checkpoints[leg.held - 1]
            self._checkpoint(leg.held - 1, saving=False)
            shot.resume(self._step, shot.unit)
        last = min(leg.frames.stop, self.count - 1)
        self.repeated += last - shot.done
        with self._listening():
            while shot.done < last:
                shot.advance(last - shot.done)
            if leg.frames.stop == self.count:
                self._note(Event.STEP_BEGINS)

    def _note(self, event: Event) -> None:
        step, leg, storage = self._step, self.leg, self.storage
        rim = range(storage.rim_copies[0], storage.rim_copies[-1])
        if step < 0:
            if event == Event.APPLIED:
                self._keep(A, rim, self._applied, 0)
                self._applied += 1
            else:
                self._keep(A, range(rim.stop), HALF_STEP, 1)
                self._step = 0
        elif event == Event.STEP_BEGINS:
            if step == 0:
                self._keep(V, range(storage.size), RATE, 1)
            if step in leg.checkpoints[leg.held :]:
                self._checkpoint(leg.checkpoints.index(step), saving=True)
            if step in leg.frames:
                self._keep(U, range(storage.size), step, 0)
                self._keep(V, rim, step, 0)
        elif event == Event.FLUID_RELAXES and step in leg.frames:
            self._keep(A, range(storage.size), step, 2)
        elif event == Event.CORRECTED:
            if step in leg.frames:
                self._keep(A, range(rim.stop), step, 1)
            self._step += 1

    def _keep(self, register: Register, part: range, step: int, image: int) -> None:
        if part:
            at = self.place(step) + image * self.storage.stride + part.start
            place = self.storage.span(register).start + part.start
            self.products.keep(place, len(part), self.buffer, at)

    def _checkpoint(self, number: int, saving: bool) -> None:
        at = (SPARE_FRAMES + self.weight * number) * self.size
        move = self.products.keep if saving else self.products.recall
        for part in filter(None, self._state):
            move(part.start, len(part), self.buffer, at)
            at += len(part)
