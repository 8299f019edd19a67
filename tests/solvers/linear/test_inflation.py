import numpy as np
import pytest

from ahtbd_hpc.solvers.interface import Border
from drivers.inflation import compare, gauss_seidel_sweeps
from tests.solvers import systems
from tests.solvers.systems import MatrixSystem, laplacian_values, linearized


def test_the_papers_gauss_seidel_table():
    epsilons = [1, 1e-1, 1e-2, 1e-3, 1e-4]
    assert [gauss_seidel_sweeps(epsilon, False) for epsilon in [*epsilons, 0]] == [18, 100, 852, 6982, 54470, 2]
    assert [gauss_seidel_sweeps(epsilon, True) for epsilon in epsilons] == [12, 10, 6, 6, 4]


@pytest.mark.parallel(1, 2)
def test_iterations_stay_flat_as_the_eigenvalue_goes_to_zero(comm):
    # Eigenvalues that differ slightly give other rounding errors, on which the counts must not depend.
    far, *nearer = outcomes = list(compare(32, [1e-1, 1e-4, 1e-7, 1e-10, 1.01e-10, 1.02e-10], comm))
    for near in nearer:
        for form in ("on J", "printed"):
            assert near[form].iterations <= far[form].iterations + 3
            assert near[form].error < 0.05
    assert outcomes[2]["plain"].iterations >= far["plain"].iterations + 3
    assert outcomes[3]["plain"].error > 0.1


@pytest.mark.parametrize("symmetric", [True, False])
def test_solves_near_a_double_point_are_inflated_by_default(comm, symmetric):
    counts = []
    for distance in (1e-1, 1e-7):
        system = systems.allen_cahn(comm, 96, 2, systems.grid_hints(comm, 96, 2, symmetric=symmetric))
        solver = linearized(system, distance - laplacian_values(96, 2)[1])
        exact = np.cos(np.arange(system.layout.size)) + 100 * solver.spectrum().vectors[1]
        x, _ = solver.solve(solver.apply(exact), tolerance=1e-6)
        assert np.linalg.norm(x - exact) < 1e-4 * np.linalg.norm(exact)
        assert solver.work.inflated == 1
        counts.append(solver.work.krylov)
    assert counts[1] <= counts[0] + 3


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize("cells", [4, 8, 24])
def test_the_printed_form_serves_nearly_singular_bordered_solves(comm, cells):
    system = systems.allen_cahn(comm, cells, 2)
    solver = linearized(system, 1e-5 - laplacian_values(cells, 2)[0], printed_inflation=True)
    solver.spectrum()
    # An odd border leaves the even null vector alone, as at a pitchfork.
    odd = np.linspace(-1, 1, system.layout.size)[system.own]
    exact = 1 + odd
    border_rhs = np.array([comm.allreduce(odd @ exact)])
    x, y = solver.solve(
        solver.apply(exact) + 2 * odd, Border([odd], [odd], np.zeros((1, 1))), border_rhs, tolerance=1e-6
    )
    assert np.r_[system.whole(x - exact), y - 2] == pytest.approx(0, abs=1e-5)
    assert solver.work.inflated == 1
    assert solver.work.krylov > 0


def test_the_printed_form_waits_for_a_singular_point(comm):
    solver = linearized(MatrixSystem(comm, np.diag([1.0, 2.0])), printed_inflation=True)
    assert solver.solve(np.ones(2))[0] == pytest.approx([1, 0.5])
    assert solver.work.inflated == 0
