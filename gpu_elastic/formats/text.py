"""Opening users' files, and the one place where their bytes become text."""

import codecs
import difflib
import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gpu_elastic import checks, limits
from gpu_elastic.errors import CaseWarning, InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_CHUNK = 2**20


@dataclass(frozen=True)
class File:
    """An input file. ``name`` is how the case spells it, and how messages do."""

    path: Path
    name: str
    encoding: str | None = None

    def size(self, limit: int) -> int:
        """The size in bytes of a file that exists, is not empty and is within its limit."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            raise InputError(f"{self.name} does not exist{self._nearest()}") from None
        except (OSError, ValueError) as error:
            raise InputError(f"{self.name} cannot be read: {error}") from None
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device could be read for ever
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{self.name} is {kind}, not a file")
        if status.st_size == 0:
            raise InputError(f"{self.name} is empty")
        limits.enforce(f"the size of {self.name} in bytes", status.st_size, limit)
        return status.st_size

    def stamp(self) -> tuple[int, int, int] | None:
        """What changes when the file is written or replaced. None if there is no such file."""
        try:
            status = self.path.stat()
        except (OSError, ValueError):
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Report a library's failure on this file. Their exceptions share no narrower base."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be read as {kind}; it may be truncated or of another "
                f"format ({str(error).strip() or type(error).__name__})"
            ) from None

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}")

    def _nearest(self) -> str:
        place = f" (looked in {self.path.parent.absolute()})"
        try:
            names = {entry.name.lower(): entry.name for entry in self.path.parent.iterdir()}
        except OSError:
            return place
        nearest = difflib.get_close_matches(self.path.name.lower(), names, n=1, cutoff=0.8)
        return place + (f". Did you mean '{names[nearest[0]]}'?" if nearest else "")


@dataclass(frozen=True)
class Text:
    """A file's content, with "\\n" line ends. ``assumed`` says that its code page is unknown."""

    file: File
    content: str
    assumed: bool

    def vouch(self, word: str, advice: str) -> None:
        """Warn if a word that reaches the result depends on the code page that was assumed."""
        if self.assumed and not word.isascii():
            warnings.warn(
                f"{self.file.name} is not UTF-8, so it was read as Windows-1252, which gives "
                f"{checks.shown(word)}. If that is wrong, {advice}",
                CaseWarning,
                stacklevel=2,
            )


def read_text(file: File, limit: int = limits.TEXT_FILE_BYTES, rows: int | None = None) -> Text:
    """Decode a file by its byte-order mark, else its stated encoding, else as UTF-8.

    A file with more than ``rows`` lines of content is refused before it is held in memory.
    """
    size = file.size(limit)
    try:
        with file.path.open("rb") as stream:
            head = stream.read(4096)
        known = _marked(head) or file.encoding or _wide(head)
        if rows is not None and size > 2 * rows:
            _count_rows(file, known or "latin-1", rows)
        data = file.path.read_bytes()
    except OSError as error:
        raise InputError(f"{file.name} cannot be read: {error.strerror}") from None
    except (LookupError, UnicodeError):
        raise InputError(f"encoding = {checks.shown(known)} does not fit {file.name}") from None
    content, assumed = _decode(file, data, known)
    content = content.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    content = content.rstrip("\x1a")  # the end-of-file mark of DOS tools
    if "\0" in content:
        kind = "a workbook or an archive" if data.startswith(b"PK") else "binary"
        line = content.count("\n", 0, content.index("\0")) + 1
        raise InputError(f"{file.name} is {kind}, not text (NUL on line {line}). Save it as text")
    return Text(file, content, assumed)


def opening(file: File) -> tuple[bytes, str]:
    """A file's first bytes, and what they would be as text."""
    file.size(limits.MODEL_FILE_BYTES)
    try:
        with file.path.open("rb") as stream:
            head = stream.read(8192)
    except OSError as error:
        raise InputError(f"{file.name} cannot be read: {error.strerror}") from None
    return head, head.decode(_marked(head) or _wide(head) or "utf-8", "replace")


def _marked(head: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def _wide(head: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero that goes with each ASCII character."""
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > 0.3 * len(head) and head[low::2].count(0) < 0.02 * len(head):
            return name
    return None


def _decode(file: File, data: bytes, encoding: str | None) -> tuple[str, bool]:
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding is None:
            # Byte by byte, so that one stray byte does not garble a UTF-8 file.
            return data.decode("utf-8", "surrogateescape").translate(_WINDOWS), True
        line = data.count(b"\n", 0, error.start) + 1
        raise file.error(line, f"this is not valid {encoding} ({error.reason})") from None
    except (LookupError, ValueError):
        advice = 'Name a code page, such as "cp1252" or "shift_jis"'
        raise InputError(f"encoding = {checks.shown(encoding)} is not known. {advice}") from None


def _count_rows(file: File, encoding: str, limit: int) -> None:
    count, lines = -100, 0  # room for a title and a header
    with file.path.open(encoding=encoding, errors="replace") as stream:
        while chunk := stream.read(_CHUNK):
            count += sum(1 for line in chunk.split("\n") if line.strip(" \t,;")) - 1
            lines += chunk.count("\n")
            if len(chunk) == _CHUNK and "\n" not in chunk:
                raise file.error(lines + 1, "it is far too long. A table has one row per point")
            if count > limit or lines > 4 * limit:
                raise InputError(f"{file.name} has more than the limit of {limit:,} rows")
