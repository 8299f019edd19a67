import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import refined
from tests.discretization.grid.support import dense, dense_jacobian, grid, joined, stored

SQUARE = "domain = { box = [[0, 1], [0, 2]], cells = [5, 4] }\n"
BRATU = SQUARE + 'equations.u = "lap(u) + a*exp(u)"\nboundary.all.u = 0'


def test_fixed_values_are_not_unknowns_and_no_zero_is_stored():
    system, parameters = grid(BRATU, overrides=["domain.cells=[64,64]"])
    values = system.jacobian(system.start(parameters), parameters).sparse.getValuesCSR()[2]
    assert system.layout.size == 3969
    assert len(values) == np.count_nonzero(values) == 5 * 3969 - 4 * 63


@pytest.mark.parametrize(
    ("text", "symmetric"),
    [
        ('equations.u = "div((1 + x*y)*grad(u)) + a*exp(u)"\nboundary.xmin.u.flux = "-u^4"', True),
        ('equations = { u = "lap(u) + a*u - u*v^2", v = "b*lap(v) - v*u^2" }\nmass.v = "b"\nboundary.ymin.u = 1', True),
        ('equations.u = "dx(dx(u)^3) + dy(dy(u)) + a*u"', True),
        ('equations.u = "div(u*grad(u)) + a*u"', False),
        ('equations.u = "lap(u) + dx(u) + a*u"', False),
        ('equations.u = "(1 + x)*lap(u) + a*u"', False),
        ('equations.u = "lap(u) + dx(dy(u)) + dy(dx(u)) + a*u"', False),
        ('equations.u = "lap(u) + a*u*integral(x*u)"', False),
        ('equations = { u = "lap(u) + a*v", v = "lap(v) + b*u" }', False),
    ],
)
def test_the_symmetric_hint_is_true_to_the_matrix(text, symmetric):
    system, parameters = grid(SQUARE + text)
    u = seeded_noise(system.layout, 0)
    jacobian, mass = dense_jacobian(system, u, parameters), dense(system.mass(u, parameters))
    assert system.hints.symmetric == np.allclose(jacobian, jacobian.T, rtol=0, atol=1e-13) == symmetric
    np.testing.assert_array_equal(mass, np.diag(abs(mass.diagonal())))


@pytest.mark.parallel(1, 2)
def test_mass_and_blocks(comm):
    text = SQUARE + 'equations = { u = "b*lap(u) + a*v + dx(u)", v = "lap(v) - u^3" }\nmass.v = "3*a"'
    system, parameters = grid(text, comm)
    u = seeded_noise(system.layout, 0)
    volumes = 2 * system.layout.weight
    masses = dense(system.mass(u, parameters | {"a": 2})).diagonal()
    np.testing.assert_allclose(masses, joined(system, volumes * np.where(system.layout.field, 6, 1)))
    assert system.jacobian(u, parameters).sparse.getBlockSize() == 2
    plain, _ = grid(SQUARE + 'equations = { u = "b*lap(u) + a*v", v = "lap(v) + a*u" }', comm)
    assert plain.mass(u, parameters) is plain.mass(2 * u, parameters)


def test_corners_favour_no_axis():
    system, parameters = grid(BRATU + "\nboundary.xmin.u = 2\nboundary.ymin.u = 4")
    corners = stored(system, system.start(parameters), parameters).reshape(6, 5)[::5, ::4]
    np.testing.assert_array_equal(corners, [[3, 2], [4, 0]])
    assert not stored(system, system.start(parameters), None).any()


def test_shifts_along_periodic_axes_that_the_equations_ignore():
    system, parameters = grid("""
        domain = { box = [[0, "2*pi"], [0, "2*pi"]], cells = [200, 4], periodic = ["x", "y"] }
        equations.u = "lap(u) + a*u*cos(y)"
        start.u = "sin(x)"
    """)
    (shift,) = system.hints.symmetries(system.start(parameters))
    np.testing.assert_allclose(shift, np.repeat(np.cos(system.spaces["u"].axes[0]), 4), atol=1e-3)
    assert grid(BRATU)[0].hints.symmetries is None


MIXED = """
    equations = { u = "lap(u) + a*v + s", v = "lap(v) - v + u" }
    scalars.s = "integral(u)"
    boundary.xmin.u = "b"
    start = { u = "b + 2*x", v = "3 - x", s = 5 }
"""


@pytest.mark.parallel(1, 3)
def test_prolongations_reproduce_linear_functions(comm):
    for domain in (
        "box = [[0, 1]], cells = [331]",
        'box = [[0, 1], [0, 1]], cells = [23, 17], periodic = ["y"]',
        "box = [[0, 100], [0, 1]], cells = [160, 3]",
        "box = [[0, 1], [0, 1], [0, 9]], cells = [7, 5, 6]",
    ):
        system, parameters = grid(f"domain = {{ {domain} }}" + MIXED, comm, ["parameters.b=0"])
        matrices = system.hints.prolongations()
        whole = np.linalg.multi_dot([*map(dense, matrices[::-1]), np.eye(matrices[0].getSize()[1])])
        linear = joined(system, system.start(parameters))
        fit, _, rank, _ = np.linalg.lstsq(whole, linear, rcond=None)
        assert rank == whole.shape[1] < 330
        np.testing.assert_allclose(whole @ fit, linear, atol=1e-10)
        assert matrices[-1].getLocalSize()[0] == len(system.layout.field)
        assert comm.allreduce(int(matrices[0].getLocalSize()[1] > 0)) <= 2  # the nodes' rank, and the scalars'


@pytest.mark.parametrize(
    ("domain", "operator"),
    [
        ("box = [[0, 1], [0, 1]], cells = [29, 31]", "lap(u)"),
        ("box = [[0, 1], [0, 30]], cells = [29, 31]", "lap(u)"),
        ("box = [[0, 1], [0, 1]], cells = [29, 31]", "1e-3*dx(dx(u)) + dy(dy(u))"),
        ('box = [[0, 1], [0, 0.01]], cells = [199, 5], periodic = ["y"]', "lap(u)"),
    ],
)
def test_multigrid_converges_fast_on_awkward_grids(domain, operator):
    system, parameters = grid(f'domain = {{ {domain} }}\nequations.u = "{operator} + a"\nboundary.xmin.u = 0')

    def cycle(matrix, prolongations, rhs):
        if not prolongations:
            return np.linalg.solve(matrix, rhs)
        up, x = prolongations[-1], np.zeros(len(rhs))
        for sweep in range(4):
            if sweep == 2:
                x += up @ cycle(coarse[len(prolongations) - 1], prolongations[:-1], up.T @ (rhs - matrix @ x))
            x += 0.7 * (rhs - matrix @ x) / matrix.diagonal()
        return x

    prolongations = [dense(matrix) for matrix in system.hints.prolongations()]
    error = seeded_noise(system.layout, 0)
    coarse = [matrix := dense_jacobian(system, error, parameters)]
    for up in prolongations[::-1]:
        coarse.insert(0, up.T @ coarse[0] @ up)
    for _ in range(8):
        error = error - cycle(matrix, prolongations, matrix @ error)
    assert len(prolongations) > 1 and abs(error).max() < 0.3**8


@pytest.mark.parallel
def test_transfer_is_exact_for_linear_functions(comm):
    coarse, parameters = grid('domain = { box = [[0, 1], [0, 1]], cells = [2, 3], periodic = ["y"] }' + MIXED, comm)
    fine = discretize(refined(coarse.problem, 2), comm)
    moved = fine.transfer(coarse, coarse.start(parameters), parameters)
    np.testing.assert_allclose(joined(fine, moved), joined(fine, fine.start(parameters)))
    mode = fine.transfer(coarse, coarse.start(parameters | {"b": 0}), None)
    np.testing.assert_allclose(joined(fine, mode), joined(fine, fine.start(parameters | {"b": 0})))


@pytest.mark.parallel(1, 2)
def test_bad_grids_and_starts_are_refused_on_every_rank(comm):
    with pytest.raises(InputError, match=r"--set domain.cells: .* unknowns need at least .* GB"):
        grid(BRATU, comm, ["domain.cells=[2000000000,2000000000]"])
    for override, message in (
        ("start.u=log(0.7 - x)", "start.u: the guess is not finite"),
        ("equations.u=lap(u) + a/u", "equations.u: this equation, .* is not finite at the start"),
        ("equations.u=lap(u) + a*sqrt(u)", "the derivative of this equation is not finite"),
    ):
        system, parameters = grid(BRATU, comm, [override])
        with pytest.raises(InputError, match=message):
            system.start(parameters)
