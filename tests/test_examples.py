import dataclasses

import numpy as np
import pytest
from scipy.signal import hilbert

import gpu_elastic as ge
from gpu_elastic import examples
from gpu_elastic.cli import main
from tests.cases import long

no_warnings = pytest.mark.filterwarnings("error::gpu_elastic.CaseWarning")


@pytest.fixture
def written(tmp_path):
    """An example as a user gets it, away from the package's own copy."""

    def write(name):
        assert main(["example", name, "-o", str(tmp_path / name)]) == 0
        return ge.load_case(tmp_path / name / "case.toml")

    return write


def test_listing(capsys):
    assert main(["example"]) == 0
    folders = {path.parent.name for path in examples.case_path("demo").parents[1].glob("*/*.toml")}
    assert {line.split()[0] for line in capsys.readouterr().out.splitlines()} == folders


def test_nothing_is_overwritten_unasked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    terrain = tmp_path / "demo" / "terrain.csv"
    terrain.parent.mkdir()
    terrain.write_text("mine")
    assert main(["example", "demo"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert list(terrain.parent.iterdir()) == [terrain] and terrain.read_text() == "mine"
    assert main(["example", "demo", "--overwrite"]) == 0
    assert "Jacksboro" in terrain.read_text()


def test_bad_requests(tmp_path, capsys):
    assert main(["example", "lamp"]) == 2
    assert "Did you mean 'lamb'" in capsys.readouterr().err
    (tmp_path / "file").touch()
    assert main(["example", "lamb", "-o", str(tmp_path / "file")]) == 2
    assert "cannot write" in capsys.readouterr().err


@no_warnings
def test_demo(written):
    case = written("demo")
    result = ge.run(case, backend="cpu")
    cells = [patch.x.shape[1] - 1 for patch in result.snapshot()]
    assert cells == [4 * cells[2], 2 * cells[2], cells[2]]
    assert result.grid_points * result.steps < 5e8
    np.testing.assert_allclose(result.z, case.domain.top(result.x), atol=1.0)

    # Above a thrust the ground first goes up, as the P wave arrives through the three layers.
    above = np.argmin(np.abs(result.x - 12000))
    arrival = 0.75 + 4000 / 5800 + 1700 / 3100 + (result.z[above] + 300) / 1700
    up = result.displacement[above, 1]
    assert np.abs(up[result.time < arrival - 0.6]).max() < 0.01 * np.abs(up).max()
    pulse = np.where(result.time < arrival + 0.3, up, 0)
    assert pulse.max() > -pulse.min()
    assert result.time[pulse.argmax()] == pytest.approx(arrival, abs=0.1)


@no_warnings
def test_lamb(written):
    result = ge.run(written("lamb"), backend="cpu")
    far = result.x >= 1000
    envelope = np.abs(hilbert(result.displacement[far]))
    slowness = np.polyfit(result.x[far], result.time[envelope[:, 1].argmax(axis=1)], 1)[0]
    assert 1 / slowness == pytest.approx(0.9194 * 2000, rel=0.005)
    sideways, vertical = envelope.max(axis=2).T
    assert sideways / vertical == pytest.approx(0.681, rel=0.03)
    assert vertical == pytest.approx(vertical.mean(), rel=0.02)


@no_warnings
def test_basin(written):
    result = ge.run(written("basin"), backend="cpu")
    shaking = dict(zip(result.names, np.linalg.norm(result.velocity, axis=1), strict=True))
    late = result.time > 5
    for other in ("WEST", "EAST", "ROCK"):
        assert shaking["CENTRE"].max() > 2 * shaking[other].max()
        assert np.linalg.norm(shaking["CENTRE"][late]) > 1.5 * np.linalg.norm(shaking[other][late])
    assert np.all(np.diff(result.energy[result.energy_times > 3]) < 0)
    strain = np.abs(result.fibres[0].strain).max(axis=1)
    assert strain[result.fibres[0].z > -500].max() > 2 * strain[result.fibres[0].z < -800].max()


@no_warnings
def test_marine(written):
    result = ge.run(written("marine"), backend="cpu")
    node = result.names.index("N1")  # under the gun
    envelope = np.abs(hilbert(result.pressure[node]))
    assert result.time[envelope.argmax()] == pytest.approx(0.2 + 300 / 1500, abs=0.01)
    # On the floor, p / v of a wave that comes straight down is the sediment's impedance.
    early = result.time < 0.55
    pressure, velocity = result.pressure[node, early], result.velocity[node, 1, early]
    assert -(pressure @ velocity) / (velocity @ velocity) == pytest.approx(2200 * 2000, rel=0.1)


@no_warnings
def test_lossy(written):
    result = ge.run(written("lossy"), backend="cpu")
    spectra = np.abs(np.fft.rfft(result.velocity[[3, -1], 1])) ** 2
    near, far = spectra @ np.fft.rfftfreq(result.time.size, 0.001) / spectra.sum(axis=1)
    assert far < 0.95 * near and spectra[1].sum() < 0.05 * spectra[0].sum()


@pytest.mark.filterwarnings("error::gpu_elastic.CaseWarning", "ignore:.*peak accelerations")
@pytest.mark.parametrize("highest", [2.0, long(10.0)])
def test_valley(written, highest):
    case = dataclasses.replace(written("valley"), grid=ge.Grid(max_frequency=highest))
    ratio = ge.spectral_ratio(ge.run(case, backend="cpu"), frequencies=np.linspace(0.3, 0.85, 56))
    deepest, rock = ratio.values[[np.argmin(abs(ratio.x + 350)), -1], 0]
    # A column as deep resonates at vs / (4 H), with a gain of 4.8. The valley's sides stiffen it.
    assert 0.75 <= ratio.frequencies[deepest.argmax()] < 0.82 and 4.8 < deepest.max() < 7.5
    assert rock == pytest.approx(1, abs=0.25)


def p_travel_time(x, z, tilt):
    """In the plate's steel: the largest slowness . (x, z) over all directions of the qP wave."""
    angle = np.linspace(0, 2 * np.pi, 3600)
    c, s = np.cos(angle - np.radians(tilt)), np.sin(angle - np.radians(tilt))
    xx, zz, xz = 263 * c**2 + 129 * s**2, 129 * c**2 + 216 * s**2, (145 + 129) * c * s
    speed = np.sqrt(((xx + zz) / 2 + np.hypot((xx - zz) / 2, xz)) * 1e9 / 7900)
    return ((x[:, None] * np.cos(angle) + z[:, None] * np.sin(angle)) / speed).max(axis=1)


@no_warnings
def test_plate(written):
    result = ge.run(written("plate"), backend="cpu")
    size = np.linalg.norm(result.displacement, axis=1)
    onset = result.time[np.argmax(size > 0.003 * size.max(), axis=1)]
    # The burst takes a fraction of its first period, 0.5 us, to rise.
    lag = onset - p_travel_time(result.x, result.z, 20)
    assert lag.min() > 0 and lag.max() < 0.25e-6
    assert (onset - p_travel_time(result.x, result.z, -20)).min() < 0


LARGE = ("demo", "basin", "plate", "hole", "lossy", "valley")


@pytest.mark.filterwarnings("ignore:.*does not start from rest")  # so short a run sees no peak
@pytest.mark.parametrize("name", [long(n) if n in LARGE else n for n in examples.NAMES])
@pytest.mark.parametrize("other", ["numpy", "cuda"])
def test_the_other_back_ends_begin_alike(written, name, other):
    case = written(name)
    if name == "valley":  # whose record begins with a silence
        pulse = dataclasses.replace(case.sources[0], wavelet=ge.Ricker(1.0, 0.5))
        case = dataclasses.replace(case, sources=[pulse], grid=ge.Grid())
    end = 0.1 / case.sources[0].wavelet.frequency
    case = dataclasses.replace(case, time=ge.Time(end=end), snapshots=ge.Snapshots(times=[end]))
    expected, found = (
        np.concatenate([patch.values.ravel() for patch in ge.run(case, backend=b).snapshot()])
        for b in ("cpu", other)
    )
    assert np.linalg.norm(found - expected) < 1e-9 * np.linalg.norm(expected)


@no_warnings
def test_hole(written):
    case = written("hole")
    plain = dataclasses.replace(case, bodies=[], grid=ge.Grid(points_per_wavelength=8.75))
    drilled, whole = (ge.run(c, backend="cpu") for c in (case, plain))
    echo = np.abs(hilbert(drilled.displacement[0, 1] - whole.displacement[0, 1]))
    early = drilled.time < 5.5e-6
    assert drilled.time[echo[early].argmax()] == pytest.approx(1e-6 + 0.021 / 5900, abs=0.1e-6)


@no_warnings
def test_tunnel(written):
    case = written("tunnel")
    bored = ge.run(case, backend="cpu")
    plain = dataclasses.replace(case, bodies=[], grid=ge.Grid(points_per_wavelength=8.75))
    whole = ge.run(plain, backend="cpu")
    echo = (bored.displacement[0] - whole.displacement[0]) / np.linalg.norm(whole.displacement[0])
    early = bored.time < 0.06  # no wave can have been to the tunnel and back
    assert np.linalg.norm(echo[:, early]) < 0.05 and np.linalg.norm(echo[:, ~early]) > 0.1
