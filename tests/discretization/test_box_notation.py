"""Integrals over sides, and a box that varies, on grids and on elements."""

import numpy as np
import pytest

from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.model import box_at, parse_problem
from tests.discretization.grid.support import dense, dense_jacobian, grid

DEGREES = [[], ["domain.degree=2"]]
STRETCHED = """
    domain = { box = [["-b", "a^2 + 1"], [1, "2 + b"]], cells = [4, 3] }
    equations.u = "(2 + x)*div((1 + u^2)*grad(u) - y*u*ex) + dx(dy(u)) - u*dy(u) + integral(x*u) + s"
    scalars.s = "integral(dot(grad(u), normal)*y, all) - a*s"
    mass.u = "3 + x"
    boundary.xmin.u = "x*y"
    boundary.ymax.u.flux = "0"
    start.u = "x + y"
    measures = { rms = "norm(grad(u))", fixed = "at(u*x, 0.4, 1.2)", moving = "at(dx(u), a^2/2, 1 + b)" }
"""
ROBIN = ["equations.u=b*div(grad(u)) - u^3 + s", "boundary.ymax.u.flux=x*u + dx(u)", "boundary.xmax.u.flux=y"]


@pytest.mark.parallel(1, 3)
def test_integrals_over_sides_obey_the_divergence_theorem(comm):
    for degree in DEGREES:
        text = """
            domain = { box = [[0, 1], [0, 2], [1, 2]], cells = [4, 3, 2] }
            vectors.w = ["u", "v", "q"]
            equations.w = "lap(w) - a*w"
            start.w = ["x*y", "y*z + x", "3*z"]
            measures.out = "integral(dot(w, normal), all)"
            measures.inside = "integral(div(w))"
            measures.top = "dot(integral(grad(w)*normal, ymax), ey)"
            measures.part = "integral(2, x < 0.5 + 1e-9) + integral(2, x < 0.5 - 1e-9)"
        """
        system, parameters = grid(text, comm, degree)
        measured = system.measures(system.start(parameters), parameters)
        assert measured == pytest.approx({"out": 11, "inside": 11, "top": 1.5, "part": 4})


@pytest.mark.parametrize("overrides", [[], ROBIN])
@pytest.mark.parametrize("degree", DEGREES)
def test_a_box_that_has_varied_is_the_box_of_that_size(degree, overrides):
    varied, start = grid(STRETCHED, overrides=[*degree, *overrides])
    later = {"a": 1.2, "b": 0.6}
    fixed, _ = grid(STRETCHED, overrides=[*degree, *overrides, "domain.box=[[-0.6, 2.44], [1, 2.6]]"])
    u = 0.3 * seeded_noise(varied.layout, 0)
    # The rows of the fields are integrals over cells, which are measured in the starting box.
    rows = np.where(varied.layout.field == 0, 3.04 * 1.6 / (2.79 * 2.3), 1)
    np.testing.assert_allclose(rows * varied.residual(u, later), fixed.residual(u, later), atol=1e-11)
    np.testing.assert_allclose(rows[:, None] * dense(varied.mass(u, later)), dense(fixed.mass(u, later)), atol=1e-11)
    jacobians = [dense_jacobian(system, u, later) for system in (varied, fixed)]
    np.testing.assert_allclose(rows[:, None] * jacobians[0], jacobians[1], atol=1e-10)
    np.testing.assert_allclose(varied.start(later), fixed.start(later), atol=1e-12)
    assert varied.measures(u, later) == pytest.approx(fixed.measures(u, later))


@pytest.mark.parametrize("degree", DEGREES)
def test_a_point_that_the_box_has_left_has_no_value(degree):
    system, parameters = grid(STRETCHED, overrides=[*degree, "measures.fixed=at(u, 1.4, 2)"])
    measured = system.measures(system.start(parameters), parameters | {"a": 0})
    assert np.isnan(measured["fixed"]) and np.isfinite(measured["moving"])


def test_the_box_at_other_parameters():
    problem = parse_problem("""
        domain = { box = [0, "2*pi/abs(k)"], cells = 4 }
        parameters.k = -1
        equations.u = "lap(u) + u"
        continuation = { parameter = "k", range = [-2, -1] }
    """)
    assert box_at(problem, {"k": -2}) == ((0, pytest.approx(np.pi)),)


@pytest.mark.parametrize("degree", DEGREES)
def test_a_shift_along_a_stretched_axis_has_its_true_length(degree):
    text = 'domain = { box = [[0, 1], [0, "b"]], cells = 3, periodic = ["x", "y"] }\nequations.u = "lap(u) - a*u"'
    system, parameters = grid(text, overrides=degree)
    assert system.speed_units(parameters | {"b": 3.9}) == pytest.approx([1, 3])
