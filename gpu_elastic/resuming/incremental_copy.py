"""How every checkpoint holds the whole result so far, without writing all of it again.

Two files alternate as the checkpoint. The spare one is brought up to date with the pages of the
result that changed since it was last written, and then takes over by a rename.
"""

import logging
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, RunError
from gpu_elastic.results.storage import Draft, draft_path, stamp

log = logging.getLogger("gpu_elastic")

PAGE = 2**15  # bytes. The checksum depends on it, so it is part of the format
COPY_BYTES = 32 * PAGE  # the most that are held in memory
BOTH_STALE = b"\2"  # the count of stale copies of a page that has just changed


class TrackedDraft(Draft):
    """A draft of a result that tracks which of its pages each of the two checkpoints lacks."""

    def __init__(self, target: Path) -> None:
        self._stale_copies = bytearray()  # a count for each page. Those beyond its end have changed
        self._page_checksums: list[int] = []
        super().__init__(target)

    def write(self, data: Any) -> int:
        start = self.tell()
        size = super().write(data)
        pages = slice(start // PAGE, (start + size) // PAGE + 1)
        self._stale_copies[pages] = BOTH_STALE * len(self._stale_copies[pages])
        return size

    def truncate(self, size: int | None = None) -> int:
        del self._stale_copies[(size or 0) // PAGE :]
        return super().truncate(size)

    def copy_to(self, file: h5py.File) -> int:
        """Update the dataset "result" of the older checkpoint or a new one. Return its checksum.

        The copy is byte for byte, because copying HDF5 objects would break their dimension scales.
        """
        size = self.seek(0, os.SEEK_END)
        page_count = math.ceil(size / PAGE)
        is_new = "result" not in file
        if is_new:
            file.create_dataset("result", (0,), np.uint8, maxshape=(None,), chunks=(PAGE,))
        copy = file["result"]
        copy.resize((size,))
        stale_copies = np.frombuffer(self._stale_copies.ljust(page_count, BOTH_STALE), np.uint8)
        del self._page_checksums[page_count:]
        self._page_checksums += [0] * (page_count - len(self._page_checksums))
        for start, stop in _byte_ranges((stale_copies > 0) | is_new):
            self.seek(start)
            pages = self.read(stop - start)
            copy[start : start + len(pages)] = np.frombuffer(pages, np.uint8)
            self._page_checksums[start // PAGE : stop // PAGE] = _page_checksums(pages)
        self._stale_copies = bytearray((np.maximum(stale_copies, 1) - 1).tobytes())
        return _combined(self._page_checksums)


class CheckpointFiles:
    """The two files that alternate as a checkpoint.

    A file is used again only if this run wrote it, and nothing has touched it since.

    Attributes:
        target: the name of the checkpoint.
        spare: the name of the checkpoint before that one.
    """

    def __init__(self, target: Path) -> None:
        self.target = target
        self.spare = spare_path(target)
        self._stamps: list[object] = []  # of the last two that were published
        self._can_link = True

    def draft(self) -> Draft:
        """Open the draft of the next checkpoint: the spare file, or else an empty one."""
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
        """Make a draft the checkpoint, and keep the one that it replaces as the spare."""
        if self._stamps and self._can_link:
            try:
                os.link(self.target, self.spare)
            except FileNotFoundError:
                pass
            except OSError as error:
                self._can_link = False
                log.warning(
                    "%s cannot be given a hard link (%s), so each checkpoint copies the whole "
                    "result",
                    self.target,
                    error.strerror,
                )
        draft.publish()
        self._stamps = [*self._stamps[-1:], stamp(self.target)]

    def close(self) -> None:
        """Remove the spare file."""
        with suppress(OSError):
            self.spare.unlink()


def spare_path(checkpoint: Path) -> Path:
    """Return the name of a checkpoint's spare file."""
    return draft_path(Path(f"{checkpoint}.spare"))


def read_result(checkpoint: h5py.File) -> Iterator[bytes]:
    """Yield the bytes of the result that a checkpoint holds, a few pages at a time."""
    copy = checkpoint["result"]
    for start in range(0, copy.size, COPY_BYTES):
        yield copy[start : start + COPY_BYTES].tobytes()


def checksum(checkpoint: h5py.File) -> int:
    """Return the checksum of a checkpoint's result. If undamaged, it is what `copy_to` gave."""
    return _combined([crc for pages in read_result(checkpoint) for crc in _page_checksums(pages)])


def _byte_ranges(selected: Array) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each run of selected pages, split to fit in COPY_BYTES."""
    edges = np.flatnonzero(np.diff(selected, prepend=False, append=False)) * PAGE
    for run_start, run_stop in edges.reshape(-1, 2).tolist():
        for start in range(run_start, run_stop, COPY_BYTES):
            yield start, min(start + COPY_BYTES, run_stop)


def _page_checksums(pages: bytes) -> list[int]:
    """Return the CRC-32 of each page. The last is padded with zeros."""
    starts = range(0, len(pages), PAGE)
    return [zlib.crc32(pages[start : start + PAGE].ljust(PAGE, b"\0")) for start in starts]


def _combined(checksums: list[int]) -> int:
    return zlib.crc32(np.array(checksums, "<u4").tobytes())
