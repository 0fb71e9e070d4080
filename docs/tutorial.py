"""Run tutorial.md, and renew what it shows: python docs/tutorial.py

A `text` block that follows a `sh` or `python` block gets what that printed. A picture
images/tutorial-NAME.png is a small copy of the NAME.png that the page's code wrote.
"""

import io
import re
import shlex
import tempfile
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch

from PIL import Image

from gpu_elastic import CaseWarning
from gpu_elastic.cli import main

PAGE = Path(__file__).resolve().with_suffix(".md")
BLOCK = re.compile(r"(```(sh|python)\n(.*?)```\n)(\n```text\n.*?```\n)?", re.S)
COMMAND = re.compile(r"^gpu-elastic ((?:example|check|run|plot|export|measure)\b.*)", re.M)
PICTURE_WIDTH = 840


def rerun(page: str) -> str:
    """Run a page's blocks in the current folder, and return it with what they print now."""
    names: dict[str, Any] = {}

    def renewed(block: re.Match[str]) -> str:
        fenced, language, code, shown = block.groups()
        with redirect_stdout(io.StringIO()) as stream, redirect_stderr(stream):
            if language == "python":
                exec(code, names)
            for line in COMMAND.findall(code):
                if main(shlex.split(line, comments=True)):
                    raise RuntimeError(f"gpu-elastic {line}: {stream.getvalue()}")
        printed = re.sub(r"\r.*\n", "", stream.getvalue())  # without progress bars
        return f"{fenced}\n```text\n{printed}```\n" if shown else fenced

    # The same back end on every machine. An emulated GPU is also too slow for these sizes.
    with patch("gpu_elastic.backends.NAMES", ("cpu", "numpy")):
        return BLOCK.sub(renewed, page)


def pictures(page: str) -> list[str]:
    """Return the names of the pictures that a page's code must write."""
    return re.findall(r"\(images/tutorial-([\w-]+\.png)\)", page)


def save_small_copy(original: Path, target: Path) -> None:
    """Save a picture at the width of a page and in 256 colours, to keep the repository small."""
    with Image.open(original) as picture:
        picture.thumbnail((PICTURE_WIDTH, 2 * PICTURE_WIDTH), Image.Resampling.LANCZOS)
        small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(target, optimize=True)


def renew() -> None:
    """Rewrite the tutorial's printed output and its pictures."""
    warnings.simplefilter("error", CaseWarning)  # a newcomer's first cases should give none
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        page = rerun(PAGE.read_text(encoding="utf-8"))
        for name in pictures(page):
            save_small_copy(Path(name), PAGE.parent / "images" / f"tutorial-{name}")
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    renew()
