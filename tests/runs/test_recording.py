import signal
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError, Interrupted, ResourceMissing
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.results import read_result
from ahtbd_hpc.runs import progress, stopping
from ahtbd_hpc.runs.options import Outcome
from tests.runs.walk import POINTS, SETTINGS, walk
from tests.support import ROOT, run


@pytest.fixture
def output(tmp_path):
    return tmp_path / "walk.h5"


def values(output):
    return read_result(output).branch(1).measures["u"].tolist()


def test_a_log_has_plain_lines_with_doubts_and_what_is_saved(output, capsys):
    assert walk(output) == Outcome.COMPLETE
    log = capsys.readouterr().out
    assert "\x1b" not in log and "\r" not in log
    assert "doubt on branch 1 at p = 0.9: the last point is odd" in log
    assert f"complete with 1 doubt: saved {POINTS} points in {output}" in log
    assert {"petsc", "slepc", "mpi"} <= set(read_result(output).versions)


@pytest.mark.parallel
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT], ids=["TERM", "USR1", "INT"])
def test_a_signal_to_one_rank_stops_all_and_loses_nothing(comm, output, number):
    def send(index):
        if index == 4 and comm.rank == comm.size - 1:
            signal.raise_signal(number)

    handler = signal.getsignal(number)
    assert walk(output, send) == Outcome.STOPPED
    assert signal.getsignal(number) == handler
    assert values(output) == [0, 1, 2, 3, 4] and not read_result(output).complete
    comm.barrier()
    assert walk(output, resume=True) == Outcome.COMPLETE
    assert values(output) == list(range(POINTS))


@pytest.mark.parallel(1, 2)
def test_runs_with_no_time_at_all_still_get_to_the_end(output):
    outcomes = [walk(output, resume=True, time_limit=0) for _ in range(POINTS + 1)]
    assert outcomes == [Outcome.STOPPED] * POINTS + [Outcome.COMPLETE]
    assert values(output) == list(range(POINTS)) and read_result(output).complete


@pytest.mark.parametrize(("end", "outcome"), [("range", Outcome.COMPLETE), ("failed", Outcome.FAILED)])
def test_resuming_a_finished_run_changes_nothing_and_repeats_its_status(output, end, outcome):
    assert walk(output, end=end) == outcome
    before = output.read_bytes()
    assert walk(output, resume=True, time_limit=0) == outcome
    assert output.read_bytes() == before


def test_a_result_is_replaced_only_on_request(output):
    walk(output)
    with pytest.raises(InputError, match="exists"):
        walk(output, end="stop")
    assert read_result(output).branch(1).end == "range"
    walk(output, end="stop", overwrite=True)
    assert read_result(output).branch(1).end == "stop"


@pytest.mark.parallel(1, 2)
@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"slope": 1.000001}, "equations changed"),
        ({"mass": np.full(5, 2.0)}, "mass changed"),
        ({"a": 2.0}, "parameters.a changed from 1.0 to 2.0"),
        ({"settings": replace(SETTINGS, range=(0.0, 0.5))}, "continuation.range .* may only grow"),
        ({"settings": replace(SETTINGS, depth=1)}, "continuation.depth .* may only grow"),
        ({"settings": replace(SETTINGS, step=-0.1)}, "continuation.step"),
        ({"settings": replace(SETTINGS, at=(0.5,))}, "continuation.at"),
    ],
)
def test_resuming_a_changed_problem_is_refused_by_name(output, change, named):
    walk(output, time_limit=0)
    before = output.read_bytes()
    with pytest.raises(InputError, match=named):
        walk(output, resume=True, **change)
    assert output.read_bytes() == before


def test_grown_limits_are_accepted_and_recorded(output):
    walk(output, time_limit=0)
    grown = replace(SETTINGS, range=(-1.0, 2.0), step=0.3, depth=5, max_steps=2000)
    assert walk(output, resume=True, settings=grown) == Outcome.COMPLETE
    assert read_result(output).settings == grown


@pytest.mark.parallel(2)
def test_an_error_on_every_rank_is_an_ordinary_exception(output):
    with pytest.raises(ZeroDivisionError):
        walk(output, lambda index: 1 / (4 - index))
    assert values(output)[0] == 0


def test_an_error_on_one_rank_ends_the_job_with_that_error(output):
    done = run([sys.executable, "-m", "tests.runs.walk", output], ranks=2, status=4, cwd=ROOT)
    assert "error on rank 1 of 2" in done.stderr
    assert done.stderr.count("ZeroDivisionError: only here") == 1
    assert values(output)[0] == 0


@pytest.mark.parallel
def test_a_signal_in_the_middle_of_a_step_stops_all_at_the_next_pulse(comm, output):
    pulses = []

    def long_step(index, work):
        for count in range(100 * (index == 4)):
            if count == 7 and comm.rank == comm.size - 1:
                signal.raise_signal(signal.SIGUSR1)
            work.pulse("factoring")
            pulses.append(count)

    assert walk(output, within=long_step) == Outcome.STOPPED
    assert len(pulses) == 7
    assert values(output) == [0, 1, 2, 3]
    comm.barrier()
    assert walk(output, resume=True) == Outcome.COMPLETE
    assert values(output) == list(range(POINTS))


def test_an_interruption_that_comes_out_as_another_error_still_stops_the_run(output):
    def callback(index, work):
        try:
            if index == 2:
                signal.raise_signal(signal.SIGTERM)
                work.pulse("solving")
        except Interrupted:
            raise RuntimeError("error code 101") from None

    assert walk(output, within=callback) == Outcome.STOPPED
    assert values(output) == [0, 1]


@pytest.fixture
def slow_step(monkeypatch):
    """Each step takes 100 s on a pretended clock, with a pulse every second."""
    now = [0.0]
    for module in (stopping, progress):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def step(index, work):
        for _ in range(100):
            now[0] += 1
            work.pulse("factoring")

    step.now = now
    return step


def test_the_time_limit_cuts_a_step_short_and_yet_a_chain_of_runs_ends(output, slow_step):
    def short_run():
        started = slow_step.now[0]
        outcome = walk(output, within=slow_step, resume=True, time_limit=30, started=started)
        return outcome, slow_step.now[0] - started

    assert short_run() == (Outcome.STOPPED, 29)
    assert not read_result(output).branches
    assert [short_run() for _ in range(POINTS)] == [(Outcome.STOPPED, 100)] * POINTS
    assert short_run() == (Outcome.COMPLETE, 0)
    assert values(output) == list(range(POINTS))


def test_a_long_step_says_what_it_is_doing_but_does_not_flood_the_log(output, slow_step, capsys):
    walk(output, within=slow_step)
    lines = [line for line in capsys.readouterr().out.splitlines() if line.endswith("factoring")]
    assert lines[0] == "  still working after 3.0 s, starting: factoring"
    assert "branch 1 beyond p = 0.8" in lines[-1] and len(lines) < 60


@pytest.mark.parametrize(
    "error", [ResourceMissing("no MUMPS"), MemoryError(), PETSc.Error(55)], ids=["package", "Python", "PETSc"]
)
def test_a_missing_resource_saves_the_run_and_fails_no_branch(output, error):
    def fail(index):
        if index == 6:
            raise error

    with pytest.raises((ResourceMissing, MemoryError)):
        walk(output, fail)
    assert values(output) == list(range(6)) and read_result(output).branch(1).end == "open"
    assert walk(output, resume=True) == Outcome.COMPLETE
