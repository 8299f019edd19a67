from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.core.system import Hints
from tests.solvers import systems
from tests.solvers.systems import MatrixSystem, check_spectrum, laplacian, laplacian_values, linearized, rescaled


@contextmanager
def options(**values):
    database = PETSc.Options("ahtbd_")
    for name, value in values.items():
        database[name] = value
    try:
        yield
    finally:
        for name in values:
            del database[name]


def check_solve(system, solver, transpose=False, units=1.0):
    exact = np.cos(np.arange(system.layout.size) / 7)[system.own]
    x, _ = solver.solve(solver.apply(exact / units, transpose), transpose=transpose)
    assert abs(system.whole(x * units - exact)).max() < 1e-5


def check_path(solver, name):
    assert solver.work.notes
    assert {note.split(": ")[1] for note in solver.work.notes} == {name}


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize(("cells", "dimension", "lam"), [(128, 2, 0), (128, 2, 49.4), (128, 2, 400), (24, 3, 60)])
def test_geometric_multigrid_on_indefinite_jacobians(comm, cells, dimension, lam):
    system = systems.allen_cahn(comm, cells, dimension)
    solver = linearized(system, lam)
    check_spectrum(system, solver.spectrum(), laplacian_values(cells, dimension) + lam)
    check_solve(system, solver)
    check_path(solver, "geometric multigrid")
    assert solver.work.krylov < 25


def test_iterations_do_not_grow_with_the_grid(comm):
    counts = []
    for cells in (96, 384):
        solver = linearized(systems.bratu(comm, cells, 2), 6)
        solver.solve(np.ones((cells - 1) ** 2))
        counts.append(solver.work.krylov)
    assert counts[1] <= counts[0] + 1 <= 12


def test_a_spectrum_far_from_any_event_costs_one_cycle(comm):
    solver = linearized(systems.allen_cahn(comm, 256, 2), 3)
    assert solver.spectrum().values[0] == pytest.approx(laplacian_values(256, 2)[0] + 3, rel=1e-4)
    assert solver.work.cycles == 1


@pytest.mark.parallel(1, 2)
def test_hopf_pairs_by_multigrid(comm):
    rates, units = np.array([[5.2, 4], [-6.2, -4]]), 1e6
    system, exact = systems.reaction_diffusion(comm, 64, 2, [0.04, 0.02], rates)
    system = rescaled(system, [1, units], [units, 1 / units])
    solver = linearized(system)
    check_spectrum(system, solver.spectrum(), exact)
    check_solve(system, solver, units=np.array([units, 1 / units])[system.layout.field])
    check_solve(system, solver, True, np.array([1, units])[system.layout.field])
    wave = np.exp(1j * np.arange(system.layout.size))[system.own] / np.array([units, 1 / units])[system.layout.field]
    found = solver.solve_shifted(4j, solver.apply(wave) - 4j * solver.apply_mass(wave))
    assert abs(system.whole(found / wave - 1)).max() < 1e-5
    check_path(solver, "geometric multigrid")


@pytest.mark.parallel(1, 2)
def test_a_fourth_order_equation_as_two_fields(comm):
    cells, length, growth = 96, 12, 0.01
    operator = laplacian(cells, 2) / length**2 + sp.identity((cells - 1) ** 2)
    nodes = sp.identity((cells - 1) ** 2)
    matrix = sp.kron(operator, [[0, -1], [1, 0]], "csr") + sp.kron(nodes, np.diag([growth, -1]), "csr")
    mass, field = sp.kron(nodes, np.diag([1.0, 0]), "csr"), np.tile([0, 1], (cells - 1) ** 2)
    system = MatrixSystem(comm, matrix, mass, field, hints=systems.grid_hints(comm, cells, 2, 2, False))
    solver = linearized(system)
    check_spectrum(system, solver.spectrum(), growth - (laplacian_values(cells, 2) / length**2 + 1) ** 2)
    check_solve(system, solver)
    check_path(solver, "geometric multigrid")


def test_a_coefficient_that_coarse_levels_average_does_not_fool_the_spectrum(comm):
    cells = 128
    step = sp.diags([1.0, -1.0], [0, -1], shape=(cells, cells - 1)) * cells
    layered = -step.T @ sp.diags(np.resize([1.0, 3.0], cells)) @ step
    matrix = sp.kronsum(layered, layered) + 33 * sp.identity((cells - 1) ** 2)
    system = MatrixSystem(comm, matrix, hints=systems.grid_hints(comm, cells, 2))
    line = np.linalg.eigvalsh(layered.toarray())
    check_spectrum(system, linearized(system).spectrum(), (line[:, None] + line).ravel() + 33)


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize("symmetric", [True, False])
def test_algebraic_multigrid_without_a_hierarchy(comm, symmetric):
    system = systems.allen_cahn(comm, 150, 2, Hints(symmetric))
    solver = linearized(system, 49.5)
    check_spectrum(system, solver.spectrum(), laplacian_values(150, 2) + 49.5)
    check_solve(system, solver)
    check_path(solver, "algebraic multigrid")


@pytest.mark.parallel(1, 2)
@pytest.mark.parametrize("choice", [{"solver": "fields"}, {"pc_type": "gamg"}])
@pytest.mark.parametrize("symmetric", [True, False])
def test_options_choose_the_preconditioner(comm, choice, symmetric):
    system = systems.allen_cahn(comm, 30, 2, Hints(symmetric))
    with options(**choice):
        solver = linearized(system, 50)
        check_spectrum(system, solver.spectrum(), laplacian_values(30, 2) + 50)
        check_solve(system, solver)
    assert solver.work.factorizations == 0


def test_an_unknown_choice_is_refused(comm):
    with options(solver="quick"), pytest.raises(InputError, match="multigrid"):
        linearized(systems.bratu(comm, 20, 2)).spectrum()


@pytest.mark.parallel(1, 3)
def test_a_saddle_point_needs_no_factorization(comm):
    counts = []
    for cells in (16, 48):
        system = systems.stokes(comm, cells)
        with options(solver="fields"):
            solver = linearized(system)
            check_solve(system, solver)
        counts.append(solver.work.krylov)
        check_solve(system, solver, transpose=True)
        assert solver.work.factorizations == 0
    assert counts[1] < 1.5 * counts[0] < 100


def test_the_spectrum_of_a_saddle_point_needs_no_factorization(comm):
    system = systems.stokes(comm, 7, growth=60)
    with options(solver="fields"):
        solver = linearized(system)
        check_spectrum(system, solver.spectrum(), systems.stokes_values(system))
    assert solver.work.factorizations == 0


def test_the_systems_own_preconditioner_is_used(comm):
    factors = splu(laplacian(40, 2).tocsc())
    system = systems.allen_cahn(comm, 40, 2, Hints(True, preconditioner=lambda u, parameters: factors.solve))
    solver = linearized(system, 50)
    check_spectrum(system, solver.spectrum(), laplacian_values(40, 2) + 50)
    check_solve(system, solver)
    check_path(solver, "the system's own preconditioner")


def test_a_useless_preconditioner_is_dropped(comm):
    system = systems.allen_cahn(comm, 40, 2, Hints(preconditioner=lambda u, parameters: lambda x: x * np.nan))
    solver = linearized(system)
    check_solve(system, solver)
    assert solver.work.notes[0].startswith("linear solves: sparse LU, because")


def test_anisotropy_falls_back(comm):
    matrix = sp.kronsum(laplacian(128), 1e-4 * laplacian(128))
    system = MatrixSystem(comm, matrix, hints=systems.grid_hints(comm, 128, 2))
    solver = linearized(system)
    check_solve(system, solver)
    assert solver.spectrum().values[0] == pytest.approx(1.0001 * laplacian_values(128)[0], rel=1e-3)


@pytest.mark.parametrize("cells", [30, 128])
def test_modes_are_followed_through_a_double_crossing(comm, cells):
    system = systems.allen_cahn(comm, cells, 2)
    solver, exact = linearized(system), laplacian_values(cells, 2)
    for distance in (-30, -3, -1, -1e-2, -1e-5, 1e-7, 2, 20):
        solver.linearize(np.zeros(system.layout.size), {"lam": distance - exact[1]})
        check_spectrum(system, solver.spectrum(), exact + distance - exact[1])


def test_a_spike_that_turns_unstable_between_two_points_is_seen(comm):
    spike = np.zeros(127**2)
    spike[40 * 127 + 41] = 1

    def reaction(u, lam):
        return lam * spike * u, lam * spike, spike * u

    system = MatrixSystem(comm, laplacian(128, 2), reaction=reaction, hints=systems.grid_hints(comm, 128, 2))
    solver = linearized(system)
    for lam in (0, 3e4):
        solver.linearize(0 * spike, {"lam": lam})
        spectrum = solver.spectrum()
        shifted = system.matrix + sp.diags(lam * spike - 600)
        inverse = LinearOperator(shifted.shape, splu(shifted.tocsc(), "MMD_AT_PLUS_A").solve)
        exact = 600 + 1 / eigsh(inverse, 1, return_eigenvectors=False)
        assert abs(spectrum.values[0] - exact[0]) <= spectrum.errors[0] + 1e-8


def test_one_unstable_node_of_a_field_that_does_not_diffuse_is_seen(comm):
    system, _ = systems.reaction_diffusion(comm, 64, 2, [1, 0], np.diag([0.0, -30.0]))
    system.matrix = system.matrix + sp.csr_matrix(([31.0], ([2001], [2001])), system.matrix.shape)
    assert linearized(system).spectrum().values[0] == pytest.approx(1)


@pytest.mark.parallel(1, 2)
def test_a_zero_on_one_ranks_diagonal_falls_back_on_all(comm):
    matrix = laplacian(96, 2).tolil()
    matrix[200, 200] = 0
    system = MatrixSystem(comm, matrix, hints=systems.grid_hints(comm, 96, 2))
    solver = linearized(system)
    check_solve(system, solver)
    assert "because the smoother" in solver.work.notes[0]


def test_inner_solves_that_fail_hand_the_spectrum_to_the_next_method(comm):
    system = systems.allen_cahn(comm, 700, 1, Hints(dimension=1))
    with options(pc_type="none"):
        solver = linearized(system, 20)
        check_spectrum(system, solver.spectrum(), laplacian_values(700) + 20)
    assert "sparse LU, because" in solver.work.notes[0]
