import signal
import sys
from dataclasses import replace

import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results import read_result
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
