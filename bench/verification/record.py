"""Run every row of the paper's tables, and record each with its command as it finishes.

    python -m bench.verification [--backend cpu] [--threads 1] [--only NAME] [--again]

Rows that are already in the record are kept, so the script can be stopped and started again.
`python -m bench.verification_report` turns the record into the tables and plots of the docs.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from bench.common import machine
from gpu_elastic.verify import criteria, experiments, paper
from gpu_elastic.verify.experiments import Task
from gpu_elastic.verify.trial import SCHEMES, Row

RECORD = Path(__file__).with_name("verification.json")


def tasks() -> Iterator[Task]:
    """Yield every experiment of the paper's tables, the cheap ones first."""
    yield from experiments.tasks(["interface", "energy", "cfl"], SCHEMES)
    for n in paper.SIZES:
        for scheme in SCHEMES:
            yield from experiments.tasks(["manufactured"], [scheme], [n])
            if n < paper.SIZES[-1]:
                yield from experiments.tasks(["stoneley"], [scheme], [n], list(paper.STONELEY))


def arguments(task: Task) -> list[str]:
    words = ["verify", task.name, "--order", str(task.scheme.order)]
    if task.scheme.closure:
        words += ["--closure", task.scheme.closure]
    if task.name == "stoneley":
        words += ["--mu", f"{task.mu:g}"]
    return [*words, "--n", str(task.n)]


def command(task: Task) -> str:
    return " ".join(["gpu-elastic", *arguments(task)])


def measure(task: Task, backend: str, threads: int) -> Row:
    """Run the experiment's command, and return its row."""
    words = [*arguments(task), "--backend", backend, "--threads", str(threads), "--json"]
    commit = machine.versions()["commit"]
    done = subprocess.run([sys.executable, "-m", "gpu_elastic", *words], capture_output=True)
    if not done.stdout:
        sys.exit(done.stderr.decode())
    (row,) = json.loads(done.stdout)
    if "history" in row:
        row["history"] = {k: [float(f"{v:.4g}") for v in a] for k, a in row["history"].items()}
    return row | {"command": " ".join(["gpu-elastic", *words]), "commit": commit}


def load(path: Path = RECORD) -> list[Row]:
    return json.loads(path.read_text())["rows"] if path.exists() else []


def save(path: Path, rows: list[Row]) -> None:
    """Write one row to a line, each judged beside the others, since a rate needs two."""
    setting = {"cpu": machine.hardware()["cpu"]} | machine.versions()
    del setting["commit"]
    lines = ",\n".join(json.dumps(criteria.judged(row, rows)) for row in rows)
    draft = path.with_suffix(".tmp")
    draft.write_text(f'{{"machine": {json.dumps(setting)},\n"rows": [\n{lines}\n]}}\n')
    draft.replace(path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--backend", default="cpu")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=experiments.NAMES, default=experiments.NAMES)
    parser.add_argument("--again", action="store_true", help="replace rows that are recorded")
    parser.add_argument("--record", type=Path, default=RECORD)
    args = parser.parse_args()
    rows = {row["command"].partition(" --backend")[0]: row for row in load(args.record)}
    for task in tasks():
        key = command(task)
        if task.name in args.only and (args.again or key not in rows):
            print(key, file=sys.stderr, flush=True)
            rows[key] = measure(task, args.backend, args.threads)
            save(args.record, list(rows.values()))
    failed = [row for row in load(args.record) if not row["passed"]]
    for row in failed:
        print(f"FAIL {row['command']}: {'; '.join(row['failures'])}")
    return 1 if failed else 0
