"""A plane wave in a mesh: its slowness, its half-spaces, and when it arrives."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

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
from gpu_elastic.plane_waves import frame
from gpu_elastic.plane_waves.synthesis import Synthesis, smooth_step
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.planning.sizing.absorber_sizes import WAVE_BUFFER
from gpu_elastic.timing.wavelet_samples import sampled

LEVEL = 1e-9  # cells: the most relief that a level surface has
QUIET = 1e-5  # of a wavelet's peak: the loads start before it is this strong
PERIODS = 4.0  # dominant ones: the longest that a wavelet or its precursor is followed back
LEAST_OUTCROP = 0.1  # of the incident motion
# The highest frequency in radians a step: see `OperatorTerm.factor`.
MOST_PHASE = 2.3
MOST_LOSSY_PHASE = 1.72
LOSSY_SPEED_MARGIN = 1.25  # attenuation makes the shortest waves faster than stated


class SampledWavelet(NamedTuple):
    """A wavelet's values at some times in seconds."""

    times: Array
    values: Array


class Incidence:
    """One incident plane wave, placed in a problem's mesh.

    It comes up through a half-space that has the material at the bottom of the box:

        u = amplitude g(t - p (x - x0) - q (z - z0)), along the ray's direction of motion.

    Attributes:
        source: the wave as the user gave it.
        key: its name in messages, such as "sources[0]".
        step: the run's time step, in seconds.
        x, z: the reference point (x0, z0), in metres.
        ground: the geometry of the lowest block.
        bottom: the z of its level bottom, in metres.
        ray: the slownesses p and q in s/m, and the direction of motion.
        advance: how many seconds before the reference point the wave reaches the box.
        dominant: the dominant frequency, in Hz.
        causal: whether the wave is short of every critical angle, and so has no precursor.
    """

    def __init__(
        self, problem: DiscreteProblem, number: int, source: PlaneWave, step: float
    ) -> None:
        self.problem = problem
        self.mesh = mesh = problem.mesh
        self.source = source
        self.key = f"sources[{number}]"
        self.step = step
        for block in mesh.blocks:
            frame.sheared_geometry(block)  # refuses one of the wrong shape
        self.ground = frame.sheared_geometry(mesh.bottom)
        self._check_bottom()
        self.x, self.z = placement.reference_point(mesh, self.key, source)
        self.bottom = float(self.ground.lower[0])

        law = mesh.bottom.law
        moduli = self._moduli("bottom", np.clip([self.x], *self.ground.x[[0, -1]]))
        if law.fluid and source.kind != "p":
            raise InputError(
                f'{self.key}: {mesh.bottom.key} is a fluid, so plane_wave.kind must be "p"'
            )
        self.ray = halfspace.ray(law, moduli[:, 0], source.kind, source.angle)
        self._check_ray(HalfSpace(law, moduli, self.ray.p))
        self.advance = self._advance(0.0, 0.0)

        resolved = mesh.cells_per_second / mesh.operators.points_per_wavelength
        self.dominant, highest = problem.band or (resolved / 2.5, resolved)
        most_phase = MOST_LOSSY_PHASE if mesh.lossy else MOST_PHASE
        self._omega_limit = min(4 * np.pi * max(highest, resolved), most_phase / step)
        margin = LOSSY_SPEED_MARGIN if mesh.lossy else 1.0
        self.causal = abs(self.ray.p) * mesh.fastest * margin < 1

    def material_variation(self, end: str = "bottom") -> Array:
        """Return by what share the material at each node of an end differs from that at its first.

        The end is the "bottom" or the "top". A stiffness may be zero, so its change is taken
        relative to the last modulus if that is larger.
        """
        moduli = self._moduli(end, frame.sheared_geometry(self._block_at(end)).x)
        first = moduli[:, :1]
        sizes = abs(first)
        sizes[1:] = np.maximum(sizes[1:], first[-1])
        return (abs(moduli - first) / sizes).max(axis=0)

    def half_space(self, end: str) -> HalfSpace:
        """Return the half-space beyond the "bottom" or the "top", at the synthesis's frequencies.

        Its attenuation is that of the time step's own mechanisms.
        """
        block = self._block_at(end)
        site = readings.site(block, np.array([self.x]), np.array([self._z_inside(end)]), self.step)
        moduli = site.moduli
        if site.mechanisms:
            response = site.mechanisms.response(self.synthesis.omega * self.step)
            inertia = moduli[0] / (1 - block.law.relaxing_share(site) * response)
            moduli = moduli - (moduli - site.relaxed) / site.weight * response
            moduli[0] = inertia
        return HalfSpace(block.law, moduli, self.ray.p)

    def end_waves(self) -> dict[str, Waves]:
        """Return the plane waves of the free field at the "bottom", and at the "top" if loaded.

        Their fields are those on that end of the box, at the reference point's x. The first is the
        incident wave, in the engine's units, for a unit amplitude and spectrum. The others are
        outgoing, and their amplitudes are arbitrary.
        """
        omega = self.synthesis.omega
        below = self.half_space("bottom")
        q, fields = below.incident(omega, self.ray)
        factor = np.exp(1j * omega * q[:, 0] * (self.z - self.bottom)) / self._gain(below, omega)
        incident = fields * factor[:, None, None] / field_unit(self.problem, self.mesh.bottom)
        downgoing = np.broadcast_to(below.down.fields, (omega.size, *below.down.fields.shape[1:]))
        waves = {"bottom": Waves(np.hstack([q, below.down.q]), np.dstack([incident, downgoing]))}
        if "top" in self.sides:
            waves["top"] = self.half_space("top").up
        return waves

    @cached_property
    def sides(self) -> list[str]:
        """The sides with loads: the absorbing ones, but the top only if it is level and uniform."""
        boundaries = self.problem.case.boundaries
        sides = [side for side in SIDES if getattr(boundaries, side) == "absorbing"]
        level = np.ptp(frame.sheared_geometry(self.mesh.top).upper) < LEVEL * self.ground.hx
        if "top" in sides and not (level and self.material_variation("top").max() < 1e-6):
            sides.remove("top")
        return sides

    def outcrop(self, times: Array, derivative: int) -> Array:
        """Return the outcrop's displacement in metres, or a time derivative: (component, time)."""
        omega = self.synthesis.omega
        below = self.half_space("bottom")
        factor = self.source.amplitude * (1j * omega) ** derivative / self._gain(below, omega)
        splines = self.synthesis.splines(below.outcrop(omega, self.ray).T * factor)
        return self.synthesis.evaluate(splines, times).T

    def onset(self, share: float) -> float:
        """Return when the wavelet, or its acceleration, first passes a share of its peak.

        The time is in seconds. It is infinite if that never happens.
        """
        times, values = self.samples
        motion = abs(values[1:-1])
        acceleration = abs(np.diff(values, 2))
        rounding = 1e-12 * motion.max()  # the rounding of a constant is no acceleration
        started = motion > max(share * motion.max(), rounding)
        started |= acceleration > max(share * acceleration.max(), rounding)
        return float(times[started.argmax()]) if started.any() else math.inf

    @cached_property
    def samples(self) -> SampledWavelet:
        """The wavelet at every step that can matter to the run."""
        first = -PERIODS / self.dominant
        last = self.problem.case.time.end + self._load_advance
        times = self.step * np.arange(math.floor(first / self.step), last / self.step + 2)
        return SampledWavelet(times, self._wavelet(times))

    @cached_property
    def start(self) -> float:
        """The time in seconds from which the loads act: 0, or as much earlier as the wave needs."""
        precursor = 0.0 if self.causal else PERIODS / self.dominant
        return min(self.onset(QUIET) - self._load_advance - precursor - self._ramp_time, 0.0)

    @cached_property
    def synthesis(self) -> Synthesis:
        """The Fourier synthesis for the wavelet, which is tapered before and after the run."""
        times = self.samples.times
        period = 1 / self.dominant
        first = max(times[0], self.start + self._load_advance - period)
        last = times[-1] + period * (2.0 if self.causal else PERIODS)

        def tapered(t: Array) -> Array:
            taper = smooth_step((t - first) / period) * smooth_step((last - t) / period)
            return self._wavelet(np.clip(t, first, last)) * taper

        span = min(self.start, first - self._load_advance), last
        return Synthesis(tapered, span, self.step, self._omega_limit, self.causal)

    def signals(self, splines: Array, times: Array) -> Array:
        """Return the loads' amplitudes as (time, channel), ramped up smoothly from the `start`."""
        gain = self.source.amplitude * smooth_step((times - self.start) / self._ramp_time)
        return self.synthesis.evaluate(splines, times) * gain[:, None]

    @property
    def _ramp_time(self) -> float:
        return (0.1 if self.causal else 2.0) / self.dominant

    @cached_property
    def _load_advance(self) -> float:
        """A bound on how many seconds before the reference point the wave reaches any load."""
        block = self.mesh.bottom
        aside = frame.total_field_distances(block.r.low).max(initial=0.0) * self.ground.hx
        below = frame.total_field_distances(block.s.low).max(initial=0.0) * self.ground.hz.max()
        return 1.1 * max(self._advance(aside, below), 0.0)

    def _advance(self, aside: float, below: float) -> float:
        """Return `advance` for a box that is so many metres larger at each side, and below."""
        corners = self.ground.x[[0, -1]] + [-aside, aside]
        horizontal = (self.ray.p * (self.x - corners)).max()
        return float(horizontal + self.ray.q * (self.z - self.bottom + below))

    def _wavelet(self, times: Array) -> Array:
        return sampled(f"{self.key}.wavelet", self.source.wavelet, times)[:, 0]

    def _gain(self, below: HalfSpace, omega: Array) -> Array:
        """Return the ratio of the motion that the user gave to the incident one, by frequency."""
        if self.source.motion == "incident":
            return np.ones(1)
        component = 1 if self.source.kind == "p" else 0  # vertical, or horizontal
        return below.outcrop(omega, self.ray)[:, component]

    def _moduli(self, end: str, x: Array) -> Array:
        """Return the moduli as stated, along the "bottom" or the "top": (entry, place)."""
        block = self._block_at(end)
        return block.law.moduli(block.material, x, np.full(x.size, self._z_inside(end)))

    def _block_at(self, end: str) -> BlockGrid:
        return self.mesh.blocks[self.mesh.block_at(end)]

    def _z_inside(self, end: str) -> float:
        """Return a z just inside a level "bottom" or "top", at which to read its material."""
        block = self._block_at(end)
        ground = frame.sheared_geometry(block)
        nudge = 1e-7 * block.spacing[1]
        return float(ground.upper[0] - nudge if end == "top" else ground.lower[0] + nudge)

    def _check_bottom(self) -> None:
        """Refuse a bottom that is not level, or whose absorbing layer has too short a buffer."""
        if self.mesh.bottom.s.low.buffer < WAVE_BUFFER:
            raise InputError(
                f"{self.key} is a plane wave, which needs other absorbing layers than the plan's: "
                "take the plan from a case that has one"
            )
        z = self.ground.lower
        if np.ptp(z) > LEVEL * self.ground.hx:
            raise InputError(
                f"{self.key} is a plane wave, so the lowest layer's bottom must be level, but it "
                f"runs from z = {z.min():g} to {z.max():g}"
            )

    def _check_ray(self, below: HalfSpace) -> None:
        """Refuse an angle at which the wave does not come up, or hardly moves an outcrop."""
        setting = f"{self.key}.plane_wave.angle = {self.source.angle:g}"
        if abs(below.up.q - self.ray.q).min() > 1e-6 * math.hypot(self.ray.p, self.ray.q):
            raise InputError(
                f"{setting}: in this anisotropic material, such a wave carries its energy downward"
            )
        gain = abs(self._gain(below, np.ones(1))[0])
        if gain < LEAST_OUTCROP:
            raise InputError(
                f"{setting}: an outcrop then moves only {gain:.2g} times as much as the wave in "
                'that direction, so its motion does not fix the wave. Give motion = "incident"'
            )


def incidences(
    problem: DiscreteProblem, sources: Sequence[AnySource], step: float
) -> list[Incidence]:
    """Return the plane waves among some sources, with their wavelets filtered as the run's are."""
    waves = {k: source for k, source in enumerate(sources) if isinstance(source, PlaneWave)}
    filtered = problem.filtered(list(waves.values()))
    return [Incidence(problem, k, wave, step) for k, wave in zip(waves, filtered, strict=True)]


def outcrop(
    problem: DiscreteProblem,
    sources: Sequence[AnySource],
    step: float,
    times: Array,
    derivative: int = 0,
) -> Array | None:
    """Return the sum of the plane waves' outcrop motions, or None if there is no plane wave.

    Each is the motion of a free surface of the half-space through that wave's reference point. The
    sum is (component, time), for times within the run.
    """
    motions = [wave.outcrop(times, derivative) for wave in incidences(problem, sources, step)]
    return np.sum(motions, axis=0) if motions else None
