"""Plain values as TOML, which the standard library reads but does not write."""

from typing import Any


def document(sections: dict[str, Any], note: str = "") -> str:
    """Each section is a table or a list of tables. The ``note`` goes first, as comments."""
    blocks = ["\n".join(f"# {_printable(line)}" for line in note.splitlines())] if note else []
    for name, section in sections.items():
        several = isinstance(section, list)
        for table in section if several else [section]:
            blocks.append("\n".join([f"[[{name}]]" if several else f"[{name}]", *_pairs(table)]))
    return "\n\n".join(blocks) + "\n"


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items()]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        return '"' + _printable(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'
    return repr(value).lower()  # a float's repr reads back exactly


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
