"""A whole survey in one SEG-Y or SU file, read back by segyio and by ObsPy."""

import shutil
import warnings
from dataclasses import replace

import h5py
import numpy as np
import obspy
import pytest
from segyio import su

import gpu_elastic as ge
from gpu_elastic import cli
from tests.cases import FAST, layers
from tests.exports.results import rows
from tests.exports.test_export_segy import read

pytestmark = pytest.mark.filterwarnings("error::gpu_elastic.CaseWarning")

WEST = 500_000.25  # as in a map's coordinates
SOURCES, OFFSETS = WEST + np.array([100.0, 300.0, 500.0]), np.array([-200.0, 90.0, 250.0])
CHANNELS = [[2, 3], [1, 2, 3], [1, 2]]
CASE = ge.Case(
    domain=layers((-300.0, FAST), x=(WEST, WEST + 700), top=lambda x: (x - WEST) / 50),
    time=ge.Time(end=0.4, interval=0.004),
    sources=[ge.Force(x=x, z=-20.0, force=(0, -1e9), wavelet=ge.Ricker(8.0)) for x in SOURCES],
    spread=[ge.Receiver(x=x, depth=0.0) for x in OFFSETS],
)


def shoot(case, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ge.CaseWarning)
        return ge.run_each_source(case, folder, backend="cpu")


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    return shoot(CASE, tmp_path_factory.mktemp("shots"))


@pytest.fixture
def folder(shots, tmp_path):
    return shutil.copytree(shots[0].parent, tmp_path / "shots")


def numbers(path):
    return list(dict.fromkeys(read(path)[2](su.fldr)))


@pytest.mark.parametrize("suffix", ["sgy", "su"])
def test_both_readers_find_the_geometry_and_the_samples(suffix, shots, tmp_path):
    out = tmp_path / f"survey.{suffix}"
    assert cli.main(["export", str(shots[0].parent), "-o", str(out)]) == 0
    expected = [(k, c) for k, own in enumerate(CHANNELS, 1) for _ in "xz" for c in own]
    number, channel = np.transpose(expected)
    sx, offset = SOURCES[number - 1], OFFSETS[channel - 1]
    geometry = [number, channel, offset, sx, sx + offset, -20 + 0 * sx, (sx + offset - WEST) / 50]
    gathers = [ge.load_result(path).displacement.transpose(1, 0, 2) for path in shots]
    samples = np.concatenate([g.reshape(-1, g.shape[-1]) for g in gathers]).astype(np.float32)

    data, time, field = read(out)
    found = [field(key) for key in (su.fldr, su.tracf, su.offset)]
    found += [field(key, su.scalco) for key in (su.sx, su.gx)]
    found += [field(key, su.scalel) for key in (su.selev, su.gelev)]
    np.testing.assert_allclose(found, geometry, rtol=0, atol=1e-4)
    np.testing.assert_array_equal(data, samples)
    assert field(su.tracl).tolist() == list(range(1, 15)) and time[1] == pytest.approx(0.004)

    kind = {"sgy": "segy", "su": "su"}[suffix]
    stream = obspy.read(out, kind.upper(), unpack_trace_headers=True)
    found = [
        [
            h.original_field_record_number,
            h.trace_number_within_the_original_field_record,
            h.distance_from_center_of_the_source_point_to_the_center_of_the_receiver_group,
            h.source_coordinate_x / -h.scalar_to_be_applied_to_all_coordinates,
            h.group_coordinate_x / -h.scalar_to_be_applied_to_all_coordinates,
            h.surface_elevation_at_source / -h.scalar_to_be_applied_to_all_elevations_and_depths,
            h.receiver_group_elevation / -h.scalar_to_be_applied_to_all_elevations_and_depths,
        ]
        for h in (trace.stats[kind].trace_header for trace in stream)
    ]
    np.testing.assert_allclose(np.transpose(found), geometry, rtol=0, atol=1e-4)
    np.testing.assert_array_equal([trace.data for trace in stream], samples)
    index = rows(out.with_name(f"{out.name}.index.csv"))
    assert [(int(row["shot"]), int(row["channel"])) for row in index] == expected


def test_a_shot_alone_keeps_its_number_under_any_name(shots, tmp_path):
    moved = shutil.copy(shots[2], tmp_path / "last.h5")
    assert numbers(ge.export(ge.load_result(moved), tmp_path / "a.sgy")[0]) == [3]
    assert numbers(ge.export([moved, shots[0]], tmp_path / "b.sgy")[0]) == [3, 1]


def test_shots_of_earlier_releases_are_numbered_by_their_names(folder, tmp_path):
    for path in folder.iterdir():
        with h5py.File(path, "r+") as file:
            del file.attrs["shot"], file.attrs["shots"]
    assert numbers(ge.export(folder / "shot_0001.h5", tmp_path / "a.sgy")[0]) == [2]
    assert numbers(ge.export(folder, tmp_path / "b.sgy")[0]) == [1, 2, 3]


def test_results_of_separate_runs_count_up(shots, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ge.CaseWarning)
        results = [ge.run(ge.shot_case(CASE, k), backend="cpu") for k in (2, 0)]
    assert numbers(ge.export(results, tmp_path / "a.su")[0]) == [1, 2]
    with pytest.warns(ge.CaseWarning, match="numbered in the order given"):
        assert numbers(ge.export([shots[2], shots[2]], tmp_path / "b.su")[0]) == [1, 2]


def test_a_missing_shot_is_named(folder, tmp_path):
    (folder / "shot_0002.h5").unlink()
    with pytest.warns(ge.CaseWarning, match="lacks 1 of the survey's shots, first shot 2"):
        assert numbers(ge.export(folder, tmp_path / "a.sgy")[0]) == [1, 2]


def test_what_one_file_cannot_hold_is_refused_and_nothing_written(folder, tmp_path):
    def refused(message, given=folder, name="a.sgy", **options):
        with pytest.raises(ge.InputError, match=message):
            ge.export(given, tmp_path / name, **options)

    refused("csv holds one shot, not 3", name="a.csv")
    refused("holds no shots", tmp_path)
    refused("shot_0000.h5: the result holds no velocity", quantity="velocity")
    refused("is the result itself", name="shots/shot_0001.h5", format="su", overwrite=True)
    longer = shoot(replace(CASE, time=ge.Time(end=0.5, interval=0.004)), folder / "longer")
    refused("gives 101 samples.*gives 126 samples", [folder / "shot_0000.h5", longer[1]])
    with h5py.File(folder / "shot_0001.h5", "r+") as file:
        file.attrs["complete"] = np.int8(0)
    refused("shot_0001.h5 is incomplete")
    assert [path.name for path in tmp_path.iterdir()] == ["shots"]
