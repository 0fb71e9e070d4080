"""Fingerprints: all that a run depends on, key by key, so that a resume can say what changed.

A fingerprint maps keys such as "layers[0].vs" to text. A small value is stored as its repr, and a
large one as "description #digest". Python functions are identified in `functions`. The keys and the
texts are part of the stored format.
"""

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

LONG_LIST = 200  # items. A longer list has one entry for all of them
SKETCH_PREFIX = "the sketch of "  # of the key for a function's values
FORMAT_1_PREFIX = "the values of "  # the same, in format 1
DATA_PREFIX = "the data of "  # of the text for a table or a gridded model
ORDER = "grid.order"
UNSTATED = "unstated"
CHANGES_SHOWN = 5  # at most, in a message
# A large model takes longer to digest than a shot to run, and all the shots of a survey share it.
_DIGESTS: WeakKeyDictionary[Gridded | Profile | Sampled, str] = WeakKeyDictionary()


def of_case(case: Case) -> dict[str, str]:
    """Return a case's fingerprint, without the values of its functions.

    Defaults are left out, so that keys that later releases add change nothing.
    """
    entries = {}
    for field in fields(case):
        if field.name in ("text", "checkpoint"):  # which do not affect the result
            continue
        for key, text in _entries(field.name, getattr(case, field.name)):
            case_file_key = key.replace("domain.layers", "layers").replace(".material.", ".")
            entries[case_file_key] = text
    order = case.grid.order
    return entries | {ORDER: UNSTATED if isinstance(order, Unstated) else str(order)}


def is_function(value: Any) -> bool:
    """Return whether a value is the user's own code, which only its values can identify."""
    return callable(value) and not _is_package_dataclass(value)


def function_entries(fingerprint: dict[str, str]) -> dict[str, str]:
    """Return the entries of a fingerprint that stand for the values of functions."""
    prefixes = SKETCH_PREFIX, FORMAT_1_PREFIX
    return {key: text for key, text in fingerprint.items() if key.startswith(prefixes)}


def compare_case(path: Path, stored: dict[str, str], case: Case) -> None:
    """Refuse a case that differs from a file's in anything but the values of its functions."""
    current = of_case(case)
    functions = function_entries(stored)
    if ORDER not in stored:  # format 1, where that meant 6
        stored = stored | {ORDER: UNSTATED if current[ORDER] == UNSTATED else "6"}
    changes = []
    for key in stored | current:
        old, new = stored.get(key, "unset"), current.get(key, "unset")
        if old != new and key not in functions and not _is_same_data(old, new):
            changes.append(_describe_change(key, old, new))
    _refuse(path, changes)


def compare_functions(path: Path, stored: dict[str, str], current: dict[str, str]) -> None:
    """Refuse functions whose entries differ from those in a file by more than rounding."""

    def agrees(key: str) -> bool:
        if key.startswith(SKETCH_PREFIX) and key in stored and key in current:
            return Sketch(stored[key]).matches(Sketch(current[key]))
        return stored.get(key) == current.get(key)

    changed = [key for key in stored | current if not agrees(key)]
    _refuse(path, [f"{key.removeprefix(SKETCH_PREFIX)} changed" for key in changed])


def store(file: h5py.File | MemoryGroup, fingerprint: dict[str, str]) -> None:
    """Write a fingerprint to a result or a checkpoint."""
    file.require_group("provenance").attrs["fingerprint"] = json.dumps(fingerprint)


def stored(file: h5py.File) -> dict[str, str]:
    """Read the fingerprint of a result or a checkpoint."""
    return dict(json.loads(file["provenance"].attrs["fingerprint"]))


def _is_same_data(old: str, new: str) -> bool:
    """Return whether two entries hold the same numbers, perhaps from a file that has moved."""
    if not (old.startswith(DATA_PREFIX) and new.startswith(DATA_PREFIX)):
        return False
    return old.rpartition("#")[2] == new.rpartition("#")[2]


def _describe_change(key: str, old: str, new: str) -> str:
    """Say what changed, without showing a digest where that can be avoided."""
    description, _, _ = old.rpartition("#")
    is_string = old.startswith(("'", '"'))  # in which # is only a character
    if description and new.startswith(f"{description}#") and not is_string:
        return f"{key} changed ({description.rstrip()})"
    if old.startswith("#"):
        return f"{key} changed"
    return f"{key} changed from {old} to {new}"


def _refuse(path: Path, changes: list[str]) -> None:
    """Raise an `InputError` that lists the changes, if there are any."""
    if not changes:
        return
    listed = "; ".join(changes[:CHANGES_SHOWN])
    if omitted := changes[CHANGES_SHOWN:]:
        listed += f"; and {len(omitted)} more"
    raise InputError(
        f"{path} belongs to another case: {listed}. "
        "Undo that to resume, or start again with --overwrite instead of --resume"
    )


def _entries(key: str, value: Any) -> Iterator[tuple[str, str]]:
    """Yield the keys and texts for one part of a case, and for all that it holds."""
    if isinstance(value, Gridded | Profile | Sampled):
        if value not in _DIGESTS:
            arrays = [getattr(value, field.name) for field in fields(value) if field.name != "name"]
            _DIGESTS[value] = _digest(arrays)
        yield key, f"{DATA_PREFIX}{value.name or 'an array'} #{_DIGESTS[value]}"
    elif isinstance(value, np.ndarray):
        yield key, f"#{_digest([value])}"
    elif _is_package_dataclass(value):
        if key.endswith(("wavelet", "material", *SIDES)):  # which come in several kinds
            yield key, type(value).__name__
        for field in fields(value):
            member = getattr(value, field.name)
            if field.compare and (isinstance(member, np.ndarray) or member != field.default):
                yield from _entries(f"{key}.{field.name}", member)
    elif isinstance(value, tuple) and len(value) > LONG_LIST:
        text = repr([list(_entries("", item)) for item in value])
        yield key, f"{len(value)} items #{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    elif isinstance(value, tuple) and (not value or is_dataclass(value[0])):
        for k, item in enumerate(value):
            yield from _entries(f"{key}[{k}]", item)
    elif value is not None:
        yield key, "function" if callable(value) else repr(value)


def _is_package_dataclass(value: Any) -> bool:
    """Return whether a value's fields tell all about it. A user's subclass may add behaviour."""
    return is_dataclass(value) and type(value).__module__.startswith("gpu_elastic.")


def _digest(arrays: list[Array]) -> str:
    """Return a hash of the arrays' shapes and values, which are read a band at a time."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        for band in scratch.bands(array.shape):
            digest.update(np.ascontiguousarray(scratch.load(array[band]), "<f8").data)
    return digest.hexdigest()[:16]
