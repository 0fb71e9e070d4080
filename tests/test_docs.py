"""The manual's examples run, its links lead somewhere, and it covers the public names."""

import re
import shlex

import pytest

import gpu_elastic as ge
from gpu_elastic.cli import main
from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/results.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The emulator is too slow for these sizes, so `auto` must pass it over.
    monkeypatch.setattr("gpu_elastic.backends.NAMES", ("cpu", "numpy"))
    names, count = {}, 0
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.S):
        if language == "python":
            exec(code, names)
            count += 1
        for line in re.findall(r"^gpu-elastic ((?:example|check|run|plot|export) .*)", code, re.M):
            assert main(shlex.split(line, comments=True)) == 0, line
    assert count
    assert list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in ge.__all__ if f"`{name}" not in reference] == ["__version__"]
