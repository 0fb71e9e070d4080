"""Output files that appear together, whole, and in nobody's place."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpu_elastic.errors import InputError, RunError


class Stage:
    """Drafts in a hidden folder beside their targets. ``source`` is never replaced."""

    def __init__(self, folder: Path, overwrite: bool, source: Path | None) -> None:
        self.folder, self.overwrite, self.source = folder, overwrite, source
        self.drafts: dict[Path, Path] = {}

    def claim(self, target: Path) -> Path:
        """Check that a file may be written, and return where to write it meanwhile."""
        self.check(target)
        self.drafts[target] = self.folder / str(len(self.drafts))
        return self.drafts[target]

    def publish(self) -> None:
        """The last claimed goes first, so that an entry point appears after what it refers to."""
        for target in self.drafts:
            self.check(target)
        for target, draft in reversed(self.drafts.items()):
            target.parent.mkdir(exist_ok=True)
            draft.replace(target)

    def check(self, target: Path) -> None:
        try:
            if os.path.lexists(target.parent) and not target.parent.is_dir():
                raise InputError(f"{target.parent} is a file, but a folder of that name is needed")
            if not (target.is_symlink() or target.exists()):
                return
            if target.exists() and not target.is_file():
                raise InputError(f"{target} is a folder or a device: name a file")
            if self.source and target.exists() and target.samefile(self.source):
                raise InputError(f"{target} is the result itself: name another file")
        except OSError as error:
            raise InputError(f"{target} cannot be written: {error.strerror}") from None
        if not self.overwrite:
            raise InputError(f"{target} exists. Choose another name, or pass --overwrite")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{target} is write-protected")


@contextmanager
def staged(path: Path, overwrite: bool, source: Path | None) -> Iterator[Stage]:
    """Publish what is claimed inside, or nothing if that fails. ``path`` is a file or a folder."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {path.parent}")
        place = path if path.is_dir() else path.parent
        folder = Path(tempfile.mkdtemp(".part", ".gpu-elastic-", place))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    try:
        stage = Stage(folder, overwrite, source)
        yield stage
        stage.publish()
    except OSError as error:
        raise RunError(f"{path} could not be written: {error.strerror or error}") from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)
