"""The manual's examples run, its links lead somewhere, and it covers the public names."""

import re

import pytest

import gpu_elastic as ge
from docs import tutorial
from gpu_elastic import examples
from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def stable(page):
    """Return a page without the printed lines that depend on the machine."""
    return re.sub(r"(?m)^(back end|memory) .*|; \S+ s at .* a second$", "", page)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/results.md"])
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / page).read_text()
    assert "```python" in text
    assert stable(tutorial.rerun(text)) == stable(text), "renew it: python docs/tutorial.py"
    drawn = {path.name for path in tmp_path.glob("*.png")}
    assert drawn and drawn >= set(tutorial.pictures(text))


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


def test_every_public_name_has_a_page_in_the_site():
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs" / "reference.rst").read_text(), re.M)
    assert sorted([*listed, "__version__"]) == sorted([*ge.__all__, "torch.run"])


@pytest.mark.parametrize("name", examples.NAMES)
def test_every_example_is_in_the_gallery(name):
    sections = (ROOT / "docs" / "gallery.md").read_text().split("\n## ")
    (section,) = [text for text in sections if f"gpu-elastic example {name}\n" in text]
    assert "](images/" in section
    assert f"](../gpu_elastic/examples/{name}/case.toml)" in section
