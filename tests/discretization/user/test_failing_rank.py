"""An error on one rank, before any run has begun, must end all ranks."""

import sys

import pytest

from ahtbd_hpc.core.launch import CRASH_STATUS
from tests.support import run

SCRIPT = """
import numpy as np
import ahtbd_hpc as ahtbd
from ahtbd_hpc.core import parallel
from ahtbd_hpc.core.petsc import MPI, PETSc

parallel.CRASH_WAIT_SECONDS = 0.05

def missing(*arguments):
    if MPI.COMM_WORLD.rank == 1:
        raise FileNotFoundError("no table here")
    return np.eye(4)

"""


@pytest.mark.parametrize(
    "call",
    [
        "ahtbd.NumpySystem(lambda u, p: missing() @ u, np.ones(4), {'a': 1})",
        "ahtbd.PetscSystem(lambda u, p, out: out.set(missing().sum()), PETSc.Vec().createMPI(4), {'a': 1})",
        "ahtbd.check_derivatives(ahtbd.NumpySystem(lambda u, p: u, np.ones(4), {'a': 1}, jacobian=missing))",
    ],
    ids=["numpy", "petsc", "check"],
)
def test_one_rank_s_error_ends_the_job(call):
    done = run([sys.executable, "-c", f"{SCRIPT}{call}\nMPI.COMM_WORLD.Barrier()"], ranks=2, status=CRASH_STATUS)
    assert "error on rank 1 of 2" in done.stderr and "no table here" in done.stderr
