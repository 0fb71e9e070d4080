"""The shots that go into one file: finding them, numbering them, and whether they fit together."""

import os
import re
from collections import defaultdict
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


def load_shots(source: Any) -> list[Result]:
    """Load the shots of a result, a file, a survey's folder, or a list of those.

    If there are several, they must all be complete.
    """
    shots = []
    for item in source if isinstance(source, list | tuple) else [source]:
        checks.instance("result", item, Result, str, os.PathLike)
        if isinstance(item, Result):
            shots.append(item)
        elif is_folder(item):
            shots += map(load_result, _shot_files(Path(item)))
        else:
            shots.append(load_result(item))
    if not shots:
        raise InputError("result = [] is empty")
    for shot in shots:
        if len(shots) > 1 and not shot.complete:
            raise InputError(
                f"{shot.path or 'a shot'} is incomplete: {progress(shot)}. Finish the survey with "
                "--resume, or name the files of the other shots"
            )
    return shots


def is_folder(source: object) -> bool:
    """Return whether the argument is the path of a folder."""
    with suppress(OSError):  # which reading it as a file will report
        return isinstance(source, str | os.PathLike) and Path(source).is_dir()
    return False


def refuse_to_overwrite(shots: Sequence[Result], path: Path) -> None:
    """Raise an `InputError` if the path is the file of one of the shots."""
    with suppress(OSError):  # there is no such file yet
        if any(shot.path and path.samefile(shot.path) for shot in shots):
            raise InputError(f"{path} is the result itself: name another file")


def renumber_if_ambiguous(shots: Sequence[Traces]) -> None:
    """Number the shots in the order given, unless their survey's numbers tell them apart."""
    numbers = {traces.numbering.shot for traces in shots}
    if len(shots) > 1 and (None in numbers or len(numbers) < len(shots)):
        for k, traces in enumerate(shots):
            traces.shot = k
        if numbers != {None}:
            shots[0].notes.append(
                "these are not the shots of one survey, so they are numbered in the order given"
            )


def check_alike(shots: Sequence[Traces]) -> None:
    """Refuse shots that differ in length, quantity or components, which a file states once."""

    def describe(traces: Traces) -> str:
        components = ", ".join(traces.recording.components)
        return f"{traces.samples:,} samples of {traces.recording.quantity} {components}".rstrip()

    expected = describe(shots[0])
    for traces in shots:
        if describe(traces) != expected:
            first_path = shots[0].recording.result.path or "a shot"
            path = traces.recording.result.path or "a shot"
            raise InputError(
                f"{first_path} gives {expected}, but {path} gives {describe(traces)}. The shots in "
                "one file must agree"
            )


def merged_notes(shots: Sequence[Traces]) -> list[str]:
    """Return the shots' notes, with those that differ only in names and numbers merged."""
    by_wording = defaultdict(list)
    for traces in shots:
        for note in traces.notes:
            by_wording[re.sub(r"'.*'|[-+.\de]+", "", note)].append(note)
    return [
        f"{note} (and likewise in {len(repeats):,} more shots)" if repeats else note
        for note, *repeats in by_wording.values()
    ]


def folder_notes(shots: Sequence[Traces]) -> list[str]:
    """Return notes on a folder's shots if they are not exactly one whole survey."""
    notes = []
    sizes = sorted({traces.numbering.shots for traces in shots if traces.numbering.shots})
    if len(sizes) > 1:
        notes.append(
            f"the folder mixes shots from surveys of {sizes[0]:,} and of {sizes[-1]:,} sources. "
            "Unless sources were added on resuming, some are left from an earlier one"
        )
    present = {traces.shot for traces in shots}
    expected_count = max([max(present) + 1, *sizes])
    if missing := set(range(expected_count)) - present:
        notes.append(
            f"the folder lacks {len(missing):,} of the survey's shots, first shot "
            f"{min(missing)}. Finish it with --resume"
        )
    return notes


def _shot_files(folder: Path) -> list[Path]:
    try:
        paths = numbering.shot_files(folder)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    if not paths:
        raise InputError(f"{folder} is a folder, but holds no shots such as shot_0000.h5")
    return paths
