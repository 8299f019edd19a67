from dataclasses import replace

import numpy as np
import pytest

from ahtbd_hpc.examples import example_path
from ahtbd_hpc.model import load_problem
from ahtbd_hpc.results import read_result
from ahtbd_hpc.runs.options import Outcome, RunOptions
from ahtbd_hpc.runs.problems import run_problem
from tests.runs.kills import assert_same_diagram, curve, survive_kills


@pytest.mark.parametrize("case", ["grid", "mesh", "own"])
def test_killed_runs_resume_to_the_uninterrupted_diagram(case, tmp_path):
    assert survive_kills(case, 2, tmp_path)["kills"] == 2


def test_stopping_at_every_checkpoint_changes_no_point(tmp_path):
    problem, hurried = load_problem(example_path("crossing")), RunOptions(resume=True, time_limit=0, quiet=True)
    run_problem(problem, tmp_path / "whole.h5")
    assert any(run_problem(problem, tmp_path / "pieces.h5", hurried) == Outcome.COMPLETE for _ in range(200))
    whole, pieces = read_result(tmp_path / "whole.h5"), read_result(tmp_path / "pieces.h5")
    assert_same_diagram(pieces, whole)
    for branch, expected in zip(pieces.branches, whole.branches):
        np.testing.assert_allclose(curve(branch), curve(expected), atol=1e-6)

    # The comparison itself notices a branch that has strayed.
    strayed = replace(whole.branches[0], measures={"x": whole.branches[0].measures["x"] + 0.2})
    with pytest.raises(AssertionError):
        assert_same_diagram(replace(whole, branches=[strayed, *whole.branches[1:]]), whole)
