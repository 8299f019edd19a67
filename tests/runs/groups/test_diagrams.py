"""Groups of ranks give the diagram of a serial run."""

import math
import signal
from functools import cache

import numpy as np
import pytest

import ahtbd_hpc as ahtbd
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.runs.groups import ahead, grouping, scheduler
from tests.runs.kills import assert_same_diagram


def problem(equations, low, high, step, cells=4):
    continuation = {"parameter": "p", "range": [low, high], "step": step, "at": [0.2]}
    return ahtbd.build_problem(
        domain={"box": [[0, 1]], "cells": [cells]},
        parameters={"p": low},
        equations=equations,
        continuation=continuation,
    )


PROBLEMS = {
    "pitchfork": problem({"u": "lap(u) + p*u - u^3"}, -0.2, 1, 0.2),
    # Each side branch joins two branch points, so the groups begin it from both ends, and one of them in vain.
    "loops": problem({"u": "lap(u) + (1 - p^2)*u - u^3", "v": "lap(v) + (u^2 - 0.5)*v - v^3"}, -1.3, 1.3, 0.4),
}
BRANCH_POINTS = {"pitchfork": 1, "loops": 6}
PROBLEM = PROBLEMS["pitchfork"]


@cache
def serial(name):
    return ahtbd.run(PROBLEMS[name], quiet=True, comm=ahtbd.MPI.COMM_SELF)


def assert_serial(result, comm, name="pitchfork"):
    def check():
        assert [point.type for point in result.special].count("branch") == BRANCH_POINTS[name]
        assert_same_diagram(result, serial(name))
        for point, expected in zip(result.special, serial(name).special):
            assert point.solution()["u"] == pytest.approx(expected.solution()["u"], abs=1e-6)

    on_first_rank(comm, check)


@pytest.fixture
def accepted(monkeypatch):
    """The steps that were traced ahead and then taken into the diagram."""
    steps, charge = [], ahead.StepAhead.charge
    monkeypatch.setattr(ahead.StepAhead, "charge", lambda step, work: steps.append(step) or charge(step, work))
    return steps


@pytest.mark.parallel(2, 3)
def test_two_groups_give_the_serial_diagram(comm, accepted):
    name = "loops" if comm.size == 2 else "pitchfork"
    assert_serial(ahtbd.run(PROBLEMS[name], quiet=True, groups=2), comm, name)
    assert comm.bcast(len(accepted)) > 0


@pytest.mark.parallel(2)
def test_periodic_branches_are_traced_side_by_side_too(comm, accepted):
    # Two oscillators, whose orbits have the radii sqrt(p) and sqrt(p - 0.1), and the periods 2 pi and 2 pi / 1.7.
    equations = {"a": "lap(a) + (p - a^2 - b^2)*a - b", "b": "lap(b) + (p - a^2 - b^2)*b + a"}
    equations |= {"c": "lap(c) + (p - 0.1 - c^2 - d^2)*c - 1.7*d", "d": "lap(d) + (p - 0.1 - c^2 - d^2)*d + 1.7*c"}
    result = ahtbd.run(problem(equations, -0.1, 0.25, 0.2, cells=2), quiet=True, groups=2, orbits=True, depth=1)
    assert [(branch.id, branch.parent) for branch in result.branches] == [(1, None), (2, "HB1"), (3, "HB2")]
    for name, fields, radius, period in (("MK2", "ab", 0.2**0.5, math.tau), ("MK3", "cd", 0.1**0.5, math.tau / 1.7)):
        mark = result.point(name)
        assert mark.period == pytest.approx(period, rel=1e-5)
        assert np.hypot(*map(mark.orbit().states().get, fields)) == pytest.approx(radius, rel=1e-4)
    assert comm.bcast(len(accepted)) > 0


@pytest.mark.parallel(2)
def test_a_signal_to_another_group_stops_the_run_and_any_grouping_resumes_it(comm, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        start = ahead.Scout.start
        patch.setattr(
            ahead.Scout, "start", lambda *given: comm.rank and signal.raise_signal(signal.SIGUSR1) or start(*given)
        )
        with pytest.raises(SystemExit):
            ahtbd.run(PROBLEM, tmp_path / "r.h5", quiet=True, groups=2)
    for groups in (1, 2):
        assert not ahtbd.run(PROBLEM, tmp_path / "r.h5", quiet=True, resume=True, time_limit=0, groups=groups).complete
    assert_serial(ahtbd.run(PROBLEM, tmp_path / "r.h5", quiet=True, resume=True), comm)


@pytest.mark.parallel(2)
def test_ranks_part_when_branches_are_pending_and_join_again_for_the_last(comm, monkeypatch, capsys):
    monkeypatch.setattr(grouping, "LEAST_SHARE", 1)
    monkeypatch.setattr(scheduler, "BACKLOG_BYTES", -1)  # so that no work ahead delays the joining
    assert_serial(ahtbd.run(PROBLEM), comm)
    lines = comm.bcast(capsys.readouterr().out).splitlines()
    assert [line for line in lines if "ranks" in line][:3] == [
        "problem: 5 unknowns on 2 ranks",
        "going on with 2 ranks in 2 groups",
        "going on with 2 ranks",
    ]


@pytest.mark.parallel(2)
def test_a_branch_that_another_group_cannot_trace_is_traced_by_the_first(comm, monkeypatch):
    def out_of_memory(*arguments):
        raise MemoryError

    monkeypatch.setattr(ahead.TracerFactory, "tracer", out_of_memory)
    assert_serial(ahtbd.run(PROBLEM, quiet=True, groups=2), comm)


@pytest.mark.parallel(2)
def test_bad_input_reaches_every_group(comm, tmp_path):
    with pytest.raises(ahtbd.InputError, match="3 groups need at least 3 ranks, and this run has 2"):
        ahtbd.run(PROBLEM, groups=3)
    with pytest.raises(ahtbd.InputError, match="missing"):
        ahtbd.run(PROBLEM, tmp_path / "missing/r.h5", groups=2)
    with pytest.raises(ahtbd.InputError, match="needs a Problem"):
        ahtbd.run(ahtbd.NumpySystem(lambda u, p: p["a"] - u, [0.0], {"a": 0}), groups=2, range=(0, 1))
