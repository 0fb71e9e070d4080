"""Sphinx's settings for the manual, which `make docs` builds.

The pages are plain Markdown, so that they read well in the repository. What only the site needs
is added here, as each page is read.
"""

import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import gpu_elastic

project = "gpu_elastic"
release = gpu_elastic.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["templates"]
myst_heading_anchors = 4  # the same anchors as in the repository
highlight_language = "text"
smartquotes = False  # or a --flag in prose would begin with a dash

default_role = "py:obj"  # `Name` in a docstring links to that name, if it is public
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseException,tuple",
    "exclude-members": "by_trace,columns,lines",  # how the measures write their tables
}
autodoc_member_order = "bysource"
autodoc_mock_imports = ["torch"]
autodoc_typehints = "none"  # the annotations name internal aliases; the docstrings give the types
napoleon_attr_annotations = False
napoleon_use_ivar = True
# These two pages would be one file where names ignore letter case.
autosummary_filename_map = {"gpu_elastic.Gradient": "gpu_elastic.Gradient-class"}

html_theme = "furo"  # it loads no fonts or scripts from the web
html_title = f"gpu_elastic {release}"
html_show_copyright = False
html_copy_source = False

EXAMPLE_FILE = re.compile(r"^(?:Case file|Script): \[.*\]\((.*)\)$", re.M)
COLON = "\N{RATIO}"  # stands for a colon while Napoleon reads a docstring
LANGUAGES = {".toml": "toml", ".py": "python"}


def show_example_files(app: Sphinx, page: str, source: list[str]) -> None:
    """Follow each of the gallery's links to a case file or script with that file's text."""

    def with_listing(link: re.Match[str]) -> str:
        language = LANGUAGES[Path(link[1]).suffix]
        return f"{link[0]}\n\n```{{literalinclude}} {link[1]}\n:language: {language}\n```"

    if page == "gallery":
        source[0] = EXAMPLE_FILE.sub(with_listing, source[0])


def link_citation(app: Sphinx, path: Path, parent: str, source: list[str]) -> None:
    """Point the README's link at the citation file, since the front page includes it from docs/."""
    source[0] = source[0].replace("](CITATION.cff)", "](../CITATION.cff)")


def hide_colons(
    app: Sphinx, kind: str, name: str, member: Any, options: Any, lines: list[str]
) -> None:
    """Keep Napoleon from reading "The traces: (receiver, time)" as a type and a description."""
    for number, line in enumerate(lines):
        starts_property = number == 0 and kind in ("property", "attribute")
        starts_returns = number > 0 and lines[number - 1] == "Returns:"
        if starts_property or starts_returns:
            lines[number] = line.replace(":", COLON)


def restore_colons(
    app: Sphinx, kind: str, name: str, member: Any, options: Any, lines: list[str]
) -> None:
    """Undo `hide_colons`."""
    lines[:] = [line.replace(COLON, ":") for line in lines]


def escape_bars(
    app: Sphinx, kind: str, name: str, member: Any, options: Any, lines: list[str]
) -> None:
    """Keep |x| in a docstring's prose as an absolute value, and not as a substitution."""
    for number, line in enumerate(lines):
        is_code = line.startswith((" ", ">>>", "...")) or "``" in line
        if not is_code:
            lines[number] = line.replace("|", r"\|")


def hide_private_arguments(
    app: Sphinx, kind: str, name: str, member: Any, options: Any, signature: str, returns: str
) -> tuple[str, str] | None:
    """Leave arguments such as ``_automatic=None`` out of a signature."""
    if not signature:
        return None
    return re.sub(r", _\w+=None", "", signature), returns


def setup(app: Sphinx) -> None:
    app.connect("source-read", show_example_files)
    app.connect("include-read", link_citation)
    app.connect("autodoc-process-docstring", hide_colons, priority=400)  # Napoleon's is 500
    app.connect("autodoc-process-docstring", restore_colons, priority=600)
    app.connect("autodoc-process-docstring", escape_bars)
    app.connect("autodoc-process-signature", hide_private_arguments)
