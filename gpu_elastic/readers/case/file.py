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
from gpu_elastic.readers.case.materials import MaterialReader
from gpu_elastic.readers.case.receivers import read_fibre, read_receivers
from gpu_elastic.readers.case.source_sets import read_sources

# The sections whose keys are the fields of a dataclass.
_SETTINGS: dict[str, type] = {
    "physics": Physics,
    "time": Time,
    "boundaries": Boundaries,
    "grid": Grid,
    "output": Output,
    "snapshots": Snapshots,
    "checkpoint": Checkpoint,
}
# Patterns of common mistakes in TOML, and what to write instead.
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
    """Read a TOML case file, and the models and tables that it names, into a `Case`.

    Values are in SI units, with z pointing up. The manual's page "Case files" lists the keys.

    Args:
        path: the case file. File names inside it are relative to its folder.

    Returns:
        The case, ready for `run`. Its ``text`` is the file's content.

    Raises:
        InputError: if a file is missing or malformed, or a key is unknown or has a bad value. The
            message gives the key and the value and, for a fault in a file, its name and line.

    Examples:
        >>> import gpu_elastic as ge
        >>> from pathlib import Path
        >>> _ = Path("case.toml").write_text('''
        ... [domain]
        ... x = [0.0, 400.0]
        ...
        ... [[layers]]
        ... bottom = -200.0
        ... vp = 3500.0
        ... vs = 2000.0
        ... rho = 2500.0
        ...
        ... [time]
        ... end = 0.5
        ...
        ... [[sources]]
        ... x = 200.0
        ... depth = 50.0
        ... force = [0.0, -1.0e6]
        ... wavelet = { kind = "ricker", frequency = 10.0 }
        ...
        ... [[receivers]]
        ... x = { start = 100.0, stop = 300.0, count = 3 }
        ... depth = 0.0
        ... ''')
        >>> case = ge.load_case("case.toml")
        >>> [receiver.x for receiver in case.receivers]
        [100.0, 200.0, 300.0]
    """
    checks.instance("path", path, str, os.PathLike)
    file = File(Path(path), str(path))
    text = read_text(file, limits.CASE_FILE_BYTES)
    root = Keys("", _parse(text), file.path.parent)
    acquisition = ["sources", "receivers", "spread", "fibres"]
    root.allow(["domain", "layers", "bodies", *acquisition, *_SETTINGS])
    for key, header in (("domain", "[domain]"), ("layers", "[[layers]]"), ("time", "[time]")):
        if key not in root:
            raise InputError(f"{path} has no {header} section")
    # What is cheap to refuse comes before the models, which may be large.
    settings: dict[str, Any] = {
        key: root.table(key).build(kind) for key, kind in _SETTINGS.items() if key in root
    }
    sources = read_sources(root.tables("sources"))
    fibres = [read_fibre(keys) for keys in root.tables("fibres")]
    receivers = read_receivers(root.tables("receivers"))
    spread = read_receivers(root.tables("spread"))
    materials = MaterialReader(settings.get("physics", Physics()).motion)
    body_entries = root.tables("bodies")
    limits.enforce("the number of bodies", len(body_entries), limits.BODIES)
    bodies = [read_body(keys, materials) for keys in body_entries]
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
    """Parse a case file's text as TOML."""
    # Parsing too many layers only to refuse them would take seconds.
    limits.enforce("the number of layers", text.content.count("\n[[layers]]"), limits.LAYERS)
    try:
        document = tomllib.loads(text.content)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(text, str(error)) from None
    except (RecursionError, ValueError):
        reason = "its brackets nest too deeply, or a number has thousands of digits"
        raise InputError(f"{text.file.name} cannot be read: {reason}") from None
    if text.encoding_guessed:
        strings = re.findall(r"""(?m)^[^#\n]*?["']([^"'\n]*[^\0-\x7f][^"'\n]*)""", text.content)
        text.warn_of_encoding(strings, "save the file as UTF-8")
    return document


def _syntax_error(text: Text, message: str) -> InputError:
    """Turn the TOML parser's message into an error that quotes the line and suggests a remedy."""
    lines = text.content.rstrip("\n").split("\n")
    number = len(lines)
    reason = message
    if position := re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message):
        number = min(int(position[1] or number), number)
        reason = message[: position.start()]
    line = lines[number - 1].strip()[:160]
    code, _, _ = line.partition("#")
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, code)]
    if reason.startswith("Cannot"):
        hints = ["A key or a [section] may be given only once"]
    if text.encoding_guessed and not line.isascii():
        hints = ["The file is not UTF-8: save it so", *hints]
    hint_count = 2 if text.encoding_guessed else 1
    sentences = [f"{line!r} is not valid TOML ({reason[:200]})", *hints[:hint_count]]
    return text.file.error(number, ". ".join(sentences))
