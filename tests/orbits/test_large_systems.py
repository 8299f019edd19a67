"""Orbits of fields, by the distributed methods."""

import numpy as np
import pytest
from numpy import pi
from pytest import approx

import ahtbd_hpc as ahtbd
from ahtbd_hpc.core.events import PointFound
from ahtbd_hpc.orbits.linear import frozen
from tests.orbits.cycles import DOUBLINGS, as_large, cycles_of, ode, rossler, rotation

GINZBURG_LANDAU = """
[domain]
box = [[0, "pi"]]
cells = [4]
[parameters]
p = -0.1
[definitions]
r2 = "u^2 + v^2"
[equations]
u = "lap(u) - lap(v) + p*u - v - r2*(u + 3*v)"
v = "lap(v) + lap(u) + p*v + u - r2*(v - 3*u)"
[continuation]
parameter = "p"
range = [-0.1, 0.5]
step = 0.3
depth = 1
orbits = true
"""
# A constraint, an integral, and a consistent mass matrix. With elements of degree 2 the first mode is all but exact.
CONSTRAINED = """
[domain]
box = [[0, "pi"]]
cells = [4]
degree = 2
[parameters]
p = 0.9
[equations]
u = "lap(u) + p*u - 2*v - integral(s)*u"
v = "lap(v) + p*v + 2*u - integral(s)*v"
s = "u^2 + v^2 - s"
[mass]
s = 0
[boundary.all]
u = 0
v = 0
[measures]
size = "integral(s)"
[continuation]
parameter = "p"
range = [0.9, 1.01]
step = 0.1
orbits = true
"""


@pytest.mark.parallel(1, 2)
def test_a_uniform_oscillation_loses_its_stability_where_theory_says(comm, monkeypatch):
    as_large(monkeypatch, 3e-4)
    diagram = cycles_of(GINZBURG_LANDAU, comm=comm)
    squared = (8 / pi * np.sin(pi / 8)) ** 2  # the grid's first wavenumber
    assert diagram.at("cycle-branch") == approx([squared / 2], abs=1e-4)
    assert not diagram.doubts
    for point in diagram.orbits[1:]:
        p, period = point.parameter, 2 * pi / (1 + 3 * point.parameter)
        rate = -p - squared + np.emath.sqrt(p**2 + 6 * squared * p - squared**2)
        largest = max(np.exp(rate.real * period), np.exp(-2 * p * period))
        nontrivial = np.delete(point.eigenvalues, np.flatnonzero(point.eigenvalues == 1)[0])
        assert point.orbit.period == approx(period, rel=1e-4)
        assert abs(nontrivial[0]) == approx(largest, abs=0.01)


def test_elements_with_a_constraint_and_an_integral(monkeypatch):
    as_large(monkeypatch, 1e-3)
    diagram = cycles_of(CONSTRAINED)
    last, onset = diagram.orbits[-1], diagram.at("hopf")[0]
    assert (last.parameter, last.orbit.period) == approx((1.01, pi), rel=1e-4)
    assert last.measures["size"] == approx(1.01 - onset, rel=1e-2)
    assert last.eigenvalues[:2] == approx([1, np.exp(-2 * pi * (1.01 - onset))], abs=5e-3)


def test_a_system_too_large_to_factor_goes_through_the_steady_solvers(monkeypatch):
    as_large(monkeypatch, 1e-3)
    monkeypatch.setattr(frozen, "FACTORED_LIMIT", dict.fromkeys((1, 2, 3), 0))
    last = cycles_of(ode(rotation("p - R", "1 + R"), {}, -0.1, (-0.1, 0.01), step=0.1)).orbits[-1]
    assert (last.orbit.period, *last.eigenvalues) == approx((2 * pi / 1.01, 1, np.exp(-0.04 * pi / 1.01)), rel=1e-3)


def test_krylov_methods_switch_at_a_period_doubling(monkeypatch):
    as_large(monkeypatch, 3e-4)
    diagram = cycles_of(rossler("p", 0.1, (0.1, 0.345), step=0.1))
    assert diagram.at("period-doubling") == approx([DOUBLINGS[0]], abs=1e-4)
    assert diagram.parents == ["HB1", "PD1"]
    assert (diagram.orbits[-1].unstable, diagram.orbits[-1].orbit.period) == approx((0, 12.37), abs=0.02)


def test_a_huge_multiplier_does_not_hide_one_near_the_circle(monkeypatch):
    """z grows by 1e11 in a period, and is driven by the modes that cross at p = 0.05."""
    as_large(monkeypatch, 3e-4)
    equations = rotation("p - R") | {"v": "(x^2 + y^2 - 0.05)*v - v^3", "z": "4*z + v + x"}
    diagram = cycles_of(ode(equations, {}, -0.1, (-0.1, 0.08), depth=1, step=0.05))
    assert diagram.at("cycle-branch") == approx([0.05], abs=1e-4)
    assert abs(diagram.orbits[-1].eigenvalues[:3]) == approx([np.exp(8 * pi), np.exp(0.06 * pi), 1], rel=0.02)


def test_a_user_s_system_keeps_its_conserved_total_along_the_orbits():
    def residual(u, parameters):
        x, y, z = u
        growth = parameters["p"] - x**2 - y**2
        return np.array([growth * x - y, growth * y + x * z, 0.2 * (y - growth * x)])

    def jacobian(u, parameters):
        return np.array([residual(u + 1e-20j * unit, parameters).imag * 1e20 for unit in np.eye(3)]).T

    def by_parameter(u, parameters, name):
        return np.array([u[0], u[1], -0.2 * u[0]])

    start = np.array([0.0, 0, 1])
    system = ahtbd.NumpySystem(residual, start, {"p": -0.05}, jacobian=jacobian, parameter_derivative=by_parameter)
    steps = ahtbd.trace(system, range=(-0.05, 0.005), step=0.05, orbit_tolerance=1e-4, orbits=True)
    last = [event for event in steps if isinstance(event, PointFound)][-1]
    x, _, z = steps.fields(last)["u"]
    assert (last.parameter, last.unstable, z + 0.2 * x) == approx((0.005, 0, 1), abs=1e-7)
    assert last.orbit.period == approx(2 * pi, rel=1e-2)
    assert abs(last.eigenvalues) == approx([1, 1, np.exp(-0.02 * pi)], rel=1e-3)


def test_the_intervals_keep_their_shares_of_the_period_over_many_steps(monkeypatch):
    """No equation holds them, so a predictor that is left to set them multiplies their rounding errors."""
    as_large(monkeypatch, 1e-3)
    diagram = cycles_of(ode(rotation("p - R", "1 + R"), {}, -0.02, (-0.02, 1), step=0.025))
    last = diagram.orbits[-1].orbit
    assert not diagram.doubts and last.period == approx(pi, rel=1e-4)
    shares = np.diff(last.phases[::4])
    assert shares == approx(shares.mean(), rel=1e-6)


def test_multipliers_obey_liouville_s_formula_up_to_a_homoclinic_orbit(monkeypatch):
    """Beside the saddle the growing mode all but points along the orbit, and only what is left of it counts."""
    as_large(monkeypatch, 3e-4)
    text = ode({"x": "y", "y": "x^2 - x + (p + 2*x)*y"}, {}, -0.5, (-0.5, 0.1)) + '\n[measures]\ntrace = "p + 2*x"'
    diagram = cycles_of(text)
    assert [ended.end for ended in diagram.endings] == ["period"]
    assert not diagram.doubts and not diagram.at("cycle-fold")
    exponents = np.array([point.measures["trace"] * point.orbit.period for point in diagram.orbits[1:]])
    assert exponents.max() > 15
    assert np.log([point.eigenvalues[0].real for point in diagram.orbits[1:]]) == approx(exponents, rel=0.01, abs=0.01)
