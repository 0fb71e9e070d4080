"""Each checkpoint is whole, yet costs only what is new."""

import errno
import io
import os
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.results import storage
from gpu_elastic.resuming import incremental_copy
from gpu_elastic.resuming.incremental_copy import PAGE
from tests.cases import assert_same, shot
from tests.results.test_checkpoint import before_step, interrupt

OFTEN = ge.Checkpoint(every=1e-9)


def test_twice_the_length_writes_about_twice_the_bytes(tmp_path, monkeypatch):
    written = []

    def counting_write(draft, data, write=storage.Draft.write):
        written.append(write(draft, data))
        return written[-1]

    monkeypatch.setattr(storage.Draft, "write", counting_write)
    totals = []
    for end in (0.2, 0.4):
        case = shot(time=ge.Time(end=end), snapshots=ge.Snapshots(interval=0.01), checkpoint=OFTEN)
        ge.run(case, tmp_path / f"{end}.h5", backend="cpu")
        totals.append(sum(written))
        written.clear()
    assert 1.5 < totals[1] / totals[0] < 2.4


def test_copies_follow_any_writing_and_truncation(tmp_path):
    generator = np.random.default_rng(3)
    copies = [h5py.File(io.BytesIO(), "w") for _ in range(2)]
    with incremental_copy.TrackedDraft(tmp_path / "draft") as draft:
        for turn in range(60):
            for start, size in generator.integers(1, [20 * PAGE, 2 * PAGE], (2, 2)):
                draft.seek(start)
                draft.write(generator.bytes(size))
                if generator.random() < 0.2:
                    draft.truncate(int(generator.integers(1, 24 * PAGE)))
            if turn % 13 == 12:
                copies[turn % 2] = h5py.File(io.BytesIO(), "w")
            file = copies[turn % 2]
            assert draft.copy_to(file) == incremental_copy.checksum(file)
            assert b"".join(incremental_copy.read_result(file)) == draft.path.read_bytes()


@pytest.mark.parametrize("order", [6, 10])
def test_any_checkpoint_resumes_alone_and_none_grows(case, order, tmp_path):
    """Hard links are kept, as a backup would keep them: the run must not write through them."""
    case = replace(case, grid=replace(case.grid, order=order), snapshots=None)
    publish = incremental_copy.CheckpointFiles.publish
    sizes = []

    def publish_and_back_up(files, draft):
        publish(files, draft)
        sizes.append(files.target.stat().st_size)
        if len(sizes) in (4, 9):
            os.link(files.target, tmp_path / f"{len(sizes)}.h5.checkpoint")
            shutil.copy(files.target, tmp_path / f"{len(sizes)}.copy")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(incremental_copy.CheckpointFiles, "publish", publish_and_back_up)
        ge.run(replace(case, checkpoint=OFTEN), tmp_path / "whole.h5", backend="cpu")
    assert len(sizes) > 20
    assert max(sizes) < 2 * sizes[0]
    for k in (4, 9):
        kept = tmp_path / f"{k}.h5.checkpoint"
        assert kept.read_bytes() == (tmp_path / f"{k}.copy").read_bytes()
        assert_same(
            ge.run(case, kept.with_suffix(""), backend="cpu", resume=True).path,
            tmp_path / "whole.h5",
        )
    assert not list(tmp_path.glob("*.part")) + list(tmp_path.glob("*.checkpoint"))


def test_checkpoint_that_a_reader_holds_is_not_written_to(case, tmp_path):
    readers = []

    def read():
        readers.append((tmp_path / "out.h5.checkpoint").open("rb"))
        assert storage.lock(readers[0].fileno())
        readers.append(readers[0].read())

    with before_step(30, read):
        ge.run(replace(case, checkpoint=OFTEN), tmp_path / "out.h5", backend="cpu")
    with readers[0] as file:
        file.seek(0)
        assert file.read() == readers[1]


def test_without_hard_links_it_only_costs_more(case, tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    interrupt(replace(case, checkpoint=OFTEN), tmp_path / "out.h5", "cpu")
    assert caplog.text.count("copies the whole result") == 1
    ge.run(case, tmp_path / "out.h5", backend="cpu", resume=True)
    assert_same(tmp_path / "out.h5", ge.run(case, tmp_path / "whole.h5", backend="cpu").path)
