"""One table of a case file: its keys, checked, under the name that messages give them."""

import dataclasses
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.formats.spelling import advice
from gpu_elastic.formats.text import File

T = TypeVar("T")


class Keys:
    """A TOML table at ``path``, such as ``layers[1]``. Keys are read in any letter case."""

    def __init__(self, path: str, table: Any, folder: Path) -> None:
        if not isinstance(table, dict):
            raise InputError(f"{path} = {checks.shown(table)} must be a table of keys")
        self.path, self.folder = path, folder
        self.values: dict[str, Any] = {}
        for key, value in table.items():
            if key.lower() in self.values:
                raise InputError(f"{self.name(key)} is given twice, in different letter case")
            self.values[key.lower()] = value

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Any:
        if key not in self.values:
            raise InputError(f"{self.name(key)} is missing")
        return self.values[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def name(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def allow(self, known: Iterable[str], context: str = "") -> "Keys":
        """Refuse any other key, and say what it may have meant."""
        known = list(known)
        for key, value in self.values.items():
            if key not in known:
                raise InputError(
                    f"{self.name(key[:80])} = {checks.shown(value)} is not a known key{context}. "
                    f"{advice(key, known)}"
                )
        return self

    def one_of(self, *keys: str) -> str:
        """Which of some alternatives is given."""
        given = [key for key in keys if key in self]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise InputError(f"{self.path} needs one of {' or '.join(keys)}{found}")
        return given[0]

    def table(self, key: str) -> "Keys":
        return Keys(self.name(key), self[key], self.folder)

    def tables(self, key: str) -> list["Keys"]:
        entries = self.get(key, [])
        if isinstance(entries, dict):
            raise InputError(f"[{key}] needs double brackets, as there can be several: [[{key}]]")
        return [
            Keys(f"{key}[{i}]", entry, self.folder)
            for i, entry in enumerate(checks.listed(key, entries))
        ]

    def number(self, key: str, default: float | None = None) -> float:
        value = self[key] if default is None else self.get(key, default)
        return checks.number(self.name(key), value)

    def numbers(self, key: str) -> list[float]:
        values = checks.listed(self.name(key), self[key])
        return [checks.number(f"{self.name(key)}[{i}]", value) for i, value in enumerate(values)]

    def factor(self, key: str) -> float:
        if self.number(key) == 0:
            raise InputError(f"{self.name(key)} = 0 would make every value zero")
        return self.number(key)

    def pair(self, key: str) -> tuple[float, float]:
        return checks.pair(self.name(key), self[key])

    def text(self, key: str, default: str | None = None) -> str:
        return checks.text(self.name(key), self[key] if default is None else self.get(key, default))

    def choice(self, key: str, options: Iterable[str], default: str | None = None) -> str:
        value = self[key] if default is None else self.get(key, default)
        return checks.choice(self.name(key), _lower(value), options)

    def file(self, key: str = "file") -> File:
        """The file that a key names, relative to the case file."""
        name = self.text(key)
        if not name.strip():
            raise InputError(f"{self.name(key)} = {name!r} must name a file")
        encoding = self.text("encoding") if "encoding" in self else None
        # A case written on Windows must run elsewhere too.
        return File(self.folder / name.replace("\\", "/"), name, encoding)

    def build(self, kind: type[T]) -> T:
        """The dataclass whose fields are this table's keys."""
        fields = dataclasses.fields(kind)  # type: ignore[arg-type]
        self.allow(field.name for field in fields)
        needed = [field.name for field in fields if field.default is dataclasses.MISSING]
        values = {key: _lower(self[key]) for key in [*needed, *self.values]}
        with self.blamed():
            return kind(**values)

    def without(self, *keys: str) -> "Keys":
        return Keys(self.path, {k: v for k, v in self.values.items() if k not in keys}, self.folder)

    @contextmanager
    def blamed(self, **spelling: str) -> Iterator[None]:
        """Put this table's path on errors. ``spelling`` maps a parameter to its key, if other."""
        try:
            yield
        except InputError as error:
            message = str(error)
            if message.startswith((f"{self.path}.", f"{self.path}:", f"{self.path} ")):
                raise
            start = re.match(r"(\w+)(?=\[| = )", message)
            if start and (start[1] in self or start[1] in spelling):
                key = self.name(spelling.get(start[1], start[1]))
                raise InputError(key + message[start.end() :]) from None
            raise InputError(f"{self.path}: {message}") from None


def _lower(value: Any) -> Any:
    """A choice, or a list of them, in the spelling that the model knows."""
    if isinstance(value, list):
        return [item.strip().lower() if isinstance(item, str) else item for item in value]
    return value.strip().lower() if isinstance(value, str) else value
