"""Case files: TOML that describes a `Case`. They hold data only, and never run code."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from gpu_elastic import checks, limits
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.text import File, Text, read_text
from gpu_elastic.model.case import Case
from gpu_elastic.model.checkpoint import Checkpoint
from gpu_elastic.model.conditions import Boundaries
from gpu_elastic.model.settings import Grid, Output, Physics, Snapshots, Time
from gpu_elastic.readers.case.bodies import read_body
from gpu_elastic.readers.case.layers import read_domain
from gpu_elastic.readers.case.materials import Materials
from gpu_elastic.readers.case.receivers import read_fibre, read_receivers
from gpu_elastic.readers.case.source_sets import read_sources

_SETTINGS: dict[str, type] = {
    "physics": Physics,
    "time": Time,
    "boundaries": Boundaries,
    "grid": Grid,
    "output": Output,
    "snapshots": Snapshots,
    "checkpoint": Checkpoint,
}
# What people type that TOML refuses, and what to write instead.
_HINTS = {
    "[\u201c\u201d\u201e\u2018\u2019]": 'Use straight quotes: "',
    "[\u2212\u2013\u2014]": "Use a plain minus sign: -",
    "[\u00a0\u202f\u200b\u3000]": "The line holds an invisible or non-breaking space: retype it",
    r'"[^"]*\\': "Write paths with /, or in single quotes",
    r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point, and no thousands separator",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on both sides, as in 0.5",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case",
    r"=\s*(?!true|false)[A-Za-z]": "Text needs quotes",
    r"=\s*[-+\d.eE]+\s*[*/^a-df-zA-DF-Z]": "Write a plain number in SI units, not a formula",
    r"\{[^}]*$": "A table in braces must stay on one line",
}


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read a case file and the files that it names, which are relative to it.

    Raises:
        InputError: with the key, the value and, for a fault in a file, its name and line.
    """
    checks.instance("path", path, str, os.PathLike)
    text = read_text(File(Path(path), str(path)), limits.CASE_FILE_BYTES)
    root = Keys("", _parse(text), Path(path).parent)
    points = ["sources", "receivers", "spread", "fibres"]
    root.allow(["domain", "layers", "bodies", *points, *_SETTINGS])
    for key, header in (("domain", "[domain]"), ("layers", "[[layers]]"), ("time", "[time]")):
        if key not in root:
            raise InputError(f"{path} has no {header} section")
    # What is cheap to refuse comes before the models, which may be large.
    settings: dict[str, Any] = {
        key: root.table(key).build(kind) for key, kind in _SETTINGS.items() if key in root
    }
    sources = read_sources(root.tables("sources"))
    fibres = [read_fibre(keys) for keys in root.tables("fibres")]
    receivers, spread = (read_receivers(root.tables(key)) for key in ("receivers", "spread"))
    materials = Materials(settings.get("physics", Physics()).motion)
    limits.enforce("the number of bodies", len(root.tables("bodies")), limits.BODIES)
    bodies = [read_body(keys, materials) for keys in root.tables("bodies")]
    domain = read_domain(root.table("domain"), root.tables("layers"), materials)
    return Case(
        domain=domain,
        bodies=bodies,
        sources=sources,
        receivers=receivers,
        spread=spread,
        fibres=fibres,
        text=text.content,
        **settings,
    )


def _parse(text: Text) -> dict[str, Any]:
    # Parsing this many sections only to refuse them would take seconds.
    limits.enforce("the number of layers", text.content.count("\n[[layers]]"), limits.LAYERS)
    try:
        document = tomllib.loads(text.content)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(text, str(error)) from None
    except (RecursionError, ValueError):
        reason = "its brackets nest too deeply, or a number has thousands of digits"
        raise InputError(f"{text.file.name} cannot be read: {reason}") from None
    if text.assumed:
        for word in re.findall(r"""(?m)^[^#\n]*?["']([^"'\n]*[^\0-\x7f][^"'\n]*)""", text.content):
            text.vouch(word, "save the file as UTF-8")
            break
    return document


def _syntax_error(text: Text, message: str) -> InputError:
    lines = text.content.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line = lines[number - 1].strip()[:160]
    reason = message[: place.start()] if place else message
    hints = [hint for sign, hint in _HINTS.items() if re.search(sign, line.partition("#")[0])]
    if reason.startswith("Cannot"):
        hints = ["A key or a [section] may be given only once"]
    if text.assumed and not line.isascii():
        hints = ["The file is not UTF-8: save it so", *hints]
    advice = f". {'. '.join(hints[: 1 + text.assumed])}" if hints else ""
    return text.file.error(number, f"{line!r} is not valid TOML ({reason[:200]}){advice}")
