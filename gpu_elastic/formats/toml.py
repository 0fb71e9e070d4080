"""Plain values as TOML, which the standard library reads but does not write."""

from typing import Any


def document(sections: dict[str, Any], note: str = "") -> str:
    """Return TOML text. Each section is a table or a list of tables.

    The ``note`` goes first, as comments.
    """
    blocks = []
    if note:
        blocks.append("\n".join(f"# {_printable(line)}" for line in note.splitlines()))
    for name, section in sections.items():
        if isinstance(section, list):
            blocks += [_table(f"[[{name}]]", table) for table in section]
        else:
            blocks.append(_table(f"[{name}]", section))
    return "\n\n".join(blocks) + "\n"


def _table(heading: str, table: dict[str, Any]) -> str:
    return "\n".join([heading, *_pairs(table)])


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items()]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        return f'"{_printable(escaped)}"'
    return repr(value).lower()  # a float's repr reads back exactly


def _printable(text: str) -> str:
    """Return text with its unprintable characters as TOML's escapes."""
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
