"""A result's place in a survey: the number of its shot, and of its receivers' channels."""

import re
from dataclasses import dataclass
from pathlib import Path

from gpu_elastic.arrays import Array
from gpu_elastic.results.result import Result, opened
from gpu_elastic.results.tree import Group, Variable

_NAME = re.compile(r"shot_([0-9]{4,7})\.h5")


@dataclass(frozen=True, eq=False)
class Numbering:
    """Numbers count from 0, and None is unknown. Without a spread the ``channels`` are the rows."""

    shot: int | None
    shots: int | None = None
    channels: Array | None = None

    @classmethod
    def of(cls, result: Result) -> "Numbering":
        """The shots of earlier releases have their number only in their file's name."""
        with opened(result) as file:
            if "shot" not in file.attrs:
                return cls(number_in(result.path) if result.path else None)
            channels = file["receivers/channel"][()] if "channel" in file["receivers"] else None
            return cls(int(file.attrs["shot"]), int(file.attrs["shots"]), channels)

    def store(self, file: Group) -> None:
        file.attrs.update(shot=self.shot, shots=self.shots)
        if self.channels is not None:
            channels = Variable(["receiver"], {"units": "1"}, [self.channels])
            file["receivers"].members["channel"] = channels


def paths(folder: Path, count: int) -> list[Path]:
    digits = max(4, len(str(count - 1)))
    return [folder / f"shot_{k:0{digits}}.h5" for k in range(count)]


def found_in(folder: Path) -> list[Path]:
    """The shots in a folder, in order."""
    named = ((number_in(path), path) for path in folder.iterdir())
    return [path for _, path in sorted(pair for pair in named if pair[0] is not None)]


def number_in(path: Path) -> int | None:
    name = _NAME.fullmatch(path.name)
    return int(name[1]) if name else None
