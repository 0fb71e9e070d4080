"""A checkout of the project, loaded in a process of its own.

Nothing here imports gpu_elastic until that process has been told where to find it.
"""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, Self


class RefusedError(Exception):
    """A checkout's refusal of a case, which it reported with an `InputError`."""


class FailedError(Exception):
    """Any other error of a checkout, or the end of its process."""


class Checkout:
    """A subprocess that runs the functions of `tasks` with the gpu_elastic found in ``root``.

    Use it in a ``with`` statement. ``label`` names the checkout in the report.
    """

    def __init__(self, label: str, root: Path) -> None:
        self.label = label
        self._root = root.resolve()
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.shutdown()

    def call(self, task: str, *arguments: Any) -> Any:
        """Return what the function of `tasks` with this name returns in the subprocess."""
        try:
            return self._process.submit(_call, self._root, task, arguments).result()
        except RefusedError as error:
            raise RefusedError(f"refused by {self.label}: {error}") from None
        except Exception as error:
            raise FailedError(f"{task} failed in {self.label}: {error!r}") from error


def _call(root: Path, task: str, arguments: tuple[Any, ...]) -> Any:
    if "gpu_elastic" not in sys.modules:
        sys.path.insert(0, str(root))
    import gpu_elastic as ge
    from bench.compare import tasks

    # Otherwise an installed copy could be compared with itself, and would always agree.
    if Path(ge.__file__).parents[1] != root:
        raise RuntimeError(f"gpu_elastic was imported from {ge.__file__}, not from {root}")
    warnings.simplefilter("ignore", ge.CaseWarning)
    # The package's own exceptions stay here: the parent would import it to unpickle them.
    try:
        return getattr(tasks, task)(*arguments)
    except ge.InputError as error:
        raise RefusedError(str(error).partition("\n")[0]) from None
    except ge.Error as error:
        raise RuntimeError(str(error)) from None
