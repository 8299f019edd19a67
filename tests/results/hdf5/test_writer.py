import dataclasses
import itertools
import os

import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Checkpoint, Doubt, SpecialFound
from ahtbd_hpc.core.spaces import MeshSpace, Piece, PlainSpace
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.results import ResultError, read_result
from ahtbd_hpc.results.display.tables import summary
from ahtbd_hpc.results.hdf5.restart import read_special
from ahtbd_hpc.results.hdf5.store_policy import choose_storing, parse_store
from ahtbd_hpc.results.hdf5.writer import ResultWriter, file_digest
from tests.results.fakes import DESCRIPTION, SETTINGS, FakeSystem, checkpoint, flat, grid, parabola, point, write


@pytest.mark.parallel
def test_everything_comes_back(comm, tmp_path):
    system = FakeSystem(comm)
    result = read_result(write(tmp_path / "r.h5", system))
    assert (result.title, result.complete, result.unknowns) == ("A parabola", True, 20)
    assert (result.settings, result.parameters) == (DESCRIPTION.settings, DESCRIPTION.parameters)
    assert (result.problem_text, result.overrides) == (DESCRIPTION.problem_text, DESCRIPTION.overrides)
    assert result.versions["numpy"] == np.__version__ and result.work["steps"] == 9
    assert result.doubts == [Doubt("an eigenvalue did not converge", 1, 0.4375)]
    [branch] = result.branches
    assert (branch.end, branch.special, branch.certain.sum()) == ("range", {4: "LP1"}, 8)
    for step in range(9):
        event = point(system, step)
        assert (branch.parameter[step], branch.unstable[step]) == (event.parameter, event.unstable)
        assert branch.measures["twice"][step] == event.measures["twice"]
        np.testing.assert_array_equal(branch.eigenvalues[step], [*event.eigenvalues, np.nan][:4])
        np.testing.assert_array_equal(flat(branch.solution(step)), system.stored(step, event.parameter))
    fold = result.point("lp1")
    assert fold.solution()["u"].shape == (5, 4) and fold.details == {"kernel": 1}
    np.testing.assert_array_equal(flat(fold.modes()[0]), system.stored(-1, 0))
    solution, [mode] = read_special(result, "LP1", system.layout)
    np.testing.assert_array_equal([solution, mode], [system.vector(4), system.vector(-1)])


@pytest.mark.parallel
def test_resuming_on_other_ranks_gives_the_uninterrupted_result(comm, tmp_path):
    path, alone = tmp_path / "r.h5", FakeSystem()
    if comm.rank == 0:
        write(tmp_path / "whole.h5")
        with ResultWriter(path, alone, DESCRIPTION, Work(steps=6)) as writer:
            for event in itertools.takewhile(lambda event: not isinstance(event, Doubt), parabola(alone)):
                writer.add(event)
            writer.add(point(alone, 50))
            writer.add(BranchEnded(1, "failed"))
            writer.commit()
            assert writer.saved_points == 7
    comm.barrier()
    system, work = FakeSystem(comm), Work()
    with ResultWriter(path, system, DESCRIPTION, work, mode="resume") as writer:
        assert (work.steps, writer.previous.complete, writer.previous.branch(1).end) == (6, False, "open")
        [memo], cursor = writer.memory.memos, writer.memory.cursor
        assert (memo.data, cursor.data) == ({"at": "LP1", "far": np.inf}, {"step": 6})
        np.testing.assert_array_equal(cursor.load(), checkpoint(system, 6).cursor.vectors)
        for event in parabola(system, first=7):
            writer.add(event)
        writer.commit(complete=True)
        np.testing.assert_array_equal(memo.load(), [system.vector(-2)])
    resumed, whole = read_result(path), read_result(tmp_path / "whole.h5")
    assert summary(resumed) | {"work": 0} == summary(whole) | {"work": 0}
    np.testing.assert_array_equal(flat(resumed.branch(1).solution(-1)), flat(whole.branch(1).solution(-1)))


@pytest.mark.parallel
def test_a_rank_may_own_nothing(comm, tmp_path):
    system = FakeSystem(comm, {"x": PlainSpace()}, profile=np.array([3.0]))
    result = read_result(write(tmp_path / "r.h5", system))
    assert result.point("LP1").solution() == {"x": [4.0]}
    np.testing.assert_array_equal(read_special(result, "LP1", system.layout)[0], system.vector(4))


@pytest.mark.parallel
def test_a_mesh_and_its_file_are_embedded(comm, tmp_path):
    points, cells = np.random.default_rng(1).random((7, 2)), np.array([[0, 1, 2], [2, 3, 4], [4, 5, 6]])

    def dealt(array):
        index = np.arange(len(array))[::-1][comm.rank :: comm.size]
        return Piece(index, array[index], len(array))

    source = tmp_path / f"a disk {comm.rank}.msh"
    source.write_bytes(bytes(range(256)))
    space = MeshSpace("triangle", dealt(points), dealt(cells), {"quad": dealt(np.array([[0, 2, 4, 6]]))})
    description = dataclasses.replace(DESCRIPTION, mesh_file=source)
    result = read_result(write(tmp_path / "r.h5", FakeSystem(comm, {"u": space, "v": space}), description=description))
    assert result.spaces["u"] is result.spaces["v"]
    np.testing.assert_array_equal(result.spaces["u"].points[result.spaces["u"].cells], points[cells])
    assert {name: block.tolist() for name, block in result.spaces["u"].blocks.items()}["quad"] == [[0, 2, 4, 6]]
    (folder := tmp_path / str(comm.rank)).mkdir()
    assert result.extract_mesh(folder) == folder / "a disk 0.msh"
    assert result.mesh_digest == file_digest(folder / "a disk 0.msh") == file_digest(source)


def test_the_companions_of_a_mesh_file_are_embedded(tmp_path):
    (tmp_path / "data").mkdir()
    (mesh := tmp_path / "m.xdmf").write_text("see data/m.h5")
    (companion := tmp_path / "data/m.h5").write_text("nodes")
    description = dataclasses.replace(DESCRIPTION, mesh_file=mesh, mesh_companions=[companion])
    (folder := tmp_path / "elsewhere").mkdir()
    read_result(write(tmp_path / "r.h5", description=description)).extract_mesh(folder)
    assert (folder / "data/m.h5").read_text() == "nodes"
    companion.write_text("other nodes")
    with pytest.raises(ResultError, match="refers to has changed"):
        write(tmp_path / "r.h5", description=description, mode="resume")


@pytest.mark.parallel(2)
def test_errors_come_out_on_every_rank(comm, tmp_path):
    path = write(tmp_path / "r.h5", FakeSystem(comm))
    with pytest.raises(ResultError, match="exists"):
        write(path, FakeSystem(comm))
    comm.barrier()
    with pytest.raises(ResultError, match="cannot resume: it has 20 unknowns"):
        write(path, FakeSystem(comm, {"u": grid(3)}), mode="resume")
    with pytest.raises(ResultError, match="folder .* does not exist"):
        write(tmp_path / "nowhere" / "r.h5", FakeSystem(comm))


def test_large_vectors_cross_blocks_and_chunks(tmp_path):
    system = FakeSystem(spaces={"u": grid(601, 501)})
    result = read_result(write(tmp_path / "r.h5", system))
    assert result.branch(1).stored.nonzero()[0].tolist() == [0, 4, 7]
    np.testing.assert_array_equal(flat(result.branch(1).solution(7)), system.stored(7, 0.4375))
    np.testing.assert_array_equal(read_special(result, "LP1", system.layout)[0], system.vector(4))


@pytest.mark.parametrize("store, kept", [("all", range(9)), ("3", [0, 3, 4, 6]), ("special", [4]), ("none", [])])
def test_the_choice_of_stored_solutions(tmp_path, store, kept):
    result = read_result(write(tmp_path / "r.h5", store=store))
    assert result.branch(1).stored.nonzero()[0].tolist() == list(kept)
    if store == "none":
        with pytest.raises(ResultError, match="--store special"):
            result.point("LP1").solution()
    if store == "3":
        with pytest.raises(ResultError, match="nearest one is at point 6"):
            result.branch(1).solution(-1)


def test_the_default_thins_out_large_problems():
    assert [choose_storing("auto", size).every for size in (1, 50_000, 10**6)] == [1, 1, 20]
    for choice in ("0", "-1", "some", "1.5"):
        with pytest.raises(InputError, match="every n-th"):
            parse_store(choice)


def test_a_branch_reopens_and_tables_widen(tmp_path):
    system, path = FakeSystem(), write(tmp_path / "r.h5")
    wider = dataclasses.replace(DESCRIPTION, problem_text="x" * 5000, origin={"extended": True})
    events = [
        BranchStarted(2, 1, "LP1"),
        point(system, 0, branch=2, measures={"new": 1.0}, eigenvalues=np.arange(9)),
        BranchEnded(2, "failed", "why"),
        SpecialFound("LP1", "branch", 1, 1.0, {}, system.vector(4), arms=4),
        BranchStarted(1),
        point(system, 9, eigenvalues=[]),
        checkpoint(system, 9),
    ]
    result = read_result(write(path, system, events, wider, mode="resume"))
    first, second = result.branches
    assert (len(first), first.end, first.eigenvalues.shape) == (10, "open", (10, 4))
    assert (second.parent, second.depth, second.reason, second.eigenvalues.shape) == ("LP1", 1, "why", (1, 9))
    assert np.isnan(first.measures["new"]).all() and np.isnan(second.measures["s"]).all()
    assert [point.arms for point in result.special] == [4]
    assert (result.problem_text, result.origin) == (wider.problem_text, wider.origin)


def test_nothing_changes_without_a_commit(tmp_path):
    system, path = FakeSystem(), write(tmp_path / "r.h5")
    before = path.read_bytes()
    for mode, name in (("resume", "r.h5"), ("overwrite", "r.h5"), ("new", "other.h5")):
        with ResultWriter(tmp_path / name, system, DESCRIPTION, Work(), mode=mode) as writer:
            writer.add(checkpoint(system, 0))
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["r.h5"]


def test_a_checkpoint_writes_no_more_late_than_early(tmp_path, monkeypatch):
    system, path, written, sizes = FakeSystem(spaces={"u": grid(40, 50)}), tmp_path / "r.h5", [0], []
    pwrite = os.pwrite

    def counted(descriptor, data, offset):
        written[-1] += len(data)
        return pwrite(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", counted)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    with ResultWriter(path, system, DESCRIPTION, Work(), store="all") as writer:
        writer.add(BranchStarted(1))
        for step in range(300):
            written.append(0)
            if step < 200:
                writer.add(point(system, step))
            writer.add(checkpoint(system, step))
            writer.commit()
            sizes.append(path.stat().st_size)
    assert max(written[150:200]) < 1.5 * np.median(written[10:30]) < sizes[-1] / 10
    assert sizes[-1] == sizes[200], "the cursor is overwritten in place"


def test_commits_are_due_at_first_and_then_seldom(tmp_path, monkeypatch):
    clock, system, commits = [0.0], FakeSystem(), 0
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    monkeypatch.setattr(os, "fsync", lambda descriptor: clock.__setitem__(0, clock[0] + 0.5))
    with ResultWriter(tmp_path / "r.h5", system, DESCRIPTION, Work()) as writer:
        assert writer.due()
        for event in parabola(system, steps=400):
            writer.add(event)
            if isinstance(event, Checkpoint):
                clock[0] += 1
                if writer.due():
                    writer.commit()
                    commits += 1
    assert 0.01 < commits / clock[0] < 0.05


def test_boundary_values_follow_a_parameter_that_is_solved_for(tmp_path):
    system = FakeSystem()
    curve = dataclasses.replace(DESCRIPTION, settings=dataclasses.replace(SETTINGS, parameter="a"), solved_for=["lam"])
    events = [BranchStarted(1), point(system, 0, measures={"lam": 7.0}), checkpoint(system, 0)]
    assert read_result(write(tmp_path / "r.h5", system, events, curve)).branch(1).solution(0)["u"][0, 0] == 7
