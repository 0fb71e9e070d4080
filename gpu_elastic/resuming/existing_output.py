"""Work that was found at a destination, and whether it is that of the case in hand."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results import storage
from gpu_elastic.results.tree import MemoryGroup
from gpu_elastic.resuming import fingerprint, format_1
from gpu_elastic.resuming.checkpoint import CheckpointState
from gpu_elastic.resuming.functions import FunctionSketches


@dataclass(frozen=True)
class ExistingOutput:
    """A checkpoint to go on from, a complete result to keep, or a partial one to start anew."""

    path: Path
    fingerprint: dict[str, str]
    layout: list[Layout]
    steps: int
    saved: CheckpointState | None = None
    complete: bool = False

    @classmethod
    def checkpoint(cls, path: Path, saved: CheckpointState) -> "ExistingOutput":
        return cls(path, saved.fingerprint, saved.layout, saved.clock.steps, saved)

    @classmethod
    def result(cls, path: Path) -> "ExistingOutput":
        with storage.opened(path, "result") as file:
            if text := file["provenance"].attrs.get("layout"):
                layout = [Layout.from_json(block) for block in json.loads(text)]
            else:
                layout = format_1.layout(file)
            steps, complete = int(file.attrs["steps"]), bool(file.attrs["complete"])
            return cls(path, fingerprint.stored(file), layout, steps, complete=complete)

    def compare_functions(
        self, case: Case, communicator: Communicator, ready: FunctionSketches | None = None
    ) -> None:
        """Refuse functions that changed. Collective.

        They are read on the stored grid and steps, whatever would be chosen today. Those that are
        ``ready`` save the work if they fit.
        """
        before = fingerprint.of_functions(self.fingerprint)
        if not before:
            return
        if not (ready and (ready.problem.mesh.layouts, ready.steps) == (self.layout, self.steps)):
            with communicator.sharing_errors():
                ready = FunctionSketches(discretise(case, self.layout), self.steps, communicator)
        if any(key.startswith(fingerprint.VALUES) for key in before):
            with communicator.sharing_errors():
                now = format_1.of_functions(ready.problem, case)
        else:
            now = ready.fingerprint(case)
        fingerprint.compare_functions(self.path, before, now)


def leave(result: MemoryGroup, marks: dict[str, str], problem: DiscreteProblem) -> None:
    """Store what `ExistingOutput.result` will need."""
    fingerprint.store(result, marks)
    result["provenance"].attrs["layout"] = json.dumps([asdict(b) for b in problem.mesh.layouts])
