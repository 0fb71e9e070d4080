"""A record as a plane wave, measured against the outcrop."""

from dataclasses import replace

import numpy as np
import pytest
import xarray

import gpu_elastic as ge
from tests.cases import layers, misfit
from tests.exports import results

pytestmark = pytest.mark.filterwarnings("error::gpu_elastic.CaseWarning")
T = 0.01 * np.arange(300)
PULSE = ge.Ricker(2.0, 1.2)
RECORD = ge.Record(np.gradient(PULSE(T), T), 0.01, "cm/s")
SOIL = ge.Isotropic(vp=700, vs=300, rho=1850, qp=20, qs=10)
ROCK = ge.Isotropic(vp=2000, vs=1000, rho=2400)


def site(kind="sh", end=7.0, domain=((-50.0, SOIL), (-150.0, ROCK)), **wave):
    return ge.Case(
        domain=layers(*domain, x=(0.0, 100.0)),
        physics=ge.Physics(motion="sh" if kind == "sh" else "psv", q_frequency=2.0),
        time=ge.Time(end=end, interval=0.02),
        grid=ge.Grid(max_frequency=8.0),
        sources=[ge.PlaneWave(kind=kind, x=0, z=-150, wavelet=RECORD, **wave)],
        receivers=[ge.Receiver(x=50, depth=0, name="TOP"), ge.Receiver(x=50, z=-50, name="WELL")],
    )


@pytest.mark.parametrize("kind", ["sh", "sv"])
def test_ratios_are_the_transfer_functions_of_a_lossy_layer(kind, tmp_path):
    result = ge.run(site(kind), backend="cpu")
    ratio = ge.spectral_ratio(result, receivers=["TOP"])
    f, g = ratio.frequencies, np.arctan(1 / 10)
    speed = 300 * np.cos(g / 2) * (1j * f / 2) ** (g / np.pi)
    phase, contrast = 2 * np.pi * f * 50 / speed, 1850 * speed / (2400 * 1000)
    assert f[0] < 0.5 and f[-1] > 6
    exact = 1 / abs(np.cos(phase) + 1j * contrast * np.sin(phase))
    np.testing.assert_allclose(ratio.values[0, 0], exact, rtol=0.01)
    within = ge.spectral_ratio(result, "WELL", frequencies=f[(f > 0.5) & (f < 5)])
    exact = 1 / abs(np.cos(phase[(f > 0.5) & (f < 5)]))
    np.testing.assert_allclose(within.values[0, 0], exact, rtol=0.015)
    if kind == "sv":
        assert ratio.over == ["x", "x"] and ratio.values[0, 1].max() < 1e-3
        ratio.save(tmp_path / "ratio.csv")
        assert [*results.rows(tmp_path / "ratio.csv")[0]][1:] == [
            "ratio_x_x[TOP]",
            "ratio_z_x[TOP]",
        ]


@pytest.mark.parametrize("kind, angle", [("sh", 40), ("p", 30), ("sv", 20), ("sv", 36)])
def test_bare_rock_moves_as_the_outcrop(kind, angle, tmp_path):
    case = site(kind, 4.0, [(-150.0, ROCK)], angle=angle)
    result = ge.run(replace(case, sources=[replace(case.sources[0], x=50, z=0)]), backend="cpu")
    assert misfit(result.outcrop, result.displacement[0]) < 2e-3
    peaks, spectra = ge.peak_motion(result), ge.response_spectra(result, [0.1, 0.5, 1.0])
    np.testing.assert_allclose(peaks.acceleration[0], peaks.outcrop["acceleration"], rtol=5e-3)
    np.testing.assert_allclose(spectra.acceleration[0], spectra.outcrop, rtol=5e-3)
    vertical = ge.peak_motion(result, component=peaks.components[-1])
    assert vertical.outcrop["velocity"] == peaks.outcrop["velocity"][-1:]


def test_the_outcrop_is_the_record_in_every_form(tmp_path):
    case, path = site(end=3.0, motion="outcrop"), tmp_path / "out.h5"
    with pytest.raises(ge.RunError, match="wall"):
        ge.run(case, path, backend="cpu", wall_time=1e-9)
    result = ge.run(case, path, backend="cpu", resume=True)
    assert misfit(result.outcrop[0], 0.01 * PULSE(result.time)) < 0.01  # np.gradient's error
    with xarray.open_dataset(path, group="outcrop", engine="netcdf4") as group:
        np.testing.assert_array_equal(group.displacement.sel(component="y"), result.outcrop[0])
        np.testing.assert_array_equal(group.time, result.time)
    ge.peak_motion(result).save(tmp_path / "peaks.csv")
    last = results.rows(tmp_path / "peaks.csv")[-1]
    assert last["name"] == "outcrop" and float(last["pgd_y"]) == pytest.approx(0.01, rel=0.01)
    spectra = ge.response_spectra(result)
    dashed = spectra.plot(tmp_path / "spectra.png").axes[0].lines[-1]
    np.testing.assert_array_equal(dashed.get_ydata(), spectra.outcrop[0])
