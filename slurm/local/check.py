"""Checks for try-scripts.sh: `check.py same A.h5 B.h5`, `check.py folds A.h5 VALUE...`, or `check.py temporary`."""

import sys

import numpy as np

import ahtbd_hpc as ahtbd

SOLVER_TOLERANCE = 1e-7
MESH_TOLERANCE = 1e-4


def finished(path):
    result = ahtbd.read_result(path)
    assert result.complete, f"{path} is not complete"
    return result


def same(path, other_path):
    def outline(result):
        branches = [(branch.parent, branch.end, list(branch.special.values())) for branch in result.branches]
        return branches, [set(branch.unstable) for branch in result.branches], len(result.doubts)

    result, other = finished(path), finished(other_path)
    assert outline(other) == outline(result), f"{outline(other)}\n{outline(result)}"
    places = [[point.parameter for point in each.special] for each in (result, other)]
    np.testing.assert_allclose(*places, rtol=SOLVER_TOLERANCE)
    print(f"{other_path} has the branches and the special points of {path}")


def folds(path, *expected):
    found = [point.parameter for point in finished(path).special if point.type == "fold"]
    assert len(found) == len(expected), f"{path} has the folds {found}"
    np.testing.assert_allclose(found, list(map(float, expected)), rtol=MESH_TOLERANCE)
    print(f"{path} has the folds {found}")


def temporary():
    result = ahtbd.run(ahtbd.load_example("bratu-interval"), quiet=True, groups=1)
    height = result.point("LP1").solution()["u"].max()
    np.testing.assert_allclose(height, 1.186842, rtol=MESH_TOLERANCE)  # 2 ln cosh z, where z tanh z = 1
    print(f"{ahtbd.MPI.Get_processor_name()} read the fold")


{"same": same, "folds": folds, "temporary": temporary}[sys.argv[1]](*sys.argv[2:])
