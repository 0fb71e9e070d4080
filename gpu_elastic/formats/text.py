"""Opening users' files, and the one place where their bytes become text."""

import codecs
import difflib
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gpu_elastic import checks, limits
from gpu_elastic.errors import InputError, warn

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# From the surrogate that stands for an undecodable byte to that byte's character in Windows-1252.
_WINDOWS_1252 = dict(enumerate(bytes(range(128, 256)).decode("cp1252", "replace"), 0xDC80))
_CHUNK = 2**20


@dataclass(frozen=True)
class File:
    """An input file.

    Attributes:
        path: where it is.
        name: how the case spells it, which is also how messages name it.
        encoding: the text encoding that the case states, if any.
    """

    path: Path
    name: str
    encoding: str | None = None

    def size(self, limit: int) -> int:
        """Return the size in bytes. Refuse a file that is missing, empty or over ``limit``."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            raise InputError(f"{self.name} does not exist{self._missing_hint()}") from None
        except (OSError, ValueError) as error:
            raise InputError(f"{self.name} cannot be read: {error}") from None
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device could be read for ever
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{self.name} is {kind}, not a file")
        if status.st_size == 0:
            raise InputError(f"{self.name} is empty")
        limits.enforce(f"the size of {self.name} in bytes", status.st_size, limit)
        return status.st_size

    def signature(self) -> tuple[int, int, int] | None:
        """Return the inode, size and modification time, or None if there is no such file."""
        try:
            status = self.path.stat()
        except (OSError, ValueError):
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Turn a library's failure to read this file as ``kind`` into an `InputError`."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # the libraries' exceptions share no narrower base
            raise InputError(
                f"{self.name} cannot be read as {kind}; it may be truncated or of another "
                f"format ({str(error).strip() or type(error).__name__})"
            ) from None

    def error(self, line: int, message: str) -> InputError:
        """Return an error that names this file and one of its lines, counted from 1."""
        return InputError(f"{self.name}, line {line}: {message}")

    def _missing_hint(self) -> str:
        """Say which folder was searched, and suggest a similar name in it."""
        folder = self.path.parent
        hint = f" (looked in {folder.absolute()})"
        try:
            names = {entry.name.lower(): entry.name for entry in folder.iterdir()}
        except OSError:
            return hint
        nearest = difflib.get_close_matches(self.path.name.lower(), names, n=1, cutoff=0.8)
        return f"{hint}. Did you mean '{names[nearest[0]]}'?" if nearest else hint


@dataclass(frozen=True)
class Text:
    """The decoded content of a text file.

    Attributes:
        file: the file that it came from.
        content: the text, with "\\n" line ends.
        encoding_guessed: whether the file is not UTF-8 and was taken for Windows-1252.
    """

    file: File
    content: str
    encoding_guessed: bool

    def warn_of_encoding(self, words: Iterable[str], advice: str) -> None:
        """Warn of the first of ``words`` that depends on a guessed encoding."""
        if not self.encoding_guessed:
            return
        for word in words:
            if not word.isascii():
                warn(
                    f"{self.file.name} is not UTF-8, so it was read as Windows-1252, which gives "
                    f"{checks.shown(word)}. If that is wrong, {advice}"
                )
                return


def read_text(file: File, limit: int = limits.TEXT_FILE_BYTES, rows: int | None = None) -> Text:
    """Decode a file by its byte-order mark, else its stated encoding, else as UTF-8.

    A file of more than ``limit`` bytes or ``rows`` lines of content is refused before it is loaded.
    """
    size = file.size(limit)
    head = _read_head(file, 4096)
    encoding = _marked_encoding(head) or file.encoding or _unmarked_utf16(head)
    try:
        if rows is not None and size > 2 * rows:
            _check_row_count(file, encoding or "latin-1", rows)
        data = file.path.read_bytes()
    except OSError as error:
        raise InputError(f"{file.name} cannot be read: {error.strerror}") from None
    except (LookupError, UnicodeError):
        raise InputError(f"encoding = {checks.shown(encoding)} does not fit {file.name}") from None
    content, guessed = _decode(file, data, encoding)
    content = content.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    content = content.rstrip("\x1a")  # the end-of-file mark of DOS tools
    if "\0" in content:
        kind = "a workbook or an archive" if data.startswith(b"PK") else "binary"
        line = content.count("\n", 0, content.index("\0")) + 1
        raise InputError(f"{file.name} is {kind}, not text (NUL on line {line}). Save it as text")
    return Text(file, content, guessed)


def read_head(file: File) -> tuple[bytes, str]:
    """Return a file's first bytes, and the same decoded as text."""
    file.size(limits.MODEL_FILE_BYTES)
    head = _read_head(file, 8192)
    encoding = _marked_encoding(head) or _unmarked_utf16(head) or "utf-8"
    return head, head.decode(encoding, "replace")


def _read_head(file: File, size: int) -> bytes:
    try:
        with file.path.open("rb") as stream:
            return stream.read(size)
    except OSError as error:
        raise InputError(f"{file.name} cannot be read: {error.strerror}") from None


def _marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares, if there is one."""
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)


def _unmarked_utf16(head: bytes) -> str | None:
    """Recognise UTF-16 without a mark by the zero byte that goes with each ASCII character."""
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > 0.3 * len(head) and head[low::2].count(0) < 0.02 * len(head):
            return name
    return None


def _decode(file: File, data: bytes, encoding: str | None) -> tuple[str, bool]:
    """Return the text, and whether its encoding had to be guessed."""
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding is None:
            # Byte by byte, so that one stray byte does not garble a UTF-8 file.
            return data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True
        line = data.count(b"\n", 0, error.start) + 1
        raise file.error(line, f"this is not valid {encoding} ({error.reason})") from None
    except (LookupError, ValueError):
        advice = 'Name a code page, such as "cp1252" or "shift_jis"'
        raise InputError(f"encoding = {checks.shown(encoding)} is not known. {advice}") from None


def _check_row_count(file: File, encoding: str, limit: int) -> None:
    """Refuse a file with too many rows or an endless line, reading it a chunk at a time."""
    rows = -100  # allows for a title and a header
    lines = 0
    with file.path.open(encoding=encoding, errors="replace") as stream:
        while chunk := stream.read(_CHUNK):
            rows += sum(1 for line in chunk.split("\n") if line.strip(" \t,;")) - 1
            lines += chunk.count("\n")
            if len(chunk) == _CHUNK and "\n" not in chunk:
                raise file.error(lines + 1, "it is far too long. A table has one row per point")
            if rows > limit or lines > 4 * limit:
                raise InputError(f"{file.name} has more than the limit of {limit:,} rows")
