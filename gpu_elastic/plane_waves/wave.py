"""A plane wave in a mesh: its slowness, its half-spaces, and when it arrives."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpu_elastic.acquisition import placement, readings
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.system import field_unit
from gpu_elastic.errors import InputError
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.model.conditions import SIDES
from gpu_elastic.model.points import AnySource, PlaneWave
from gpu_elastic.physics import halfspace
from gpu_elastic.physics.halfspace import HalfSpace, Waves
from gpu_elastic.plane_waves.frame import reach, shape
from gpu_elastic.plane_waves.synthesis import Synthesis, rise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.planning.sizing.block_sizes import WAVE_BUFFER
from gpu_elastic.timing.wavelet_samples import sampled

LEVEL = 1e-9  # cells
QUIET = 1e-5  # of a wavelet's peak
PERIODS = 4.0  # dominant ones: the longest that a wavelet or its precursor is followed back
LEAST_OUTCROP = 0.1  # of the incident motion
# The highest frequency in radians a step, without and with attenuation: see `Term.factor`.
MOST_PHASE = 2.3, 1.72


class Incidence:
    """Of source ``number``, in a run with this time ``step``. Its reference point is ``x``, ``z``.

    ``advance`` is how many seconds before that point the wave reaches the box.
    """

    def __init__(
        self, problem: DiscreteProblem, number: int, source: PlaneWave, step: float
    ) -> None:
        self.problem, self.key, self.source, self.step = problem, f"sources[{number}]", source, step
        for block in problem.mesh.blocks:
            shape(block)
        lowest, self.ground = problem.mesh.bottom, shape(problem.mesh.bottom)
        self._check_frame()
        self.x, self.z = placement.reference_point(problem.mesh, self.key, source)
        self.bottom = float(self.ground.lower[0])
        moduli = self._moduli(np.clip([self.x], *self.ground.x[[0, -1]]))[:, 0]
        if lowest.law.fluid and source.kind != "p":
            raise InputError(f'{self.key}: {lowest.key} is a fluid, so plane_wave.kind must be "p"')
        self.ray = halfspace.ray(lowest.law, moduli, source.kind, source.angle)
        self._check_ray(HalfSpace(lowest.law, moduli[:, None], self.ray.p))
        self.advance = self._advance(0.0, 0.0)

        points = problem.mesh.operators.points_per_wavelength
        carried = min(b.slowest / max(b.spacing) for b in problem.mesh.blocks) / points
        self.dominant, highest = problem.band or (carried / 2.5, carried)
        lossy = any(block.law.loss for block in problem.mesh.blocks)
        self._limit = min(4 * np.pi * max(highest, carried), MOST_PHASE[lossy] / step)
        # Attenuation makes the shortest waves faster than stated.
        self.causal = (
            abs(self.ray.p) * max(b.fastest for b in problem.mesh.blocks) * (1 + lossy / 4) < 1
        )

    def changes(self, top: bool = False) -> Array:
        """By what share the material differs from its first, at each node of the bottom or top."""
        moduli = self._moduli(shape(self._end(top)).x, top)
        sizes = np.maximum(
            abs(moduli[:, :1]), moduli[-1, 0] * (np.arange(len(moduli)) > 0)[:, None]
        )
        return (abs(moduli - moduli[:, :1]) / sizes).max(axis=0)

    def half_space(self, omega: Array, top: bool = False) -> HalfSpace:
        """What goes on below the box, or above it, as the time step has it."""
        block = self._end(top)
        site = readings.site(block, np.array([self.x]), np.array([self._inside(top)]), self.step)
        moduli = site.moduli
        if site.mechanisms:
            relaxing = site.mechanisms.response(omega * self.step)
            inertia = moduli[0] / (1 - block.law.share(site) * relaxing)
            moduli = moduli - (moduli - site.relaxed) / site.weight * relaxing
            moduli[0] = inertia
        return HalfSpace(block.law, moduli, self.ray.p)

    def ends(self) -> dict[bool, Waves]:
        """The waves that the loads carry, at the bottom (False) and maybe at the top.

        They are in the engine's units, at the reference point's x. The first is the incident one,
        for a unit amplitude and spectrum.
        """
        omega = self.synthesis.omega
        below = self.half_space(omega)
        q, fields = below.incident(omega, self.ray)
        factor = np.exp(1j * omega * q[:, 0] * (self.z - self.bottom)) / self._gain(below, omega)
        fields = fields * factor[:, None, None] / field_unit(self.problem, self.problem.mesh.bottom)
        down = np.broadcast_to(below.down.fields, (omega.size, *below.down.fields.shape[1:]))
        ends = {False: Waves(np.hstack([q, below.down.q]), np.dstack([fields, down]))}
        if "top" in self.sides:
            ends[True] = self.half_space(omega, top=True).up
        return ends

    @cached_property
    def sides(self) -> list[str]:
        """Those with loads. A top has them only if plane waves can leave through it unchanged."""
        sides = [
            name for name in SIDES if getattr(self.problem.case.boundaries, name) == "absorbing"
        ]
        level = np.ptp(shape(self.problem.mesh.top).upper) < LEVEL * self.ground.hx
        if "top" in sides and not (level and self.changes(top=True).max() < 1e-6):
            sides.remove("top")
        return sides

    def outcrop(self, times: Array, derivative: int) -> Array:
        omega = self.synthesis.omega
        below = self.half_space(omega)
        factor = self.source.amplitude * (1j * omega) ** derivative / self._gain(below, omega)
        splines = self.synthesis.splines(below.outcrop(omega, self.ray).T * factor)
        return self.synthesis.at(splines, times).T

    def onset(self, share: float) -> float:
        """When the wavelet, or its acceleration, first passes so much of its peak. It may not."""
        times, values = self.samples
        sizes = abs(values[1:-1]), abs(np.diff(values, 2))
        # The rounding of a constant is no acceleration.
        stirred = np.any([s > max(share * s.max(), 1e-12 * sizes[0].max()) for s in sizes], axis=0)
        return float(times[stirred.argmax()]) if stirred.any() else math.inf

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """The wavelet at every time that can matter to the run."""
        first, last = -PERIODS / self.dominant, self.problem.case.time.end + self._earliest
        times = self.step * np.arange(math.floor(first / self.step), last / self.step + 2)
        return times, self._wavelet(times)

    @cached_property
    def start(self) -> float:
        """The time from which the loads act: 0, or as much earlier as the wave needs."""
        precursor = 0.0 if self.causal else PERIODS / self.dominant
        return min(self.onset(QUIET) - self._earliest - precursor - self._ramp, 0.0)

    @cached_property
    def synthesis(self) -> Synthesis:
        first, period = self.samples[0][0], 1 / self.dominant
        first = max(first, self.start + self._earliest - period)
        last = self.samples[0][-1] + period * (2.0 if self.causal else PERIODS)

        def wavelet(times: Array) -> Array:
            window = rise((times - first) / period) * rise((last - times) / period)
            return self._wavelet(np.clip(times, first, last)) * window

        span = min(self.start, first - self._earliest), last
        return Synthesis(wavelet, span, self.step, self._limit, self.causal)

    def signals(self, splines: Array, times: Array) -> Array:
        """`Synthesis.at`, let in gently from the `start`."""
        gain = self.source.amplitude * rise((times - self.start) / self._ramp)
        return self.synthesis.at(splines, times) * gain[:, None]

    @property
    def _ramp(self) -> float:
        return (0.1 if self.causal else 2.0) / self.dominant

    @cached_property
    def _earliest(self) -> float:
        """As `advance`, for the nodes in the absorbing layers."""
        r, s, ground = self.problem.mesh.bottom.r, self.problem.mesh.bottom.s, self.ground
        aside, below = (reach(layer).max(initial=0.0) for layer in (r.low, s.low))
        return 1.1 * max(self._advance(aside * ground.hx, below * ground.hz.max()), 0.0)

    def _advance(self, aside: float, below: float) -> float:
        ends, ray = self.ground.x[[0, -1]] + [-aside, aside], self.ray
        return float((ray.p * (self.x - ends)).max() + ray.q * (self.z - self.bottom + below))

    def _wavelet(self, times: Array) -> Array:
        return sampled(f"{self.key}.wavelet", self.source.wavelet, times)[:, 0]

    def _gain(self, below: HalfSpace, omega: Array) -> Array:
        """The motion that the user gave, over the incident one."""
        if self.source.motion == "incident":
            return np.ones(1)
        return below.outcrop(omega, self.ray)[:, int(self.source.kind == "p")]

    def _moduli(self, x: Array, top: bool = False) -> Array:
        """As stated, along the bottom or the top: (entry, place)."""
        block = self._end(top)
        return block.law.moduli(block.material, x, np.full(x.size, self._inside(top)))

    def _end(self, top: bool) -> BlockGrid:
        return self.problem.mesh.top if top else self.problem.mesh.bottom

    def _inside(self, top: bool) -> float:
        block = self._end(top)
        ground, nudge = shape(block), 1e-7 * block.spacing[1]
        return float(ground.upper[0] - nudge if top else ground.lower[0] + nudge)

    def _check_frame(self) -> None:
        if self.problem.mesh.bottom.s.low.buffer < WAVE_BUFFER:
            raise InputError(
                f"{self.key} is a plane wave, which needs other absorbing layers than the plan's: "
                "take the plan from a case that has one"
            )
        if np.ptp(z := self.ground.lower) > LEVEL * self.ground.hx:
            raise InputError(
                f"{self.key} is a plane wave, so the lowest layer's bottom must be level, but it "
                f"runs from z = {z.min():g} to {z.max():g}"
            )

    def _check_ray(self, below: HalfSpace) -> None:
        named = f"{self.key}.plane_wave.angle = {self.source.angle:g}"
        if abs(below.up.q - self.ray.q).min() > 1e-6 * math.hypot(self.ray.p, self.ray.q):
            raise InputError(
                f"{named}: in this anisotropic material, such a wave carries its energy downward"
            )
        if (gain := abs(self._gain(below, np.ones(1))[0])) < LEAST_OUTCROP:
            raise InputError(
                f"{named}: an outcrop then moves only {gain:.2g} times as much as the wave in that "
                'direction, so its motion does not fix the wave. Give motion = "incident"'
            )


def incidences(
    problem: DiscreteProblem, sources: Sequence[AnySource], step: float
) -> list[Incidence]:
    waves = [(k, source) for k, source in enumerate(sources) if isinstance(source, PlaneWave)]
    filtered = problem.filtered([source for _, source in waves])
    return [Incidence(problem, k, wave, step) for (k, _), wave in zip(waves, filtered, strict=True)]


def outcrop(
    problem: DiscreteProblem,
    sources: Sequence[AnySource],
    step: float,
    times: Array,
    derivative: int = 0,
) -> Array | None:
    """The motion of a free surface of the lowest layer through each plane wave's point, summed.

    It is (component, time), for times within the run, or None if there is no plane wave.
    """
    parts = [wave.outcrop(times, derivative) for wave in incidences(problem, sources, step)]
    return np.sum(parts, axis=0) if parts else None
