"""A record becomes the displacement that it stands for, within its band and without drift."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.model.record import motion_of
from tests.cases import misfit
from tests.quakes import BURSTS, G, T, motion

UNITS = {
    "g": (2, G),
    "%g": (2, G / 100),
    "Gal": (2, 0.01),
    "cm/s2": (2, 0.01),
    "cm/s/s": (2, 0.01),
    "m/s²": (2, 1.0),
    "m s^-2": (2, 1.0),
    "in/sec**2": (2, 0.0254),
    "CM/SEC": (1, 0.01),
    "nm/s": (1, 1e-9),
    "ft/s": (1, 0.3048),
    "mm": (0, 1e-3),
    "µm": (0, 1e-6),
    "metres": (0, 1.0),
}


@pytest.mark.parametrize("units", UNITS)
def test_any_quantity_in_any_unit_gives_the_same_ground_motion(units):
    order, size = UNITS[units]
    record = ge.Record(motion(T, order) / size, 0.01, units, max_frequency=12)
    t = np.linspace(-3, 25, 5003)
    assert record.start == 0
    for k in range(3):
        assert misfit(record.derivative(t, k), motion(t, k)) < 1e-4


@pytest.mark.parametrize("order", range(3))
def test_integration_loses_nothing_at_four_samples_a_period(order):
    """The trapezoid rule would lose 21% each time."""
    fast = [(1.0, 25.0, 10.0, 0.5)]
    record = ge.Record(motion(T, order, fast), 0.01, ["m", "m/s", "m/s2"][order], delay=1.5)
    assert misfit(record(T + 1.5037), motion(T + 0.0037, 0, fast)) < 2e-3


def test_the_filter_cuts_what_it_says_and_shifts_nothing():
    record = ge.Record(motion(T, 2), 0.01, "m/s2", max_frequency=4.5)
    assert misfit(record.derivative(T, 2), motion(T, 2, BURSTS[:2])) < 1e-3
    lost = misfit(motion(T, 2, BURSTS[:2]), motion(T, 2)) ** 2
    assert motion_of(record).energy_cut(4.5) == pytest.approx(lost, rel=1e-3)


@pytest.mark.parametrize(
    "order, error",
    [
        (2, 0.02 + 0 * T),
        (2, 0.003 * T),
        (2, 0.002 * (T > 8)),
        (2, 0.01 * np.random.default_rng(0).standard_normal(T.size)),
        (1, 0.03 + 0 * T),
        (1, 0.002 * T),
    ],
    ids=["offset", "trend", "tilt", "noise", "velocity offset", "velocity trend"],
)
def test_a_bad_baseline_makes_no_drift(order, error):
    record = ge.Record(motion(T, order) + error, 0.01, ["m", "m/s", "m/s2"][order], delay=0)
    peak, t = abs(motion(T)).max(), np.linspace(-5, 100, 9001)
    assert abs(record(t) - motion(t)).max() < 0.15 * peak  # plain sums are up to 75 peaks off
    assert abs(record(t[(t < -3) | (t > 23)])).max() < 1e-9 * peak


def test_a_permanent_displacement_is_kept_only_on_request():
    step = np.exp(-((T - 8) ** 2)) * 0.3 / np.sqrt(np.pi)
    record = ge.Record(motion(T, 2) - 2 * (T - 8) * step, 0.01, "m/s2")
    assert motion_of(record).high_pass_frequency and abs(record(50.0)) < 1e-9
    assert replace(record, min_frequency=0)(np.array([19.0, 50.0])) == pytest.approx(0.3)


def test_the_band_reaches_down_to_where_the_displacement_is():
    """Q and the absorbing layers are made for it, though most of the velocity is at 4 Hz."""
    bursts = [(1.0, 0.8, 10.0, 2.0), (0.5, 4.0, 10.0, 2.0)]
    record = ge.Record(motion(T, 2, bursts), 0.01, "m/s2", max_frequency=10)
    assert record.band() == pytest.approx((0.8, 10), rel=0.1)


def test_a_displacement_starts_from_zero_and_keeps_its_offset():
    record = ge.Record(5 + motion(T) + np.tanh(T - 8), 0.01, "m")
    assert record(np.array([-9.0, 50.0])) == pytest.approx([0, 2], abs=1e-5)


def test_a_record_that_begins_in_mid_motion_waits_for_the_filter():
    record = ge.Record(motion(T, 2)[700:], 0.01, "m/s2", max_frequency=10)
    assert 0 < record.start <= 2
    t = np.linspace(-5, 0, 999)
    assert abs(record.derivative(t, 2)).max() < 1e-4 * motion_of(record).peak


@pytest.mark.parametrize(
    "change, message",
    [
        ({"units": "counts"}, "units = 'counts' is not known"),
        ({"units": "ms"}, "not known"),
        ({"values": T[:9]}, "16 or more"),
        ({"values": 0 * T}, "no motion"),
        ({"values": np.append(T, np.nan)}, r"values\[2000\] = nan"),
        ({"interval": 0}, "interval = 0 must be positive"),
        ({"scale": 1e40}, "out of range"),
        ({"min_frequency": -1}, "min_frequency = -1 must be 0, or from"),
        ({"min_frequency": 6, "max_frequency": 10}, "half of the highest"),
        ({"max_frequency": 0.01}, "less than a period"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ge.InputError, match=message):
        ge.Record(**{"values": motion(T), "interval": 0.01, "units": "m"} | change)
