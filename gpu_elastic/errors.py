"""The errors and the warning that the package raises."""

import importlib
import inspect
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

# A frame of contextlib lies between a `with` statement and the package's context manager.
INTERNAL_PACKAGES = ("gpu_elastic", "contextlib")


class Error(Exception):
    """The base class of every error that gpu_elastic raises on purpose.

    Its one argument is the message. Catch it to handle `InputError`, `BackendError` and `RunError`
    alike.

    Examples:
        >>> import gpu_elastic as ge
        >>> try:
        ...     ge.Time(end=-1.0)
        ... except ge.Error as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(Error, ValueError):
    """The error for a case, a file or an option that cannot be used. Nothing was run or changed.

    Its one argument is the message, which names the key and the value at fault. It is also a
    ``ValueError``. The command line exits with status 2.

    Examples:
        >>> import gpu_elastic as ge
        >>> try:
        ...     ge.Ricker(frequency=-5.0)
        ... except ge.InputError as error:
        ...     print(error)
        frequency = -5.0 must be positive
    """


class BackendError(InputError):
    """The error for a back end that was asked for but cannot run on this machine.

    Its one argument is the message, which says what is missing, such as a GPU or a C++ compiler.
    It is an `InputError`, so catch it first to fall back on another back end.

    Examples:
        >>> import gpu_elastic as ge
        >>> issubclass(ge.BackendError, ge.InputError)
        True
    """


class RunError(Error, RuntimeError):
    """The error for a run that stopped before its end, or for a file that could not be written.

    Its one argument is the message, which says what was kept, and where. It is also a
    ``RuntimeError``. The command line exits with status 1, or 75 if the wall time ran out.

    Examples:
        >>> import gpu_elastic as ge
        >>> issubclass(ge.RunError, ge.Error), issubclass(ge.RunError, ge.InputError)
        (True, False)
    """


class CaseWarning(UserWarning):
    """The warning for a case that runs, but probably not as its author intends.

    Its one argument is the message. Python's ``warnings`` filters apply, so
    ``warnings.simplefilter("error", ge.CaseWarning)`` turns every such warning into an error.

    Examples:
        A file that has more samples than its header counts:

        >>> import gpu_elastic as ge
        >>> import numpy as np
        >>> import warnings
        >>> np.savetxt("quake.txt", np.sin(np.arange(102)), header="NPTS=100, DT=0.01")
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", ge.CaseWarning)
        ...     record = ge.Record.read("quake.txt", units="g")
        >>> print(caught[0].message)
        quake.txt counts 100 samples in its header, but has 102. The last are dropped
    """


def warn(message: str, category: type[Warning] = CaseWarning) -> None:
    """Issue a warning that points at the line which called the package."""
    level = 1
    for frame, _line in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals.get("__name__", "").partition(".")[0] not in INTERNAL_PACKAGES:
            break
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def within(key: str) -> Iterator[None]:
    """Prefix the input errors raised inside with ``key``, the part of the case that they concern.

    An empty key adds no prefix.
    """
    try:
        yield
    except InputError as error:
        if not key:
            raise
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
