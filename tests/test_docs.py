"""The manual's examples run, its links lead somewhere, and it covers the public names."""

import inspect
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


def test_the_table_of_keywords_matches_the_signatures():
    page = (ROOT / "docs" / "api.md").read_text()
    table = page.partition("| keyword | default | taken by |")[2].partition("\n\n")[0]
    functions = ["check", "run", "run_each_source", "gradient", "jacobian"]
    groups = {"all": functions, "all but `check`": functions[1:]}
    documented = {name: set() for name in functions}
    for row in table.splitlines()[2:]:
        keywords, _, taken_by = row.removeprefix("| ").split(" | ")[:3]
        for name in groups.get(taken_by, re.findall(r"\w+", taken_by)):
            documented[name].update(re.findall(r"\w+", keywords))
    for name in functions:
        parameters = inspect.signature(getattr(ge, name)).parameters.values()
        assert documented[name] == {p.name for p in parameters if p.kind == p.KEYWORD_ONLY}, name
