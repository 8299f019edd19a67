"""The benchmark's bookkeeping and its checks of the answers. No time is asserted."""

import json
import shutil
import sys

import pytest

from drivers.benchmark import tables
from drivers.benchmark.measure import build_counter, mpi_calls
from drivers.benchmark.rows import disagreements, make_rows
from tests.support import ROOT, run

ROW = make_rows(small=False)[0]
OURS, THEIRS = (job.name for job in ROW.jobs)


def records(ours, theirs=6.8081015):
    return {
        OURS: {"seconds": 2.0, "all": [{"seconds": seconds} for seconds in (1.5, 2.0, 3.0)], "answers": ours},
        THEIRS: {"seconds": 9.0, "all": [{"seconds": 9.0}], "answers": [theirs]},
    }


def test_a_ratio_stands_beside_its_range():
    assert "| 4.50× as fast | 3.00 to 6.00 |" in tables.figures([ROW], records([6.8081015]))
    assert ROW.title not in tables.figures([ROW], {})


@pytest.mark.parametrize("answers", [[], [6.68], [6.808110], [6.8081015, 7.0]])
def test_a_wrong_answer_gets_no_ratio(answers):
    assert disagreements(ROW, records(answers))
    assert "as fast" not in tables.figures([ROW], records(answers))


def test_only_the_marked_tables_of_the_page_are_rewritten():
    page = (ROOT / "docs/performance.md").read_text()
    once = tables.rewrite(page, {"figures": r"a\1", "runs": "b", "counts": "c"})
    assert "<!-- figures -->\na\\1\n<!-- end figures -->" in once
    assert once.split("<!-- end counts -->")[1] == page.split("<!-- end counts -->")[1]


def test_both_sides_agree_and_accumulate(tmp_path):
    for side in ("peers", "ours"):
        command = [sys.executable, "-m", "drivers.benchmark", "256", "hopf", "--small", "--folder", tmp_path]
        printed = run([*command, "--side", side], cwd=ROOT).stdout
    saved = json.loads((tmp_path / "small.json").read_text())
    assert saved["ahtbd: Bratu 16²"]["answers"] == pytest.approx(saved["SciPy: Bratu 16²"]["answers"], abs=1e-6)
    assert printed.count("× as fast") == 2


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_counter_sees_petsc_and_mpi4py(tmp_path):
    script = """
import sys
import numpy as np
from ahtbd_hpc import MPI, PETSc
grid = PETSc.DMDA().create([8], stencil_width=1)
u, ghosted = grid.createGlobalVec(), grid.createLocalVec()
grid.globalToLocal(u, ghosted)
for _ in range(int(sys.argv[1])):
    u.sum()
    MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, np.ones(1))
    MPI.COMM_WORLD.Bcast(np.ones(1))
    grid.globalToLocal(u, ghosted)
"""
    counter, counts = build_counter(tmp_path), []
    for rounds in (0, 10):
        run(["env", f"LD_PRELOAD={counter}", sys.executable, "-c", script, rounds], ranks=2, cwd=tmp_path)
        counts.append(mpi_calls(tmp_path))
        for path in tmp_path.glob("mpi-calls-*"):
            path.unlink()
    added = {name: counts[1][name] - counts[0][name] for name in counts[0]}
    assert added == {"reductions": 20, "collectives": 10, "messages": 10}
