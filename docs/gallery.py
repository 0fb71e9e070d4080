"""Redraw the pictures of gallery.md: python -m docs.gallery [PICTURE ...]

It runs the commands of each section, and keeps a small copy of every picture that the section
shows. Name pictures, such as gallery-lamb.png, to run only their sections.
"""

import re
import runpy
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from docs import tutorial

PAGE = Path(__file__).resolve().with_suffix(".md")
PICTURE = re.compile(r"\(images/([\w-]+\.png)\)")
SCRIPT = re.compile(r"^python (\S+)$", re.M)


def redraw(section: str) -> None:
    """Run a section's commands in a temporary folder, and store its pictures in images/."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        tutorial.rerun(section)
        for script in SCRIPT.findall(section):
            runpy.run_path(script, run_name="__main__")
        for name in PICTURE.findall(section):
            # images/gallery-lamb.png is a copy of the lamb.png that the commands wrote.
            (original,) = Path().rglob(name.split("-")[-1])
            tutorial.save_small_copy(original, PAGE.parent / "images" / name)
            print(f"Wrote images/{name}")


if __name__ == "__main__":
    requested = set(sys.argv[1:])
    for section in PAGE.read_text(encoding="utf-8").split("\n## ")[1:]:
        if not requested or requested.intersection(PICTURE.findall(section)):
            redraw(section)
