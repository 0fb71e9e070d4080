"""Writing a set of output files all or nothing, without replacing a file by accident."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpu_elastic.errors import InputError, RunError


class StagingArea:
    """A staging area: a hidden folder in which files are written before they are moved into place.

    Attributes:
        folder: the hidden folder, on the same file system as the targets.
        overwrite: whether existing files may be replaced.
        source: a file that is being read, and so is never replaced.
        drafts: the temporary path of each target, in the order of their claims.
    """

    def __init__(self, folder: Path, overwrite: bool, source: Path | None) -> None:
        self.folder = folder
        self.overwrite = overwrite
        self.source = source
        self.drafts: dict[Path, Path] = {}

    def claim(self, target: Path) -> Path:
        """Check that a file may be written, and return where to write it meanwhile."""
        self.check(target)
        draft = self.folder / str(len(self.drafts))
        self.drafts[target] = draft
        return draft

    def publish(self) -> None:
        """Move the drafts into place, last first, so that an index appears after what it lists."""
        for target in self.drafts:
            self.check(target)
        for target, draft in reversed(self.drafts.items()):
            target.parent.mkdir(exist_ok=True)
            draft.replace(target)

    def check(self, target: Path) -> None:
        """Raise `InputError` unless ``target`` may be created or replaced."""
        try:
            if os.path.lexists(target.parent) and not target.parent.is_dir():
                raise InputError(f"{target.parent} is a file, but a folder of that name is needed")
            exists = target.exists()  # false for a broken link
            if not (exists or target.is_symlink()):
                return
            if exists and not target.is_file():
                raise InputError(f"{target} is a folder or a device: name a file")
            if exists and self.source and target.samefile(self.source):
                raise InputError(f"{target} is the result itself: name another file")
        except OSError as error:
            raise InputError(f"{target} cannot be written: {error.strerror}") from None
        if not self.overwrite:
            raise InputError(f"{target} exists. Choose another name, or pass --overwrite")
        if exists and not os.access(target, os.W_OK):
            raise InputError(f"{target} is write-protected")


@contextmanager
def staged(path: Path, overwrite: bool, source: Path | None) -> Iterator[StagingArea]:
    """Yield a `StagingArea` for a file or a folder, and publish it unless an error is raised."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {path.parent}")
        parent = path if path.is_dir() else path.parent
        folder = Path(tempfile.mkdtemp(".part", ".gpu-elastic-", parent))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    try:
        stage = StagingArea(folder, overwrite, source)
        yield stage
        stage.publish()
    except OSError as error:
        raise RunError(f"{path} could not be written: {error.strerror or error}") from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)
