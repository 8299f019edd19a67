"""`ahtbd run`, from a problem file to its result."""

import os
import pty
import shutil
import signal
from contextlib import suppress

import numpy as np
import pytest

from ahtbd_hpc.cli import main
from ahtbd_hpc.core.errors import ResourceMissing
from ahtbd_hpc.discretization.grid import GridSystem
from ahtbd_hpc.examples import example_path
from ahtbd_hpc.results import read_result
from tests.support import AHTBD, ahtbd, start

# lam = 8 (z / cosh z)^2 at its maximum, where z tanh z = 1.
FOLD = 3.513830719
COARSE = ["--set", "domain.cells=[80]"]
# So many steps that the run is still going when the test acts.
ENDLESS = ["--set", "continuation.step=1e-5", "--set", "continuation.max_steps=1000000"]


@pytest.fixture
def bratu(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copy(example_path("bratu-interval"), "my bratu.toml")


def run_here(problem, *words):
    return main(["run", str(problem), "-o", "out.h5", *words])


def test_two_ranks_give_the_fold_a_result_and_a_picture(bratu, tmp_path):
    done = ahtbd("run", bratu, *COARSE, "--groups", "1", "-options_view", "-no_such_option", "1", ranks=2)
    assert read_result("my bratu.h5").point("LP1").parameter == pytest.approx(FOLD, rel=2e-4)
    assert (tmp_path / "my bratu.png").read_bytes().startswith(b"\x89PNG")
    assert done.stdout.count("LP1 fold at lam = 3.513") == 1 and "79 unknowns on 2 ranks" in done.stdout
    assert "\x1b" not in done.stdout
    assert "-no_such_option 1" in done.stdout and done.stderr.count("PETSc never used -no_such_option;") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--set", "equations.u='lap(u) + mu'"], "mu"), (["--resum"], "--resume"), (["-o", "absent/out.h5"], "absent")],
)
def test_bad_input_is_reported_once_under_mpi(bratu, words, message):
    done = ahtbd("run", bratu, *words, ranks=3, status=2)
    (line,) = [line for line in done.stderr.splitlines() if line.startswith("error")]
    assert message in line and "Traceback" not in done.stderr


def test_an_algebraic_problem_runs_on_one_rank_of_several(tmp_path):
    words = ["run", example_path("crossing"), "-o", tmp_path / "out.h5"]
    assert "1 unknown on 1 rank" in ahtbd(*words, ranks=3).stdout
    assert read_result(tmp_path / "out.h5").point("BP1").parameter == pytest.approx(0, abs=1e-8)
    assert ahtbd(*words, ranks=2, status=2).stderr.count("--overwrite") == 1


def test_a_missing_resource_is_one_message_and_the_run_resumes(bratu, monkeypatch, capsys):
    def lacking(self, u, parameters, jacobian=GridSystem.jacobian):
        if parameters["lam"] > 2:
            raise ResourceMissing("MUMPS ran out of memory")
        return jacobian(self, u, parameters)

    with monkeypatch.context() as patch:
        patch.setattr(GridSystem, "jacobian", lacking)
        assert run_here(bratu, *COARSE) == 4
    assert capsys.readouterr().err.splitlines()[0] == "error: MUMPS ran out of memory"
    assert [branch.end for branch in read_result("out.h5").branches] == ["open"]
    assert run_here(bratu, *COARSE, "--resume") == 0
    assert read_result("out.h5").point("LP1").parameter == pytest.approx(FOLD, rel=2e-4)


def test_other_files_are_never_replaced(bratu, tmp_path):
    (picture := tmp_path / "my bratu.png").write_text("a photograph")
    assert main(["run", bratu, "-o", bratu, "--overwrite"]) == 2
    assert main(["run", bratu, "--plot", "absent/a.png"]) == 2
    assert main(["run", bratu, *COARSE]) == 0
    assert main(["run", bratu, "--resume", *COARSE]) == 0
    assert picture.read_text() == "a photograph"
    assert (tmp_path / bratu).read_text() == example_path("bratu-interval").read_text()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("equations.u='lap(u) + lam*exp(2*u)'", "equations.u"),
        ("boundary.all.u=0.1", "boundary.all.u"),
        ("domain.cells=[40]", "domain.cells"),
        ("parameters.lam=1", "parameters.lam"),
        ("continuation.range=[0,5]", "continuation.range"),
    ],
)
def test_resuming_a_changed_file_names_the_change(bratu, change, named, capsys):
    assert run_here(bratu, *COARSE, "--time-limit", "0s") == 3
    assert run_here(bratu, *COARSE, "--resume", "--set", change) == 2
    assert capsys.readouterr().err.count(f"{named} changed") == 1


def test_respelling_is_no_change_and_a_finished_file_is_left_alone(bratu, tmp_path):
    assert run_here(bratu, *COARSE, "--resume", "--time-limit", "0:00:00") == 3
    respelt = [*COARSE, "--resume", "--set", "equations.u='exp(u) * lam + div(grad(u))'"]
    assert run_here(bratu, *respelt) == 0
    finished = (tmp_path / "out.h5").read_bytes()
    assert run_here(bratu, *respelt) == 0
    assert (tmp_path / "out.h5").read_bytes() == finished


@pytest.mark.parametrize("limit", ["range=[0,2]", "max_steps=3", "stop='max(u) > 0.5'"])
def test_lifting_a_limit_extends_the_diagram(bratu, limit):
    assert run_here(bratu, *COARSE, "--set", f"continuation.{limit}") == 0
    short = read_result("out.h5")
    assert not short.special
    assert run_here(bratu, *COARSE, "--resume") == 0
    longer = read_result("out.h5")
    assert [point.parameter for point in longer.special] == pytest.approx([FOLD], rel=2e-4)
    assert [branch.end for branch in longer.branches] == ["stop"]
    np.testing.assert_array_equal(longer.branch(1).parameter[: len(short.branch(1))], short.branch(1).parameter)


def test_a_greater_depth_follows_the_waiting_branches(bratu):
    assert run_here(example_path("crossing"), "--set", "continuation.depth=0") == 0
    assert len([point for point in read_result("out.h5").special if point.type == "mark"]) == 1
    assert run_here(example_path("crossing"), "--resume") == 0
    marks = sorted(point.measures["x"] for point in read_result("out.h5").special if point.type == "mark")
    assert marks == pytest.approx([-0.3125, 0.1875])


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGUSR1, 2)], ids=["TERM", "USR1-mpiexec"])
def test_a_running_job_can_be_read_is_locked_and_stops_on_a_signal(bratu, number, ranks, capsys):
    with start([*AHTBD, "run", bratu, "-o", "out.h5", *ENDLESS], ranks) as process:
        try:
            assert any("saved" in line for line in process.stdout)
            if ranks == 1:
                assert main(["show", "out.h5"]) == 0
                assert run_here(bratu, *ENDLESS, "--resume") == 2
                assert "another run" in capsys.readouterr().err
        finally:
            process.send_signal(number)
        log, _ = process.communicate(timeout=60)
    assert process.returncode == 3
    assert f"stopped by {number.name}: saved {len(read_result('out.h5').branch(1)):,} point" in log


def test_a_terminal_gets_a_live_line_and_ctrl_c_saves(bratu):
    screen, terminal = pty.openpty()
    with start([*AHTBD, "run", bratu, *ENDLESS], stdout=terminal, env={"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # the terminal closes with the process
            while b"saved] branch 1" not in shown:
                shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 3
    os.close(screen)
    assert b"\r\x1b[K[" in shown
    assert not read_result("my bratu.h5").complete
