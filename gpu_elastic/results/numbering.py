"""A result's place in a survey: the number of its shot, and of its receivers' channels."""

import re
from dataclasses import dataclass
from pathlib import Path

from gpu_elastic.arrays import Array
from gpu_elastic.results.result import Result, opened
from gpu_elastic.results.tree import MemoryDataset, MemoryGroup

_SHOT_FILE = re.compile(r"shot_([0-9]{4,7})\.h5")


@dataclass(frozen=True, eq=False)
class Numbering:
    """The shot and channel numbers of one result in a survey, which count from 0.

    Attributes:
        shot: The shot's number, or None if it is unknown.
        shots: The number of shots in the survey, or None if it is unknown.
        channels: Each receiver's channel in a moving spread. Without a spread it is None, and the
            receivers are numbered in order.
    """

    shot: int | None
    shots: int | None = None
    channels: Array | None = None

    @classmethod
    def of(cls, result: Result) -> "Numbering":
        """Read a result's numbers. If the file stores none, its name may give the shot."""
        with opened(result) as file:
            if "shot" not in file.attrs:
                return cls(_shot_number(result.path) if result.path else None)
            channels = file["receivers/channel"][()] if "channel" in file["receivers"] else None
            return cls(int(file.attrs["shot"]), int(file.attrs["shots"]), channels)

    def store(self, file: MemoryGroup) -> None:
        """Add the numbers to a result that is being laid out."""
        file.attrs.update(shot=self.shot, shots=self.shots)
        if self.channels is not None:
            channels = MemoryDataset(["receiver"], {"units": "1"}, [self.channels])
            file["receivers"].members["channel"] = channels


def paths(folder: Path, count: int) -> list[Path]:
    """Return the files of a survey of ``count`` shots: shot_0000.h5 and so on."""
    digits = max(4, len(str(count - 1)))
    return [folder / f"shot_{k:0{digits}}.h5" for k in range(count)]


def shot_files(folder: Path) -> list[Path]:
    """Return the shot files in a folder, in the order of their numbers."""
    numbers = {path: _shot_number(path) for path in folder.iterdir()}
    shots = [(number, path) for path, number in numbers.items() if number is not None]
    return [path for _, path in sorted(shots)]


def _shot_number(path: Path) -> int | None:
    match = _SHOT_FILE.fullmatch(path.name)
    return int(match[1]) if match else None
