"""Unfinished files of format 1 resume. The release made them, and they are never to be made again."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import ahtbd_hpc as ahtbd
from ahtbd_hpc.results import schema
from ahtbd_hpc.runs.problems import stored_problem


def copied(name, folder):
    old = ahtbd.read_result(shutil.copy(Path(__file__).with_name(f"format-1-{name}.h5"), folder))
    assert not old.complete
    return old, [point.solution()["u"] for point in old.special]


def check_resumed(old, solutions, resumed, whole):
    """The steps may differ, as those before the interruption are the release's. What they find may not."""
    assert resumed.complete and not resumed.doubts
    for before, after in zip(old.branches, resumed.branches):
        np.testing.assert_array_equal(after.parameter[: len(before)], before.parameter)
    for solution, point in zip(solutions, resumed.special):
        np.testing.assert_array_equal(point.solution()["u"], solution)

    def found(result):
        points = [(point.type, point.parameter, point.measures["u"]) for point in result.special]
        points += [(f"end: {branch.end}", branch.parameter[-1], branch.measures["u"][-1]) for branch in result.branches]
        points.sort(key=lambda point: (point[0], *np.round(point[1:], 3)))
        return [point[0] for point in points], np.array([point[1:] for point in points])

    assert found(resumed)[0] == found(whole)[0]
    np.testing.assert_allclose(found(resumed)[1], found(whole)[1], rtol=1e-5, atol=1e-5)
    with h5py.File(resumed.path, "r") as file:
        assert file.attrs["format_version"] == schema.VERSION and len(file["orbits"]) == 0


def test_a_diagram_resumes(tmp_path):
    old, solutions = copied("unfinished", tmp_path)
    with stored_problem(old) as problem:
        resumed = ahtbd.run(problem, old.path, resume=True, quiet=True)
        check_resumed(old, solutions, resumed, ahtbd.run(problem, tmp_path / "whole.h5", quiet=True))
    assert [point.parameter for point in resumed.special if point.type == "branch"] == pytest.approx(
        [np.pi**2, 4 * np.pi**2], rel=1e-3
    )
    assert len(resumed.branches) == len([point for point in resumed.special if point.type == "mark"]) == 5


def test_a_curve_resumes(tmp_path):
    old, solutions = copied("unfinished-curve", tmp_path)
    with stored_problem(old) as problem:
        diagram = ahtbd.run(problem, tmp_path / "diagram.h5", quiet=True)
    request = {"parameter": "eps", "range": (0.1, 0.3), "quiet": True}
    resumed = ahtbd.follow(diagram, "LP1", old.path, resume=True, **request)
    check_resumed(old, solutions, resumed, ahtbd.follow(diagram, "LP1", tmp_path / "whole.h5", **request))
    assert [point.type for point in resumed.special] == ["cusp"]
