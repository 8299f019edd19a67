import numpy as np
import pytest
import scipy.sparse as sp

from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.interface import Border
from tests.solvers import systems
from tests.solvers.systems import MatrixSystem, laplacian, laplacian_values, linearized, rescaled


@pytest.fixture(params=["on one rank", "distributed"])
def factors(request, monkeypatch):
    if request.param == "distributed":
        monkeypatch.setattr("ahtbd_hpc.solvers.linear.lu_analysis.ONE_RANK_FILL", 0)
        monkeypatch.setattr("ahtbd_hpc.solvers.linear.lu_analysis.SPARSE_KERNEL_FILL", {False: 0, True: 0})


def check_bordered(system, count, transpose, equations=None, unknowns=None, border_units=1.0):
    """Solve in other units than those in which the solution was made up."""
    size, own, field = system.layout.size, system.own, system.whole(system.layout.field)
    random = np.random.default_rng(1)
    columns, rows = random.normal(size=(2, count, size))
    corner, exact = random.normal(size=(count, count)), random.normal(size=size + count)
    matrix = np.block([[system.dense(), columns.T], [rows, corner]])
    equations, unknowns = (np.ones(field.max() + 1) if units is None else units for units in (equations, unknowns))
    left = np.r_[np.asarray(equations)[field], [border_units] * count]
    right = np.r_[np.asarray(unknowns)[field], [border_units] * count]
    matrix = left[:, None] * matrix * right
    units = left if transpose else right
    rhs = (matrix.T if transpose else matrix) @ (exact / units)
    border = Border(list(matrix[own, size:].T), list(matrix[size:, own]), matrix[size:, size:])
    solver = linearized(rescaled(system, equations, unknowns))
    x, y = solver.solve(rhs[own], border, rhs[size:], transpose=transpose)
    assert np.r_[system.whole(x), y] * units == pytest.approx(exact, abs=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("cells", [6, 20])
def test_a_double_kernel_with_a_regular_border(comm, factors, cells, transpose):
    matrix = laplacian(cells, 2) - laplacian_values(cells, 2)[1] * sp.identity((cells - 1) ** 2)
    check_bordered(MatrixSystem(comm, matrix), 2, transpose, border_units=1e6)


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize("matrix", [np.zeros((2, 2)), sp.block_diag([laplacian(200), [[0, 1], [0, 0]], [[0]]])])
def test_exact_zeros_with_a_regular_border(comm, factors, matrix):
    check_bordered(MatrixSystem(comm, matrix), 2, False)


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("units", [1, 1e6, 1e-6])
@pytest.mark.parametrize("cells", [4, 20])
def test_a_saddle_point_with_a_singular_sparse_part_in_any_units(comm, factors, cells, units, transpose):
    check_bordered(
        systems.stokes(comm, cells), 1, transpose, [1, units, 1 / units, 1], [units, 1, 1 / units, units], units
    )


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("cells", [10, 100])
def test_complex_shifts(comm, factors, cells, transpose):
    system, _ = systems.brusselator(comm, cells, 1, 5)
    exact = np.random.default_rng(0).normal(size=(system.layout.size, 2)) @ [1, 1j]
    matrix = system.dense() - 4j * np.eye(len(exact))
    rhs = (matrix.T if transpose else matrix) @ exact
    assert system.whole(linearized(system).solve_shifted(4j, rhs[system.own], transpose=transpose)) == pytest.approx(
        exact
    )


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize("cells", [4, 12])
def test_products_include_the_low_rank_terms(comm, cells):
    system = systems.stokes(comm, cells)
    solver, x = linearized(system), np.sin(np.arange(system.layout.size))
    assert system.whole(solver.apply(x[system.own])) == pytest.approx(system.dense() @ x)
    assert system.whole(solver.apply(x[system.own], True)) == pytest.approx(x @ system.dense())
    assert system.whole(solver.apply_mass(x[system.own])) == pytest.approx(system.whole_mass @ x)


@pytest.mark.parallel(1, 2)
@pytest.mark.parametrize("size", [2, 200])
@pytest.mark.parametrize("entry", [0.0, np.nan])
def test_a_system_without_a_solution_fails_on_all_ranks(comm, size, entry):
    system = MatrixSystem(comm, sp.diags(np.r_[entry, np.ones(size - 1)]))
    with pytest.raises(SolveFailed):
        linearized(system).solve(np.ones(size)[system.own])


@pytest.mark.parametrize("cells", [24, 96])
@pytest.mark.parametrize("distance", [0, 1e-9, 1e-4])
def test_a_preconditioner_from_a_singular_point_does_not_spoil_later_solves(comm, cells, distance):
    system = systems.bratu(comm, cells, 2)
    size, critical = system.layout.size, -laplacian_values(cells, 2)[0]
    border, ramp = Border([np.ones(size)], [np.ones(size) / size], np.zeros((1, 1))), np.linspace(0, 1, size)
    solver = linearized(system, critical + distance)
    for step in (0, 0.02, 0.1, 0.3):
        solver.linearize(step * ramp, {"lam": critical + distance})
        x, y = solver.solve(np.zeros(size), border, np.ones(1), tolerance=1e-4)
        exact, _ = solver.solve(np.zeros(size), border, np.ones(1), tolerance=1e-11, guess=(x, y))
        assert abs(solver.apply(exact) - solver.apply(exact).mean()).max() < 1e-5
        assert np.linalg.norm(x - exact) < 5e-4 * np.linalg.norm(exact)
        solver.spectrum()
