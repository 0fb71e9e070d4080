import codecs
import dataclasses
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic import limits
from gpu_elastic.readers.case.file import load_case
from tests.readers.cases import load, refused, text, write

SETTINGS = """
[boundaries]
left = "fixed"
[grid]
order = 4
spacing = 5
precision = "float32"
split = false
[output]
quantities = ["stress", "velocity"]
energy = true
[snapshots]
times = [0.25, 0.5]
stride = 2
[checkpoint]
every = 30
"""


def test_sections_become_their_objects(tmp_path):
    case = load(tmp_path, time="end = 1\ninterval = 0.01", more=SETTINGS)
    assert case == ge.Case(
        domain=ge.Domain(
            x=(0, 300),
            layers=[ge.Layer(bottom=-200, material=ge.Isotropic(vp=2000, vs=1000, rho=2100))],
        ),
        time=ge.Time(end=1, interval=0.01),
        sources=[ge.Force(x=100, z=-50, force=(0, -1), wavelet=ge.Ricker(5))],
        receivers=[ge.Receiver(x=200, depth=0)],
        boundaries=ge.Boundaries(left="fixed"),
        grid=ge.Grid(order=4, spacing=5, precision="float32", split=False),
        output=ge.Output(quantities=["velocity", "stress"], energy=True),
        snapshots=ge.Snapshots(times=[0.25, 0.5], stride=2),
        checkpoint=ge.Checkpoint(every=30),
    )
    assert case.text == (tmp_path / "case.toml").read_text()


@pytest.mark.parametrize(
    ("keys", "material"),
    [
        ("lambda = 4e9\nmu = 2e9", ge.Lame(lam=4e9, mu=2e9, rho=2100)),
        (
            "tilt = 30\nstiffness = { c11 = 9e9, c13 = 2e9, c33 = 8e9, c55 = 3e9, c35 = 1e8 }",
            ge.Anisotropic(c11=9e9, c13=2e9, c33=8e9, c55=3e9, c35=1e8, tilt=30, rho=2100),
        ),
        (
            "vp = 2000\nvs = 900\nepsilon = 0.2\ndelta = 0.1\ntilt = -15",
            ge.Thomsen(vp=2000, vs=900, epsilon=0.2, delta=0.1, tilt=-15, rho=2100),
        ),
    ],
)
def test_materials(tmp_path, keys, material):
    assert load(tmp_path, material=f"rho = 2100\n{keys}").domain.layers[0].material == material


@pytest.mark.parametrize(
    ("keys", "wavelet"),
    [
        ('"ricker", delay = 0.4', ge.Ricker(5, 0.4)),
        ('"gaussian"', ge.Gaussian(5)),
        ('"gaussian_derivative"', ge.GaussianDerivative(5)),
        ('"gaussian_integral"', ge.GaussianIntegral(5)),
        ('"tone_burst", cycles = 3', ge.ToneBurst(5, 3)),
    ],
)
def test_wavelets(tmp_path, keys, wavelet):
    case = load(tmp_path, wavelet=f"{{ frequency = 5, kind = {keys} }}")
    assert case.sources[0].wavelet == wavelet


@pytest.mark.parametrize(
    ("keys", "content"),
    [
        ("times = [1, 1.5, 2, 2.5], values = [0, 1.5, -2, 0]", ""),
        ("interval = 0.5, delay = 1, values = [0, 1.5, -2, 0]", ""),
        ('file = "g.txt"', "t (ms),amplitude\n1000,0\n1500,1.5\n2000,-2\n2500,0"),
        ('file = "g.txt", interval = 0.5, delay = 1', "0\n1,5\n-2\n0"),
    ],
)
def test_sampled_wavelets(tmp_path, keys, content):
    write(tmp_path, "g.txt", content)
    wavelet = load(tmp_path, wavelet=f'{{ kind = "sampled", {keys} }}').sources[0].wavelet
    assert wavelet.times.tolist() == [1, 1.5, 2, 2.5]
    assert wavelet.values.tolist() == [0, 1.5, -2, 0]
    assert wavelet.name == ("g.txt" if content else "")


def test_moment(tmp_path):
    case = load(tmp_path, source='name = "Q"\nx = 5\ndepth = 7\nmoment = { xx = 1, xz = -3 }')
    assert case.sources == (ge.Moment(name="Q", x=5, depth=7, xx=1, xz=-3, wavelet=ge.Ricker(5)),)


def test_receiver_lines(tmp_path):
    lines = """name = "W"
x = 50
depth = { start = 0, stop = 90, count = 10 }
[[receivers]]
x = { start = 30, stop = 10, count = 3 }
z = [-1, -2, -4]
[[receivers]]
name = "L1"
x = [7, 8]
z = 0"""
    found = load(tmp_path, receivers=lines).receivers
    assert [r.name for r in found] == [f"W{i:02}" for i in range(1, 11)] + 3 * [""] + [
        "L1-1",
        "L1-2",
    ]
    assert [(r.x, r.depth) for r in found[:10]] == [(50, 10 * i) for i in range(10)]
    assert [(r.x, r.z) for r in found[10:]] == [(30, -1), (20, -2), (10, -4), (7, 0), (8, 0)]


@pytest.mark.parametrize("points", ["[[9, 0], [9, -50], [2, -60]]", '{ file = "well.csv" }'])
def test_fibres(tmp_path, points):
    write(tmp_path, "well.csv", "x,z\n9,0\n9,-50\n2,-60")
    keys = f'[[fibres]]\nname = "Well"\npoints = {points}\ngauge_length = 10\nspacing = 2'
    (fibre,) = load(tmp_path, more=keys).fibres
    assert fibre.points.tolist() == [[9, 0], [9, -50], [2, -60]]
    assert (fibre.name, fibre.gauge_length, fibre.spacing) == ("Well", 10, 2)


@pytest.mark.parametrize("name", ["data/top.csv", "data\\top.csv"])
def test_paths_are_relative_to_the_case(tmp_path, name):
    (tmp_path / "data").mkdir()
    write(tmp_path, "data/top.csv", "0,1\n300,2")
    top = load(tmp_path, domain=f"x = [0, 300]\ntop = {{ file = '{name}' }}").domain.top
    assert (top.name, top.points.tolist()) == (name, [[0, 1], [300, 2]])


@pytest.mark.parametrize(
    "save",
    [
        lambda t: t.encode("utf-8-sig"),
        lambda t: t.encode("utf-16"),
        lambda t: codecs.BOM_UTF16_BE + t.encode("utf-16-be"),
        lambda t: t.encode("utf-16-le"),
        lambda t: t.encode("utf-32"),
        lambda t: t.encode("cp1252"),
        lambda t: t.replace("\n", "\r\n").encode(),
        lambda t: t.replace("\n", "\r").encode(),
        lambda t: t.upper().replace("FALSE", "false").replace("TRUE", "true").encode(),
    ],
)
@pytest.mark.filterwarnings("error")
def test_case_files_as_people_save_them(tmp_path, save):
    saved = write(tmp_path, "saved.toml", save("# kg/m³\n" + text(more=SETTINGS)))
    assert load_case(saved) == load(tmp_path, more=SETTINGS)


def test_a_name_in_an_unknown_code_page_is_flagged(tmp_path):
    content = text(receivers='name = "Zürich"\nx = 1\nz = 0').encode("cp1252")
    with pytest.warns(ge.CaseWarning, match="Windows-1252.*Zürich"):
        assert load_case(write(tmp_path, "case.toml", content)).receivers[0].name == "Zürich"


SPEEDS = "vp = 2000\nvs = 1000\n"
SECOND = "[[layers]]\nbottom = -300\nrho = 2000\n"


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"more": "[gird]"}, ["gird", "Did you mean 'grid'"]),
        ({"more": "[grid]\noder = 4"}, ["grid.oder = 4", "Did you mean 'order'"]),
        ({"more": "[grid]\norder = 5"}, ["grid.order = 5", "4, 6"]),
        ({"more": "[grid]\norder = 4\nOrder = 6"}, ["grid.Order", "twice"]),
        ({"more": '[boundaries]\ntop = "fre"'}, ["boundaries.top = 'fre'", "mean 'free'"]),
        ({"more": "[fibres]\nspacing = 1"}, ["[[fibres]]"]),
        ({"more": SECOND + "vp = nan\nvs = 1"}, ["layers[1].vp = nan"]),
        ({"more": SECOND + "vp = -3\nvs = 1"}, ["layers[1].vp = -3", "positive"]),
        ({"more": SECOND + "lambda = -9\nmu = 1"}, ["layers[1].lambda = -9"]),
        ({"more": SECOND + 'vp = "m.bin"\nvs = 1'}, ["layers[1].vp = 'm.bin'", "file ="]),
        ({"more": SECOND + SPEEDS + "mu = 1"}, ["layers[1].mu = 1", "cannot go with vp"]),
        ({"more": SECOND + SPEEDS + "tilt = 1"}, ["layers[1].tilt", "no effect"]),
        ({"more": SECOND + "stiffness = { c11 = 1 }"}, ["layers[1].stiffness.c13 is missing"]),
        (
            {"more": SECOND + "stiffness = { c11 = 1, c13 = 5, c33 = 1, c55 = 1 }"},
            ["layers[1].stiffness.c11 = 1", "positive definite"],
        ),
        ({"material": SPEEDS}, ["layers[0].rho is missing"]),
        ({"time": "interval = 1"}, ["time.end is missing"]),
        ({"time": "end = true"}, ["time.end = True", "number"]),
        ({"domain": "x = [5, 1]"}, ["domain.x = [5, 1]"]),
        ({"bottom": "[[0, -9], [300]]"}, ["layers[0].bottom[1] = [300]", "pair"]),
        ({"bottom": '{ file = "case.tom" }'}, ["layers[0].bottom", "exist", "mean 'case.toml'"]),
        ({"bottom": '{ file = "." }'}, ["layers[0].bottom", "folder"]),
        ({"source": "x = 1\nz = 0"}, ["sources[0]", "force or moment"]),
        ({"source": "x = 1\nz = 0\ndepth = 0"}, ["sources[0]", "not z and depth"]),
        ({"source": "x = 1\nz = 0\nforce = 3"}, ["sources[0].force = 3", "pair"]),
        ({"source": "x = 1\nz = 0\nmoment = { yy = 1 }"}, ["sources[0].moment.yy = 1"]),
        ({"wavelet": '{ kind = "ricker" }'}, ["sources[0].wavelet.frequency is missing"]),
        ({"receivers": "name = 7\nx = 1\nz = 0"}, ["receivers[0].name = 7", "quotes"]),
        ({"receivers": "x = 1\ndepth = -4"}, ["receivers[0].depth = -4"]),
        ({"receivers": "x = [1, 2]\nz = [1, 2, 3]"}, ["receivers[0]", "2 points", "3"]),
        ({"receivers": "z = 0\nx = { start = 0, stop = 1, count = 2.5 }"}, ["x.count = 2.5"]),
        ({"time": "end = 1,5"}, ["case.toml, line 11", "end = 1,5", "decimal point"]),
        ({"time": "end = 2 * 3"}, ["line 11", "formula"]),
        ({"time": "end = .5"}, ["line 11", "both sides"]),
        ({"more": "[grid]\nprecision = “float32”"}, ["straight quotes"]),
        ({"more": "a = " + "[" * 5000}, ["case.toml", "nest"]),
    ],
)
def test_errors_name_the_key_and_the_value(tmp_path, parts, words):
    with refused(*words):
        load(tmp_path, **parts)


def test_a_formula_is_never_run(tmp_path):
    code = f"open('{(tmp_path / 'ran').as_posix()}', 'w')"
    with refused("layers[0].bottom", "must be a number"):
        load(tmp_path, bottom=f'"{code}"')
    assert not (tmp_path / "ran").exists()


def line(count):
    return f"z = 0\nx = {{ start = 0, stop = 1, count = {count} }}\n"


RAW = 'file = "big", fastest = "z", origin = [0, 0], spacing = [1, 1]'


@pytest.mark.parametrize(
    ("parts", "size"),
    [
        ({"receivers": line(10**15)}, 1),
        ({"receivers": "[[receivers]]\n".join(50 * [line(600_000)])}, 1),
        ({"time": "end = 1\ninterval = 1e-12"}, 1),
        ({"more": "[[layers]]\n" * (limits.LAYERS + 1)}, 1),
        ({"bottom": '{ file = "big" }'}, limits.TEXT_FILE_BYTES + 1),
        ({"material": f"vs = 1\nrho = 1\nvp = {{ {RAW}, shape = [{10**18}, 2] }}"}, 8),
        ({"material": f"vs = 1\nrho = 1\nvp = {{ {RAW}, shape = [1048576, 65536] }}"}, 2**38),
    ],
)
def test_limits_are_met_before_allocating(tmp_path, parts, size):
    with (tmp_path / "big").open("wb") as sparse:
        sparse.truncate(size)
    tracemalloc.start()
    try:
        with refused("limit"):
            load(tmp_path, **parts)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()


def test_a_table_with_too_many_rows_is_not_parsed(tmp_path):
    write(tmp_path, "many.csv", "x,z\n" + "1,2\n" * (3 * limits.RECEIVERS))
    with refused("receivers[0]", "many.csv has more than the limit"):
        load(tmp_path, receivers='file = "many.csv"')


def test_a_table_on_one_endless_line_is_not_parsed(tmp_path):
    write(tmp_path, "wide.csv", "1,2," * limits.RECEIVERS)
    with refused("wide.csv, line 1", "far too long"):
        load(tmp_path, bottom='{ file = "wide.csv" }')


def test_loading_imports_nothing_heavy(tmp_path):
    write(tmp_path, "top.csv", "0,1\n300,2")
    path = write(tmp_path, "case.toml", text(domain='x = [0, 300]\ntop = { file = "top.csv" }'))
    code = (
        "import sys; from gpu_elastic.readers.case.file import load_case; load_case(sys.argv[1]); "
        "print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert "gpu_elastic.formats.tables.columns" in modules
    assert not {"scipy.interpolate", "segyio", "netCDF4", "xarray", "matplotlib"} & set(modules)


def test_layers_share_a_model_that_they_both_name(tmp_path):
    np.save(tmp_path / "vp.npy", np.full((2, 2), 2000.0))
    vp = '{ file = "vp.npy", axes = ["x", "z"], origin = [0, 0], spacing = [300, -300] }'
    keys = f"vp = {vp}\nvs = 900\nrho = 2000"
    case = load(tmp_path, material=keys, more=f"[[layers]]\nbottom = -300\n{keys}")
    upper, lower = (layer.material for layer in case.domain.layers)
    assert upper.vp is lower.vp


def test_the_reference_page_lists_every_setting(pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "case-file.md").read_text()
    kinds = (ge.Grid, ge.Time, ge.Output, ge.Snapshots, ge.Checkpoint, ge.Fibre, ge.Boundaries)
    keys = [field.name for kind in (*kinds, ge.Physics) for field in dataclasses.fields(kind)]
    assert [key for key in keys if f"`{key}`" not in page] == []
