"""Where a result goes, and the rules that keep existing output safe."""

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
    """The path of a run's result, and what the run may do with any output that is already there.

    The root rank calls `inspect` before the set-up, `claim` before the time loop, and `publish`
    after it.

    Attributes:
        path: the name of the result.
        resume: whether to continue from a checkpoint, and to keep a complete result.
        overwrite: whether the new result may replace an existing one.
    """

    path: Path
    resume: bool = False
    overwrite: bool = False
    _inspected_stamps: list[object] = field(default_factory=list, init=False)

    @property
    def checkpoint(self) -> Path:
        """The name of the result's checkpoint."""
        return _checkpoint_of(self.path)

    def inspect(self, case: Case) -> ExistingOutput | None:
        """Return the output to resume, if any.

        Raises:
            InputError: if the path cannot be written, if output would be replaced unasked, or
                if the output to resume belongs to another case.
        """
        try:
            self._check_writable()
        except OSError as error:
            raise InputError(f"{self.path} cannot be written: {error.strerror}") from None
        self._inspected_stamps = self._stamps()
        if self.resume:
            existing = self.existing_output()
            if existing:
                fingerprint.compare_case(existing.path, existing.fingerprint, case)
            return existing
        if not self.overwrite:
            if self.checkpoint.exists():
                raise InputError(
                    f"{self.checkpoint} holds an unfinished run. Continue it with --resume, "
                    "or start again with --overwrite"
                )
            if self.path.exists():
                raise InputError(f"{self.path} exists. Choose another name, or pass --overwrite")
        return None

    def existing_output(self) -> ExistingOutput | None:
        """Return the output that is here, whatever its case.

        A complete result comes before a checkpoint, unless the checkpoint's run is to replace it.
        """
        if not self.checkpoint.exists():
            return ExistingOutput.from_result(self.path) if self.path.exists() else None
        state = checkpoint.inspect(self.checkpoint)
        if self.path.exists() and not (state.overwrite or self.overwrite):
            result = ExistingOutput.from_result(self.path)
            if result.complete:
                return result
        return ExistingOutput.from_checkpoint(self.checkpoint, state)

    def claim(self) -> incremental_copy.TrackedDraft:
        """Open the draft of the result, whose lock keeps other runs away from here on."""
        draft = incremental_copy.TrackedDraft(self.path)
        if self._stamps() != self._inspected_stamps:
            draft.discard()
            raise InputError(
                f"{self.path} or its checkpoint was written by another run while this one was "
                "setting up. Nothing was changed: start it again"
            )
        # A run that was killed may have left these.
        _remove(storage.draft_path(self.checkpoint), incremental_copy.spare_path(self.checkpoint))
        return draft

    def publish(self, draft: storage.Draft, complete: bool, overwrite: bool) -> Path:
        """Give the draft the result's name, or else one beside it, and return that name.

        Any draft may replace a partial result. Only a complete one may ``overwrite`` another file.

        Raises:
            RunError: if a complete result had to take another name.
        """
        path = self.path
        obstacle = ""
        if (complete and overwrite) or not path.exists() or _is_partial(path):
            try:
                draft.publish()
            except storage.RenameError as error:
                obstacle = str(error)
        else:
            obstacle = f"{path} appeared during the run, and was left as it is"
        if obstacle:
            path = self._fallback_path("new" if complete else "partial")
            draft.publish(path)
        if complete:
            _remove(self.checkpoint, self._fallback_path("partial"))
            if obstacle:
                raise RunError(f"{obstacle}. The complete result is in {path}")
        return path

    def _fallback_path(self, label: str) -> Path:
        """Return the first of out.LABEL.h5, out.LABEL2.h5, ... that is free or holds a leftover."""
        numbers = itertools.chain([""], itertools.count(2))
        paths = (self.path.with_stem(f"{self.path.stem}.{label}{k}") for k in numbers)
        return next(path for path in paths if not path.exists() or _is_leftover(path))

    def _stamps(self) -> list[object]:
        return [storage.stamp(self.path), storage.stamp(self.checkpoint)]

    def _check_writable(self) -> None:
        """Refuse, before any work is done, a path that the result could not be given at the end."""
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


def _checkpoint_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.checkpoint")


def _is_leftover(path: Path) -> bool:
    """Return whether a file is a partial result that no run with this output could resume."""
    return _is_partial(path) and not _checkpoint_of(path).exists()


def _is_partial(path: Path) -> bool:
    try:
        with storage.opened(path, "result") as file:
            return not file.attrs["complete"]
    except InputError:
        return False
