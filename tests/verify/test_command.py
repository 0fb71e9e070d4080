"""gpu-elastic verify"""

import json

import pytest

from gpu_elastic.cli import main
from gpu_elastic.verify import experiments, manufactured


def verify(capsys, words):
    status = main(["verify", "--backend", "cpu", "--threads", "1", *words.split()])
    return status, *capsys.readouterr()


@pytest.mark.parametrize(
    ("words", "figure", "expected"),
    [
        ("manufactured --order 6 --n 41 31", "error", [(31, 6, "full-step"), (41, 6, "full-step")]),
        (
            "stoneley --closure mattsson --n 21 --mu 0.3",
            "error",
            [(21, 4, None), (21, 6, "mattsson")],
        ),
        ("energy --order 4 --closure mattsson --n 19", "drift", [(19, 4, None)]),
        ("cfl --order 4 --n 31", "theta", [(31, 4, None)]),
    ],
)
def test_json_rows(capsys, words, figure, expected):
    status, out, _ = verify(capsys, f"{words} --json")
    rows = json.loads(out)
    assert status == 0
    assert [(row["n"], row["order"], row["closure"]) for row in rows] == expected
    assert all(0 < row[figure] < 1 and row["passed"] for row in rows)


def test_without_a_name_every_experiment_runs_with_every_table(capsys):
    status, out, _ = verify(capsys, "--n 31")
    assert status == 0
    assert [line.split(":")[0] for line in out.splitlines() if ":" in line] == [*experiments.NAMES]
    assert out.count("mattsson") == out.count("full-step") == 4
    assert out.endswith("14 of 14 rows pass\n")


def test_a_wrong_solution_fails_with_status_one(capsys, monkeypatch):
    traction = manufactured._traction
    monkeypatch.setattr(manufactured, "_traction", lambda *at: 1.001 * traction(*at))
    status, out, _ = verify(capsys, "manufactured --order 4 --n 61")
    assert status == 1
    assert "7.5505e-05" in out
    assert "FAIL: the error exceeds" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stonely", "stoneley"),
        ("energy --closure matson", "mattsson"),
        ("manufactured --n 61 21", "n = 21 is too few at order 6: the least is 31"),
        ("interface --n -3", "n = -3"),
        ("stoneley --mu 1 0", "mu = 0"),
        ("cfl --mu 1", "--mu applies to stoneley"),
        ("energy --backend gpu", "gpu"),
        ("stoneley --n 61 100000000", "points"),
        ("interface --n 41 100000000000", "limit"),
    ],
)
def test_bad_input_is_refused_before_any_row(capsys, words, message):
    status, out, err = verify(capsys, words)
    assert (status, out) == (2, "")
    assert message in err
