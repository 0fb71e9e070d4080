"""A `Case` as a case file.

A dataclass becomes a table of its fields, so a new field needs nothing here unless case files
spell it otherwise: see `_respelt`.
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
NO_KEYS = (Block, Scalar)  # case files cannot describe these
MOST_NAMED = 8


def save_case(case: Case, path: str | os.PathLike[str], overwrite: bool) -> list[Path]:
    path = Path(checks.instance("path", path, str, os.PathLike))
    writer = _Writer(f"{path.name}.arrays")
    sections = writer.table("", case)
    if writer.refused:
        more = len(writer.refused) - MOST_NAMED
        raise InputError(
            f"a case file cannot hold {'; '.join(writer.refused[:MOST_NAMED])}"
            + f"; and {more:,} more" * (more > 0)
            + ". Sample a material into Gridded, a surface into rows of (x, z) and a wavelet into "
            "Sampled, or keep the script that makes the case"
        )
    if writer.files and "\\" in path.name:  # which readers take for a folder's end
        raise InputError(f"{path} cannot name its arrays: choose a name without a backslash")
    # The text of an earlier case file is outdated by this one. A user's own note is kept.
    text = toml.document(sections, "" if vars(case)["_origin"] else case.text).encode()
    limits.enforce("the bytes of the case file", len(text), limits.CASE_FILE_BYTES)
    with staged(path, checks.flag("overwrite", overwrite), None) as stage:
        draft = stage.claim(path)
        jobs = [(stage.claim(path.parent / name), write) for name, write in writer.files.items()]
        draft.write_bytes(text)
        for draft, write in jobs:
            with draft.open("wb") as stream:
                write(stream)
    return list(stage.drafts)


class _Writer:
    """Makes plain values, and notes the ``files`` that they name and what must be ``refused``."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.files: dict[str, Callable[[BinaryIO], None]] = {}
        self.refused: list[str] = []
        self._models: dict[Gridded, str] = {}  # layers often share a large one
        self._records: dict[int, Any] = {}  # and sources a record

    def table(self, key: str, item: Any) -> dict[str, Any]:
        """What was left to us stays so, and defaults are left out."""
        table = {}
        for field in fields(item):
            value = getattr(item, field.name)
            usual = type(value) is type(field.default) and value == field.default
            if field.compare and not usual and not isinstance(value, Automatic | Unstated):
                plain = self.value(f"{key}.{field.name}".lstrip("."), value)
                # An empty table still says something if the default is to have none.
                if plain not in (None, [], {}) or (plain == {} and field.default is None):
                    table[field.name] = plain
        return _respelt(item, table)

    def value(self, key: str, value: Any) -> Any:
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
        if kind is np.ndarray and value.ndim == 1:
            if id(value) not in self._records:
                self._records[id(value)] = self._long(key, value, "value") or value.tolist()
            return self._records[id(value)]
        if kind is Profile or kind is np.ndarray:
            rows = value.points if kind is Profile else value
            return self._long(key, rows, "x,z") or rows.tolist()
        if kind is Sampled:
            rows = np.column_stack([value.times, value.values])
            inline = {"times": value.times.tolist(), "values": value.values.tolist()}
            return {"kind": "sampled", **(self._long(key, rows, "time,value") or inline)}
        if (
            is_dataclass(kind)
            and kind.__module__.startswith("gpu_elastic.")
            and kind not in NO_KEYS
        ):
            return self.table(key, value)
        function = callable(value) and not is_dataclass(kind)
        return self._refuse(key, "is a Python function" if function else f"is a {kind.__name__}")

    def _refuse(self, key: str, reason: str) -> None:
        self.refused.append(f"{_short(key)}, which {reason}")

    def _gridded(self, key: str, model: Gridded) -> dict[str, Any]:
        if model not in self._models:
            write = partial(np.savez, values=model.values, x=model.x, z=model.z)
            self._models[model] = self._file(key, "npz", write)
        return {"file": self._models[model], "variable": "values", "axes": ["x", "z"]}

    def _long(self, key: str, rows: Array, header: str) -> dict[str, Any] | None:
        if len(rows) <= INLINE_ROWS:
            return None
        write = partial(np.savetxt, X=rows, fmt="%.16e", delimiter=",", header=header, comments="")
        return {"file": self._file(key, "csv", write)}

    def _file(self, key: str, suffix: str, write: Callable[[BinaryIO], None]) -> str:
        name = f"{self.folder}/{re.sub(r'[^a-z0-9]+', '_', _short(key))}.{suffix}"
        self.files[name] = write
        return name


def _short(key: str) -> str:
    return key.replace("domain.layers", "layers").replace(".material.", ".")


def _respelt(item: Any, table: dict[str, Any]) -> dict[str, Any]:
    """Where a case file's keys differ from the fields of the object that it describes."""

    def gathered(keys: Any) -> dict[str, Any]:
        return {key: table.pop(key) for key in list(table) if key in keys}

    tilt = table.pop("tilt", None) if isinstance(item, Ellipse) else None  # not its material's
    table |= table.pop("material", {})
    if "lam" in table:
        table["lambda"] = table.pop("lam")
    if isinstance(item, Case) and isinstance(table.get("domain"), dict):
        table = {"domain": table["domain"], "layers": table["domain"].pop("layers", []), **table}
    elif isinstance(item, Wavelet):
        table = {"kind": re.sub(r"\B([A-Z])", r"_\1", type(item).__name__).lower(), **table}
        if isinstance(table.get("values"), dict):  # a record's, which are in a file
            table |= table.pop("values")
    elif isinstance(item, Polygon):
        table = {"polygon": table.pop("points"), **table}
    elif isinstance(item, Circle | Ellipse):
        shape = gathered(("x", "z", "radius", "radii"))
        table = {type(item).__name__.lower(): shape | ({"tilt": tilt} if tilt else {}), **table}
    elif isinstance(item, Moment):
        table["moment"] = gathered(MOMENTS) or {"xx": 0.0}
    elif isinstance(item, PlaneWave):
        table["plane_wave"] = gathered(WAVE_KEYS)
    elif isinstance(item, Anisotropic):
        table["stiffness"] = gathered([key for key in table if re.fullmatch(r"c\d\d", key)])
    elif isinstance(item, Thomsen):
        table.setdefault("epsilon", 0.0)  # or it would read as isotropic
    return table
