"""The time warp: on one oscillator, where it is the only error, and in whole runs."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.timing import frequency_map, nufft, warp, warp_conditions
from gpu_elastic.verify.green import full_space
from tests.cases import FAST, OPEN, RICKER, ROCK, layers, misfit, shot


def test_non_uniform_fft_equals_the_direct_sum():
    values = np.random.default_rng(0).normal(size=(96, 700))  # more than one batch
    w, first = nufft.bins(96), 1234
    frequencies, gain = frequency_map.mapped(w, 1.5), np.cos(w)
    spectrum = np.exp(-1j * np.outer(frequencies, first + np.arange(96))) @ values
    exact = np.fft.irfft(spectrum * (gain * np.exp(1j * w * first))[:, None], 96, 0)
    (ours,) = nufft.Transform(96, frequencies, [gain]).apply(values, first, slice(3, -3))
    assert np.abs(ours - exact[3:-3]).max() < 1e-9


def unwarped(design, raw, wanted, chunk):
    unwarper = warp.TraceWarp(design, raw.shape[1])
    parts = np.split(raw, range(chunk, len(raw), chunk))
    blocks = [block for part in parts for block in unwarper.push(part)]
    return np.concatenate([*blocks, *unwarper.drain(wanted)])[:wanted]


@pytest.mark.parametrize(
    ("steps", "delay", "origin"), [(90, 30, 0), (4000, 30, 25), (4000, 2500, 2490)]
)
def test_oscillators_lose_the_error_of_the_time_step(steps, delay, origin):
    """u'' + w^2 u = g rings on as G(w) sin(w (t - delay)) / w. Here dt = 1."""
    w, width = np.array([0.1, 0.4, 0.7]), 6.0
    centre = frequency_map.design(1.2, steps)
    total = steps + frequency_map.extra_steps(centre, steps - origin)
    design = warp.Warp(centre, total, origin)

    def pulse(t):
        return np.exp(-(((t[:, None] - delay) / width) ** 2))

    def stepped(load, excess):
        u, second = np.zeros((total + 2, w.size)), np.diff(load, 2, axis=0) + excess
        for n in range(total):
            a = load[n + 1] - w**2 * u[n + 1]
            u[n + 2] = 2 * u[n + 1] - u[n] + a + (second[n] - w**2 * a) / 12
        return u[1:]

    load, excess = warp.SourceWarp(design, pulse, steps)(np.arange(-1, total + 1))
    raw, after = stepped(load, excess[1:-1]), np.arange(delay + 30, steps + 1)
    gain = width * np.sqrt(np.pi) * np.exp(-((w * width) ** 2) / 4) / w
    exact = gain * np.sin(np.outer(after - delay, w))
    whole = unwarped(design, raw, steps + 1, 10**6)
    plain = stepped(pulse(np.arange(-1, total + 1)), 0.0)
    assert (total > 2 * design.block) == (steps > 100)
    assert np.abs((whole[after] - exact) / gain).max() < 3e-4
    assert np.abs((plain[after] - exact) / gain).max() > 2e-4 * (steps - delay)
    for chunk in (1, 333):
        np.testing.assert_array_equal(unwarped(design, raw, steps + 1, chunk), whole)
    for done in (total - steps + 1, steps // 2, min(design.block + design.margin - 1, steps)):
        part = unwarped(design, raw[: done + 1], done + 1 - (total - steps), 50)
        assert np.abs((part - whole[: len(part)]) / gain).max() < 3e-4


PLACES = np.array([[430.0, 390.0], [-410.0, 330.0]])  # from the source, and off its grid lines
FORCE = (1.0, 2.0)


def in_full_space(wavelet, end, **changes):
    case = ge.Case(
        domain=layers((-200.0, FAST), x=(-600.0, 600.0), top=600.0),
        boundaries=OPEN,
        time=ge.Time(end=end, interval=0.004),
        sources=[ge.Force(x=0.0, z=0.0, force=FORCE, wavelet=wavelet)],
        receivers=[ge.Receiver(x=x, z=z) for x, z in PLACES],
    )
    return replace(case, **changes)


def green(wavelet, count):
    """So many samples, 4 ms apart. The wavelet is switched on at t = 0."""

    def switched(t):
        return wavelet(t) * np.where(t, 1.0, 0.5)

    times = 0.001 * np.arange(4 * count + 1000)
    traces = [full_space(o, times, force=FORCE, wavelet=switched, **ROCK) for o in PLACES]
    return np.array(traces)[..., : 4 * count : 4]


TIMES = np.arange(0.0, 1.0, 0.005)
STEP = ge.GaussianIntegral(5.0)
RECORDS = {
    "step": (STEP, 1.0, 1e-4),
    "sampled step": (ge.Sampled(TIMES, STEP(TIMES)), 1.0, 1e-4),
    "cut off at its peak": (RICKER, 0.62, 1e-4),
    "ramp that never ends": (lambda t: t * STEP(t), 1.0, 1e-4),
    "still ringing": (ge.ToneBurst(6.0, cycles=20), 1.0, 5e-4),
    "not at rest": (ge.Ricker(4.0, delay=0.2), 1.0, 2e-3),
}


@pytest.mark.parametrize("name", RECORDS)
def test_any_wavelet_and_any_end(name):
    wavelet, end, limit = RECORDS[name]
    grid = ge.Grid(max_frequency=None if hasattr(wavelet, "band") else 10.0)
    case = in_full_space(wavelet, end, grid=grid)
    assert "more for the time warp" in ge.check(case, backend="cpu").summary
    result = ge.run(case, backend="cpu")
    assert misfit(result.displacement, green(wavelet, result.time.size)) < limit


@pytest.mark.parametrize("end", [1e-4, 0.02, 0.3])
def test_very_short_record_is_the_start_of_a_longer_one(end):
    receivers, time = [ge.Receiver(x=90.0, z=70.0)], ge.Time(end=1.0, interval=1e-4)
    case = in_full_space(RICKER, 1.0, receivers=receivers, time=time)
    whole = ge.run(case, backend="cpu").displacement
    short = ge.run(replace(case, time=replace(time, end=end)), backend="cpu").displacement
    assert np.abs(short - whole[..., : short.shape[-1]]).max() < 1e-3 * np.abs(whole).max()


def test_late_source_is_as_accurate_in_traces_and_snapshots():
    def run(wait):
        wavelet, snapshots = ge.Ricker(4.0, 0.4 + wait), ge.Snapshots(times=[0.65 + wait])
        receivers = [ge.Receiver(x=x, z=z) for x, z in [*PLACES, (600, 600), (-600, 600)]]
        case = in_full_space(wavelet, 1.0 + wait, snapshots=snapshots, receivers=receivers)
        return ge.run(case, backend="cpu")

    for wait in (0.0, 30.0):
        result = run(wait)
        assert misfit(result.displacement[:2, :, -251:], green(ge.Ricker(4.0, 0.4), 251)) < 1e-4
        assert np.abs(result.displacement[..., :-250]).max() < 1e-6 * result.displacement.max()
        (patch,), t = result.snapshot(), result.snapshot_times[0] - wait
        x, z = patch.x[-5, ::3], patch.z[-5, ::3]
        exact = [
            full_space(
                o, np.linspace(0, 2 * t, 201), force=FORCE, wavelet=ge.Ricker(4, 0.4), **ROCK
            )
            for o in zip(x, z, strict=True)
        ]
        assert misfit(patch.values[:, -5, ::3].T, np.array(exact)[..., 100]) < 2e-3


def test_weak_early_wave_is_not_moved_before_the_start():
    def wavelet(t):
        return 0.1 * RICKER(t) + RICKER(t - 500.0)

    case = in_full_space(wavelet, 501.0)
    assert warp_conditions.origin(case, 36_000) < 200
    assert warp_conditions.origin(
        in_full_space(ge.Ricker(4.0, 500.0), 501.0), 50_100
    ) == pytest.approx(49_997, abs=1)


def test_snapshots_that_drift_are_announced_with_a_step_that_serves():
    case = shot(time=ge.Time(end=100.0), snapshots=ge.Snapshots(times=[0.5, 100.0]))
    with pytest.warns(ge.CaseWarning, match="snapshots keep the time step's error") as caught:
        ge.check(case, backend="cpu")
    step = float(re.search(r"time.step = (\S+)", str(caught[-1].message))[1])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "snapshots keep")
        ge.check(replace(case, time=ge.Time(end=100.0, step=step)), backend="cpu")
        ge.check(replace(case, snapshots=ge.Snapshots(times=[0.5])), backend="cpu")


def test_very_long_run_shortens_the_step_until_the_warp_covers_the_band():
    def step(end):
        sources = [ge.Force(x=0.0, z=0.0, force=1.0, wavelet=RICKER)]
        case = in_full_space(RICKER, end, sources=sources, physics=ge.Physics(motion="sh"))
        plan = ge.check(replace(case, time=ge.Time(end=end)), backend="cpu")
        phase = 2 * np.pi * RICKER.band()[1] * plan.time_step
        assert frequency_map.design(phase, plan.steps) >= phase
        return plan.time_step

    assert step(10.0) > step(5000.0) / 0.9


def calm(x, z, t=0.0):
    return 0.0, 0.0


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"boundaries": ge.Boundaries(top=ge.Traction(calm))}, "boundaries.top is a function"),
        ({"boundaries": ge.Boundaries(left=ge.Dirichlet(calm))}, "boundaries.left is a function"),
        ({"body_forces": [ge.BodyForce(calm)]}, "body_forces[0] is a function"),
        ({"initial": ge.Initial(velocity=calm)}, "there is an initial field"),
    ],
)
def test_data_with_no_spectrum_run_accurately_without_the_warp(changes, reason):
    grid = ge.Grid(max_frequency=10.0, absorbing_width=300.0)
    case = shot(**changes, grid=grid)
    assert f"no time warp, since {reason}" in ge.check(case, backend="cpu").summary
    left = "fixed" if isinstance(case.boundaries.left, ge.Dirichlet) else "absorbing"
    warped = ge.run(shot(boundaries=ge.Boundaries(left=left), grid=grid), backend="cpu")
    assert misfit(ge.run(case, backend="cpu").displacement, warped.displacement) < 3e-4
