"""Support for varying an object with `dataclasses.replace`, so that it acts like one made afresh.

`replace` passes every value on as if the user had stated it, even one that was a computed default.
It also passes on an `InitVar` that has a default, by reading the attribute of that name, and
`fields` does not list one. So an object keeps a note there for its variations, which fingerprints,
comparisons and files never see.
"""

import re
from dataclasses import dataclass
from typing import Any

# Every case file has this key. Other text is the user's own note, and cannot go stale.
_CASE_FILE = re.compile(r"""^[ \t\["']*layers["' \t]*[\]=]""", re.MULTILINE)


class Automatic(float):
    """A default value that was computed from other fields.

    Unlike a plain float it keeps its identity when pickled, which `stated` relies on.
    """


def stated(value: float | None, automatic: Automatic | None) -> bool:
    """Return whether the user gave a value. Another object's automatic value counts as given."""
    return value is not None and value is not automatic


@dataclass(frozen=True)
class Origin:
    """The case file that a case was read from, and which parts of the case have changed since.

    Attributes:
        text: the file's text.
        describes: the fields of the case that the text still describes, by name.
        changed: the names of the other fields.
    """

    text: str
    describes: dict[str, Any]
    changed: tuple[str, ...] = ()

    def marked(self) -> str:
        """Return the text, under a comment that names any changed fields."""
        if not self.changed:
            return self.text
        parts = ", ".join(self.changed)
        return f"# Changed after this text was read, and not as below: {parts}\n{self.text}"


def origin(text: str, parts: dict[str, Any], previous: Origin | None) -> Origin | None:
    """Return the origin of a case with this ``text`` and the fields ``parts``, if it has one.

    ``previous`` is the origin of the case from which it was varied.
    """
    if previous is None or text != previous.marked():
        return Origin(text, parts) if _CASE_FILE.search(text) else None
    unchanged = {key: part for key, part in previous.describes.items() if part == parts[key]}
    changed = tuple(key for key in parts if key not in unchanged)
    return Origin(previous.text, unchanged, changed)
