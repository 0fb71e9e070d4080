"""Files that appear whole or not at all, and HDF5 files of our formats."""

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
from gpu_elastic.results.tree import Group

FORMAT_VERSIONS = {"result": 1, "checkpoint": 2, "gradient": 1}


class Unplaced(RunError):
    """A draft is whole, but cannot take its name. It can still be published under another."""


class Draft(io.FileIO):
    """A file written under a temporary name, locked against other runs, then published at once.

    HDF5 does not survive a failed write. So failures, such as a full disk, are hidden from it
    and raised by `verify`, after which the draft is worthless.

    It starts empty, or as the file ``recycled``, which it takes over.
    """

    def __init__(self, target: Path, recycled: Path | None = None) -> None:
        self.target, self.path, self.recycled = target, part(target), recycled
        self.failure: OSError | None = None
        flags = os.O_RDWR | getattr(os, "O_BINARY", 0) | (0 if recycled else os.O_CREAT)
        try:
            if recycled and sys.platform == "win32":  # which cannot rename an open file
                recycled = recycled.replace(self.path)
            super().__init__(os.open(recycled or self.path, flags, 0o666), "r+")
            # The run that held the lock may have published this very file a moment ago.
            if not (lock(self.fileno()) and self._is(recycled or self.path)):
                self.close()
                raise InputError(f"{target} is being written by another run")
            if recycled:
                recycled.replace(self.path)
        except OSError as error:
            raise InputError(f"{target} cannot be written: {error.strerror}") from None
        if not recycled:
            self.truncate(0)

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._remembering():
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._remembering():
            super().truncate(size)
        return size or 0

    def verify(self) -> None:
        if self.failure:
            raise RunError(f"{self.target} could not be written: {self.failure.strerror}")

    def publish(self, target: Path | None = None) -> None:
        with self._remembering():
            if not self.closed:
                os.fsync(self.fileno())
        self.verify()
        if sys.platform == "win32":  # which cannot rename an open file
            self.close()
        try:
            self.path.replace(target or self.target)
        except OSError as error:
            raise Unplaced(
                f"{target or self.target} cannot be replaced: {error.strerror}"
            ) from None
        self.close()
        with suppress(OSError):  # not every system can sync a folder
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        """Discard the draft. After a failed write, HDF5's later complaints are only its echo."""
        self.discard()
        if isinstance(error, Exception) and not isinstance(error, Error):
            self.verify()

    def discard(self) -> None:
        """Remove the draft, unless it was published."""
        if not self.closed:
            self.close()
            with suppress(OSError):
                self.path.unlink()

    def _is(self, path: Path) -> bool:
        return path.exists() and os.path.samestat(os.fstat(self.fileno()), path.stat())

    @contextmanager
    def _remembering(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


def part(target: Path) -> Path:
    return target.with_name(target.name + ".part")


def stamp(path: Path) -> tuple[int, int] | None:
    """What changes when a file is written or replaced. None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def lock(descriptor: int) -> bool:
    """Take the lock that HDF5 itself uses. False if someone holds it.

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


def label(file: h5py.File | Group, kind: str) -> None:
    file.attrs.update(format_version=FORMAT_VERSIONS[kind], kind=kind)


@contextmanager
def opened(source: Path | io.BytesIO, kind: str) -> Iterator[h5py.File]:
    """Read one of FORMAT_VERSIONS. Whatever is wrong with the file is an InputError."""
    name = source if isinstance(source, Path) else "the result in memory"
    if isinstance(source, Path) and not source.is_file():
        raise InputError(f"{name} does not exist or is not a file")
    try:
        with read_hdf5(source) as file:
            version, known = file.attrs.get("format_version"), FORMAT_VERSIONS[kind]
            if version is None or file.attrs.get("kind") != kind:
                raise InputError(f"{name} is not a gpu-elastic {kind}")
            if version > known:
                raise InputError(
                    f"{name} has format_version {version}, but this release knows up to "
                    f"{known}: upgrade gpu-elastic to open it"
                )
            yield file
    except BlockingIOError:
        raise InputError(f"{name} is open for writing in another program: close it there") from None
    except PermissionError:
        raise InputError(f"{name} cannot be read: permission denied") from None
    except (OSError, KeyError) as error:
        raise damaged(name, kind, error) from None


def damaged(name: object, kind: str, error: Exception) -> InputError:
    return InputError(f"{name} is damaged, truncated or not a gpu-elastic {kind}: {error}")
