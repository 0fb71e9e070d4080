"""Work that was found at a destination, and whether it is that of the case in hand."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.grids.sizing.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.records import storage
from gpu_elastic.records.resuming import fingerprint, format_1
from gpu_elastic.records.resuming.checkpoint import Saved
from gpu_elastic.records.resuming.functions import Functions
from gpu_elastic.records.tree import Group
from gpu_elastic.stepping.ranks.team import Team


@dataclass(frozen=True)
class Earlier:
    """A checkpoint to go on from, a complete result to keep, or a partial one to start anew."""

    path: Path
    fingerprint: dict[str, str]
    layout: list[Layout]
    steps: int
    saved: Saved | None = None
    complete: bool = False

    @classmethod
    def checkpoint(cls, path: Path, saved: Saved) -> "Earlier":
        return cls(path, saved.fingerprint, saved.layout, saved.clock.steps, saved)

    @classmethod
    def result(cls, path: Path) -> "Earlier":
        with storage.opened(path, "result") as file:
            if text := file["provenance"].attrs.get("layout"):
                layout = [Layout.from_json(block) for block in json.loads(text)]
            else:
                layout = format_1.layout(file)
            steps, complete = int(file.attrs["steps"]), bool(file.attrs["complete"])
            return cls(path, fingerprint.stored(file), layout, steps, complete=complete)

    def compare_functions(self, case: Case, team: Team, ready: Functions | None = None) -> None:
        """Refuse functions that changed. Collective.

        They are read on the stored grid and steps, whatever would be chosen today. Those that are
        ``ready`` save the work if they fit.
        """
        before = fingerprint.of_functions(self.fingerprint)
        if not before:
            return
        if not (ready and (layout_of(ready.mesh), ready.steps) == (self.layout, self.steps)):
            with team.together():
                ready = Functions(Mesh(case, self.layout), self.steps, team)
        if any(key.startswith(fingerprint.VALUES) for key in before):
            with team.together():
                now = format_1.of_functions(ready.mesh, case)
        else:
            now = ready.marks(case)
        fingerprint.compare_functions(self.path, before, now)


def layout_of(mesh: Mesh) -> list[Layout]:
    return [block.layout for block in mesh.blocks]


def leave(result: Group, marks: dict[str, str], mesh: Mesh) -> None:
    """Store what `Earlier.result` will need."""
    fingerprint.store(result, marks)
    result["provenance"].attrs["layout"] = json.dumps([asdict(b) for b in layout_of(mesh)])
