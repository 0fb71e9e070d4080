"""Measures of traces whose answers are known."""

import csv

import h5py
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpu_elastic as ge
from gpu_elastic.cli import main
from tests.cases import DATA, layers
from tests.exports import results
from tests.exports.results import forged, gains, pulse
from tests.measures.modes import fundamental
from tests.quakes import motion

pytestmark = pytest.mark.filterwarnings("error::gpu_elastic.CaseWarning")
FINE = np.linspace(0, 20, 200001)


def recorded(path, signal, interval=0.02, highest=8.0, **options):
    forged(path, signal, interval, round(20 / interval) + 1, **options)
    with h5py.File(path, "r+") as file:
        file.attrs["max_frequency"] = highest
    return ge.load_result(path)


@pytest.mark.parametrize("interval, tolerance", [(0.01, 1e-4), (0.04, 1e-3)])
def test_peaks_between_the_samples(tmp_path, interval, tolerance):
    peaks = ge.peak_motion(recorded(tmp_path / "a.h5", motion, interval))
    for order, found in enumerate([peaks.displacement, peaks.velocity, peaks.acceleration]):
        expected = abs(gains(2)[..., 0]) * abs(motion(FINE, order)).max()
        np.testing.assert_allclose(found, expected, rtol=tolerance)


def test_traces_that_end_in_mid_motion_make_no_false_peak(tmp_path):
    for phase in np.arange(6):
        steady = recorded(
            tmp_path / f"{phase}.h5", lambda t, p=phase: np.sin(40 * t + p) * np.tanh(t) ** 8, 0.04
        )
        assert ge.peak_motion(steady).acceleration[0, 0] == pytest.approx(1600, rel=0.01)


def test_coarse_samples_get_a_warning(tmp_path):
    with pytest.warns(ge.CaseWarning, match="time.interval = 0.03 or less"):
        ge.peak_motion(recorded(tmp_path / "a.h5", motion, 0.05))


@pytest.mark.parametrize("damping", [0.0, 0.05, 0.3])
def test_response_spectra_against_an_ode_solver(tmp_path, damping):
    periods = np.array([0.08, 0.164, 0.37, 1.0, 6.0])
    w = 2 * np.pi / periods

    def rates(t, y):
        return np.append(y[5:], -motion(t, 2) - 2 * damping * w * y[5:] - w**2 * y[:5])

    solved = solve_ivp(rates, (0, 20), np.zeros(10), "DOP853", FINE, rtol=1e-7, max_step=0.05)
    result = recorded(tmp_path / "a.h5", motion)
    found = ge.response_spectra(result, periods, damping=damping, receivers=["B"], component="z")
    np.testing.assert_allclose(found.displacement[0, 0], 0.6 * abs(solved.y[:5]).max(1), rtol=3e-3)


def test_the_ends_of_a_response_spectrum_are_the_ground_s_peaks(tmp_path):
    result = recorded(tmp_path / "a.h5", motion)
    found, peaks = ge.response_spectra(result, [1e-5, 1e4]), ge.peak_motion(result)
    np.testing.assert_allclose(found.acceleration[..., 0], peaks.acceleration, rtol=1e-3)
    np.testing.assert_allclose(found.displacement[..., 1], peaks.displacement, rtol=1e-3)


def test_an_oscillator_swings_on_after_the_traces_end(tmp_path):
    """The ground takes up a speed of 1 m/s just before the end."""
    result = recorded(tmp_path / "a.h5", lambda t: np.logaddexp(0, 10 * (t - 19)) / 10)
    found = ge.response_spectra(result, 60, damping=0)
    assert found.velocity[0, 0, 0] == pytest.approx(1, rel=1e-3)


def echoed(t):
    """The second receiver has an echo, and both a permanent offset."""
    first, second = (pulse(t - lag, 3.0) + np.tanh(9 * (t - lag - 2)) for lag in (0, 0.5))
    return np.stack([first, first + 0.5 * second])[:, None]


def test_ratio_to_a_receiver(tmp_path):
    result = recorded(tmp_path / "a.h5", echoed)
    ratio = ge.spectral_ratio(result, "A")
    expected = 2 * abs(1 + 0.5 * np.exp(-1j * np.pi * ratio.frequencies))
    assert ratio.frequencies[0] < 0.2 and ratio.frequencies[-1] == pytest.approx(8)
    np.testing.assert_allclose(ratio.values[0], 1)
    np.testing.assert_allclose(ratio.values[1], [expected] * 2, rtol=1e-6)
    crossed = ge.spectral_ratio(result, "A", component="z", reference_component="x")
    np.testing.assert_allclose(crossed.values[1, 0], 0.3 * expected, rtol=1e-6)
    sharp, smooth = (
        ge.spectral_ratio(result, "A", frequencies=[5, 6], smoothing=b).values[1, 0]
        for b in (400, 10)
    )
    assert sharp == pytest.approx([1, 3], rel=0.01)
    assert smooth == pytest.approx(2 * 1.0635, rel=0.05)  # the mean over a ripple


def test_doubtful_ratios_get_a_warning(tmp_path):
    with pytest.warns(ge.CaseWarning, match="may be wrong outside .* to 8 Hz"):
        ge.spectral_ratio(recorded(tmp_path / "a.h5", echoed), "A", frequencies=[1, 15])
    ringing = recorded(tmp_path / "b.h5", lambda t: np.sin(9 * t) * t * np.exp(-t / 9))
    with pytest.warns(ge.CaseWarning, match="still moves at [67].%"):
        ge.spectral_ratio(ringing, "A")


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda r: ge.spectral_ratio(r), "only a plane wave gives.*'A'"),
        (lambda r: ge.spectral_ratio(r, "DEPE"), "reference: none is named.*'DEEP'"),
        (lambda r: ge.spectral_ratio(r, "A", frequencies=[200]), "hold only 125 Hz"),
        (lambda r: ge.response_spectra(r, damping=5), "give 0.05"),
        (lambda r: ge.response_spectra(r, [0, 1]), "periods must be positive"),
        (lambda r: ge.peak_motion(r, component="y"), "choices are x, z"),
        (lambda r: ge.peak_motion(r, receivers=[]), "empty"),
        (lambda r: ge.peak_motion("out.h5"), "must be of type Result"),
        (lambda r: ge.dispersion_image(r), "4 or more offsets along x, not 3"),
        (lambda r: ge.dispersion_image(r, fibre=0, speeds=[1, 2]), "three or more rising"),
        (lambda r: ge.peak_motion(r).save("peaks.txt"), "must end in .csv"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ge.InputError, match=message):
        call(results.real())


def test_a_recorded_velocity_and_a_differentiated_one_agree(tmp_path):
    bare = results.copied(tmp_path / "a.h5", lambda file: file.pop("receivers/velocity"))
    whole, derived = ge.peak_motion(results.real()), ge.peak_motion(bare)
    np.testing.assert_allclose(derived.velocity, whole.velocity, rtol=1e-3)
    assert (whole.velocity >= abs(results.real().velocity).max(axis=2)).all()


def test_an_incomplete_result_says_so(tmp_path):
    with pytest.warns(ge.CaseWarning) as caught:
        figure = ge.peak_motion(results.stopped(tmp_path / "a.h5")).plot(tmp_path / "a.png")
    assert any("incomplete" in str(warning.message) for warning in caught)
    assert figure.get_suptitle().startswith("INCOMPLETE")


def test_the_command_writes_what_python_gives(tmp_path, capsys):
    names = ["=A1", "$x^$ é", "$x^$ é"]
    result = recorded(tmp_path / "a.h5", motion, names=names)
    table, picture = tmp_path / "out.csv", tmp_path / "out.png"
    line = ["measure", str(result.path), "response", "--periods", "0.1:10:3", "20", "--damping=.02"]
    assert main([*line, "-o", str(table), str(picture)]) == 0 and picture.exists()
    rows = results.rows(table)
    expected = ge.response_spectra(result, [0.1, 1, 10, 20], damping=0.02).acceleration
    assert [float(row["psa_z[$x^$ é]#2"]) for row in rows] == pytest.approx(expected[2, 1])

    table.unlink()
    assert main([*line, "-o", str(table), str(picture)]) == 2 and not table.exists()
    assert main([*line, "--smoothing", "40"]) == 2
    assert "does not apply to response" in capsys.readouterr().err
    assert main(["measure", str(result.path), "peaks"]) == 0
    first = next(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert first["name"] == "[=A1]"
    assert float(first["pga_x"]) == ge.peak_motion(result).acceleration[0, 0]


def test_pictures_show_the_surface_in_order_and_leave_a_borehole_out(tmp_path):
    x = np.append(np.linspace(550, 50, 12), 300)
    z = np.append(15 * np.sin(x[:-1] / 90), -200)
    result = recorded(tmp_path / "a.h5", motion, names=list("ABCDEFGHIJKLM"), x=x, z=z)
    peaks, ratio = ge.peak_motion(result), ge.spectral_ratio(result, "A")
    top = peaks.plot(tmp_path / "peaks.png").axes[0]
    np.testing.assert_array_equal(top.lines[0].get_ydata(), peaks.acceleration[11::-1, 0])
    assert "12 of 13" in top.get_title("left")
    image = ratio.plot(tmp_path / "ratio.png").axes[0].collections[0].get_array()
    np.testing.assert_array_equal(image, ratio.values[11::-1, 0].T)


SITE = [(5.0, 400.0, 200.0, 1800.0), (10.0, 600.0, 300.0, 1900.0), (15.0, 900.0, 450.0, 2000.0)]


def test_the_modes_here_are_right():
    assert fundamental(9.0, [(1, 3**0.5, 1, 1)]) == pytest.approx(0.919402)
    c = fundamental(20.0, [SITE[0], SITE[2]], love=True)
    q, p = np.sqrt(1 / 200**2 - 1 / c**2), np.sqrt(1 / c**2 - 1 / 450**2)
    assert np.tan(2 * np.pi * 20 * 5 * q) == pytest.approx(2000 * 450**2 * p / (1800 * 200**2 * q))


@pytest.mark.parametrize("love", [False, True], ids=["rayleigh", "love"])
def test_the_ridge_lies_on_the_fundamental_mode(love, tmp_path):
    depths = np.cumsum([layer[0] for layer in SITE])
    materials = [ge.Isotropic(vp=vp, vs=vs, rho=rho) for _, vp, vs, rho in SITE]
    case = ge.Case(
        domain=layers(*zip(-depths, materials, strict=True), x=(-5.0, 165.0)),
        physics=ge.Physics(motion="sh" if love else "psv"),
        time=ge.Time(end=1.4, interval=0.002),
        sources=[ge.Force(x=160, depth=0, force=1 if love else (0, 1), wavelet=ge.Ricker(16))],
        receivers=[ge.Receiver(x=x, depth=0) for x in range(0, 141, 2)],
    )
    image = ge.dispersion_image(ge.run(case, backend="cpu"))
    (far,) = np.nonzero(image.frequencies >= 10)
    modes = [fundamental(f, SITE, love) for f in image.frequencies[far[::4]]]
    errors = abs(image.ridge[far[::4]] / modes - 1)
    print(f"from 10 to {image.frequencies[-1]:g} Hz: {errors.max():.2%}, {errors.mean():.2%}")
    assert errors.max() < 0.01 and errors.mean() < 0.002
    np.testing.assert_allclose(image.speeds[image.values[far].argmax(1)], image.ridge[far], 0.005)

    image.save(tmp_path / "image.csv")
    assert float(results.rows(tmp_path / "image.csv")[-1]["ridge"]) == image.ridge[-1]
    assert image.plot(tmp_path / "image.png").axes[0].get_ylim() == pytest.approx((120, 540), 0.01)


def test_a_split_uneven_spread_and_one_that_aliases(tmp_path):
    def ridge(x, frequencies):
        def signal(t):
            return pulse(t - abs(x[:, None, None] - 130) / 50, 3.0)

        result = recorded(tmp_path / f"{x.size}.h5", signal, names=["R"] * x.size, x=x)
        speeds = np.linspace(5, 100, 300)
        return ge.dispersion_image(result, frequencies=frequencies, speeds=speeds).ridge

    x = np.random.default_rng(0).uniform(0, 300, 90)
    assert ridge(x, [1, 3, 6]) == pytest.approx(50, rel=1e-4)
    found = ridge(np.arange(140, 400, 6.0), [0.1, 6])  # the second has an equal peak at 21 m/s
    assert np.isnan(found[0]) and found[1] == pytest.approx(50, rel=1e-4)


@pytest.mark.filterwarnings("ignore:samples")
@pytest.mark.parametrize("release", ["format_1", "format_2"])
def test_results_of_earlier_releases_can_be_measured(release):
    result = ge.load_result(DATA / release / "complete.h5")
    peaks = ge.peak_motion(result).displacement
    np.testing.assert_allclose(peaks, abs(result.displacement).max(axis=2), rtol=0.1)
