"""Multigrid for saddle points and strong advection, on problem files. Sparse LU and closed forms are the references."""

import numpy as np
import pytest

from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import parse_problem
from ahtbd_hpc.solvers import make_solver
from ahtbd_hpc.solvers.eigen.coarse_search import CoarseSearch
from ahtbd_hpc.solvers.interface import Border
from tests.solvers.linear.test_iterative import check_path, options

# With free-slip walls, a roll of wave number k turns unstable at Ra = (k² + π²)³ / k².
CONVECTION = """
[domain]
box = [[0, 1], [0, 1]]
cells = [{cells}, {cells}]
degree = {{ p = 1 }}
[parameters]
a = 0
[equations]
u = "div(grad(u) - {unit}*p*ex) - u*dx(u) - v*dy(u)"
v = "div(grad(v) - {unit}*p*ey) - u*dx(v) - v*dy(v) + a*T/{unit}"
p = "dx(u) + dy(v) + c"
T = "lap(T) - u*dx(T) - v*dy(T) + {unit}*v"
[scalars]
c = "integral(p)"
[mass]
p = 0
[boundary.xmin]
u = 0
[boundary.xmax]
u = 0
[boundary.ymin]
v = 0
T = 0
[boundary.ymax]
v = 0
T = 0
[continuation]
parameter = "a"
range = [0, 1000]
"""
ONSET = 8 * np.pi**4
# Linear flow in a steady vortex, whose Reynolds number is a.
VORTEX = """
[domain]
box = [[0, 1], [0, 1]]
cells = [{cells}, {cells}]
degree = {{ p = 1 }}
[parameters]
a = 1
[equations]
u = "div(grad(u)/a - p*ex) - sin(pi*x)*cos(pi*y)*dx(u) + cos(pi*x)*sin(pi*y)*dy(u)"
v = "div(grad(v)/a - p*ey) - sin(pi*x)*cos(pi*y)*dx(v) + cos(pi*x)*sin(pi*y)*dy(v)"
p = "dx(u) + dy(v) + c"
[scalars]
c = "integral(p)"
[mass]
p = 0
[boundary.all]
u = 0
v = 0
[continuation]
parameter = "a"
range = [1, 1000]
"""
STIRRED = """
[domain]
box = [[0, 1], [0, 1]]
cells = [{cells}, {cells}]
[parameters]
a = 1
[equations]
u = "lap(u)/a - sin(pi*x)*cos(pi*y)*dx(u) + cos(pi*x)*sin(pi*y)*dy(u)"
[boundary.all]
u = 0
[continuation]
parameter = "a"
range = [1, 1000]
"""


@pytest.fixture(autouse=True)
def small_systems_count_as_large(monkeypatch):
    monkeypatch.setattr("ahtbd_hpc.solvers.linear.lu_memory.CHEAP_FILL", 1.2e5)


def linearized(text, comm, a, cells, unit=1):
    system = discretize(parse_problem(text.format(cells=cells, unit=unit)), comm)
    solver = make_solver(system, Work())
    solver.linearize(np.zeros(len(system.layout.field)), {"a": a})
    return solver


def iterations(solver, transpose=False, shift=0):
    """Of a solve, whose error is checked."""
    exact, before = (
        solver.vectors.noise(3) * (solver.vectors.field_sizes > 1)[solver.vectors.layout.field],
        solver.work.krylov,
    )
    rhs = solver.apply(exact, transpose) - shift * solver.apply_mass(exact, transpose)
    x = solver.solve_shifted(shift, rhs, transpose=transpose) if shift else solver.solve(rhs, transpose=transpose)[0]
    assert solver.vectors.norms(x - exact) < 1e-5 * solver.vectors.norms(exact)
    return solver.work.krylov - before


@pytest.mark.parallel
def test_all_kinds_of_solve_in_a_fast_flow(comm):
    solver = linearized(VORTEX, comm, 300, 16)
    for transpose in (False, True):
        assert iterations(solver, transpose) < 25
        # At this frequency the time derivative outweighs all other terms on a coarse cell.
        assert iterations(solver, transpose, 2 + 20j) < 25
    check_path(solver, "monolithic multigrid")


def test_iterations_do_not_grow_with_the_mesh(comm):
    coarse, fine = (iterations(linearized(CONVECTION, comm, 500, cells)) for cells in (16, 40))
    assert fine <= 1.5 * coarse < 25


@pytest.mark.parallel(1, 2)
@pytest.mark.parametrize("unit", [1, 1e5])
def test_the_onset_of_convection_in_any_units(comm, unit):
    solver = linearized(CONVECTION, comm, 1.01 * ONSET, 16, unit)
    spectrum = solver.spectrum(tolerance=1e-6)
    # At a Prandtl number of 1 the roll grows at the rate √(Ra / 2) - 2 π². Next is the first mode of conduction.
    assert spectrum.values[:2] == pytest.approx([np.sqrt(1.01 * ONSET / 2) - 2 * np.pi**2, -(np.pi**2)], rel=2e-3)
    check_path(solver, "monolithic multigrid")


def test_eigenvalues_are_within_their_errors_of_those_by_lu(comm):
    found = linearized(VORTEX, comm, 100, 16)
    spectrum = found.spectrum(tolerance=1e-6)
    with options(solver="direct"):
        exact = linearized(VORTEX, comm, 100, 16).spectrum(tolerance=1e-6)
    assert spectrum.values.imag.any()
    for value, error in zip(exact.values[:4], exact.errors):
        assert (abs(spectrum.values - value) <= spectrum.errors + error).any()
    check_path(found, "monolithic multigrid")


@pytest.mark.parallel(1, 2)
def test_bordered_solves_at_a_singular_point_are_inflated(comm):
    solver, a = linearized(CONVECTION, comm, ONSET, 16), ONSET
    for _ in range(2):
        spectrum = solver.spectrum(tolerance=1e-8)
        a -= spectrum.values[0].real * np.sqrt(8 * a)
        solver.linearize(np.zeros(solver.vectors.local), {"a": a})
    spectrum, vectors = solver.spectrum(), solver.vectors
    assert abs(spectrum.values[0]) < 1e-7
    null, exact = spectrum.vectors[0], vectors.noise(3)
    column = solver.apply_mass(null)
    border = Border([column], [column], np.zeros((1, 1)))
    x, y = solver.solve(solver.apply(exact) + 2 * column, border, vectors.sum(np.array([column @ exact])))
    assert vectors.norms(x - exact) < 1e-5 * vectors.norms(exact)
    assert y == pytest.approx([2], abs=1e-3)
    assert solver.work.inflated == 1
    assert solver.work.krylov < 25


def test_a_scalar_at_a_high_cell_peclet_number(comm):
    solver = linearized(STIRRED, comm, 3000, 96)
    assert iterations(solver) < 40
    assert solver.work.notes[0].startswith("linear solves: monolithic multigrid")


def test_an_unstable_smoother_is_refused(comm, monkeypatch):
    monkeypatch.setattr("ahtbd_hpc.solvers.linear.ilu_smoother.DIAGONAL_SHARE", (0, 0, 0, 0))
    solver = linearized(VORTEX, comm, 1e5, 16)
    iterations(solver)
    assert solver.work.notes == ["linear solves: sparse LU, because the incomplete LU is unstable"]


def test_a_mesh_that_cannot_be_coarsened_is_factored(comm):
    solver = linearized(VORTEX, comm, 10, 15)
    iterations(solver)
    assert solver.work.notes[0].startswith("linear solves: sparse LU")


@pytest.mark.parallel(1, 2)
def test_a_large_mesh_that_cannot_be_coarsened_gets_a_level_of_lower_degree(comm, monkeypatch):
    monkeypatch.setattr("ahtbd_hpc.solvers.linear.flow_levels.LOWER_DEGREE_FILL", 0)
    solver = linearized(CONVECTION, comm, 1.01 * ONSET, 17)
    assert solver.spectrum().values[0] == pytest.approx(np.sqrt(1.01 * ONSET / 2) - 2 * np.pi**2, rel=2e-3)
    assert iterations(solver) < 25
    assert iterations(solver, transpose=True) < 25
    check_path(solver, "monolithic multigrid")


def test_a_coarsest_level_that_misses_the_modes_gives_way_to_a_finer_one(comm, monkeypatch):
    monkeypatch.setattr("ahtbd_hpc.solvers.linear.lu_memory.CHEAP_FILL", 0)
    solver = linearized(CONVECTION, comm, 2e4, 24)
    # A mode with wave numbers k and l grows at the rate k √(Ra / q) - q, where q = k² + l².
    k = np.pi * np.arange(1, 9)
    q = k**2 + k[:, None] ** 2
    rates, found = np.sort((k * np.sqrt(2e4 / q) - q).ravel())[::-1], solver.spectrum().values
    assert found[found.real > 0] == pytest.approx(rates[rates > 0], rel=1e-2)
    check_path(solver, "monolithic multigrid")


def test_a_coarsest_level_is_dropped_only_when_it_keeps_failing(monkeypatch):
    monkeypatch.setattr("ahtbd_hpc.solvers.linear.lu_memory.CHEAP_FILL", 1.5e4)
    search, depths, failing = CoarseSearch.__call__, [], []

    def watched(self, pencil, tolerance):
        depth = self._cycles.hierarchy.depth
        if depth in failing:
            raise SolveFailed("an awkward mode")
        depths.append(depth)
        return search(self, pencil, tolerance)

    monkeypatch.setattr(CoarseSearch, "__call__", watched)
    solver = linearized(CONVECTION, MPI.COMM_SELF, ONSET, 24)
    for step, fails in enumerate([False, True, False, True, True, False], 1):
        a, failing[:] = ONSET + step, depths[:1] * fails
        solver.linearize(np.zeros(len(solver.vectors.layout.field)), {"a": a})
        assert solver.spectrum().values[0] == pytest.approx(np.sqrt(a / 2) - 2 * np.pi**2, abs=1e-3)
    assert [depths[0] - depth for depth in depths] == [0, 1, 0, 1, 1, 1]


def test_a_fluid_at_rest_in_three_dimensions(comm):
    text = """
    [domain]
    box = [[0, 1], [0, 1], [0, 1]]
    cells = [{cells}, {cells}, {cells}]
    degree = {{ p = 1 }}
    [parameters]
    a = 0
    [equations]
    u = "div(grad(u) - p*ex) + a*u - u*dx(u) - v*dy(u) - w*dz(u)"
    v = "div(grad(v) - p*ey) + a*v - u*dx(v) - v*dy(v) - w*dz(v)"
    w = "div(grad(w) - p*ez) + a*w - u*dx(w) - v*dy(w) - w*dz(w)"
    p = "dx(u) + dy(v) + dz(w) + c"
    [scalars]
    c = "integral(p)"
    [mass]
    p = 0
    [boundary.all]
    u = 0
    v = 0
    w = 0
    [continuation]
    parameter = "a"
    range = [0, 100]
    """
    solver = linearized(text, comm, 0, 6)
    assert iterations(solver) < 20
    check_path(solver, "monolithic multigrid")
