"""The package's structure: which folders import which, and how its classes are named."""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.cases import ROOT

PACKAGE = ROOT / "gpu_elastic"
SOURCES = {path: ast.parse(path.read_text()) for path in sorted(PACKAGE.rglob("*.py"))}
# These gather the public names and the commands, so they lie above every folder.
FRONTS = {PACKAGE / name for name in ("__init__.py", "__main__.py", "torch.py")}


def imported_files(tree):
    """The package's files that a module imports anywhere, in functions and for typing too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would go unseen"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            path = ROOT.joinpath(*name.split("."))
            candidates = (
                file
                for stem in (path, path.parent)
                for file in (stem / "__init__.py", stem.with_suffix(".py"))
            )
            if name.split(".")[0] == "gpu_elastic":
                yield next(file for file in candidates if file in SOURCES)


def dependencies(sources, group):
    """For each group of files, the other groups that it imports."""
    graph = defaultdict(set)
    for path, tree in sources.items():
        graph[group(path)] |= {group(file) for file in imported_files(tree)} - {group(path)}
    return graph


def folder(path):
    return "the fronts" if path in FRONTS else str(path.parent.relative_to(ROOT))


def top_folder(path):
    return "/".join(folder(path).split("/")[:2])


def outside_examples():
    """The examples are users' programs, which import the package as a whole."""
    return {path: tree for path, tree in SOURCES.items() if path.name != "invert.py"}


@pytest.mark.parametrize("group", [folder, top_folder])
def test_no_folders_import_each_other_even_round_a_cycle(group):
    TopologicalSorter(dependencies(outside_examples(), group)).prepare()


def test_a_cycle_would_be_found():
    upward = ast.parse("def f():\n    from gpu_elastic.workflows import api")
    sources = outside_examples() | {PACKAGE / "grids" / "mesh.py": upward}
    with pytest.raises(CycleError):
        TopologicalSorter(dependencies(sources, folder)).prepare()


def test_the_manual_lists_the_folders_in_the_order_of_their_imports():
    page = (ROOT / "docs" / "development.md").read_text()
    table = page.split("| folder | job |")[1].split("\n\n")[0]
    cells = [row.split("|")[1] for row in table.splitlines()[2:]]
    listed = [f"gpu_elastic/{name.strip(' `')}" for cell in cells for name in cell.split(",")]
    graph = dependencies(outside_examples(), top_folder)
    assert sorted(listed) == sorted(set(graph) - {"gpu_elastic", "the fronts"})
    for k, name in enumerate(listed):
        assert graph[name] <= {"gpu_elastic", *listed[:k]}, name


def test_every_class_has_a_docstring_and_a_name_of_its_own():
    homes = defaultdict(list)
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                assert ast.get_docstring(node), f"{node.name} in {path}"
                homes[node.name].append(path.name)
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
