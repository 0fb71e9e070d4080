"""Recorded motions in the files that people have."""

import warnings

import numpy as np
import obspy
import pytest

import gpu_elastic as ge
from gpu_elastic.model.record import motion_of
from tests.exports import results
from tests.quakes import G, T, motion
from tests.readers.cases import load, refused, write

pytestmark = pytest.mark.filterwarnings("error::gpu_elastic.CaseWarning")
TIMES = T[600:903]
D, V, A = (motion(TIMES, order) for order in range(3))
NGA = "PEER NGA STRONG MOTION DATABASE RECORD\nSome Valley-02, 5/19/1940, Array #9, 180\n"
OLD = "PEER STRONG MOTION DATABASE RECORD. PROCESSING BY PACIFIC ENGINEERING.\nMADE UP 01/17/94\n"


def wrapped(values, width=5, form="{:15.7E}"):
    rows = (values[k : k + width] for k in range(0, len(values), width))
    return "".join("".join(map(form.format, row)) + "\n" for row in rows)


def table(*columns, separator=","):
    return "".join(
        separator.join(f"{v:.7g}" for v in row) + "\n" for row in zip(*columns, strict=True)
    )


def peer(values, what="ACCELERATION TIME SERIES IN UNITS OF G", title=NGA, count=None):
    return f"{title}{what}\n{count or 'NPTS=    303, DT=   .0100 SEC,'}\n{wrapped(values)}"


ESM = """EVENT_NAME: MADE UP
EVENT_DEPTH_KM: 8.3
STATION_ELEVATION_M:
SAMPLING_INTERVAL_S: 0.010000
NDATA: 303
UNITS: cm/s^2
PGA_CM/S^2: 512.1
DATA_TYPE: ACCELERATION
USER5:
"""
CLOCK = TIMES - TIMES[0]
ALL = "time (s),acc (g),vel (cm/s),disp (cm)\n" + table(CLOCK, A / G, 100 * V, 100 * D)
FILES = {  # the name, the text, further keys, and the order of the derivative
    "nga": ("a.AT2", peer(A / G), "", 2),
    "nga, windows": ("a.at2", peer(A / G).replace("\n", "  \r\n"), "", 2),
    "nga, no leading zeros": ("a", peer(A / G).replace(" 0.", "  ."), "", 2),
    "nga, filled line": ("a.AT2", peer(np.append(A / G, [0, 0])), "", 2),
    "nga, keys repeated": ("a.AT2", peer(A / G), ', units = "g", interval = 0.01', 2),
    "vt2": ("a.VT2", peer(100 * V, "VELOCITY TIME SERIES IN UNITS OF CM/S"), "", 1),
    "dt2": ("a.DT2", peer(100 * D, "DISPLACEMENT TIME SERIES IN UNITS OF CM"), "", 0),
    "old peer": (
        "a.AT2",
        peer(
            A / G,
            "ACCELERATION TIME HISTORY IN UNITS OF G. FILTER POINTS: HP=0.1 Hz LP=40.0 Hz",
            OLD,
            "  303    0.01000    NPTS, DT",
        ),
        "",
        2,
    ),
    "peer with peaks": (
        "a.AT2",
        peer(A / G, "ACCELERATION TIME HISTORY IN UNITS OF G,  PGA= .5 G, PGV= 51.8 CM/SEC"),
        "",
        2,
    ),
    "numbers that touch": (
        "a.AT2",
        peer([]) + wrapped(A / G, form="{:14.7E}"),
        "",
        2,
    ),
    "esm": ("a.ASC", ESM + wrapped(100 * A, 1), "", 2),
    "one column": ("a.txt", table(100 * A), ', units = "gal", interval = 0.01', 2),
    "decimal commas": ("a.txt", table(A).replace(".", ","), ', units = "m/s2", interval = 0.01', 2),
    "eight a line": ("a.txt", wrapped(V, 8), ', units = "m/s", interval = 0.01', 1),
    "two columns": ("a.dat", table(TIMES, A / G, separator=" "), ', units = "g"', 2),
    "times and interval": ("a.csv", table(CLOCK, V), ', units = "m/s", interval = 0.01', 1),
    "count and step": (
        "a.txt",
        "303 0.01\n" + table(CLOCK, A, separator=" "),
        ', units = "m/s2"',
        2,
    ),
    "headings": (
        "a.csv",
        "Time (ms),Acceleration (g)\n" + table(1e3 * CLOCK, A / G),
        ', kind = "record"',
        2,
    ),
    "row of units": ("a.csv", "t,v\ns,mm/s\n" + table(CLOCK, 1e3 * V), ', kind = "record"', 1),
    "value first": ("a.csv", "acc_g,time\n" + table(A / G, CLOCK), ', kind = "record"', 2),
    "spreadsheet": (
        "a.csv",
        "\ufeffStation 7;\nZeit [s];a [m/s²]\n" + table(CLOCK, A, separator=";").replace(".", ","),
        ', kind = "record"',
        2,
    ),
    "numbered": ("a.csv", table(np.arange(303), V), ', units = "m/s", interval = 0.01', 1),
    "extra column": ("a.csv", "t,flag,acc\n" + table(CLOCK, 0 * A, A), ', units = "m/s2"', 2),
    "by quantity": ("a.csv", ALL, ', quantity = "velocity"', 1),
    "by columns": ("a.csv", ALL, ', kind = "record", columns = ["time", "", "", "value"]', 0),
}


def read(folder, name, keys=""):
    return load(folder, wavelet=f'{{ file = "{name}"{keys} }}').sources[0].wavelet


def assert_holds(record, order, tolerance=1e-6):
    expected = (D, V, A)[order]
    assert (motion_of(record).unit.order, record.interval) == (order, 0.01)
    values = record.values * record.scale * motion_of(record).unit.size
    np.testing.assert_allclose(values, expected, atol=tolerance * abs(expected).max())


@pytest.mark.parametrize("form", FILES)
def test_text(tmp_path, form):
    name, text, keys, order = FILES[form]
    write(tmp_path, name, text)
    assert_holds(read(tmp_path, name, keys), order)


REFUSED = {
    "cut short": (peer(A[:200] / G), "", "counts 303 samples in its header, but has 200"),
    "other units": (peer(A / G), ', units = "cm/s2"', "contradicts a, which is in g"),
    "other interval": (peer(A / G), ', kind = "record", interval = 0.02', "contradicts"),
    "other quantity": (peer(A / G), ', quantity = "velocity"', "is of acceleration"),
    "no units": (table(CLOCK, A), ', quantity = "acceleration"', "Give units"),
    "no times": (table(A), ', units = "g"', "give interval"),
    "lost row": (table(np.delete(CLOCK, 99), A[1:]), ', units = "g"', "line 100"),
    "damaged number": (peer(A / G).replace("E-01", "E-O1", 1), "", "line"),
    "three components": ("t,e,n,z\n" + table(CLOCK, A, A, A), ', units = "g"', "3 columns"),
    "three named": ("t,acc_x,acc_z\n" + table(CLOCK, A, A), ', units = "g"', "2 columns"),
    "no times, three components": (table(A, A, A), ', units = "g", interval = 0.01', "columns"),
    "several quantities": (ALL, ', kind = "record"', "Give quantity"),
    "window": (peer(A / G), ", window = [1, 9]", "within the record, 0 to 3.02 s"),
    "misspelt": (peer(A / G), ', unit = "g"', "units"),
    "empty": ("", ', units = "g", interval = 0.01', "a"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_refusals(tmp_path, fault):
    text, keys, words = REFUSED[fault]
    write(tmp_path, "a", text)
    with refused("sources[0].wavelet", words):
        read(tmp_path, "a", keys)


@pytest.mark.parametrize(
    "text, keys",
    [
        (peer(A / G), ", interval = 0.01"),
        ("time (s),acceleration (g)\n" + table(CLOCK, A), ', columns = ["time", "value"]'),
        (peer([]) + table(CLOCK, A), ", skip = 4"),
    ],
)
def test_a_motion_that_is_read_as_a_plain_shape_stays_one_but_says_so(tmp_path, text, keys):
    write(tmp_path, "a", text)
    with pytest.warns(ge.CaseWarning, match='holds acceleration.*kind = "record"'):
        assert isinstance(read(tmp_path, "a", keys), ge.Sampled)
    assert isinstance(read(tmp_path, "a", keys + ', kind = "sampled"'), ge.Sampled)


def test_window_scale_and_python(tmp_path):
    path = write(tmp_path, "a.AT2", peer(A / G))
    record = ge.Record.read(path, window=(1, 2), scale=-2)
    np.testing.assert_allclose(record.values * record.scale * G, -2 * A[100:201], atol=1e-5)
    with refused("absent.AT2"):
        ge.Record.read(tmp_path / "absent.AT2")


def trace(values, channel="HNE", start=0.0):
    header = {"delta": 0.01, "station": "ST", "channel": channel}
    return obspy.Trace(values, header | {"starttime": obspy.UTCDateTime(start)})


@pytest.mark.parametrize(
    "form, options", [("SAC", {}), ("SAC", {"byteorder": ">"}), ("SACXY", {}), ("MSEED", {})]
)
def test_sac_and_miniseed_under_any_name(tmp_path, form, options):
    values = np.float32(100 * A)
    trace(values).write(str(tmp_path / "ST[1].e"), form, **options)
    assert_holds(read(tmp_path, "ST[1].e", ', units = "cm/s2"'), 2)
    with refused("states no units"):
        read(tmp_path, "ST[1].e")


def test_miniseed_channels_counts_and_damage(tmp_path):
    counts = np.int32(np.rint(1e7 * V))
    path = tmp_path / "a.mseed"
    obspy.Stream([trace(counts[::-1].copy(), "HHZ"), trace(counts, "HHN")]).write(path, reclen=512)
    assert_holds(read(tmp_path, path.name, ', channel = "n", units = "m/s", scale = 1e-7'), 1)
    with refused(".ST..HHN, .ST..HHZ", "Give channel"):
        read(tmp_path, path.name, ', units = "m/s"')
    path.write_bytes(path.read_bytes()[:-100])
    with refused("a.mseed", "miniSEED"):
        read(tmp_path, path.name, ', channel = "n", units = "m/s"')
    obspy.Stream([trace(counts[:100]), trace(counts[110:], start=1.1)]).write(path)
    with refused("gap", "0.99 s"):
        read(tmp_path, path.name, ', units = "m/s"')


@pytest.mark.parametrize("name", ["out.sac", "out.csv"])
def test_an_exported_trace_can_drive_the_next_run(tmp_path, name):
    result = results.real_sh()
    with warnings.catch_warnings(action="ignore"):
        files = ge.export(result, tmp_path / name, quantity="velocity")
    if name == "out.sac":
        record = ge.Record.read(next(file for file in files if ".A." in file.name))
    else:
        record = ge.Record.read(files[0], columns=["time", "value", "", ""], units="m/s")
    assert (record.units, record.interval) == ("m/s", 0.004)
    np.testing.assert_allclose(record.values, result.velocity[0, 0], rtol=1e-6, atol=1e-30)
