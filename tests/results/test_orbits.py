"""Periodic branches in result files and tables."""

import csv
import io
import itertools

import numpy as np
import pytest

from ahtbd_hpc.core.events import BranchStarted
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.results import ResultError, read_result
from ahtbd_hpc.results.display.tables import summary, table, write_csv
from ahtbd_hpc.results.hdf5.store_policy import choose_storing
from ahtbd_hpc.results.hdf5.writer import ResultWriter
from ahtbd_hpc.results.stored_solutions import find_state
from tests.results.fakes import DESCRIPTION, FakeSystem, checkpoint, cycle, flat, with_orbits, write


def written(path, **options):
    return read_result(write(path, events=with_orbits(FakeSystem()), **options))


@pytest.mark.parallel
def test_orbits_come_back_after_resuming_on_other_ranks(comm, tmp_path):
    path, system, cut = tmp_path / "r.h5", FakeSystem(comm), 32  # the last saved orbit is number 2 of branch 2
    if comm.rank == 0:
        with ResultWriter(path, FakeSystem(), DESCRIPTION, Work()) as writer:
            for event in itertools.islice(with_orbits(FakeSystem()), cut + 2):
                writer.add(event)
            writer.commit()
        assert len(read_result(path).branch(2)) == 3
    comm.barrier()
    events = [BranchStarted(2), *itertools.islice(with_orbits(system), cut + 1, None)]
    result = read_result(write(path, system, events, mode="resume"))
    assert [branch.kind for branch in result.branches] == ["steady", "periodic", "periodic"]
    branch = result.branch(2)
    assert branch.period.tolist() == [6, 7, 8, 9, 10] and result.branch(1).period is None
    assert (branch.minimum["twice"][3], branch.maximum["s"][4], branch.multipliers[3, 0]) == (-6, 4, -1.5)
    for step in range(5):
        orbit, sent = branch.orbit(step), cycle(system, step)
        np.testing.assert_array_equal(orbit.times, sent.orbit.period * sent.orbit.phases)
        np.testing.assert_array_equal(orbit.series["s"], sent.orbit.series["s"])
        for k in range(len(orbit)):
            np.testing.assert_array_equal(flat(orbit.state(k)), system.stored(10 * step + k, sent.parameter))
    assert branch.orbit(-1).states()["u"].shape == (7, 5, 4)


def test_a_branch_and_the_special_point_that_it_leaves_have_their_own_orbits(tmp_path):
    result = written(tmp_path / "r.h5")
    periods = {name: find_state(result, name).orbit().period for name in ("PD1", "2:2", "3:0", "2:0")}
    assert periods == {"PD1": 8, "2:2": 8, "3:0": 16, "2:0": 6}
    assert find_state(result, "HB1").orbit() is find_state(result, "1:3").orbit() is None
    for steady in (result.point("HB1").orbit, lambda: result.branch(1).orbit(0), lambda: result.branch(1).multipliers):
        with pytest.raises(ResultError, match="steady|not a periodic"):
            steady()


def test_orbits_that_are_not_stored_keep_their_numbers(tmp_path):
    result = written(tmp_path / "r.h5", store="special")
    assert result.branch(2).stored.nonzero()[0].tolist() == [2] and len(result.point("PD1").orbit()) == 5
    assert summary(result)["branches"] == summary(written(tmp_path / "all.h5"))["branches"]
    with pytest.raises(ResultError, match="nearest one is at point 2"):
        result.branch(2).orbit(3)


def test_large_orbits_are_thinned_out():
    kept = [position for position in range(20) if choose_storing("auto", 5000).keeps(position, 50 + position)]
    assert kept == [0, 8, 16] and choose_storing("all", 5000).keeps(3, 50)


def test_tables_show_periods_and_bounds(tmp_path):
    result = written(tmp_path / "r.h5")
    steady, periodic, _ = summary(result)["branches"]
    assert (steady["kind"], periodic["kind"]) == ("steady", "periodic") and "period" not in steady["points"][0]
    bounds = {"period": 8, "minimum": {"s": -2, "twice": -4}, "maximum": {"s": 2, "twice": 4}}
    assert bounds.items() <= periodic["points"][2].items() and bounds.items() <= summary(result)["special"][2].items()
    write_csv(result, stream := io.StringIO())
    rows = list(csv.DictReader(io.StringIO(stream.getvalue())))
    columns = ("kind", "period", "minimum s", "maximum twice", "type")
    assert [rows[0][name] for name in columns] == ["steady", "", "-1.0", "-2.0", ""]
    assert [rows[11][name] for name in columns] == ["periodic", "8.0", "-2.0", "4.0", "period-doubling"]
    assert "period 8" in table(result) and "6 to 10" in table(result)


def test_the_orbit_on_the_edge_of_the_range_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("ahtbd_hpc.results.hdf5.store_policy.VALUES_PER_POINT", 4)
    system = FakeSystem()
    orbits = [cycle(system, step, parameter=step / 2) for step in range(5)]
    events = [BranchStarted(2, kind="periodic"), *orbits, checkpoint(system, 0)]
    assert read_result(write(tmp_path / "r.h5", system, events)).branch(2).stored.nonzero()[0].tolist() == [0, 4]
