"""Many sources from one entry: lists, lines and files."""

import re

import numpy as np
import pytest

import gpu_elastic as ge
from tests.readers.cases import load, write

pytestmark = pytest.mark.filterwarnings("error::gpu_elastic.CaseWarning")

DOWN = "force = [0.0, -1.0]"
LINE = f"x = {{ start = 50.0, stop = 250.0, count = 3 }}\ndepth = 5.0\n{DOWN}"
FILE = 'file = "shots.csv"'
TIMES = np.linspace(0, 1, 41)


def from_file(folder, table, keys=DOWN, **parts):
    write(folder, "shots.csv", table)
    return load(folder, source=f"{FILE}\n{keys}", **parts).sources


def test_a_line_is_its_sources_written_out(tmp_path):
    sources = load(tmp_path, source=f'{LINE}\nname = "S"').sources
    assert sources == tuple(
        ge.Force(x=x, depth=5.0, force=(0.0, -1.0), wavelet=ge.Ricker(5.0), name=f"S{k}")
        for k, x in enumerate([50.0, 150.0, 250.0], 1)
    )
    assert sources[0].wavelet is sources[2].wavelet


def test_each_source_has_its_delay_amplitude_and_frequency(tmp_path):
    keys = f"{LINE}\ndelay = {{ start = 0.0, stop = 0.2, count = 3 }}\namplitude = [1, -2, 3]"
    sources = load(
        tmp_path, source=keys, wavelet='{ kind = "ricker", frequency = [5, 6, 10] }'
    ).sources
    assert [s.force for s in sources] == [(0, -1), (0, 2), (0, -3)]
    assert [s.wavelet.frequency for s in sources] == [5, 6, 10]
    assert [s.wavelet.delay for s in sources] == pytest.approx([0.3, 0.35, 0.35])


def test_a_list_of_wavelets_tells_how_many_sources_share_a_place(tmp_path):
    wavelets = '[{ kind = "ricker", frequency = 5 }, { kind = "tone_burst", frequency = 4 }]'
    sources = load(tmp_path, wavelet=wavelets).sources
    assert [(s.x, s.wavelet) for s in sources] == [(100, ge.Ricker(5)), (100, ge.ToneBurst(4))]


PULSE = ge.Ricker(3.0)(TIMES).tolist()


@pytest.mark.parametrize(
    "wavelet",
    [
        '{ kind = "gaussian_integral", frequency = 5.0, delay = 0.4 }',
        '{ kind = "tone_burst", frequency = 5.0 }',
        f'{{ kind = "sampled", interval = 0.025, values = {PULSE} }}',
        f'{{ kind = "record", interval = 0.025, units = "mm", values = {PULSE} }}',
    ],
    ids=["pulse", "burst", "sampled", "record"],
)
def test_a_delay_shifts_any_wavelet(wavelet, tmp_path):
    plain = load(tmp_path, wavelet=wavelet).sources[0].wavelet
    sources = load(tmp_path, source=f"{LINE}\ndelay = [0.0, 0.13, 0.13]", wavelet=wavelet).sources
    for source, delay in zip(sources, [0.0, 0.13, 0.13], strict=True):
        ours, theirs = source.wavelet(2 * TIMES + delay), plain(2 * TIMES)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12 * abs(theirs).max())
    assert sources[1].wavelet is sources[2].wavelet


@pytest.mark.parametrize(
    "table",
    [
        "name,x,z\n007,50,-10\n008,1500,-20\n",
        "007 50 -10\n008 1500 -20\n",
        "Shot;SX (km);Elevation [m]\r\n007;0,05;-10\r\n008;1,5;-20\r\n",
        "# line 3\nsource_z\tsource_x\tshot point\n-10\t50\t007\n-20\t1500\t008\n".encode("utf-16"),
    ],
)
def test_a_file_of_places(table, tmp_path):
    found = [(s.name, s.x, s.z, s.force) for s in from_file(tmp_path, table)]
    assert found == [("007", 50, -10, (0, -1)), ("008", 1500, -20, (0, -1))]


def test_a_fault_is_moments_with_their_rupture_times(tmp_path):
    table = "x,depth,Mxx,Mzx (kN),rupture time (ms),amplitude\n10,50,1,2,0,1\n20,60,3,4,250,0.5\n"
    first, second = from_file(tmp_path, table, "")
    assert first == ge.Moment(x=10, depth=50, xx=1, xz=2e3, wavelet=ge.Ricker(5.0, 0.3))
    assert second == ge.Moment(x=20, depth=60, xx=1.5, xz=2e3, wavelet=ge.Ricker(5.0, 0.55))


def test_forces_and_frequencies_in_a_file_save_and_load(tmp_path):
    write(tmp_path, "shots.csv", "x,fz (kN/m),freq_khz\n10,-2,0.004\n20,3,0.008\n")
    case = load(tmp_path, source=f"{FILE}\ndepth = 0.0", wavelet='{ kind = "ricker" }')
    found = [(s.depth, s.force, s.wavelet) for s in case.sources]
    assert found == [(0, (0, -2e3), ge.Ricker(4.0)), (0, (0, 3e3), ge.Ricker(8.0))]
    case.save(tmp_path / "again.toml")
    assert ge.load_case(tmp_path / "again.toml").sources == case.sources


def test_a_column_that_is_not_used_is_named(tmp_path):
    with pytest.warns(ge.CaseWarning, match="charge is not used"):
        from_file(tmp_path, "name,x,z,charge\na,1,-2,3\n")


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("x,z,fz\n1,-2,3\n", DOWN, "has a column fz, and force is given too"),
        ("x,z,delay\n1,-2,3\n", f"{DOWN}\ndelay = 1.0", "a column delay, and delay is given"),
        ("x,z,f0\n1,-2,3\n", DOWN, "and wavelet.frequency is given too"),
        ("x,z,fz,xx\n1,-2,3,4\n", "", "an entry holds one kind"),
        ("x,z,fy\n1,-2,3\n", "", "must be a pair of numbers"),
        ("x,z\n1,-2\n", "", "needs one of force or moment"),
        ("x,z,fz (lbf)\n1,-2,3\n", "", "the unit of fz, 'lbf', is not one of"),
        ("x,z,delay\n1,-2,3\n", f"{DOWN}\nscale = 1000", "would also multiply delay"),
        ("x,z,delay\n1,-2,3\n2,-2,\n", DOWN, "line 3"),
        ("x,z\n1,-2\n3,-4\n", f"{DOWN}\ndelay = [1, 2, 3]", "has 2 points but delay has 3"),
        ("x,z\n1,-2\n", f"{DOWN}\nx = 1.0", "sources[0].x = 1.0 is not a known key beside file"),
    ],
)
def test_a_file_that_cannot_be_meant_is_refused(table, keys, message, tmp_path):
    with pytest.raises(ge.InputError, match=re.escape(message)):
        from_file(tmp_path, table, keys)


@pytest.mark.parametrize(
    ("wavelet", "message"),
    [
        ("[]", "sources[0].wavelet = [] is empty"),
        ('[{ kind = "ricker", frequency = 5 }]', "x has 3 points but wavelet has 1"),
        ('{ kind = "ricker", frequency = [5, 0, 5] }', "sources[0].wavelet.frequency = 0"),
        ('[{ kind = "ricker", frequency = 5 }, { kind = "ricker" }, {}]', "wavelet[1].frequency"),
    ],
)
def test_wavelets_that_do_not_fit_a_line_are_refused(wavelet, message, tmp_path):
    with pytest.raises(ge.InputError, match=re.escape(message)):
        load(tmp_path, source=LINE, wavelet=wavelet)
