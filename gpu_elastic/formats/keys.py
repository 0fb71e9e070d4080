"""Checked access to the keys of one table of a case file."""

import dataclasses
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.formats.spelling import unknown_key_hint
from gpu_elastic.formats.text import File

T = TypeVar("T")


class Keys:
    """One TOML table of a case file, with accessors that check its values.

    Keys are read in any letter case. A key that is missing or has a bad value raises an
    `InputError` that names it in full, as in ``layers[1].vp``.

    Attributes:
        path: the table's place in the case file, such as ``layers[1]``; "" at the top level.
        folder: the folder that file names are relative to.
        values: the table's entries, with the keys in lower case.
    """

    def __init__(self, path: str, table: Any, folder: Path) -> None:
        if not isinstance(table, dict):
            raise InputError(f"{path} = {checks.shown(table)} must be a table of keys")
        self.path = path
        self.folder = folder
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
        """Return a key's value unchecked, or ``default`` if it is absent."""
        return self.values.get(key, default)

    def name(self, key: str) -> str:
        """Return a key's full name, for messages."""
        return f"{self.path}.{key}" if self.path else key

    def allow(self, known: Iterable[str], context: str = "") -> "Keys":
        """Refuse any key that is not ``known``, with a hint at what was meant. Return self."""
        known = list(known)
        for key, value in self.values.items():
            if key not in known:
                raise InputError(
                    f"{self.name(key[:80])} = {checks.shown(value)} is not a known key{context}. "
                    f"{unknown_key_hint(key, known)}"
                )
        return self

    def one_of(self, *keys: str) -> str:
        """Return the one of these keys that is present. Refuse none, or several."""
        present = [key for key in keys if key in self]
        if len(present) != 1:
            conflict = f", not {' and '.join(present)}" if present else ""
            raise InputError(f"{self.path} needs one of {' or '.join(keys)}{conflict}")
        return present[0]

    def table(self, key: str) -> "Keys":
        """Return a nested table."""
        return Keys(self.name(key), self[key], self.folder)

    def tables(self, key: str) -> list["Keys"]:
        """Return the entries of an array of tables, ``[[key]]``, which may be absent."""
        entries = self.get(key, [])
        if isinstance(entries, dict):
            raise InputError(f"[{key}] needs double brackets, as there can be several: [[{key}]]")
        return [
            Keys(f"{key}[{i}]", entry, self.folder)
            for i, entry in enumerate(checks.listed(key, entries))
        ]

    def number(self, key: str, default: float | None = None) -> float:
        """Return a finite number. The key is required unless there is a ``default``."""
        return checks.number(self.name(key), self._value(key, default))

    def numbers(self, key: str) -> list[float]:
        """Return a list of finite numbers."""
        name = self.name(key)
        values = checks.listed(name, self[key])
        return [checks.number(f"{name}[{i}]", value) for i, value in enumerate(values)]

    def factor(self, key: str) -> float:
        """Return a scale factor, which must not be zero."""
        factor = self.number(key)
        if factor == 0:
            raise InputError(f"{self.name(key)} = 0 would make every value zero")
        return factor

    def pair(self, key: str) -> tuple[float, float]:
        """Return a pair of finite numbers."""
        return checks.pair(self.name(key), self[key])

    def pairs(self, key: str) -> list[tuple[float, float]]:
        """Return a list of pairs of finite numbers."""
        name = self.name(key)
        values = checks.listed(name, self[key])
        return [checks.pair(f"{name}[{i}]", value) for i, value in enumerate(values)]

    def text(self, key: str, default: str | None = None) -> str:
        """Return a string. The key is required unless there is a ``default``."""
        return checks.text(self.name(key), self._value(key, default))

    def choice(self, key: str, options: Iterable[str], default: str | None = None) -> str:
        """Return one of ``options``, which the case may write in any letter case."""
        return checks.choice(self.name(key), _lower(self._value(key, default)), options)

    def file(self, key: str = "file") -> File:
        """Return the file that a key names, relative to the case file."""
        name = self.text(key)
        if not name.strip():
            raise InputError(f"{self.name(key)} = {name!r} must name a file")
        encoding = self.text("encoding") if "encoding" in self else None
        # A case written on Windows must run elsewhere too.
        return File(self.folder / name.replace("\\", "/"), name, encoding)

    def build(self, kind: type[T]) -> T:
        """Construct the dataclass ``kind``, with this table's keys as its fields."""
        fields = dataclasses.fields(kind)  # type: ignore[arg-type]
        self.allow(field.name for field in fields)
        required = [field.name for field in fields if field.default is dataclasses.MISSING]
        values = {key: _lower(self[key]) for key in [*required, *self.values]}
        with self.error_context():
            return kind(**values)

    def without(self, *keys: str) -> "Keys":
        """Return a copy of this table that lacks these keys."""
        kept = {key: value for key, value in self.values.items() if key not in keys}
        return Keys(self.path, kept, self.folder)

    def replaced(self, **values: Any) -> "Keys":
        """Return a copy of this table with these keys set."""
        return Keys(self.path, {**self.values, **values}, self.folder)

    @contextmanager
    def error_context(self, **key_names: str) -> Iterator[None]:
        """Prefix the input errors raised inside with this table's path.

        A message that starts with a key, as in "vp = ...", gets that key's full name.
        ``key_names`` maps a Python parameter to its key in the case file, where they differ.
        """
        try:
            yield
        except InputError as error:
            message = str(error)
            if message.startswith((f"{self.path}.", f"{self.path}:", f"{self.path} ")):
                raise
            if match := re.match(r"\w+(?=\[| = )", message):
                parameter = match[0]
                if parameter in self or parameter in key_names:
                    name = self.name(key_names.get(parameter, parameter))
                    raise InputError(name + message.removeprefix(parameter)) from None
            raise InputError(f"{self.path}: {message}") from None

    def _value(self, key: str, default: Any) -> Any:
        return self[key] if default is None else self.get(key, default)


def _lower(value: Any) -> Any:
    """Strip a string, or each string in a list, and put it in lower case."""
    if isinstance(value, list):
        return [item.strip().lower() if isinstance(item, str) else item for item in value]
    return value.strip().lower() if isinstance(value, str) else value
