import numpy as np
import pytest

from ahtbd_hpc.core.random import seeded_noise
from tests.discretization.grid.support import dense, dense_jacobian, grid, in_stored_order, joined, stored

PROBLEMS = {
    "bratu": """
        domain = { box = [[0, 1], [0, 2]], cells = [5, 4] }
        equations.u = "lap(u) + a*exp(u)"
        boundary.all.u = 0
    """,
    "tiny": """
        domain = { box = [[0, 1]], cells = [2] }
        equations.u = "lap(u) + a*u*dx(u)"
        boundary.all.u = "b"
    """,
    "scalars and integrals": """
        domain = { box = [[0, 1]], cells = [7] }
        equations.u = "div(b*grad(u) - s*u*grad(1 + x)) + u*integral(v^2*a + dx(u)^2*integral(u*s))"
        equations.v = "integral(u)*lap(v) - a*v*t + norm(u)"
        scalars = { s = "integral(v*dx(u)) - s*a", t = "s*t + integral(u)^2" }
        boundary.xmin = { u = "a*s + integral(v)", v = { flux = "integral(u)*v + t*dx(u)" } }
        boundary.xmax.v = "b^2*t"
        measures = { m = "at(u*dx(v), 0.3) + max(v) - min(dx(u))" }
    """,
    "coefficients outside": """
        domain = { box = [[0, 1], [1, 2]], cells = [4, 5] }
        equations.u = "(1 + x*v^2)*lap(u) + u*dx(dy(v)) + (a + dy(u)^2)*dx(u*dx(v))"
        equations.v = "div((1 + dot(grad(u), grad(v)))*grad(v) - a*u*y*ex) + dx(u*v)"
        equations.w = "u - w^3 + dy(w)"
        mass = { u = "1 + v^2*a", w = 0 }
        boundary.all.v.flux = "a*u*v + dy(u)"
        boundary.xmin = { u = "a*y", w = 1 }
        boundary.ymax = { u = "b*x^2", v = "sin(a*x)" }
    """,
    "periodic": """
        domain = { box = [[0, 1], [0, 1]], cells = [6, 3], periodic = ["x", "y"] }
        equations.u = "div((2 + sin(2*pi*x) + v^2)*grad(u)) + dy(dx(u)) - a*u*dx(v) + integral(dy(u)^2)"
        equations.v = "b*lap(v) + u - v"
    """,
    "three dimensions": """
        domain = { box = [[0, 1], [0, 1], [0, 3]], cells = [3, 4, 3], periodic = ["y"] }
        equations.u = "div((1 + u^2 + dz(u)^2)*grad(u)) + dx(dz(u)) + a*z*dy(u)"
        boundary.zmin.u = "a*x"
        boundary.zmax.u.flux = "-b*u^3"
    """,
    "upwind, stretched, with integrals over sides": """
        domain = { box = [["-b", "a^2"], [0, "b*exp(a/9)"]], cells = [4, 5], upwind = true }
        vectors.w = ["u", "v"]
        equations.w = "div(sym(grad(w))/10 - outer(w, w)) - x*u*dx(w) + s*w*integral(dot(w, normal)^2, all)"
        scalars.s = "integral(dot(grad(w)*normal, w) + y*s, xmax)"
        boundary.xmin.w = "a*y*normal"
        boundary.ymax.w.flux = "-abs(w)*normal"
        measures.m = "at(u, a/2, 0.1)"
    """,
    "polar": """
        domain = { box = [[0, 1]], cells = [6] }
        equations.u = "div(x*grad(u))/x + a*abs(u)^b"
        boundary.xmax.u = 0
    """,
}
STEP = 1e-6


def state_of(system, seed=1):
    return 0.8 + 0.3 * seeded_noise(system.layout, seed)


@pytest.mark.parallel(1, 2)
def test_derivatives_match_differences(comm):
    for name, text in PROBLEMS.items():
        system, parameters = grid(text, comm)
        system.jacobian(state_of(system, 5), parameters)  # nothing of an earlier state may linger
        u, parameters = state_of(system), {"a": 0.9, "b": 1.1}
        jacobian = dense_jacobian(system, u, parameters)
        for seed in (2, 3):
            direction = seeded_noise(system.layout, seed)
            up, down = (system.residual(u + step * direction, parameters) for step in (STEP, -STEP))
            exact = jacobian @ joined(system, direction)
            np.testing.assert_allclose(exact, joined(system, up - down) / (2 * STEP), 1e-6, 1e-7, err_msg=name)
        for key, value in parameters.items():
            up, down = (system.residual(u, parameters | {key: value + step}) for step in (STEP, -STEP))
            exact = joined(system, system.parameter_derivative(u, parameters, key))
            np.testing.assert_allclose(exact, joined(system, up - down) / (2 * STEP), 1e-6, 1e-7, err_msg=name)


@pytest.mark.parallel(2, 3, 4)
def test_nothing_depends_on_the_ranks(comm):
    def everything(system, parameters):
        u, order = state_of(system), np.argsort(joined(system, system.layout.natural))
        matrices = dense_jacobian(system, u, parameters), dense(system.mass(u, parameters))
        vectors = system.residual(u, parameters), system.layout.weight, system.layout.field
        return [
            *(matrix[np.ix_(order, order)] for matrix in matrices),
            *(in_stored_order(system, vector) for vector in vectors),
            stored(system, u, parameters),
            list(system.measures(u, parameters).values()),
        ]

    for name, text in PROBLEMS.items():
        for spread, whole in zip(everything(*grid(text, comm)), everything(*grid(text))):
            np.testing.assert_allclose(spread, whole, rtol=1e-12, atol=1e-12, err_msg=name)


@pytest.mark.parallel(1, 2)
def test_petsc_sees_a_refill(comm):
    system, parameters = grid(PROBLEMS["bratu"], comm)
    matrix = system.jacobian(state_of(system), parameters).sparse
    before = matrix.norm()
    assert system.jacobian(3 * state_of(system), parameters).sparse is matrix
    ones, product = matrix.createVecs()
    ones.set(1)
    matrix.mult(ones, product)
    np.testing.assert_allclose(joined(system, product.array), dense(matrix).sum(axis=1))
    assert matrix.norm() == pytest.approx(np.linalg.norm(dense(matrix))) != before


@pytest.mark.parametrize("equation", ["integral(u) + s", "integral(u)"])
def test_a_scalar_in_small_units_is_not_swamped(equation):
    system, parameters = grid(f"""
        domain = {{ box = [[0, 1]], cells = [8] }}
        equations.u = "lap(u) - a*u + s"
        scalars.s = "1e-14*({equation})"
    """)
    u = state_of(system)
    assert 0 < abs(system.jacobian(u, parameters).sparse[9, 9]) < 1e-11
    assert dense_jacobian(system, u, parameters)[9, 9] * 1e14 == pytest.approx(float("+ s" in equation))


def test_a_state_that_makes_no_sense_gives_nan_quietly(recwarn):
    system, parameters = grid(PROBLEMS["coefficients outside"])
    u = np.full(system.layout.size, np.inf)
    assert not np.isfinite(system.residual(u, parameters)).any()
    assert not np.isfinite(dense_jacobian(system, u, parameters)).all()
    assert not recwarn.list
