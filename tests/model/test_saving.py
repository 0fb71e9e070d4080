"""What was made in Python can be saved, and comes back the same."""

import tomllib
from dataclasses import MISSING, fields, is_dataclass, replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.model.settings import Unstated
from tests.cases import FAST, RICKER, TOML, assert_same, layers, shot
from tests.exports import results

RANDOM = np.random.default_rng(1).random
NAME = ' a "b" \\ \t\n\x7f\u2028 Z\u00fcrich \U0001f30b # '
X, Z = np.linspace(0, 700, 30), np.linspace(50, -700, 30)
VS = ge.Gridded(values=np.float32(1900 + 99 * RANDOM((30, 30))), x=X, z=Z, name="mine")
RHO = ge.Gridded(values=[[2000 + 1 / 3, 2400, np.nan]], x=[0], z=[50, -700, -900])
T = np.linspace(0, 0.8, 60)
STIFFNESS = {"c11": 4e10, "c13": 1e10, "c33": 3e10, "c55": 1e10, "c15": 2e9, "c35": -1e9}
STIFFNESS |= {"c44": 1e10, "c66": 1.2e10, "c46": 1e9}
PLACE = {"x": 1000 / 3, "depth": 40.0}
PULSES = ge.Ricker, ge.Gaussian, ge.GaussianDerivative, ge.GaussianIntegral
WAVELETS = [RICKER, *(kind(3.0, 0.1) for kind in PULSES), ge.ToneBurst(3.0, 4.0, 0.01)]
WAVELETS += [ge.Sampled(T, RICKER(T), "mine"), ge.Sampled(T[:5], [0, 1, 2, 1, 0])]
BAND = {"min_frequency": 1.5, "max_frequency": 7.0}
WAVELETS += [ge.Record(RICKER(T), T[1], "gal", scale=2, delay=0.1, name="mine", **BAND)]
WAVELETS += [ge.Record(RICKER(T[::3]), T[3], "mm/s")]
THOMSEN = ge.Thomsen(vp=3800, vs=2100, rho=2400, epsilon=0.1, delta=0.05, gamma=0.1, tilt=25)
Q = {"qp": 90, "qs": 60}
QS = ge.Gridded(values=[[40, 70]], x=[0], z=[50, -700])

PSV = ge.Case(
    domain=layers(
        ([(0, -300), (300, -310), (700, -300)], ge.Isotropic(vp=3600, vs=VS, rho=RHO)),
        (-700.0, ge.Thomsen(vp=3800, vs=VS, rho=2500)),
        top=np.column_stack([X, 9 * np.sin(X / 200)]),
    ),
    time=ge.Time(end=0.1, interval=0.01, step=1e-3),
    sources=[
        *(ge.Force(**PLACE, force=(1e-7, 1e22), wavelet=wavelet) for wavelet in WAVELETS),
        ge.Force(x=9, z=-9, force=(0, 0), wavelet=RICKER, name=NAME),
        ge.Moment(x=90, z=-90, xx=1e22, zz=2, xz=3, wavelet=RICKER, name="m"),
        ge.Moment(**PLACE, wavelet=RICKER),
    ],
    receivers=[ge.Receiver(**PLACE, name=NAME), ge.Receiver(x=0, z=-9), ge.Receiver(x=0, depth=0)],
    fibres=[
        ge.Fibre(points=[(9, -9), (99, -9)], gauge_length=30, spacing=30, name="007"),
        ge.Fibre(points=np.column_stack([X, -50 - X / 7]), gauge_length=300),
    ],
    boundaries=ge.Boundaries(top="fixed", bottom="free", left="fixed", right="free"),
    grid=ge.Grid(
        order=6,
        closure="mattsson",
        points_per_wavelength=9,
        max_frequency=8,
        precision="float32",
        coarsen=np.False_,
        split=False,
        smooth_surfaces=True,
    ),
    output=ge.Output(quantities=["stress"], energy=True, energy_interval=0.05, model=True),
    snapshots=ge.Snapshots(times=[0.05, 0.1], quantity="velocity", stride=2),
    checkpoint=ge.Checkpoint(every=9, wall_time=9999),
    text="my note,\non two lines",
)
SH = ge.Case(
    domain=layers(
        (-300.0, ge.Lame(lam=1e10, mu=1e10, rho=2500, **Q)),
        (-600.0, replace(THOMSEN, **Q)),
        (-900.0, ge.Anisotropic(**STIFFNESS, rho=2500, tilt=10, **Q)),
        (-1200.0, ge.Isotropic(vs=2000, rho=2500)),
    ),
    bodies=[
        ge.Circle(x=500, z=-200, radius=90, material=FAST),
        ge.Ellipse(x=200, z=-700, radii=(150, 90), tilt=30, material=THOMSEN),
        ge.Polygon(points=[(400, -900), (600, -900), (500, -700)], material=FAST),
        ge.Circle(x=500, z=-500, radius=90, void=True),
        ge.Ellipse(x=200, z=-400, radii=(150, 90), void=True),
        ge.Polygon(points=np.column_stack([X, -1100 + 150 * np.sin(X / 230)]), void=True),
    ],
    physics=ge.Physics(motion="sh", q_frequency=3),
    time=ge.Time(end=0.1),
    sources=[
        ge.Force(**PLACE, force=1, wavelet=RICKER),
        ge.Moment(**PLACE, xy=1, zy=2, wavelet=RICKER),
    ],
    receivers=[ge.Receiver(**PLACE)],
    grid=ge.Grid(spacing=20, absorbing_width=200, accuracy=0.9),
    snapshots=ge.Snapshots(interval=0.05),
    checkpoint=ge.Checkpoint(),
)
SEA = shot(
    domain=layers(
        (-200.0, ge.Isotropic(vp=1500, vs=0, rho=1020, qp=900)),
        (-700.0, replace(FAST, qp=90, qs=QS)),
    ),
    time=ge.Time(end=0.1),
    boundaries=ge.Boundaries(top="rigid"),
    spread=[ge.Receiver(x=-120.0, depth=5.0, name="streamer")],
    output=ge.Output(quantities=["pressure"]),
)
WAVES = shot(
    time=ge.Time(end=0.1),
    sources=[
        ge.PlaneWave(**PLACE, kind="sv", angle=-5, amplitude=2, motion="outcrop", wavelet=RICKER),
        ge.PlaneWave(x=0, z=-700, kind="p", wavelet=RICKER, name="from below"),
    ],
)


class Mine(ge.Ricker):
    pass


def function(x, z, t=0.0):
    return x, z


REFUSED = {
    r"domain\[0\], which is a Block": shot(
        domain=[ge.Block(mapping=function, shape=(21, 21), material=FAST, jacobian=function)]
    ),
    r"layers\[0\].material, which is a Scalar": shot(
        domain=layers((-9.0, ge.Scalar(speed=1, rho=1, **Q)))
    ),
    r"layers\[0\].vs, which is a Python function; domain.top, which": shot(
        domain=layers((-9.0, replace(FAST, vs=function)), top=np.sin)
    ),
    r"sources\[0\].wavelet, which is a Mine": shot(
        sources=[ge.Force(**PLACE, force=(1, 1), wavelet=Mine(4.0))]
    ),
    r"body_forces\[0\].function": shot(body_forces=[ge.BodyForce(function, RICKER, 0)]),
    r"boundaries.top.function.*boundaries.left.function": shot(
        boundaries=ge.Boundaries(top=ge.Traction(function), left=ge.Dirichlet(function))
    ),
    r"initial.displacement.*initial.velocity": shot(
        initial=ge.Initial(displacement=function, velocity=function)
    ),
    r"receivers\[0\].name, which is not": shot(receivers=[ge.Receiver(**PLACE, name="\udc80")]),
}
NEVER_IN_A_FILE = (ge.Block, ge.Scalar, ge.BodyForce, ge.Traction, ge.Dirichlet, ge.Initial)


def content(value):
    """All that a value holds, with its types, but not the names of the files that it came from."""
    if is_dataclass(value):
        label = "name" if callable(value) else "text"
        kept = [field.name for field in fields(value) if field.name != label]
        return type(value), {name: content(getattr(value, name)) for name in kept}
    if isinstance(value, tuple):
        return [*map(content, value)]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    value = value.item() if isinstance(value, np.generic) else value
    return type(value), value


def stated(value):
    """The (class, field) of everything inside a value that is not at its default."""
    if isinstance(value, tuple):
        for part in value:
            yield from stated(part)
    for field in fields(value) if is_dataclass(value) else ():
        member = getattr(value, field.name)
        default = field.default if field.default_factory is MISSING else field.default_factory()
        if content(member) != content(default):
            yield type(value), field.name
            yield from stated(member)


def test_the_cases_here_state_every_field():
    """So a new field or class fails here until a case above shows that it is saved, or refused."""
    kinds = [kind for name in ge.__all__ if is_dataclass(kind := getattr(ge, name))]
    saved, refused = set(stated((PSV, SH, SEA, WAVES))), set(stated(tuple(REFUSED.values())))
    refused = {
        (kind, name)
        for kind, name in refused
        if kind in NEVER_IN_A_FILE or (kind is ge.Case and name in ("initial", "body_forces"))
    }
    kinds = [kind for kind in kinds if kind not in (ge.Plan, ge.Gradient)]
    wanted = {(kind, field.name) for kind in kinds for field in fields(kind)}
    assert wanted - saved - refused == set()


@pytest.mark.parametrize("case", [PSV, SH, SEA, WAVES], ids=["psv", "sh", "sea", "waves"])
def test_a_saved_case_loads_the_same_and_runs_to_the_same_bits(case, tmp_path):
    (tmp_path / "here").mkdir()
    written = case.save(tmp_path / "here" / "my case.toml")
    assert set(written) == {path for path in tmp_path.rglob("*") if path.is_file()}
    loaded = ge.load_case((tmp_path / "here").rename(tmp_path / "moved") / "my case.toml")
    assert content(loaded) == content(case)
    results = [ge.run(c, tmp_path / f"{k}.h5", backend="cpu") for k, c in enumerate([case, loaded])]
    assert results[0].displacement.any()
    assert_same(results[0].path, results[1].path)


def test_a_saved_case_is_short_and_keeps_a_note(tmp_path):
    path, *arrays = PSV.save(tmp_path / "case.toml")
    assert path.read_text(encoding="utf-8").startswith("# my note,\n# on two lines\n\n[domain]")
    assert sorted(a.name for a in arrays if a.suffix == ".npz") == [
        "layers_0_rho.npz",
        "layers_0_vs.npz",
    ]
    (tmp_path / "old.toml").write_text(TOML)
    (path,) = ge.load_case(tmp_path / "old.toml").save(tmp_path / "new.toml")
    saved = tomllib.loads(path.read_text())
    assert saved["grid"] == {"spacing": 13.0, "absorbing_width": 300.0}
    assert saved["sources"][0]["wavelet"] == {"kind": "ricker", "frequency": 4.0}
    assert isinstance(ge.load_case(path).grid.order, Unstated) and "#" not in path.read_text()


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_saved_is_named_and_nothing_is_written(message, tmp_path):
    with pytest.raises(ge.InputError, match=message):
        REFUSED[message].save(tmp_path / "case.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("make", [lambda: PSV, results.real], ids=["case", "result"])
def test_saving_replaces_a_file_only_when_asked(make, tmp_path):
    (path := tmp_path / "out").write_text("mine")
    with pytest.raises(ge.InputError, match="exists"):
        make().save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "mine"
    make().save(path, overwrite=True)
    assert path.stat().st_size > 1000


def test_a_saved_result_is_the_file_that_its_run_would_write(tmp_path):
    results.real().save(tmp_path / "a.h5")
    (first := ge.load_result(tmp_path / "a.h5")).save(tmp_path / "b.h5")
    assert_same(tmp_path / "b.h5", ge.run(results.CASE, tmp_path / "c.h5", backend="numpy").path)
    with pytest.raises(ge.InputError, match="the result itself"):
        first.save(tmp_path / "a.h5", overwrite=True)
    (tmp_path / "c.h5").replace(tmp_path / "a.h5")
    with pytest.raises(ge.InputError, match="has changed"):
        first.save(tmp_path / "d.h5")


def test_changing_what_a_result_hands_out_leaves_it_whole(tmp_path):
    result = results.copied(tmp_path / "out.h5")

    def handed_out():
        absent = ("acceleration", "strain", "pressure", "divergence", "rotation", "receiver_errors")
        absent += ("outcrop",)
        values = [getattr(result, n) for n in dir(result) if n[0] != "_" and n not in absent]
        values += [v for item in (*result.fibres, *result.snapshot()) for v in vars(item).values()]
        return [value for value in values if isinstance(value, np.ndarray)]

    before = [array.copy() for array in handed_out()]
    for array in handed_out():
        array += 1
    result.names.clear()
    assert len(before) > 15 and result.names == ["A", "B2", "DEEP"]
    assert all(map(np.array_equal, handed_out(), before))
