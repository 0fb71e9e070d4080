"""Every public name documents its arguments, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import gpu_elastic as ge

NAMES = [name for name in ge.__all__ if name != "__version__"]


def undocumented_arguments(subject):
    """The arguments of a function or a class that have no entry of their own in its docstring."""
    entries = re.findall(r"^ +([*\w, ]+?)(?: \(.*\))?:", inspect.getdoc(subject), re.M)
    documented = {name.strip("* ") for entry in entries for name in entry.split(",")}
    arguments = inspect.signature(subject).parameters
    return [name for name in arguments if name not in documented | {"self"} and name[0] != "_"]


def run_examples(subject):
    """Run the examples of an object and of its methods, and return how many lines there were."""
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    report = []
    for test in doctest.DocTestFinder().find(subject, globs={}):
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
    return runner.tries


@pytest.mark.parametrize("name", NAMES)
def test_all_arguments_are_documented(name):
    subject = getattr(ge, name)
    if inspect.isclass(subject) and issubclass(subject, Exception):
        assert inspect.getdoc(subject) != inspect.getdoc(subject.__base__)
        return
    assert undocumented_arguments(subject) == []


@pytest.mark.parametrize("name", NAMES)
def test_there_is_an_example_and_it_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(getattr(ge, name)) > 1  # more than its import


def test_faults_would_be_found():
    def scale(length, factor):
        """Scale a length.

        Args:
            length: in metres.

        Examples:
            >>> 2 * 3
            5
        """

    assert undocumented_arguments(scale) == ["factor"]
    with pytest.raises(AssertionError, match="Expected"):
        run_examples(scale)
