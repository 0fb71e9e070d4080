"""Writing a `Case` as a case file.

A dataclass becomes a table of its fields, so a new field needs nothing here unless case files
spell it otherwise: see `_case_file_spelling`.
"""

import os
import re
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats import toml
from gpu_elastic.model.bodies import Circle, Ellipse, Polygon
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Block
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.materials import Anisotropic, Scalar, Thomsen
from gpu_elastic.model.points import MOMENTS, WAVE_KEYS, Moment, PlaneWave
from gpu_elastic.model.settings import Unstated
from gpu_elastic.model.surfaces import Profile
from gpu_elastic.model.varying import Automatic
from gpu_elastic.model.wavelets import Sampled, Wavelet
from gpu_elastic.staging import staged

INLINE_ROWS = 20  # a longer table gets a file
UNSUPPORTED = (Block, Scalar)  # case files cannot describe these
MAX_NAMED = 8  # unsupported parts in a message


def save_case(case: Case, path: str | os.PathLike[str], overwrite: bool) -> list[Path]:
    """Write the files of `Case.save`, and return their paths."""
    path = Path(checks.instance("path", path, str, os.PathLike))
    writer = _CaseWriter(f"{path.name}.arrays")
    sections = writer.table("", case)
    if writer.refused:
        listing = "; ".join(writer.refused[:MAX_NAMED])
        if (more := len(writer.refused) - MAX_NAMED) > 0:
            listing += f"; and {more:,} more"
        raise InputError(
            f"a case file cannot hold {listing}. Sample a material into Gridded, a surface into "
            "rows of (x, z) and a wavelet into Sampled, or keep the script that makes the case"
        )
    if writer.files and "\\" in path.name:  # which readers take for a folder's end
        raise InputError(f"{path} cannot name its arrays: choose a name without a backslash")
    # The text of an earlier case file is outdated by this one. A user's own note is kept.
    note = "" if vars(case)["_origin"] else case.text
    text = toml.document(sections, note).encode()
    limits.enforce("the bytes of the case file", len(text), limits.CASE_FILE_BYTES)
    with staged(path, checks.flag("overwrite", overwrite), None) as stage:
        draft = stage.claim(path)
        jobs = [(stage.claim(path.parent / name), write) for name, write in writer.files.items()]
        draft.write_bytes(text)
        for draft, write in jobs:
            with draft.open("wb") as stream:
                write(stream)
    return list(stage.drafts)


class _CaseWriter:
    """A converter from the objects of a case to plain values for TOML.

    Attributes:
        folder: the name of the folder for arrays, beside the case file.
        files: the function that writes each file to which the values refer, by its name.
        refused: a phrase for each part that a case file cannot hold.
    """

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.files: dict[str, Callable[[BinaryIO], None]] = {}
        self.refused: list[str] = []
        self._models: dict[Gridded, str] = {}  # layers often share a large one
        self._records: dict[int, Any] = {}  # and sources a record

    def table(self, key: str, item: Any) -> dict[str, Any]:
        """Return a dataclass as a table, without its default and automatic values."""
        table = {}
        for field in fields(item):
            value = getattr(item, field.name)
            is_default = type(value) is type(field.default) and value == field.default
            if is_default or isinstance(value, Automatic | Unstated) or not field.compare:
                continue
            plain = self.value(f"{key}.{field.name}".lstrip("."), value)
            # An empty table still says something if the default is to have none.
            if plain not in (None, [], {}) or (plain == {} and field.default is None):
                table[field.name] = plain
        return _case_file_spelling(item, table)

    def value(self, key: str, value: Any) -> Any:
        """Return any part of a case as plain values. What is refused becomes None."""
        value = checks.scalar(value)
        kind = type(value)
        if isinstance(value, np.generic):
            return self.value(key, value.item())
        if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
            return self._refuse(key, "is not valid Unicode")
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, tuple | list):
            return [self.value(f"{key}[{i}]", part) for i, part in enumerate(value)]
        if kind is Gridded:
            return self._gridded(key, value)
        if kind is np.ndarray and value.ndim == 1:  # a record's samples
            if id(value) not in self._records:
                self._records[id(value)] = self._table_file(key, value, "value") or value.tolist()
            return self._records[id(value)]
        if kind is Profile or kind is np.ndarray:
            rows = value.points if kind is Profile else value
            return self._table_file(key, rows, "x,z") or rows.tolist()
        if kind is Sampled:
            rows = np.column_stack([value.times, value.values])
            inline = {"times": value.times.tolist(), "values": value.values.tolist()}
            return {"kind": "sampled", **(self._table_file(key, rows, "time,value") or inline)}
        if is_dataclass(kind):
            if kind.__module__.startswith("gpu_elastic.") and kind not in UNSUPPORTED:
                return self.table(key, value)
        elif callable(value):
            return self._refuse(key, "is a Python function")
        return self._refuse(key, f"is a {kind.__name__}")

    def _refuse(self, key: str, reason: str) -> None:
        self.refused.append(f"{_short_key(key)}, which {reason}")

    def _gridded(self, key: str, model: Gridded) -> dict[str, Any]:
        if model not in self._models:
            write = partial(np.savez, values=model.values, x=model.x, z=model.z)
            self._models[model] = self._add_file(key, "npz", write)
        return {"file": self._models[model], "variable": "values", "axes": ["x", "z"]}

    def _table_file(self, key: str, rows: Array, header: str) -> dict[str, Any] | None:
        """Put rows into a CSV file and return the keys that name it, or None if they fit inline."""
        if len(rows) <= INLINE_ROWS:
            return None
        write = partial(np.savetxt, X=rows, fmt="%.16e", delimiter=",", header=header, comments="")
        return {"file": self._add_file(key, "csv", write)}

    def _add_file(self, key: str, suffix: str, write: Callable[[BinaryIO], None]) -> str:
        name = f"{self.folder}/{re.sub(r'[^a-z0-9]+', '_', _short_key(key))}.{suffix}"
        self.files[name] = write
        return name


def _short_key(key: str) -> str:
    """Return the path of a field as messages about case files spell it."""
    return key.replace("domain.layers", "layers").replace(".material.", ".")


def _case_file_spelling(item: Any, table: dict[str, Any]) -> dict[str, Any]:
    """Return an object's table with the keys of a case file, where they differ from its fields."""

    def extract(keys: Any) -> dict[str, Any]:
        return {key: table.pop(key) for key in list(table) if key in keys}

    tilt = table.pop("tilt", None) if isinstance(item, Ellipse) else None  # not its material's
    table |= table.pop("material", {})
    if "lam" in table:
        table["lambda"] = table.pop("lam")
    if isinstance(item, Case) and isinstance(table.get("domain"), dict):
        domain = table["domain"]
        table = {"domain": domain, "layers": domain.pop("layers", []), **table}
    elif isinstance(item, Wavelet):
        snake_case = re.sub(r"\B([A-Z])", r"_\1", type(item).__name__).lower()
        table = {"kind": snake_case, **table}
        if isinstance(table.get("values"), dict):  # a record's, which are in a file
            table |= table.pop("values")
    elif isinstance(item, Polygon):
        table = {"polygon": table.pop("points"), **table}
    elif isinstance(item, Circle | Ellipse):
        shape = extract(("x", "z", "radius", "radii"))
        if tilt:
            shape["tilt"] = tilt
        table = {type(item).__name__.lower(): shape, **table}
    elif isinstance(item, Moment):
        table["moment"] = extract(MOMENTS) or {"xx": 0.0}
    elif isinstance(item, PlaneWave):
        table["plane_wave"] = extract(WAVE_KEYS)
    elif isinstance(item, Anisotropic):
        table["stiffness"] = extract([key for key in table if re.fullmatch(r"c\d\d", key)])
    elif isinstance(item, Thomsen):
        table.setdefault("epsilon", 0.0)  # or it would read as isotropic
    return table
