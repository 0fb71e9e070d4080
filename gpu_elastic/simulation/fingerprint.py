"""What a run depends on, key by key, so that a resume can say what changed."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.surfaces import Profile
from gpu_elastic.model.wavelets import Sampled
from gpu_elastic.scheme.mesh import Mesh

LONG_LIST = 200  # items; a longer list is one entry
VALUES = "the values of "


def of_case(case: Case) -> dict[str, str]:
    """Defaults are left out, so that keys added in later releases change nothing."""
    kept = (f.name for f in fields(case) if f.name not in ("text", "checkpoint"))
    entries = (entry for name in kept for entry in _entries(name, getattr(case, name)))
    return {
        key.replace("domain.layers", "layers").replace(".material.", "."): v for key, v in entries
    }


def of_functions(mesh: Mesh, case: Case) -> dict[str, str]:
    """Functions can only be compared by some of their values, rounded to suit any machine."""
    result, times = {}, np.linspace(0, case.time.end, 257)

    def note(key: str, values: Any) -> None:
        flat = np.abs(np.concatenate([np.ravel(part) for part in values]).astype(float))
        result[VALUES + key] = f"{np.sum(flat * (2 + np.cos(np.arange(flat.size)))):.9g}"

    for k, block in enumerate(mesh.blocks):
        i, j = block.geometry.lattice(33)
        x, z = block.geometry.coordinates(i, j[:, None])
        note(f"the shape of block {k}", (x, z))
        if any(not isinstance(f, float | Gridded) for f in block.material.parameters().values()):
            moduli = block.material.moduli(x, z)
            note(f"the density of block {k}", moduli[:1])
            note(f"the stiffness of block {k}", moduli[1:])
        edges = {"top": np.s_[-1], "bottom": np.s_[0], "left": np.s_[:, 0], "right": np.s_[:, -1]}
        outer = k == 0, k == len(mesh.blocks) - 1, True, True
        for name, own in zip(SIDES, outer, strict=True):
            if own and not isinstance(side := getattr(case.boundaries, name), str):
                at = x[edges[name]], z[edges[name]]
                note(
                    f"boundaries.{name} on block {k}",
                    [c for t in times[::16] for c in side.function(*at, t)],
                )
        for n, force in enumerate(case.body_forces):
            if force.layer in (None, block.layout.layer):
                moments: list[Any] = [()] if force.wavelet else [(t,) for t in times[::16]]
                note(
                    f"body_forces[{n}] on block {k}",
                    [c for t in moments for c in force.function(x, z, *t)],
                )
    for name, group in (("sources", case.sources), ("body_forces", case.body_forces)):
        for n, item in enumerate(group[:LONG_LIST]):
            if item.wavelet is not None and not is_dataclass(item.wavelet):
                note(f"{name}[{n}].wavelet", [item.wavelet(times)])
    return result


def compare(path: Path, before: dict[str, str], now: dict[str, str], functions: bool) -> None:
    """Refuse a change, among the entries of `of_functions` or among the others."""
    changes = []
    for key in before | now:
        old, new = before.get(key, "unset"), now.get(key, "unset")
        if old != new and key.startswith(VALUES) == functions:
            if functions or ("#" in old and old.partition("#")[0] == new.partition("#")[0]):
                origin = "" if functions else old.partition("#")[0].rstrip()
                changes.append(f"{key} changed" + f" ({origin})" * bool(origin))
            else:
                changes.append(f"{key} changed from {old} to {new}")
    if changes:
        more = f"; and {len(changes) - 5} more" * (len(changes) > 5)
        raise InputError(
            f"{path} belongs to another case: {'; '.join(changes[:5])}{more}. "
            "Undo that to resume, or start again with --overwrite instead of --resume"
        )


def store(file: h5py.File, fingerprint: dict[str, str]) -> None:
    file.require_group("provenance").attrs["fingerprint"] = json.dumps(fingerprint)


def stored(file: h5py.File) -> dict[str, str]:
    return dict(json.loads(file["provenance"].attrs["fingerprint"]))


def _entries(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Gridded | Profile | Sampled):
        arrays = [getattr(value, f.name) for f in fields(value) if f.name != "name"]
        yield key, f"the data of {value.name or 'an array'} #{_digest(arrays)}"
    elif isinstance(value, np.ndarray):
        yield key, f"#{_digest([value])}"
    elif is_dataclass(value):
        if key.endswith(("wavelet", "material", *SIDES)):
            yield key, type(value).__name__
        for f in fields(value):
            member = getattr(value, f.name)
            if isinstance(member, np.ndarray) or member != f.default:
                yield from _entries(f"{key}.{f.name}", member)
    elif isinstance(value, tuple) and len(value) > LONG_LIST:
        text = repr([list(_entries("", item)) for item in value])
        yield key, f"{len(value)} items #{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    elif isinstance(value, tuple) and (not value or is_dataclass(value[0])):
        for k, item in enumerate(value):
            yield from _entries(f"{key}[{k}]", item)
    elif value is not None:
        yield key, "function" if callable(value) else repr(value)


def _digest(arrays: list[Array]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        for part in np.array_split(array, max(1, min(len(array), array.size >> 20))):
            digest.update(np.ascontiguousarray(part, "<f8").data)
    return digest.hexdigest()[:16]
