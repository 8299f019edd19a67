"""Kills, full disks, live readers, second runs and bad files."""

import errno
import fcntl
import os
import random
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest

from ahtbd_hpc.core.events import BranchStarted
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.results import ResultError, read_result
from ahtbd_hpc.results.display.tables import summary, table
from ahtbd_hpc.results.errors import StorageError
from ahtbd_hpc.results.hdf5 import lock
from ahtbd_hpc.results.hdf5.snapshot import read_snapshot
from ahtbd_hpc.results.hdf5.writer import ResultWriter
from tests.results.fakes import DESCRIPTION, FakeSystem, checkpoint, flat, grid, point, write
from tests.support import ROOT

SYSTEM = FakeSystem(spaces={"u": grid(40, 30)})


def opened(path, mode="resume"):
    writer = ResultWriter(path, SYSTEM, DESCRIPTION, Work(), mode=mode)
    writer.add(BranchStarted(1))
    return writer


def advance(writer):
    step = writer.saved_points
    writer.add(point(SYSTEM, step))
    writer.add(checkpoint(SYSTEM, step))
    writer.commit()


def whole_points(path):
    """How many points plain h5py finds, after checking that everything in the file is of one checkpoint."""
    with h5py.File(path, "r") as file:
        count = len(file["points"])
        expected = [SYSTEM.stored(step, point(SYSTEM, step).parameter) for step in range(count)]
        np.testing.assert_array_equal(file["solutions"][()], expected)
        np.testing.assert_array_equal(file["resume/cursor_vectors"][0], SYSTEM.stored(99 + count, 0))
        assert len(file["measures"]) == len(file["eigenvalues"]) == count
    return count


def refuse(code):
    def call(*arguments):
        raise OSError(code, os.strerror(code))

    return call


def test_the_file_is_whole_before_every_call_that_changes_the_disk(tmp_path, monkeypatch):
    path, copy, states = tmp_path / "r.h5", tmp_path / "copy.h5", {}

    def watched(real):
        def call(*arguments):
            if path.exists():
                states[path.read_bytes()] = writer.saved_points
            return real(*arguments)

        return call

    with opened(path) as writer:
        for name in ("pwrite", "ftruncate", "fsync", "link", "replace", "unlink"):
            monkeypatch.setattr(os, name, watched(getattr(os, name)))
        for _ in range(6):
            advance(writer)
    assert len(states) == 6, "the file changes once for each commit"
    for content, reported in states.items():
        copy.write_bytes(content)
        assert whole_points(copy) >= reported


def test_real_kills_lose_nothing_and_live_reads_are_whole(tmp_path):
    path, chance = tmp_path / "r.h5", random.Random(5)
    script = (
        "import sys; from tests.results.hdf5.test_safety import advance, opened; writer = opened(sys.argv[1])\n"
        "while True: advance(writer); print(writer.saved_points, flush=True)"
    )
    for _ in range(3):
        with subprocess.Popen([sys.executable, "-c", script, path], cwd=ROOT, stdout=subprocess.PIPE) as child:
            try:
                reported = [child.stdout.readline()]
                for _ in range(10):
                    branch = read_result(path).branch(1)
                    expected = SYSTEM.stored(len(branch) - 1, branch.parameter[-1])
                    np.testing.assert_array_equal(flat(branch.solution(-1)), expected)
                time.sleep(0.05 * chance.random())
            finally:
                child.send_signal(signal.SIGKILL)
            reported += child.stdout.read().split()
        assert whole_points(path) >= int(reported[-1])
    with opened(path) as writer:
        advance(writer)
    assert os.listdir(tmp_path) == ["r.h5"], "the leftovers are gone"


@pytest.mark.parametrize(
    "call, allowed", [*(("pwrite", count) for count in (0, 3, 9, 14)), ("fsync", 0), ("replace", 0)]
)
def test_a_full_disk_damages_nothing(tmp_path, monkeypatch, call, allowed):
    path = tmp_path / "r.h5"
    with opened(path) as writer:
        advance(writer)
        advance(writer)
        calls = iter([getattr(os, call)] * allowed)
        with monkeypatch.context() as patch:
            patch.setattr(os, call, lambda *arguments: next(calls, refuse(errno.ENOSPC))(*arguments))
            with pytest.raises(StorageError, match="r.h5: cannot write: the disk is full"):
                advance(writer)
        with pytest.raises(StorageError, match="nothing more can be saved"):
            writer.commit()
    assert (whole_points(path), writer.saved_points, os.listdir(tmp_path)) == (2, 2, ["r.h5"])
    with opened(path) as writer:
        advance(writer)
    assert whole_points(path) == 3


def test_short_reads_are_completed(tmp_path, monkeypatch):
    """Linux cuts a read at 2 GiB. Here the same happens at 1,000 bytes."""
    path, preadv, asked = tmp_path / "r.h5", os.preadv, []

    def short(descriptor, buffers, offset):
        asked.append(len(buffers[0]))
        return preadv(descriptor, [buffers[0][:1000]], offset)

    monkeypatch.setattr(os, "preadv", short)
    for step in range(3):
        with opened(path) as writer:
            if step:
                np.testing.assert_array_equal(writer.memory.cursor.load()[0], SYSTEM.vector(99 + step))
            advance(writer)
    assert whole_points(path) == 3
    asked.clear()
    np.testing.assert_array_equal(flat(read_result(path).branch(1).solution(2)), SYSTEM.stored(2, 0.75))
    assert max(asked) >= 8 * SYSTEM.total


def test_unusable_places_are_refused(tmp_path, monkeypatch):
    with pytest.raises(ResultError, match="a folder"):
        opened(tmp_path, "overwrite")
    monkeypatch.setattr(os, "open", refuse(errno.EACCES))  # root may write anywhere
    with pytest.raises(StorageError, match="no permission"):
        opened(tmp_path / "r.h5")


def test_an_open_reader_and_a_hard_link_keep_their_checkpoint(tmp_path):
    path = tmp_path / "r.h5"
    with opened(path) as writer:
        advance(writer)
        with h5py.File(path, "r", locking=True) as reader:
            advance(writer)
            os.link(path, tmp_path / "kept.h5")
            for _ in range(3):
                advance(writer)
            assert len(reader["points"]) == 1
    assert (whole_points(tmp_path / "kept.h5"), whole_points(path)) == (2, 5)


def test_a_second_run_is_refused_even_through_a_link(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "GRACE_SECONDS", 0)
    (tmp_path / "link.h5").symlink_to("r.h5")
    with opened(tmp_path / "link.h5") as writer:
        advance(writer)
        with pytest.raises(ResultError, match=f"another run is writing this file .process {os.getpid()}"):
            opened(tmp_path / "r.h5", "overwrite")
        advance(writer)
    assert whole_points(tmp_path / "r.h5") == 2 and (tmp_path / "link.h5").is_symlink()


def test_without_locks_readers_try_again_and_one_of_two_runs_stops(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", refuse(errno.ENOSYS))
    path = tmp_path / "r.h5"
    with opened(path) as first:
        advance(first)

        def overtaken(file):
            while first.saved_points < 4:
                time.sleep(0.01)  # longer than a tick of the file system's clock
                advance(first)
            return len(file["points"])

        assert read_snapshot(path, overtaken) == 4
        with opened(path) as second:
            advance(second)
            with pytest.raises(ResultError, match="another run or program has replaced"):
                advance(first)
            advance(second)
    assert whole_points(path) == 6


def test_without_hard_links_and_after_the_file_is_moved_away(tmp_path, monkeypatch):
    path = tmp_path / "r.h5"
    with opened(path) as writer:
        advance(writer)
        path.rename(tmp_path / "moved.h5")
        advance(writer)
        monkeypatch.setattr(os, "link", refuse(errno.EPERM))
        for _ in range(3):
            advance(writer)
    assert (whole_points(tmp_path / "moved.h5"), whole_points(path)) == (1, 5)


def spoil(path, how):
    if how in ("half", "empty", "text"):
        return path.write_bytes({"half": path.read_bytes()[:20000], "empty": b"", "text": b"title = 1"}[how])
    with h5py.File(path, "r+") as file:
        del file["measures"]
        if how == "foreign":
            del file.attrs["format"]
        elif how == "newer":
            file.attrs["format_version"] = 3
        elif how == "link":
            file["measures"] = h5py.ExternalLink("other.h5", "measures")
        elif how == "external":
            file.create_dataset("measures", (9, 2), float, external=[("other.bin", 0, 144)])
        elif how == "huge":
            file.create_dataset("measures", (10**9, 10**3), float, chunks=(1, 1))


@pytest.mark.parametrize(
    "how, cause",
    {
        "half": "is truncated",
        "empty": "is truncated",
        "text": "not HDF5",
        "foreign": "not a result of ahtbd",
        "newer": "version 3, newer than 2",
        "missing": "/measures is missing",
        "link": "is a link",
        "external": "refers to another file",
        "huge": "claims far more data",
    }.items(),
)
def test_a_bad_file_is_explained_and_left_alone(tmp_path, how, cause):
    spoil(path := write(tmp_path / "r.h5"), how)
    before = path.read_bytes()
    for use in (read_result, opened):
        with pytest.raises(ResultError, match=f"r.h5: .*{cause}"):
            use(path)
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["r.h5"]


def test_a_mesh_name_cannot_leave_its_folder(tmp_path):
    with h5py.File(path := write(tmp_path / "r.h5"), "r+") as file:
        run = file["run"][()].replace(b'"mesh_file": null', b'"mesh_file": {"name": "../up.msh", "sha256": "0"}')
        del file["run"]
        file["run"], file["mesh_file"] = run, np.zeros(3, np.uint8)
    result = read_result(path)
    assert result.extract_mesh(tmp_path).parent == tmp_path
    assert summary(result)["complete"] and "LP1" in table(result)


def test_solutions_never_come_from_a_later_run(tmp_path):
    result = read_result(write(tmp_path / "r.h5"))
    write(tmp_path / "r.h5", mode="overwrite")
    with pytest.raises(ResultError, match="another run has replaced"):
        result.point("LP1").solution()
