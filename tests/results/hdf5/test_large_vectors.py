"""Vectors that the ranks write themselves, and the ways back to the first rank."""

import errno
import os
import shutil
from collections import Counter

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ahtbd_hpc.core.events import BranchStarted
from ahtbd_hpc.core.spaces import Piece, PlainSpace
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.results import ResultError
from ahtbd_hpc.results.errors import StorageError
from ahtbd_hpc.results.hdf5 import parallel_io, root_io, vector_layout
from ahtbd_hpc.results.hdf5.slabs import BLOCK_VALUES
from ahtbd_hpc.results.hdf5.writer import ResultWriter
from tests.results.fakes import DESCRIPTION, FakeSystem, checkpoint, point

SIZE = 2 * BLOCK_VALUES + 1001  # three slabs on three ranks, the last one short


def large_system(comm):
    return FakeSystem(comm, {"u": PlainSpace(SIZE)})


def opened(path, system):
    writer = ResultWriter(path, system, DESCRIPTION, Work(), mode="resume", store="all")
    writer.add(BranchStarted(1))
    return writer


def advance(writer, system):
    writer.add(point(system, writer.saved_points))
    writer.add(checkpoint(system, writer.saved_points))
    writer.commit()


def whole_points(path, system):
    """How many points plain h5py finds, after checking that every vector is of that checkpoint."""
    with h5py.File(path, "r", locking=False) as file:
        count = len(file["points"])
        for step in range(count):
            assert np.array_equal(file["solutions"][step], system.stored(step, point(system, step).parameter))
        assert np.array_equal(file["resume/cursor_vectors"][1], system.stored(199 + count, 0))
    return count


def count_bytes(monkeypatch):
    written, pwrite = [0], os.pwrite

    def counted(descriptor, data, offset):
        written[0] += len(data)
        return pwrite(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", counted)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    return written


@pytest.mark.parallel(1, 3)
def test_each_rank_writes_its_share_and_the_visible_file_is_always_whole(comm, tmp_path, monkeypatch):
    monkeypatch.setattr(vector_layout, "LARGE_CHUNK_VALUES", 400_000)  # so that a slab crosses a chunk
    path, system, written = tmp_path / "r.h5", large_system(comm), count_bytes(monkeypatch)
    with opened(path, system) as writer:
        for step in range(4):
            written[0] = 0
            writer.add(point(system, step))
            writer.add(checkpoint(system, step))
            if step and comm.rank == 0:
                assert whole_points(path, system) == step
            writer.commit()
        # A new solution, the copy of the one before, and two vectors of the cursor, which are never copied.
        assert written[0] < 4 * 8 * (SIZE if comm.size == 1 else BLOCK_VALUES) + 100_000
        assert comm.allreduce(written[0]) >= 4 * 8 * SIZE
        writer.commit()  # with no new cursor, the old one is copied
    assert whole_points(path, system) == 4
    with opened(path, system) as writer:
        assert np.array_equal(writer.memory.cursor.load()[0], system.vector(103))
        advance(writer, system)
    assert whole_points(path, system) == 5


@pytest.mark.parallel(2)
@pytest.mark.parametrize("cause", ["unshared folder", "unseen writes", "switch", "older layout"])
def test_the_first_rank_writes_all_where_the_others_cannot(comm, tmp_path, monkeypatch, cause):
    path, system, written = tmp_path / "r.h5", large_system(comm), count_bytes(monkeypatch)
    if cause == "switch":
        monkeypatch.setenv(parallel_io.SWITCH, "0")
    elif cause == "older layout":
        monkeypatch.setattr(vector_layout, "BLOCK_VALUES", 10**9)
        monkeypatch.setattr("ahtbd_hpc.results.hdf5.writer.is_large", lambda size: True)
    elif comm.rank:
        elsewhere, real = tmp_path / "elsewhere", os.open
        if cause == "unseen writes":
            elsewhere.touch()
        monkeypatch.setattr(os, "open", lambda name, flags: real(elsewhere, flags))
    with opened(path, system) as writer:
        for _ in range(3):
            advance(writer, system)
    monkeypatch.undo()
    assert whole_points(path, system) == 3 and (comm.rank == 0 or written[0] <= 8)


@pytest.mark.parallel(2)
@pytest.mark.parametrize("call", ["pwrite", "fsync"])
def test_a_full_disk_on_one_rank_stops_all_and_damages_nothing(comm, tmp_path, monkeypatch, call):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "full")

    path, system = tmp_path / "r.h5", large_system(comm)
    with opened(path, system) as writer:
        advance(writer, system)
        if comm.rank:
            monkeypatch.setattr(os, call, refuse)
        with pytest.raises(StorageError, match="the disk is full. What was saved before is intact"):
            advance(writer, system)
        monkeypatch.undo()
        with pytest.raises(StorageError, match="nothing more can be saved"):
            writer.commit()
    assert whole_points(path, system) == 1


@pytest.mark.parallel(2)
def test_a_hard_link_keeps_its_checkpoint_and_the_file_may_be_moved(comm, tmp_path, monkeypatch):
    path, system, _ = tmp_path / "r.h5", large_system(comm), count_bytes(monkeypatch)
    with opened(path, system) as writer:
        for step, change in enumerate((os.link, shutil.move, None, None)):
            advance(writer, system)
            if change and comm.rank == 0:
                change(path, tmp_path / f"{step}.h5")
    assert [whole_points(tmp_path / name, system) for name in ("0.h5", "1.h5", "r.h5")] == [1, 2, 4]


class Counting:
    """A communicator that counts its calls."""

    def __init__(self, comm):
        self.comm, self.rank, self.size, self.calls = comm, comm.rank, comm.size, Counter()

    def __getattr__(self, name):
        self.calls[name] += 1
        return getattr(self.comm, name)


@pytest.mark.parallel(2, 3)
def test_a_vector_takes_the_same_few_collectives_on_any_ranks(comm, tmp_path):
    system = large_system(counting := Counting(comm))
    with opened(tmp_path / "r.h5", system) as writer:
        writer.add(point(system, 0))
        counting.calls.clear()
        writer.add(point(system, 1))
    assert counting.calls == {"Alltoall": 1, "Alltoallv": 2, "Ibcast": 1, "Bcast": 1, "allreduce": 1}


@pytest.mark.parallel(3)
def test_the_first_rank_takes_a_block_at_a_time_and_shares_its_errors(comm):
    index, blocks = np.arange(comm.rank, SIZE, comm.size), []
    root_io.gather_rows(comm, Piece(index, index * 1.0, SIZE), lambda start, rows: blocks.append((start, rows[-1])))
    assert comm.bcast(blocks) == [
        (start, min(start + BLOCK_VALUES, SIZE) - 1) for start in range(0, SIZE, BLOCK_VALUES)
    ]

    def refuse(*arguments):
        raise ResultError("no")

    with pytest.raises(ResultError):
        root_io.gather_rows(comm, Piece(index, index * 1.0, SIZE), refuse)
    with pytest.raises(ResultError):
        root_io.scatter_vector(comm, index, SIZE, refuse)
    assert np.array_equal(root_io.scatter_vector(comm, index, SIZE, np.arange), index)


@given(st.integers(1, 9), st.integers(0, 40), st.integers(0, 40))
def test_the_pieces_of_an_extent_cover_its_entries_once(width, start, length):
    offsets = tuple(1000 * chunk**2 for chunk in range(81))
    pieces = vector_layout.Extent(width, offsets).pieces(range(start, start + length))
    found = [offset + 8 * k for offset, low, high in pieces for k in range(high - low)]
    assert found == [offsets[entry // width] + 8 * (entry % width) for entry in range(start, start + length)]
