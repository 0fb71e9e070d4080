"""All the couplings of an engine, stage by stage."""

from collections.abc import Sequence
from functools import cache, lru_cache

from gpu_elastic.assembly.storage import Operand, Register
from gpu_elastic.backends.base.operations import Operation, sequence
from gpu_elastic.backends.base.protocol import Engine, Launch
from gpu_elastic.couplings.coupling import Coupling


class Couplings:
    """The couplings of one engine. Each method joins that stage of every `Coupling`.

    Launches are made once. Those that depend on a scale are kept only for the last few.
    """

    def __init__(self, engine: Engine, members: Sequence[Coupling]) -> None:
        self.engine = engine
        self.members = members
        self.fill_ghosts = cache(self._fill_ghosts)
        self.stiffness = lru_cache(32)(self._stiffness)
        self.project = cache(self._project)
        self.inertia = cache(self._inertia)
        self.before_corrector = cache(self._before_corrector)
        self.after_corrector = lru_cache(2)(self._after_corrector)
        # A back end may refuse an interface system, which it must do at set-up.
        self.project(Operand(Register.U)).apply()

    def inverse_mass(self, operand: Operand) -> Operation:
        """Turn the acceleration that each block has alone into that of the coupled blocks."""
        return sequence(self.project(operand), self.inertia(operand))

    def _fill_ghosts(self, register: Register) -> Operation:
        return sequence(*(c.fill_ghosts(self.engine, register) for c in self.members)).cached()

    def _stiffness(self, scale: float, source: Operand, target: Operand) -> Operation:
        stages = (c.stiffness(self.engine, scale, source, target) for c in self.members)
        return sequence(*stages).cached()

    def _project(self, operand: Operand, count: int = 1) -> Operation:
        return sequence(*(c.project(self.engine, operand, count) for c in self.members)).cached()

    def _inertia(self, operand: Operand) -> Operation:
        return sequence(*(c.inertia(self.engine, operand) for c in self.members)).cached()

    def _before_corrector(self) -> list[Launch]:
        return [launch for c in self.members for launch in c.before_corrector(self.engine)]

    def _after_corrector(self, scale: float) -> list[Launch]:
        return [launch for c in self.members for launch in c.after_corrector(self.engine, scale)]
