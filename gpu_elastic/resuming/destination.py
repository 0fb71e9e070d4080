"""Where a result goes, and the rules that keep earlier work safe."""

import itertools
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from gpu_elastic.errors import InputError, RunError
from gpu_elastic.model.case import Case
from gpu_elastic.results import storage
from gpu_elastic.resuming import checkpoint, fingerprint, incremental_copy
from gpu_elastic.resuming.existing_output import ExistingOutput


@dataclass
class Destination:
    """Call `inspect`, then `claim`, then `publish`."""

    path: Path
    resume: bool = False
    overwrite: bool = False
    _seen: list[object] = field(default_factory=list, init=False)

    @property
    def checkpoint(self) -> Path:
        return _checkpoint(self.path)

    def inspect(self, case: Case) -> ExistingOutput | None:
        """The work to resume, if any. Refuses to displace work, or to resume another case's."""
        try:
            self._check_place()
        except OSError as error:
            raise InputError(f"{self.path} cannot be written: {error.strerror}") from None
        self._seen = self._stamps()
        if not self.resume:
            if self.checkpoint.exists() and not self.overwrite:
                raise InputError(
                    f"{self.checkpoint} holds an unfinished run. Continue it with --resume, "
                    "or start again with --overwrite"
                )
            if self.path.exists() and not self.overwrite:
                raise InputError(f"{self.path} exists. Choose another name, or pass --overwrite")
            return None
        earlier = self.earlier()
        if earlier:
            fingerprint.compare_case(earlier.path, earlier.fingerprint, case)
        return earlier

    def claim(self) -> incremental_copy.Watched:
        """The draft of the result, whose lock keeps other runs away from here on."""
        draft = incremental_copy.Watched(self.path)
        if self._stamps() != self._seen:
            draft.discard()
            raise InputError(
                f"{self.path} or its checkpoint was written by another run while this one was "
                "setting up. Nothing was changed: start it again"
            )
        _remove(
            storage.draft_path(self.checkpoint), incremental_copy.spare(self.checkpoint)
        )  # of a killed run
        return draft

    def publish(self, draft: storage.Draft, complete: bool, overwrite: bool) -> Path:
        """Only a complete result may ``overwrite`` anything but a partial one."""
        path, obstacle = self.path, ""
        if not ((complete and overwrite) or not path.exists() or _is_partial(path)):
            obstacle = f"{path} appeared during the run, and was left as it is"
        else:
            try:
                draft.publish()
            except storage.RenameError as error:
                obstacle = str(error)
        if obstacle:
            path = self._beside("new" if complete else "partial")
            draft.publish(path)
        if complete:
            _remove(self.checkpoint, self._beside("partial"))
            if obstacle:
                raise RunError(f"{obstacle}. The complete result is in {path}")
        return path

    def _beside(self, label: str) -> Path:
        """A name like out.LABEL.h5 that is free, or holds only a leftover."""
        labels = itertools.chain([label], (f"{label}{k}" for k in itertools.count(2)))
        paths = (self.path.with_stem(f"{self.path.stem}.{word}") for word in labels)
        return next(path for path in paths if not path.exists() or _is_leftover(path))

    def _stamps(self) -> list[object]:
        return [storage.stamp(self.path), storage.stamp(self.checkpoint)]

    def earlier(self) -> ExistingOutput | None:
        """The work that is here, whatever its case."""
        saved = checkpoint.inspect(self.checkpoint) if self.checkpoint.exists() else None
        if self.path.exists() and not (saved and (saved.overwrite or self.overwrite)):
            found = ExistingOutput.result(self.path)
            if found.complete or not saved:
                return found
        return ExistingOutput.checkpoint(self.checkpoint, saved) if saved else None

    def _check_place(self) -> None:
        if not self.path.parent.is_dir():
            raise InputError(
                f"{self.path} cannot be written: there is no folder {self.path.parent}"
            )
        with suppress(FileNotFoundError):
            storage.draft_path(self.checkpoint).stat()  # fails if the name is too long
        if not self.path.exists():
            return
        if not self.path.is_file():
            raise InputError(f"{self.path} is a folder or a device: name a file for the result")
        if self.overwrite or (self.resume and self.checkpoint.exists()):
            if not os.access(self.path, os.W_OK):
                raise InputError(f"{self.path} is write-protected")
            with self.path.open("r+b") as file:
                if not storage.lock(file.fileno()):
                    raise InputError(
                        f"{self.path} is open in another program, such as a viewer. "
                        "Close it there, or choose another name"
                    )


def _remove(*paths: Path) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def _checkpoint(path: Path) -> Path:
    return path.with_name(path.name + ".checkpoint")


def _is_leftover(path: Path) -> bool:
    """Whether it is a partial result, and not that of a run which has this name as its output."""
    return _is_partial(path) and not _checkpoint(path).exists()


def _is_partial(path: Path) -> bool:
    try:
        with storage.opened(path, "result") as file:
            return not file.attrs["complete"]
    except InputError:
        return False
