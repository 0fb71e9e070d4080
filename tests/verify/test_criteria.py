"""Every criterion can fail."""

import math

import pytest

from gpu_elastic.verify import criteria, paper
from gpu_elastic.verify.trial import FOURTH, FULL_STEP, MATTSSON


def failures(row, earlier=()):
    judged = criteria.judged(row, earlier)
    assert judged["passed"] == (not judged["failures"])
    return " ".join(judged["failures"])


@pytest.mark.parametrize(
    ("scheme", "factor"), [(FOURTH, 1.03), (MATTSSON, 1.03), (FULL_STEP, 1.15)]
)
def test_error_against_a_printed_one(scheme, factor):
    limit = paper.MANUFACTURED[scheme.order][2] * factor
    assert not failures(scheme.row("manufactured", 241, error=limit * 0.999))
    for error in (limit * 1.001, math.nan, math.inf):
        assert "error exceeds" in failures(scheme.row("manufactured", 241, error=error))


@pytest.mark.parametrize(("shift", "fails"), [(0.09, False), (0.11, True), (-0.11, True)])
def test_rate(shift, fails):
    first, second = (0.9 * error for error in paper.MANUFACTURED[4][:2])
    coarse = FOURTH.row("manufactured", 61, error=first)
    others = [
        MATTSSON.row("manufactured", 61, error=1.0),
        FOURTH.row("manufactured", 31, error=1.0),
    ]
    fine = FOURTH.row("manufactured", 121, error=second / 2**shift)
    assert ("rate" in failures(fine, [coarse, *others])) == fails
    assert criteria.judged(fine, [coarse])["paper_rate"] == pytest.approx(4.0760, abs=1e-4)


@pytest.mark.parametrize(
    ("n", "mu", "good", "bad"),
    [
        (91, 1.0, 1e-5, 3e-5),
        (61, 0.03, 1.2e-3, 3e-3),
        (31, 5.0, 1e-3, 3e-3),
        (961, 1.0, 6e-10, 2e-9),
    ],
)
def test_error_where_none_is_printed(n, mu, good, bad):
    row = FOURTH.row("stoneley", n, mu=mu, phase_speed=paper.PHASE_SPEED.get(mu, 0.2))
    assert not failures(row | {"error": good})
    assert "error exceeds" in failures(row | {"error": bad})


GOOD = {
    "stoneley": FOURTH.row("stoneley", 61, mu=0.1, error=3.7e-4, phase_speed=0.315111729874378),
    "energy": FOURTH.row("energy", 61, drift=1e-15),
    "cfl": FULL_STEP.row("cfl", 121, theta=0.99, theta_spectral=0.999, rate=4.5),
    "dominance": FOURTH.row(
        "interface",
        41,
        row_dominance=0.1,
        column_dominance=0.1,
        least_eigenvalue=0.3,
        greatest_eigenvalue=1.1,
    ),
    "eigenvalues": MATTSSON.row(
        "interface", 41, least_eigenvalue=0.202175911164221, greatest_eigenvalue=2.339317314764304
    ),
}


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("stoneley", {"phase_speed": 0.31511172987}, "phase speed"),
        ("energy", {"drift": 1.1e-12}, "drifts"),
        ("energy", {"drift": math.nan}, "drifts"),
        ("cfl", {"theta": 0.98, "theta_spectral": 0.985}, "below 0.99"),
        ("cfl", {"theta": 1.05}, "differ"),
        ("cfl", {"rate": 2.0}, "Snell"),
        ("dominance", {"row_dominance": -0.01}, "dominant"),
        ("dominance", {"column_dominance": 0.0}, "dominant"),
        ("dominance", {"least_eigenvalue": -1e-3}, "not positive"),
        ("eigenvalues", {"least_eigenvalue": 0.202175913794549}, "printed"),
    ],
)
def test_other_criteria(name, change, words):
    assert not failures(GOOD[name])
    assert words in failures(GOOD[name] | change)
