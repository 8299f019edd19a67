"""The choice of LU code, its ordering, and what it does when memory or a package is missing."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

from ahtbd_hpc.core.errors import Interrupted, ResourceMissing
from ahtbd_hpc.core.petsc import MPI, PETSc
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.solvers.algebra.sparse_rows import added
from ahtbd_hpc.solvers.interface import Constraints
from ahtbd_hpc.solvers.linear import lu_analysis, lu_backends
from ahtbd_hpc.solvers.linear.lu import Factorization
from ahtbd_hpc.solvers.linear.lu_memory import estimated_fill
from ahtbd_hpc.solvers.linear.mg_layout import on_fewer_ranks
from ahtbd_hpc.solvers.linear.ordering import elimination_order
from tests.solvers import systems
from tests.solvers.linear.test_iterative import check_solve, options
from tests.solvers.systems import MatrixSystem, laplacian, linearized

needs_mumps = pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="this PETSc has no MUMPS")


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **keys: calls.append(args) or original(*args, **keys))
    return calls


def free_memory(monkeypatch, size):
    monkeypatch.setattr("ahtbd_hpc.solvers.linear.lu_analysis.ALWAYS_FITS", 0)
    monkeypatch.setattr("ahtbd_hpc.core.memory.free_on_machine", lambda held: size)


@pytest.mark.parametrize(("cells", "dimension"), [(100, 2), (16, 3)])
def test_nested_dissection_has_about_the_estimated_fill(cells, dimension):
    matrix = laplacian(cells, dimension)
    order, _ = elimination_order(matrix, np.zeros(matrix.shape[0], int))
    fill = splu(matrix[order][:, order].tocsc(), "NATURAL", 0.0, relax=1).nnz
    assert 0.5 < fill / estimated_fill(matrix.shape[0], matrix.nnz, dimension) < 1.6
    assert fill < 0.4 * matrix.shape[0] * 2 * (cells - 1) ** (dimension - 1)  # that of a band


def test_one_analysis_serves_all_states_and_shifts(comm, monkeypatch):
    orderings = counted(monkeypatch, lu_analysis, "elimination_order")
    symbolic = counted(monkeypatch, lu_backends, "petsc_matrix")
    system = systems.bratu(comm, 30, 2)
    solver, exact = linearized(system), np.cos(np.arange(system.layout.size))
    for lam, shift in ((0, 0), (1, 0), (2, 3.0), (2, 1 + 2j)):
        solver.linearize(0 * exact, {"lam": lam})
        factors = Factorization(solver.pencil, shift, solver.work)
        assert factors.apply(solver.pencil.apply_shifted(shift, exact)) == pytest.approx(exact)
        factors.destroy()
    assert len(orderings) == len(symbolic) == 1


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**31), st.integers(1, 3), st.sampled_from([0, 0.5, 2j]), st.booleans())
def test_random_saddle_points_are_solved(seed, fields, shift, transpose):
    random, size, constraints = np.random.default_rng(seed), 120, 25
    block = sp.random(size, size, 0.03, random_state=random) - 6 * sp.identity(size)
    coupling = sp.random(constraints, size, 0.02, random_state=random) + 3 * sp.eye(constraints, size)
    field = np.r_[np.arange(size) % fields, np.full(constraints, fields)]
    matrix = sp.bmat([[block, coupling.T], [coupling, None]])
    solver = linearized(MatrixSystem(MPI.COMM_SELF, matrix, sp.diags((field < fields) * 1.0), field))
    exact = random.normal(size=len(field))
    factors = Factorization(solver.pencil, shift, solver.work)
    assert factors.apply(solver.pencil.apply_shifted(shift, exact, transpose), transpose) == pytest.approx(
        exact, abs=1e-8
    )


def test_a_sum_keeps_stored_zeros():
    rows = sp.csr_matrix(([0.0, 2.0, 0.0], [0, 1, 1], [0, 2, 3]))
    total = added(rows, sp.csr_matrix([[0, 0], [0, 1j]]))
    assert total.data.tolist() == [0, 2, 1j]


@pytest.mark.parallel(1, 3)
def test_only_the_first_rank_holds_small_factors(comm, monkeypatch):
    made = counted(monkeypatch, lu_backends, "petsc_matrix")
    system = systems.bratu(comm, 20, 2)
    check_solve(system, linearized(system))
    assert len(made) == (comm.rank == 0)


@pytest.mark.parallel(1, 2)
@pytest.mark.parametrize("one_rank_fill", [0, 1e9])
def test_a_factorization_that_cannot_fit_is_not_started(comm, monkeypatch, one_rank_fill):
    monkeypatch.setattr(lu_analysis, "ONE_RANK_FILL", one_rank_fill)
    started = counted(monkeypatch, lu_backends.PetscFactors, "factor")
    system = systems.bratu(comm, 40, 2)
    solver = linearized(system, 1)
    with monkeypatch.context() as short, pytest.raises(ResourceMissing, match="1,521 unknowns needs about"):
        free_memory(short, 1e4)
        none = Constraints((), (), (), np.zeros((0, 0)))
        solver.correct(np.zeros(len(system.layout.field)), {"lam": 1}, none, lambda du, dy: solver.vectors.norms(du))
    assert not started
    check_solve(system, solver)


@needs_mumps
@pytest.mark.parallel(1, 2)
def test_mumps_overrules_an_estimate_that_is_too_large(comm, monkeypatch):
    monkeypatch.setattr(lu_analysis, "estimated_fill", lambda *_: 1e7)
    free_memory(monkeypatch, 1e8)
    system = MatrixSystem(comm, laplacian(40, 2), hints=Hints(dimension=2))
    check_solve(system, linearized(system))


@needs_mumps
@pytest.mark.parallel(1, 2)
def test_mumps_running_out_of_memory_is_no_failed_solve(comm):
    system = systems.bratu(comm, 70, 2)
    with options(direct_mat_mumps_icntl_23=1), pytest.raises(ResourceMissing, match="MUMPS ran out of memory"):
        check_solve(system, linearized(system))


@pytest.mark.parallel(1, 2)
def test_a_missing_package_is_no_failed_solve(comm):
    system = systems.bratu(comm, 20, 2)
    with options(direct_pc_factor_mat_solver_type="cusparse"), pytest.raises(ResourceMissing, match="lacks the solver"):
        check_solve(system, linearized(system))


@pytest.mark.parallel(1, 2)
def test_without_a_parallel_package_the_first_rank_factors_any_size(comm, monkeypatch):
    monkeypatch.setattr(lu_analysis, "_parallel_package", lambda: None)
    monkeypatch.setattr(lu_analysis, "estimated_fill", lambda *_: 1e7)
    system = systems.stokes(comm, 12)
    check_solve(system, linearized(system))


@pytest.mark.parametrize("activity", ["factoring", "solving"])
def test_a_solve_can_be_interrupted_and_repeated(comm, activity):
    def listener(now):
        if now == activity:
            raise Interrupted

    system = systems.allen_cahn(comm, 96, 2)
    solver = linearized(system, 300)
    solver.work.listener = listener
    with pytest.raises(Interrupted):
        for _ in range(3):
            check_solve(system, solver)
    solver.work.listener = None
    check_solve(system, solver)


@pytest.mark.parallel(2, 3)
def test_small_levels_move_to_fewer_ranks(comm):
    given = systems.prolongations(comm, 64, 2)[::-1]
    moved = list(on_fewer_ranks(given))
    assert moved[0].getLocalSize()[0] == given[0].getLocalSize()[0]
    assert moved[-1].getLocalSize() == (given[-1].getSize() if comm.rank == 0 else (0, 0))
    assert [a.getLocalSize()[1] for a in moved[:-1]] == [b.getLocalSize()[0] for b in moved[1:]]
    assert [matrix.norm() for matrix in moved] == pytest.approx([matrix.norm() for matrix in given])


def test_shifted_factors_serve_a_nearby_pencil(comm, monkeypatch):
    monkeypatch.setattr("ahtbd_hpc.solvers.strategies.SHIFTED_REUSE_COST", 0)
    system = systems.bratu(comm, 20, 2)
    solver, exact = linearized(system), np.exp(1j * np.arange(system.layout.size))
    for lam, factorizations in ((1, 1), (1.01, 1), (15, 2)):
        solver.linearize(0 * exact.real, {"lam": lam})
        assert solver.solve_shifted(2j, solver.apply(exact) - 2j * exact) == pytest.approx(exact, abs=1e-5)
        assert solver.work.factorizations == factorizations
