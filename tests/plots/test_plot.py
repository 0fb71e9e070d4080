"""Pictures show the right values at the right places, with units."""

import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image

import gpu_elastic as ge
from gpu_elastic import CaseWarning, InputError, cli
from gpu_elastic.examples import case_path
from gpu_elastic.plots import plot, snapshots, style
from tests.exports.results import CASE, SOURCE, copied, forged, gains, pulse, real

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def pixels(axes):
    """The x, z and value of each pixel of a panel's image."""
    values, (left, right, low, high) = axes.images[0].get_array(), axes.images[0].get_extent()
    z, x = ((np.arange(n) + 0.5) / n for n in values.shape)
    return *np.meshgrid(left + (right - left) * x, low + (high - low) * z), np.asarray(values)


def marks(axes, name):
    return next(line for line in axes.lines if line.get_label() == name).get_xydata()


def bar_label(axes):
    return axes.child_axes[0].get_ylabel()


@pytest.mark.parametrize("saved", [False, True])
def test_the_model_is_drawn_where_it_is(saved):
    vp, vs, rho = plot(real() if saved else CASE, "model").axes
    x, z, values = pixels(vp)
    floor = -190 + 20 * np.cos(x / 70)
    upper = (z > floor + 3) & (z < 15 * np.sin(x / 90) - 3)
    np.testing.assert_allclose(values[upper], (1800 + x / 2 - z)[upper], atol=0.5)
    np.testing.assert_allclose(values[z < floor - 3], 4000)
    assert set(pixels(rho)[2].flat) == {2000, 2500}  # so there is no gap
    assert [bar_label(a) for a in (vp, vs, rho)] == [
        "P speed (m/s)",
        "S speed (m/s)",
        "density (kg/m³)",
    ]
    assert (vs.get_xlabel(), vs.get_ylabel(), vs.get_aspect()) == ("x (m)", "z (m)", 1)
    np.testing.assert_allclose(marks(vp, "source"), [SOURCE])
    np.testing.assert_allclose(marks(vp, "receiver").T, [real().x, real().z])
    x, z = marks(vp, "block interface").T
    np.testing.assert_allclose(z, -190 + 20 * np.cos(x / 70))
    assert np.ptp(marks(vp, "fibre")[:, 1]) > 250


@pytest.mark.parametrize("turn", [0.3, 1.0])
def test_blocks_with_curved_sides_at_millimetre_scale(turn):
    def ring(r, s):
        angle, radius = 2 * np.pi * turn * r, 0.004 + 0.006 * s
        return radius * np.sin(angle), radius * np.cos(angle)

    material = ge.Isotropic(vp=lambda x, z: 6000 + 1e5 * x - 5e4 * z, vs=2000.0, rho=2700.0)
    block = ge.Block(mapping=ring, shape=(161, 21), material=material)
    case = ge.Case(domain=[block], time=ge.Time(end=1e-6))
    (axes,) = plot(case, quantity="vp").axes
    x, z, values = pixels(axes)
    inside = (abs(np.hypot(x, z) - 0.007) < 0.0029) & (np.arctan2(x, z) % (2 * np.pi) < 6.2 * turn)
    np.testing.assert_allclose(values[inside], (6000 + 1e5 * x - 5e4 * z)[inside], atol=4)
    assert axes.get_xlabel() == "x (mm)"
    assert axes.xaxis.get_major_formatter()(0.005, 0) == "5"


def test_a_misplaced_receiver_is_shown_and_reported():
    with pytest.warns(CaseWarning, match=r"receivers\[0\] .* is outside the domain"):
        (axes,) = plot(replace(CASE, receivers=[ge.Receiver(x=9.0, z=300.0)]), quantity="vs").axes
    assert marks(axes, "receiver").tolist() == [[9, 300]]
    assert axes.get_ylim()[1] > 300


def test_a_snapshot_covers_all_blocks(tmp_path):
    def edit(file):
        for group in file["snapshots"].values():
            x, z = group["x"][()], group["z"][()]
            group["displacement"][2] = 1e-6 * np.stack([5 + x / 100, 9 + z / 100])

    result = copied(tmp_path / "in.h5", edit)
    first, second = plot(result, "snapshot", time=0.22).axes
    x, z, values = pixels(first)
    inside = z < 15 * np.sin(x / 90)
    np.testing.assert_allclose(1e6 * values[inside], 5 + x[inside] / 100, atol=0.03)
    np.testing.assert_allclose(1e6 * pixels(second)[2][inside], 9 + z[inside] / 100, atol=0.03)
    assert first.get_title("left") == f"t = {1000 * result.snapshot_times[2]:.4g} ms"
    assert bar_label(second) == "z displacement (µm)"
    (axes,) = plot(result, "snapshot", time=0.2, component="magnitude", clip=100).axes
    assert axes.images[0].get_clim() == pytest.approx((0, 1e-6 * np.hypot(11, 9)), rel=0.01)


def test_the_default_snapshot_has_motion_and_one_at_rest_can_be_drawn():
    assert np.abs(pixels(plot(real(), "snapshot", component="z").axes[0])[2]).max() > 0
    assert not pixels(plot(real(), "snapshot", component="z", time=0).axes[0])[2].any()


def test_a_gather_of_a_thousand_receivers_in_descending_x(tmp_path):
    names, x = [f"N{k}" for k in range(1000)], np.linspace(9000, 0, 1000)
    result = forged(tmp_path / "in.h5", lambda t: pulse(t, 5.0), 0.01, 200, names, x)
    axes = plot(result, "gather").axes[1]
    image = axes.images[0]
    np.testing.assert_array_equal(image.get_array().T, result.displacement[:, 1])
    assert image.get_extent() == pytest.approx([9004.5, -4.5, 1.995, -0.005], abs=0.01)
    assert image.get_clim()[1] == pytest.approx(np.percentile(np.abs(result.displacement), 99.5))
    assert (axes.get_xlabel(), axes.get_ylim()) == ("x (m)", (1.99, 0))
    each = plot(result, "gather", normalize=True, component="x").axes[0].images[0].get_array()
    np.testing.assert_allclose(each.max(axis=0), 1)


@pytest.mark.parametrize(
    ("x", "z", "label"),
    [
        ([5, 5, 5], [0, -10, -20], "z (m)"),
        ([0, 30, 10], [0, 5, 0], "receiver"),
        ([7], [0], "receiver"),
    ],
)
def test_a_gather_follows_the_line(tmp_path, x, z, label):
    names = ["$a^$", "b", "c"][: len(x)]
    result = forged(tmp_path / "in.h5", np.sin, 0.1, 50, names, x, z)
    (axes,) = plot(result, "gather", component="x", output=tmp_path / "out.svg").axes
    assert axes.get_xlabel() == label
    starts = [line[0, 0] for line in axes.collections[-1].get_segments()]
    assert starts == (z if label == "z (m)" else list(range(len(x))))


def test_traces_by_name():
    first, last = plot(real(), "traces", quantity="stress", receivers=["A", "DEEP"]).axes
    for k, name in enumerate(["xx", "zz", "xz"]):
        np.testing.assert_array_equal(marks(last, name).T, [real().time, real().stress[2, k]])
    assert first.get_title("left").startswith("A   x = 50.25")
    assert (last.get_xlabel(), last.get_ylabel()[-3:]) == ("time (ms)", "Pa)")


def test_long_traces_keep_their_peaks(tmp_path):
    result = forged(tmp_path / "in.h5", lambda t: 1.0 * (t == 7777) - (t == 20001), 1.0, 50000)
    time, values = marks(plot(result, "traces").axes[1], "x").T
    assert time.size <= 3000
    assert (values.min(), values.max()) == (-gains(2)[1, 0], gains(2)[1, 0])
    assert time[values.argmax()] == pytest.approx(7777, abs=35)


def test_a_fibre():
    (axes,) = plot(real(), "gather", fibre="WELL", quantity="strain_rate", clip=100).axes
    (fibre,) = real().fibres
    curves = np.array(axes.collections[-1].get_segments())[..., 0] - fibre.distance[:, None]
    expected = fibre.strain_rate / np.abs(fibre.strain_rate).max()
    np.testing.assert_allclose(curves / np.abs(curves).max(), expected, atol=1e-9)
    assert axes.get_xlabel() == "distance along the fibre (m)"


def test_energy():
    linear, logarithmic = plot(real(), "energy").axes
    np.testing.assert_array_equal(linear.lines[0].get_ydata(), real().energy)
    assert (linear.get_ylabel()[-4:], logarithmic.get_yscale()) == ("J/m)", "log")


def test_an_animation_needs_no_ffmpeg(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(snapshots, "MAX_FRAMES", 3)
    with pytest.warns(CaseWarning, match="shows 3 of the 5 snapshots"):
        plot(real(), output=tmp_path / "out.gif")
    coloured = []
    with Image.open(tmp_path / "out.gif") as film:
        for frame in range(film.n_frames):
            film.seek(frame)
            coloured.append((np.ptp(np.asarray(film.convert("RGB")), axis=2) > 30).sum())
    assert len(coloured) == 3
    assert coloured[2] > 2 * coloured[0]


def test_an_overview_shows_what_there_is(tmp_path):
    assert [len(axes.images) for axes in plot(real()).axes] == [1, 0, 0, 0]

    def edit(file):
        file.attrs.update(complete=np.int8(0), steps_done=3)
        for name in ("snapshots/block_0/time", "receivers/time"):
            file[name].resize((0,))

    result = copied(tmp_path / "in.h5", edit)
    figure = plot(result)
    assert figure.get_suptitle().startswith("INCOMPLETE: the run stopped at step 3 of")
    assert [len(marks(axes, "receiver")) for axes in figure.axes] == [3]
    for kind in ("snapshot", "gather"):
        with pytest.raises(InputError, match="its run stopped"):
            plot(result, kind)


@pytest.mark.parametrize(
    ("value", "base", "shown"),
    [
        (30000, "m", "30 km"),
        (5.2e6, "m", "5200 km"),
        (0.04, "m", "40 mm"),
        (8e-6, "s", "8 µs"),
        (1.5, "s", "1.5 s"),
        (3000, "s", "3000 s"),
        (4e-8, "1/s", "40 \u00d7 1e-9/s"),
        (4e31, "Pa", "40 \u00d7 1e30 Pa"),
        (0, "m", "0 m"),
    ],
)
def test_units(value, base, shown):
    assert style.DisplayUnit.fitting(value, base).show(value) == shown


@pytest.mark.parametrize(
    ("kind", "name", "options", "message"),
    [
        ("gathr", "a.png", {}, "Did you mean 'gather'"),
        ("gather", "a.gif", {}, "must end in one of .png"),
        ("animation", "a.mp4", {}, "ends in .gif"),
        ("energy", "a.png", {"time": 0}, "time = 0 does not apply to kind = 'energy'"),
        ("snapshot", "a.png", {"time": 300}, "outside the run, from 0 to 0.4 s"),
        ("snapshot", "a.png", {"component": "y"}, "x, z, magnitude"),
        ("gather", "a.png", {"clip": 101}, "is a percentile"),
        ("traces", "a.png", {"receivers": ["DEP"]}, "none is named 'DEP'. Did you mean 'DEEP'"),
        ("model", "a.png", {"quantity": "mu"}, "vp, vs, rho"),
        ("model", "none/a.png", {}, "there is no folder"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, kind, name, options, message):
    with pytest.raises(InputError, match=message):
        plot(real(), kind, output=tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="needs a result"):
        plot(CASE, "gather")
    with pytest.raises(InputError, match=r"output\.model = true"):
        plot(copied(tmp_path / "in.h5", lambda file: file.pop("model")), "model")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r'pip install "\.\[plot\]"'):
        plot(CASE)


def test_the_command(tmp_path, capsys):
    out = tmp_path / "out.png"
    assert cli.main(["plot", str(case_path("basin")), "-o", str(out), "--quantity", "vs"]) == 0
    before = out.read_bytes()
    command = ["plot", str(copied(tmp_path / "result").path), "-o", str(out)]
    assert cli.main(command) == 2
    assert "pass --overwrite" in capsys.readouterr().err
    assert out.read_bytes() == before
    assert cli.main([*command, "--overwrite"]) == 0
    assert out.read_bytes() != before
    with Image.open(out) as picture:
        assert (picture.format, picture.width) == ("PNG", 1575)
    assert not pyplot.get_fignums()
