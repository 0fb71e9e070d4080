"""The errors and the warning that the package raises."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType


class Error(Exception):
    """Base of every error that gpu_elastic raises on purpose."""


class InputError(Error, ValueError):
    """The case, a file or an option cannot be used. Nothing was run or changed."""


class BackendError(InputError):
    """The back end that was asked for cannot run on this machine."""


class RunError(Error, RuntimeError):
    """A run stopped before its end. The message says what was kept, and where."""


class CaseWarning(UserWarning):
    """The case runs, but probably not as its author intends."""


@contextmanager
def within(key: str) -> Iterator[None]:
    """Prefix the input errors raised inside with the part of the case that they concern."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{key}: {error}") from None


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'In the gpu-elastic source folder, run: pip install ".[{extra}]"'
        ) from None
