"""What a run depends on, key by key, so that a resume can say what changed."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import h5py
import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model import scratch
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.settings import Unstated
from gpu_elastic.model.surfaces import Profile
from gpu_elastic.model.wavelets import Sampled
from gpu_elastic.results.tree import MemoryGroup
from gpu_elastic.resuming.sketch import Sketch

LONG_LIST = 200  # items; a longer list is one entry
# How the keys for the values of functions begin: today, and in format 1.
SKETCH, VALUES = "the sketch of ", "the values of "
DATA = "the data of "
ORDER, UNSTATED = "grid.order", "unstated"
# A large model takes longer to digest than a shot to run, and all the shots of a survey share it.
_DIGESTS: WeakKeyDictionary[Gridded | Profile | Sampled, str] = WeakKeyDictionary()


def of_case(case: Case) -> dict[str, str]:
    """Defaults are left out, so that keys added in later releases change nothing."""
    kept = (f.name for f in fields(case) if f.name not in ("text", "checkpoint"))
    entries = (entry for name in kept for entry in _entries(name, getattr(case, name)))
    marks = {
        key.replace("domain.layers", "layers").replace(".material.", "."): v for key, v in entries
    }
    order = case.grid.order
    return marks | {ORDER: UNSTATED if isinstance(order, Unstated) else str(order)}


def is_function(value: Any) -> bool:
    """Whether it is the user's own code, which only its values can identify."""
    return callable(value) and not _is_ours(value)


def of_functions(marks: dict[str, str]) -> dict[str, str]:
    return {key: v for key, v in marks.items() if key.startswith((SKETCH, VALUES))}


def compare_case(path: Path, before: dict[str, str], case: Case) -> None:
    """Refuse a change in anything but the values of functions."""
    now, functions = of_case(case), of_functions(before)
    if ORDER not in before:  # format 1, where that meant 6
        before = before | {ORDER: UNSTATED if now[ORDER] == UNSTATED else "6"}
    changes = []
    for key in before | now:
        old, new = before.get(key, "unset"), now.get(key, "unset")
        if old == new or key in functions:
            continue
        (origin, _, digest), (_, _, other) = old.rpartition("#"), new.rpartition("#")
        if old.startswith(DATA) and new.startswith(DATA) and digest == other:
            continue  # the same numbers, from a file that has moved
        if origin and new.startswith(f"{origin}#") and old[0] not in "'\"":
            changes.append(f"{key} changed ({origin.rstrip()})")
        elif old.startswith("#"):
            changes.append(f"{key} changed")
        else:
            changes.append(f"{key} changed from {old} to {new}")
    _refuse(path, changes)


def compare_functions(path: Path, before: dict[str, str], now: dict[str, str]) -> None:
    def same(key: str) -> bool:
        if key.startswith(SKETCH) and key in before and key in now:
            return Sketch(before[key]).matches(Sketch(now[key]))
        return before.get(key) == now.get(key)

    keys = (key for key in of_functions(before | now) if not same(key))
    _refuse(path, [f"{key.removeprefix(SKETCH)} changed" for key in keys])


def _refuse(path: Path, changes: list[str]) -> None:
    if changes:
        more = f"; and {len(changes) - 5} more" * (len(changes) > 5)
        raise InputError(
            f"{path} belongs to another case: {'; '.join(changes[:5])}{more}. "
            "Undo that to resume, or start again with --overwrite instead of --resume"
        )


def store(file: h5py.File | MemoryGroup, fingerprint: dict[str, str]) -> None:
    file.require_group("provenance").attrs["fingerprint"] = json.dumps(fingerprint)


def stored(file: h5py.File) -> dict[str, str]:
    return dict(json.loads(file["provenance"].attrs["fingerprint"]))


def _entries(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Gridded | Profile | Sampled):
        if value not in _DIGESTS:
            _DIGESTS[value] = _digest(
                [getattr(value, f.name) for f in fields(value) if f.name != "name"]
            )
        yield key, f"{DATA}{value.name or 'an array'} #{_DIGESTS[value]}"
    elif isinstance(value, np.ndarray):
        yield key, f"#{_digest([value])}"
    elif _is_ours(value):
        if key.endswith(("wavelet", "material", *SIDES)):
            yield key, type(value).__name__
        for f in fields(value):
            member = getattr(value, f.name)
            if f.compare and (isinstance(member, np.ndarray) or member != f.default):
                yield from _entries(f"{key}.{f.name}", member)
    elif isinstance(value, tuple) and len(value) > LONG_LIST:
        text = repr([list(_entries("", item)) for item in value])
        yield key, f"{len(value)} items #{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    elif isinstance(value, tuple) and (not value or is_dataclass(value[0])):
        for k, item in enumerate(value):
            yield from _entries(f"{key}[{k}]", item)
    elif value is not None:
        yield key, "function" if callable(value) else repr(value)


def _is_ours(value: Any) -> bool:
    return is_dataclass(value) and type(value).__module__.startswith("gpu_elastic.")


def _digest(arrays: list[Array]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        for part in scratch.bands(array.shape):
            digest.update(np.ascontiguousarray(scratch.load(array[part]), "<f8").data)
    return digest.hexdigest()[:16]
