"""diagram.sbatch among stand-ins for SLURM's commands and for `ahtbd`. `make slurm-test` tries it under real SLURM."""

import os
import signal
import time

import pytest

from tests import support

# Each stand-in notes its call. `ahtbd run` exits with $STATUS, or with "wait" on a signal, as the real one does.
STAND_INS = {
    "squeue": "echo NONE",
    "scontrol": 'if [ "$1" = show ]; then echo "$JOB_STATE"; fi',
    "srun": '[[ $* == *listener* ]] && exit 0; echo "kill on bad exit $SLURM_KILL_BAD_EXIT" >>calls; exec "$@"',
    "mpiexec": 'exec "$@"',
    "ahtbd": """
        case $1$2 in
        show--csv) echo header; seq "$POINTS" ;;
        show--json) echo "{\\"complete\\": $COMPLETE}" ;;
        *) [ "$STATUS" = wait ] || exit "$STATUS"
           trap 'echo saved >>calls; exit 3' USR1 TERM
           echo $$ >rank.new && mv rank.new rank
           while :; do sleep 0.01; done ;;
        esac""",
}


class Job:
    def __init__(self, folder):
        self.folder = folder
        for name, body in STAND_INS.items():
            (folder / name).write_text(f'#!/bin/bash\necho "{name} $*" >>calls\n{body}\n')
            (folder / name).chmod(0o755)

    def start(self, **variables):
        (self.folder / "calls").write_text("")
        defaults = {"PATH": f"{self.folder}:{os.environ['PATH']}", "SLURM_JOB_ID": 7, "POINTS": 0, "COMPLETE": "false"}
        env = {name: str(value) for name, value in (defaults | variables).items()}
        return support.start(
            ["bash", support.ROOT / "slurm/diagram.sbatch", "a b.toml", "a b.h5"], env=env, cwd=self.folder
        )

    def run(self, **variables):
        with self.start(**variables) as process:
            self.log = "".join(process.communicate(timeout=support.TIMEOUT))
        return process.returncode

    def rank(self):
        deadline = time.monotonic() + support.TIMEOUT
        while not (self.folder / "rank").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return int((self.folder / "rank").read_text())

    def called(self, line):
        return (self.folder / "calls").read_text().splitlines().count(line)

    @property
    def requeued(self):
        return self.called("scontrol requeue 7")


@pytest.fixture
def job(tmp_path):
    return Job(tmp_path)


@pytest.mark.parametrize(
    ("status", "complete", "requeued"),
    [
        (0, "true", 0),
        (1, "true", 0),
        (2, "false", 0),
        (4, "false", 0),
        (3, "false", 1),
        (143, "false", 1),
        (1, "false", 1),
    ],
)
def test_a_job_is_requeued_unless_its_run_is_over(job, status, complete, requeued):
    job.run(STATUS=status, COMPLETE=complete)
    assert job.requeued == requeued
    assert job.called("kill on bad exit 0")
    assert (job.folder / "a b.h5.starts").exists() == bool(requeued)


def test_a_job_gives_up_after_three_starts_in_a_row_that_saved_nothing(job):
    requeues = [job.run(STATUS=3, POINTS=points) and job.requeued for points in (0, 0, 0, 5, 5, 5, 5)]
    assert requeues == [1, 1, 1, 1, 1, 1, 0]
    assert "gives up: 3 starts in a row saved no new point" in job.log
    assert job.run(STATUS=0, POINTS=5) == 0  # submitted again, it gets a new chance


@pytest.mark.parametrize("launcher", ["srun", "mpiexec"])
def test_sigusr1_to_the_script_reaches_the_ranks(job, launcher):
    with job.start(STATUS="wait", AHTBD_LAUNCHER=launcher) as process:
        job.rank()
        process.send_signal(signal.SIGUSR1)
        assert process.wait(support.TIMEOUT) == 3
    assert job.called("saved") and job.requeued == 1


@pytest.mark.parametrize(
    ("state", "requeued"),
    [
        ("JobState=COMPLETING Reason=TimeLimit PreemptTime=None", 1),
        ("JobState=COMPLETING Reason=None PreemptTime=2026-01-01T00:00:00", 1),
        ("JobState=COMPLETING Reason=None PreemptTime=None", 0),
    ],
    ids=["time limit", "pre-emption", "scancel"],
)
def test_a_job_that_slurm_ends_is_requeued_unless_it_was_cancelled(job, state, requeued):
    with job.start(STATUS="wait", JOB_STATE=state) as process:
        rank = job.rank()
        process.terminate()
        os.kill(rank, signal.SIGTERM)
        assert process.wait(support.TIMEOUT) == 3
    assert job.called("saved") and job.requeued == requeued
