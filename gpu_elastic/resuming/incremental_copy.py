"""How every checkpoint holds the whole result so far, without writing all of it again.

Two files take turns at being the checkpoint. The one that is out of service is brought up to date
with the pages of the result that changed since its last turn, and then takes over by a rename.
"""

import logging
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpu_elastic.errors import InputError, RunError
from gpu_elastic.results.storage import Draft, draft_path, stamp

log = logging.getLogger("gpu_elastic")

PAGE = 2**15  # bytes. The checksum depends on it, so it is part of the format
COPY_BYTES = 32 * PAGE
COPIES = b"\2"


class Watched(Draft):
    """A draft that counts, for each page, how many of its two copies are out of date."""

    def __init__(self, target: Path) -> None:
        self._behind = bytearray()  # pages beyond its end count as changed
        self._sums: list[int] = []
        super().__init__(target)

    def write(self, data: Any) -> int:
        start, size = self.tell(), super().write(data)
        pages = slice(start // PAGE, (start + size) // PAGE + 1)
        self._behind[pages] = COPIES * len(self._behind[pages])
        return size

    def truncate(self, size: int | None = None) -> int:
        del self._behind[(size or 0) // PAGE :]
        return super().truncate(size)

    def copy(self, file: h5py.File) -> int:
        """Update "result" in the copy whose turn it is, or in a new file. Returns the checksum.

        Byte for byte, because copying HDF5 objects would break their dimension scales.
        """
        size, new = self.seek(0, os.SEEK_END), "result" not in file
        if new:
            file.create_dataset("result", (0,), np.uint8, maxshape=(None,), chunks=(PAGE,))
        data, count = file["result"], -(-size // PAGE)
        data.resize((size,))
        behind = np.frombuffer(self._behind.ljust(count, COPIES), np.uint8)
        self._sums = self._sums[:count] + [0] * (count - len(self._sums))
        for start, stop in _stretches((behind > 0) | new):
            self.seek(start)
            pages = self.read(stop - start)
            data[start : start + len(pages)] = np.frombuffer(pages, np.uint8)
            self._sums[start // PAGE : stop // PAGE] = _sums(pages)
        self._behind = bytearray((np.maximum(behind, 1) - 1).tobytes())
        return _total(self._sums)


def pieces(file: h5py.File) -> Iterator[bytes]:
    """The result that a checkpoint holds."""
    data = file["result"]
    return (data[at : at + COPY_BYTES].tobytes() for at in range(0, data.size, COPY_BYTES))


def checksum(file: h5py.File) -> int:
    """What `Watched.copy` returned, unless the copy has been damaged since."""
    return _total([value for piece in pieces(file) for value in _sums(piece)])


def spare(target: Path) -> Path:
    return draft_path(Path(f"{target}.spare"))


class Turns:
    """The two files behind ``target``. Only one that this run wrote, untouched, is used again."""

    def __init__(self, target: Path) -> None:
        self.target, self.spare = target, spare(target)
        self._stamps: list[object] = []  # of the last two that were published
        self._links = True

    def draft(self) -> Draft:
        """The last checkpoint but one, or an empty file."""
        with suppress(OSError, InputError):
            # A second link would be someone's backup, and a lock someone's viewer.
            if self._stamps[:-1] == [stamp(self.spare)] and self.spare.stat().st_nlink == 1:
                return Draft(self.target, recycled=self.spare)
        self.close()
        try:
            return Draft(self.target)
        except InputError as error:
            raise RunError(str(error)) from None

    def publish(self, draft: Draft) -> None:
        try:
            if self._stamps and self._links:
                with suppress(FileNotFoundError):
                    os.link(self.target, self.spare)
        except OSError as error:
            self._links = False
            log.warning(
                "%s cannot be given a hard link (%s), so each checkpoint copies the whole result",
                *(self.target, error.strerror),
            )
        draft.publish()
        self._stamps = [*self._stamps[-1:], stamp(self.target)]

    def close(self) -> None:
        with suppress(OSError):
            self.spare.unlink()


def _stretches(wanted: Any) -> Iterator[tuple[int, int]]:
    """The bytes of the wanted pages, as ranges short enough to hold in memory."""
    edges = np.flatnonzero(np.diff(wanted, prepend=False, append=False)) * PAGE
    for start, stop in edges.reshape(-1, 2).tolist():
        yield from ((at, min(at + COPY_BYTES, stop)) for at in range(start, stop, COPY_BYTES))


def _sums(pages: bytes) -> list[int]:
    starts = range(0, len(pages), PAGE)
    return [zlib.crc32(pages[at : at + PAGE].ljust(PAGE, b"\0")) for at in starts]


def _total(sums: list[int]) -> int:
    return zlib.crc32(np.array(sums, "<u4").tobytes())
