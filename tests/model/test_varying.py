"""An object varied with `replace` acts like one made afresh."""

import copy
import pickle
from dataclasses import replace

import h5py
import pytest

import gpu_elastic as ge
from gpu_elastic.resuming import fingerprint
from tests.cases import TOML, shot

POINTS = [(50.0, -10.0), (250.0, -10.0)]
CARRIERS = [lambda item: item, copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))]


@pytest.mark.parametrize("carry", CARRIERS)
@pytest.mark.parametrize(
    "kind", [ge.Ricker, ge.Gaussian, ge.GaussianDerivative, ge.GaussianIntegral]
)
def test_an_automatic_delay_follows_the_frequency(kind, carry):
    assert replace(replace(carry(kind(10.0)), frequency=5.0), frequency=2.0) == kind(2.0, 0.75)
    assert replace(carry(kind(10.0, 0.15)), frequency=2.0).delay == 0.15
    assert replace(carry(kind(10.0)), frequency=2.0, delay=0.15).delay == 0.15


def test_a_borrowed_delay_is_stated():
    lender = ge.Ricker(2.0)
    for borrower in ge.Gaussian(5.0, lender.delay), replace(ge.Ricker(5.0), delay=lender.delay):
        assert borrower.delay == replace(borrower, frequency=20.0).delay == 0.75


@pytest.mark.parametrize("carry", CARRIERS)
def test_an_automatic_spacing_follows_the_gauge(carry):
    fibre = carry(ge.Fibre(points=POINTS, gauge_length=40.0))
    assert replace(fibre, gauge_length=10.0).channels().size == 20
    assert replace(replace(fibre, spacing=40.0), gauge_length=10.0).channels().size == 5
    assert ge.Fibre(points=POINTS, gauge_length=10.0, spacing=fibre.spacing).channels().size == 5


def test_automatic_values_keep_their_stored_fingerprints():
    marks = fingerprint.of_case(shot(fibres=[ge.Fibre(points=POINTS, gauge_length=40.0)]))
    assert (marks["sources[0].wavelet.delay"], marks["fibres[0].spacing"]) == ("0.375", "40.0")
    assert not [key for key in marks if "automatic" in key or "origin" in key]


@pytest.mark.parametrize("carry", CARRIERS)
def test_a_case_files_text_says_what_it_no_longer_describes(carry, tmp_path):
    (tmp_path / "case.toml").write_text(TOML)
    case = carry(ge.load_case(tmp_path / "case.toml"))
    assert replace(case, time=replace(case.time)).text == TOML
    varied = replace(replace(case, time=ge.Time(end=0.05)), snapshots=None)
    mark, text = varied.text.split("\n", 1)
    assert mark.startswith("# Changed") and mark.endswith(": time, snapshots") and text == TOML
    assert replace(replace(varied, text="my note"), receivers=[]).text == "my note"
    if carry is copy.deepcopy:
        with h5py.File(ge.run(varied, tmp_path / "out.h5", backend="cpu").path) as file:
            assert file.attrs["case"] == varied.text
