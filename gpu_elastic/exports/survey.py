"""The shots that go into one file: finding them, numbering them, and whether they fit together."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.exports.recording import progress
from gpu_elastic.exports.traces import Traces
from gpu_elastic.results import numbering
from gpu_elastic.results.result import Result, load_result


def results(given: Any) -> list[Result]:
    """From a result, a file or a folder of shots, or a list of those."""
    found = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(checks.instance("result", item, Result, str, os.PathLike), Result):
            found.append(item)
        elif is_folder(item):
            found += map(load_result, _in_folder(Path(item)))
        else:
            found.append(load_result(item))
    if not found:
        raise InputError("result = [] is empty")
    for own in found if len(found) > 1 else ():
        if not own.complete:
            raise InputError(
                f"{own.path or 'a shot'} is incomplete: {progress(own)}. Finish the survey with "
                "--resume, or name the files of the other shots"
            )
    return found


def is_folder(given: object) -> bool:
    with suppress(OSError):  # which reading it as a file will report
        return isinstance(given, str | os.PathLike) and Path(given).is_dir()
    return False


def spare(shots: Sequence[Result], path: Path) -> None:
    """Refuse to write over any of them."""
    with suppress(OSError):  # there is no such file yet
        if any(own.path and path.samefile(own.path) for own in shots):
            raise InputError(f"{path} is the result itself: name another file")


def numbered(shots: list[Traces]) -> list[Traces]:
    """Shots keep their survey's numbers. If those do not tell them apart, they count up in turn."""
    own = {traces.numbering.shot for traces in shots}
    if len(shots) > 1 and (None in own or len(own) < len(shots)):
        for k, traces in enumerate(shots):
            traces.shot = k
        if own != {None}:
            shots[0].notes.append(
                "these are not the shots of one survey, so they are numbered in the order given"
            )
    return shots


def check_alike(shots: Sequence[Traces]) -> None:
    """The headers state one length, and one meaning, for all traces."""

    def form(traces: Traces) -> str:
        parts = ", ".join(name for name in traces.recording.components if name)
        return f"{traces.samples:,} samples of {traces.recording.quantity} {parts}".rstrip()

    for traces in shots:
        if form(traces) != form(shots[0]):
            first, other = (t.recording.result.path or "a shot" for t in (shots[0], traces))
            raise InputError(
                f"{first} gives {form(shots[0])}, but {other} gives {form(traces)}. The shots in "
                "one file must agree"
            )


def notes(shots: Sequence[Traces], whole: bool) -> list[str]:
    """Each kind once. If the shots are meant to be a ``whole`` survey, also what that lacks."""
    first: dict[str, str] = {}
    counts = Counter[str]()
    for note in (note for traces in shots for note in traces.notes):
        kind = re.sub(r"'.*'|[-+.\de]+", "", note)
        first.setdefault(kind, note)
        counts[kind] += 1
    found = [
        note + f" (and likewise in {counts[kind] - 1:,} more shots)" * (counts[kind] > 1)
        for kind, note in first.items()
    ]
    sizes = sorted({traces.numbering.shots or 0 for traces in shots} - {0})
    if whole and len(sizes) > 1:
        found.append(
            f"the folder mixes shots from surveys of {sizes[0]:,} and of {sizes[-1]:,} sources. "
            "Unless sources were added on resuming, some are left from an earlier one"
        )
    if whole and shots:
        have = {traces.shot for traces in shots}
        if missing := [k for k in range(max([max(have) + 1, *sizes])) if k not in have]:
            found.append(
                f"the folder lacks {len(missing):,} of the survey's shots, first shot "
                f"{missing[0]}. Finish it with --resume"
            )
    return found


def _in_folder(folder: Path) -> list[Path]:
    try:
        paths = numbering.found_in(folder)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    if not paths:
        raise InputError(f"{folder} is a folder, but holds no shots such as shot_0000.h5")
    return paths
