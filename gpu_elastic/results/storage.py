"""Atomic writing of files, and checked reading of results, checkpoints and gradients."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from gpu_elastic.errors import Error, InputError, RunError
from gpu_elastic.hdf5 import read_hdf5
from gpu_elastic.results.tree import MemoryGroup

FORMAT_VERSIONS = {"result": 1, "checkpoint": 2, "gradient": 1}


class RenameError(RunError):
    """The error of a complete draft that cannot be renamed. It can still take another name."""


class Draft(io.FileIO):
    """A file that is written under a temporary name and a lock, and then renamed atomically.

    HDF5 does not survive a failed write. So failures, such as a full disk, are hidden from it
    and raised by `verify`, after which the draft is worthless.

    Attributes:
        target: The name that `publish` gives the file.
        path: Its temporary name.
        recycled: An existing file that the draft took over with its contents. Without one, the
            draft starts empty.
        failure: The first error in writing, or None.
    """

    def __init__(self, target: Path, recycled: Path | None = None) -> None:
        self.target = target
        self.path = draft_path(target)
        self.recycled = recycled
        self.failure: OSError | None = None
        flags = os.O_RDWR | getattr(os, "O_BINARY", 0) | (0 if recycled else os.O_CREAT)
        try:
            if recycled and sys.platform == "win32":  # which cannot rename an open file
                recycled = recycled.replace(self.path)
            super().__init__(os.open(recycled or self.path, flags, 0o666), "r+")
            # The run that held the lock may have published this very file a moment ago.
            if not (lock(self.fileno()) and self._is_same_file(recycled or self.path)):
                self.close()
                raise InputError(f"{target} is being written by another run")
            if recycled:
                recycled.replace(self.path)
        except OSError as error:
            raise InputError(f"{target} cannot be written: {error.strerror}") from None
        if not recycled:
            self.truncate(0)

    def write(self, data: Any) -> int:
        """Write all the data and return its size. A failure is kept for `verify`."""
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        with self._deferring_errors():
            while remaining and not self.failure:
                written = super().write(remaining)
                remaining = remaining[written:]
        return size

    def truncate(self, size: int | None = None) -> int:
        """Set the file's size. A failure is kept for `verify`."""
        with self._deferring_errors():
            super().truncate(size)
        return size or 0

    def verify(self) -> None:
        """Raise a `RunError` if any write has failed."""
        if self.failure:
            raise RunError(f"{self.target} could not be written: {self.failure.strerror}")

    def publish(self, target: Path | None = None) -> None:
        """Flush the draft to disk, rename it to ``target`` or its own target, and close it."""
        target = target or self.target
        with self._deferring_errors():
            if not self.closed:
                os.fsync(self.fileno())
        self.verify()
        if sys.platform == "win32":  # which cannot rename an open file
            self.close()
        try:
            self.path.replace(target)
        except OSError as error:
            raise RenameError(f"{target} cannot be replaced: {error.strerror}") from None
        self.close()
        with suppress(OSError):  # not every system can sync a folder
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        """Discard the draft. Report a failed write in place of the HDF5 errors that it caused."""
        self.discard()
        if isinstance(error, Exception) and not isinstance(error, Error):
            self.verify()

    def discard(self) -> None:
        """Remove the draft, unless it was published."""
        if not self.closed:
            self.close()
            with suppress(OSError):
                self.path.unlink()

    def _is_same_file(self, path: Path) -> bool:
        return path.exists() and os.path.samestat(os.fstat(self.fileno()), path.stat())

    @contextmanager
    def _deferring_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


def draft_path(target: Path) -> Path:
    """Return the temporary name under which a `Draft` of the target is written."""
    return target.with_name(target.name + ".part")


def stamp(path: Path) -> tuple[int, int] | None:
    """Return a file's size and modification time, or None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def lock(descriptor: int) -> bool:
    """Take the lock that HDF5 itself uses, and return False if another process holds it.

    On NFS this works only if the file is open for writing.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # a file system without locks
        pass
    return True


def label(file: h5py.File | MemoryGroup, kind: str) -> None:
    """Write the attributes by which `opened` recognises a file's kind and format version."""
    file.attrs.update(format_version=FORMAT_VERSIONS[kind], kind=kind)


@contextmanager
def opened(source: Path | io.BytesIO, kind: str) -> Iterator[h5py.File]:
    """Open a file of a kind in FORMAT_VERSIONS. Whatever is wrong with it is an InputError."""
    name = source if isinstance(source, Path) else "the result in memory"
    if isinstance(source, Path) and not source.is_file():
        raise InputError(f"{name} does not exist or is not a file")
    try:
        with read_hdf5(source) as file:
            version = file.attrs.get("format_version")
            newest_version = FORMAT_VERSIONS[kind]
            if version is None or file.attrs.get("kind") != kind:
                raise InputError(f"{name} is not a gpu-elastic {kind}")
            if version > newest_version:
                raise InputError(
                    f"{name} has format_version {version}, but this release knows up to "
                    f"{newest_version}: upgrade gpu-elastic to open it"
                )
            yield file
    except BlockingIOError:
        raise InputError(f"{name} is open for writing in another program: close it there") from None
    except PermissionError:
        raise InputError(f"{name} cannot be read: permission denied") from None
    except (OSError, KeyError) as error:
        raise damaged(name, kind, error) from None


def damaged(name: object, kind: str, error: Exception) -> InputError:
    """Return the error for a file that cannot be read as this kind."""
    return InputError(f"{name} is damaged, truncated or not a gpu-elastic {kind}: {error}")
