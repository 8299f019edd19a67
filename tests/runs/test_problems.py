import shutil

import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.examples import example_path
from ahtbd_hpc.model import load_problem
from ahtbd_hpc.results import read_result
from ahtbd_hpc.runs.options import Outcome, RunOptions
from ahtbd_hpc.runs.problems import run_problem, stored_problem

BRIEF = RunOptions(resume=True, time_limit=0, quiet=True)


def on_mesh(path):
    return load_problem(example_path("bratu-disk"), [f"domain.mesh='{path}'", "domain.refine=0"])


@pytest.fixture
def mesh(comm, tmp_path):
    """A mesh file, with a started run on it in out.h5."""
    path = tmp_path / "my disk.msh"
    if comm.rank == 0:
        shutil.copy(load_problem(example_path("bratu-disk")).domain.path, path)
    assert run_problem(on_mesh(path), tmp_path / "out.h5", BRIEF) == Outcome.STOPPED
    return path


@pytest.mark.parallel(1, 2)
def test_a_problem_is_rebuilt_from_its_result_alone(comm, mesh, tmp_path):
    if comm.rank == 0:
        mesh.unlink()
    result = read_result(tmp_path / "out.h5")
    with stored_problem(result, ["parameters.lam=1"], comm) as problem:
        assert discretize(problem, comm).layout.size == result.unknowns
        assert problem.parameters == {"lam": 1}


def test_a_mesh_may_move_but_not_change(mesh, tmp_path):
    moved = mesh.rename(tmp_path / "moved.msh")
    assert run_problem(on_mesh(moved), tmp_path / "out.h5", BRIEF) == Outcome.STOPPED
    moved.write_bytes(moved.read_bytes() + b"$Comments\nedited\n$EndComments\n")
    with pytest.raises(InputError, match="domain.mesh changed"):
        run_problem(on_mesh(moved), tmp_path / "out.h5", BRIEF)
