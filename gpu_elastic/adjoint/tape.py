"""The forward field that the adjoint pass needs, stored on the back end or computed again.

The *frame* of step n is a copy of two registers: u^n with the rim's copies that soften it, and
that step's softened predictor a' with its own. With a lossy fluid, a third has the predictor before
it relaxes. The buffer holds the two frames of the start, then the checkpoints, then the frames of
some consecutive steps.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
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

# The two stages of `Shot.start` have frames too, which are numbered like steps.
RATE = -2  # it has v^0 in place of a'
HALF_STEP = -1
START_FRAMES = 2


class FramePart(IntEnum):
    """One of the registers of which a frame has a copy."""

    DISPLACEMENT = 0
    PREDICTOR = 1
    UNRELAXED_PREDICTOR = 2


class Tape:
    """The record of one shot's forward field, with checkpointing if it does not all fit.

    All ranks must call its methods. It takes at most ``memory`` bytes on each, and reuses a
    ``spare`` buffer if that is of a suitable size.

    Attributes:
        count: the number of frames in a shot, without those of the start.
        size: the number of reals in a frame.
        capacity: how many frames the buffer has room for, besides those of the start.
        checkpoint_frames: how many frames' room a checkpoint takes.
        buffer: the back end's array that holds the frames and the checkpoints.
        shot: the shot that was recorded last.
        repeated: how many of its steps have been computed again.
    """

    def __init__(self, solver: Solver, memory: float, spare: Any = None) -> None:
        self.stepper = solver.stepper
        self.products = solver.engine.products
        self.storage = storage = solver.engine.system.storage
        dtype = solver.engine.system.dtype
        self.count = solver.clock.total + 1
        self.size = storage.stride * (3 if solver.stepper.memory.fluids else 2)
        self._checkpointed = [range(2 * storage.stride), storage.span(Register.MEMORY)]

        gather = solver.communicator.gather
        frame_bytes = self.size * dtype(0).itemsize
        checkpoint_size = sum(map(len, self._checkpointed))
        self.checkpoint_frames = max(gather(math.ceil(checkpoint_size / self.size)))
        self.capacity = min(min(gather(int(memory // frame_bytes))) - START_FRAMES, self.count)
        least = schedule.least_capacity(self.count, self.checkpoint_frames)
        if self.capacity < least:
            needed = 1.005 * (least + START_FRAMES) * max(gather(frame_bytes))
            raise InputError(
                f"the gradient may use {size_text(memory)} of memory for the forward field, but "
                f"needs {size_text(needed)} or more"
            )

        buffer_size = (START_FRAMES + self.capacity) * self.size
        reusable = (
            spare is not None
            and spare.dtype == dtype
            and buffer_size <= spare.size <= memory / spare.itemsize
        )
        self.buffer = spare if reusable else self.products.buffer(buffer_size)
        self.repeated = 0

    @contextmanager
    def first_pass(self, shot: Shot) -> Iterator[None]:
        """Record a shot, whose start and steps are to be run in this context."""
        self.shot = shot
        self.repeated = 0
        self._leg = next(self._legs())
        self._step = RATE
        self._start_stage = RATE
        self._holds_first_pass = True
        for stage in (RATE, HALF_STEP):  # u is still zero
            self._store(Register.U, range(self.storage.size), stage, FramePart.DISPLACEMENT)
        with self._recording():
            yield
            self._on_step_event(Event.STEP_BEGINS)  # the last frame has no step of its own

    def backward(self) -> Iterator[range]:
        """Yield ranges of steps from the last to the first, each while its frames are stored."""
        for k, leg in enumerate(self._legs()):
            if k > 0 or not self._holds_first_pass:
                self._replay(leg._replace(held=max(leg.held, 1)))
            yield leg.frames

    def forward(self) -> Iterator[range]:
        """Yield ranges of steps from the first to the last, each while its frames are stored."""
        if self.capacity == self.count:
            yield range(self.count)
            return
        length = self.capacity - self.checkpoint_frames
        for first in range(0, self.count, length):
            frames = range(first, min(first + length, self.count))
            self._replay(Leg(checkpoints=(0,), held=1, frames=frames), rewind=first == 0)
            yield frames

    def place(self, step: int) -> int:
        """Return the index in the buffer at which a stored frame starts."""
        if step >= 0:
            step += self.checkpoint_frames * len(self._leg.checkpoints) - self._leg.frames.start
        return (START_FRAMES + step) * self.size

    def _legs(self) -> Iterator[Leg]:
        return schedule.legs(self.count, self.capacity, self.checkpoint_frames)

    @contextmanager
    def _recording(self) -> Iterator[None]:
        """Have the stepper report its events to the tape."""

        def hook(event: Event) -> list[Launch]:
            return [partial(self._on_event, event)]

        previous_hook = self.stepper.hook
        self.stepper.hook = hook
        try:
            yield
        finally:
            self.stepper.hook = previous_hook

    def _replay(self, leg: Leg, rewind: bool = True) -> None:
        """Compute a leg again, from its last stored checkpoint or else from where the shot is."""
        shot = self.shot
        self._leg = leg
        self._holds_first_pass = False
        if rewind:
            self._step = leg.checkpoints[leg.held - 1]
            self._copy_checkpoint(leg.held - 1, saving=False)
            shot.resume(self._step, shot.unit)
        last = min(leg.frames.stop, self.count - 1)
        self.repeated += last - shot.done
        with self._recording():
            while shot.done < last:
                shot.advance(last - shot.done)
            if leg.frames.stop == self.count:
                self._on_step_event(Event.STEP_BEGINS)

    def _on_event(self, event: Event) -> None:
        """Store whatever the tape needs of the state at this moment."""
        if self._step >= 0:
            self._on_step_event(event)
        elif event == Event.APPLIED:  # once in each stage of the start
            self._store(Register.A, self._rim, self._start_stage, FramePart.DISPLACEMENT)
            self._start_stage += 1
        else:  # the corrector, which ends the start
            self._store(Register.A, range(self._rim.stop), HALF_STEP, FramePart.PREDICTOR)
            self._step = 0

    def _on_step_event(self, event: Event) -> None:
        step = self._step
        leg = self._leg
        fields = range(self.storage.size)
        if event == Event.STEP_BEGINS:
            if step == 0:
                self._store(Register.V, fields, RATE, FramePart.PREDICTOR)
            if step in leg.checkpoints[leg.held :]:
                self._copy_checkpoint(leg.checkpoints.index(step), saving=True)
            if step in leg.frames:
                self._store(Register.U, fields, step, FramePart.DISPLACEMENT)
                self._store(Register.V, self._rim, step, FramePart.DISPLACEMENT)
        elif event == Event.FLUID_RELAXES and step in leg.frames:
            self._store(Register.A, fields, step, FramePart.UNRELAXED_PREDICTOR)
        elif event == Event.CORRECTED:
            if step in leg.frames:
                self._store(Register.A, range(self._rim.stop), step, FramePart.PREDICTOR)
            self._step += 1

    @property
    def _rim(self) -> range:
        """The places in a register of the rim's RAW and DELTA copies."""
        return range(self.storage.rim_copies[0], self.storage.rim_copies[-1])

    def _store(self, register: Register, places: range, step: int, part: FramePart) -> None:
        """Copy some places of a register to the same places in a part of a step's frame."""
        if places:
            source = self.storage.start(register) + places.start
            target = self.place(step) + part * self.storage.stride + places.start
            self.products.keep(source, len(places), self.buffer, target)

    def _copy_checkpoint(self, number: int, saving: bool) -> None:
        """Save the state as a checkpoint, or else restore it from one."""
        offset = (START_FRAMES + self.checkpoint_frames * number) * self.size
        copy = self.products.keep if saving else self.products.recall
        for places in filter(None, self._checkpointed):
            copy(places.start, len(places), self.buffer, offset)
            offset += len(places)
