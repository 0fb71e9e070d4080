"""The output that an earlier run left at a destination."""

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
    """A checkpoint to continue from, a complete result to keep, or a partial one to start anew.

    Attributes:
        path: the file.
        fingerprint: what identifies the case that it belongs to.
        layouts: the grid of each block, from the top down.
        steps: the number of time steps in the whole run.
        state: the state, if it is a checkpoint.
        complete: whether it is a complete result.
    """

    path: Path
    fingerprint: dict[str, str]
    layouts: list[Layout]
    steps: int
    state: CheckpointState | None = None
    complete: bool = False

    @classmethod
    def from_checkpoint(cls, path: Path, state: CheckpointState) -> "ExistingOutput":
        return cls(path, state.fingerprint, state.layout, state.clock.steps, state)

    @classmethod
    def from_result(cls, path: Path) -> "ExistingOutput":
        with storage.opened(path, "result") as file:
            if text := file["provenance"].attrs.get("layout"):
                layouts = [Layout.from_json(block) for block in json.loads(text)]
            else:
                layouts = format_1.layouts(file)
            steps = int(file.attrs["steps"])
            complete = bool(file.attrs["complete"])
            return cls(path, fingerprint.stored(file), layouts, steps, complete=complete)

    def compare_functions(
        self, case: Case, communicator: Communicator, sketches: FunctionSketches | None = None
    ) -> None:
        """Refuse a case whose Python functions have changed. All ranks must call it.

        The functions are evaluated on the stored grids and steps, whatever this release would
        choose. ``sketches`` that were made for those are used again.
        """
        stored = fingerprint.function_entries(self.fingerprint)
        if not stored:
            return
        if not sketches or (
            sketches.steps != self.steps or sketches.problem.mesh.layouts != self.layouts
        ):
            with communicator.sharing_errors():
                sketches = FunctionSketches(
                    discretise(case, self.layouts), self.steps, communicator
                )
        if any(key.startswith(fingerprint.FORMAT_1_PREFIX) for key in stored):
            with communicator.sharing_errors():
                current = format_1.function_entries(sketches.problem, case)
        else:
            current = sketches.fingerprint(case)
        fingerprint.compare_functions(self.path, stored, current)


def store_provenance(
    result: MemoryGroup, entries: dict[str, str], problem: DiscreteProblem
) -> None:
    """Store in a result its fingerprint and its grids, for `ExistingOutput.from_result`."""
    fingerprint.store(result, entries)
    layouts = [asdict(layout) for layout in problem.mesh.layouts]
    result["provenance"].attrs["layout"] = json.dumps(layouts)
