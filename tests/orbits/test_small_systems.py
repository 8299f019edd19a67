"""Diagrams of ordinary differential equations, against closed forms and published values."""

import numpy as np
import pytest
from numpy import pi
from pytest import approx
from scipy.integrate import solve_ivp

from ahtbd_hpc.core.events import SpecialFound
from tests.orbits.cycles import DOUBLINGS, FOLDING, cycles_of, ode, rossler, rotation, shared_cycles_of


def test_quick_a_fold_of_cycles_joins_an_unstable_and_a_stable_branch():
    diagram = shared_cycles_of(FOLDING)
    assert diagram.at("cycle-fold") == approx([-0.25], abs=1e-9)
    assert [mark.orbit.period for mark in diagram.marks] == approx([2 * pi / 1.2, 2 * pi / 1.8], rel=1e-9)
    assert [mark.details["unstable"] for mark in diagram.marks] == [1, 0]
    assert (diagram.parents, diagram.endings[0].end, diagram.doubts) == (["HB1"], "range", [])
    ids = [special.id for special in diagram.of(SpecialFound)]
    assert len(set(ids)) == len(ids)


def test_every_orbit_has_its_multipliers_and_extremes():
    for point in shared_cycles_of(FOLDING).orbits:
        orbit = point.orbit
        squared = 2 * pi / orbit.period - 1
        radial = np.exp(2 * squared * (1 - 2 * squared) * orbit.period)
        assert sorted(point.eigenvalues.real) == approx(sorted([1, radial]), abs=1e-6)
        radius = np.hypot(*point.solution)
        assert (orbit.minimum["x"], point.measures["x"], orbit.maximum["x"]) == approx((-radius, 0, radius), abs=1e-6)
        angles = np.arctan2(*point.solution[::-1]) + 2 * pi * orbit.phases
        assert [state[0] for state in orbit.states] == approx(radius * np.cos(angles), abs=1e-6)
        assert orbit.series["y"] == approx(radius * np.sin(angles), abs=1e-6)


def test_a_measure_with_a_kink_reaches_its_corner():
    text = ode(rotation("p - R"), {}, -0.1, (-0.1, 0.04), step=0.1) + '\n[measures]\nsize = "abs(x - 0.05)"'
    last = cycles_of(text).orbits[-1]
    assert (last.orbit.minimum["size"], last.orbit.maximum["size"]) == approx((0, 0.25), abs=1e-5)
    assert last.measures["size"] == approx(2 / pi * (0.0375**0.5 + 0.05 * np.arcsin(0.25)), rel=3e-4)


@pytest.mark.parametrize("frequency", [2**0.5, 20.3])
def test_a_torus_point_is_found_however_fast_the_second_oscillation_is(frequency):
    driven = rotation("x^2 + y^2 - 0.5 - R", repr(frequency), "v", "w")
    diagram = cycles_of(ode(rotation("p - R") | driven, {}, -0.2, (-0.2, 0.7), step=0.2))
    (torus,) = diagram.special("torus")
    assert torus.parameter == approx(0.5, abs=1e-6)
    assert torus.details["angle"] == approx(abs(np.angle(np.exp(2j * pi * frequency))), abs=1e-5)
    assert diagram.orbits[-1].unstable == 2


def test_doubled_branches_and_hopf_points_are_reached_once_from_both_sides():
    diagram = cycles_of(rossler("0.36 - 0.3*p^2", -1, (-1, 1), step=0.2))
    reach = ((0.36 - DOUBLINGS[0]) / 0.3) ** 0.5
    assert diagram.at("period-doubling") == approx([-reach, reach], abs=1e-7)
    assert diagram.parents == ["HB1", "PD1"]
    assert [(ended.end, ended.reason.split()[-1]) for ended in diagram.endings] == [
        ("joined", "HB2"),
        ("joined", "PD2"),
    ]
    assert [start.depth for _, start in sorted(diagram.periodic.items())] == [1, 2]
    doubled = [point for point in diagram.orbits if point.branch == max(diagram.periodic)]
    assert doubled[0].orbit.period == approx(2 * diagram.special("period-doubling")[0].orbit.period)
    assert {point.unstable for point in doubled} == {0}


@pytest.mark.parametrize(
    ("growth", "parents"), [("p - 0.25 - R", ["HB1", "HB2"]), ("p - 0.75 + R", ["HB1", "PD1", "PD1"])]
)
def test_a_branch_that_halves_its_period_leads_to_the_shorter_orbits_once(growth, parents):
    """The pair (v, w) turns at half the pace of (x, y) and drives it. It dies out at p = 0.5.

    The shorter orbits have a Hopf point of their own in the first case, and in the second it is out of range.
    """
    slow = rotation("p - R - 2*(x^2 + y^2)", "0.5", "v", "w")
    fast = rotation(growth)
    fast = {"x": fast["x"] + " + 0.2*(v^2 - w^2)", "y": fast["y"] + " + 0.4*v*w"}
    diagram = cycles_of(ode(slow | fast, {}, -0.1, (-0.1, 0.6), step=0.2, at=[0.58], depth=2))
    assert diagram.at("period-doubling") == approx([0.5], abs=1e-6)
    assert diagram.parents == parents
    assert approx(2 * pi) in diagram.periods


def test_both_arms_of_a_branch_point_of_cycles_are_followed():
    """z' = (r^2 - 0.3 - z^2) z splits the circles into two with z^2 = p - 0.3."""
    equations = rotation("p - R") | {"z": "(x^2 + y^2 - 0.3 - z^2)*z"}
    diagram = cycles_of(ode(equations, {}, -0.1, (-0.1, 0.6), step=0.15, at=[0.55]))
    assert diagram.at("cycle-branch") == approx([0.3], abs=1e-7)
    assert diagram.parents == ["HB1", "BPC1", "BPC1"]
    assert sorted(mark.measures["z"] for mark in diagram.marks) == approx([-0.5, 0, 0.5], abs=1e-7)


def test_a_loop_between_two_branch_points_is_traced_once():
    equations = rotation("p - R") | {"z": "(0.04 - (x^2 + y^2 - 0.5)^2 - z^2)*z"}
    diagram = cycles_of(ode(equations, {}, -0.1, (-0.1, 0.8), step=0.15, at=[0.5]))
    assert diagram.at("cycle-branch") == approx([0.3, 0.7], abs=1e-7)
    assert [ended.end for ended in diagram.endings] == ["range", "closed"]
    assert sorted(mark.measures["z"] for mark in diagram.marks) == approx([-0.2, 0, 0.2], abs=1e-7)


def test_lorenz_s_unstable_orbit_ends_at_the_homoclinic_explosion():
    equations = {"x": "10*(y - x)", "y": "p*x - y - x*z", "z": "x*y - 8/3*z"}
    diagram = cycles_of(ode(equations, {"x": 8.3, "y": 8.3, "z": 25}, 26, (12, 26), step=-3, at=[20]))
    assert diagram.periods == approx([0.876552253], rel=1e-8)
    assert (diagram.endings[0].end, diagram.doubts) == ("period", [])
    assert diagram.orbits[-1].parameter == approx(13.926557, abs=1e-4)
    assert {point.unstable for point in diagram.orbits[1:]} == {1}


def test_a_saddle_node_on_the_circle_ends_its_branch():
    diagram = cycles_of(ode(rotation("p - R", "1 - y"), {}, -0.5, (-0.5, 2), at=[0.99], step=0.5))
    assert diagram.periods == approx([2 * pi / 0.1], rel=1e-7)
    assert diagram.endings[0].end == "period"
    assert diagram.orbits[-1].parameter == approx(1, abs=1e-4)


def test_a_canard_explosion_leads_to_a_stable_relaxation_oscillation():
    text = ode({"x": "50*(y - x^3/3 + x)", "y": "p - x"}, {"x": 1.1, "y": -0.66}, 1.1, (0.9, 1.1), at=[0.9], step=0.05)
    diagram = cycles_of(text)
    assert {special.type for special in diagram.of(SpecialFound)} == {"hopf", "mark"}
    assert {point.unstable for point in diagram.orbits} == {0}
    (mark,) = diagram.marks

    def flow(_, u):
        return 50 * (u[1] - u[0] ** 3 / 3 + u[0]), 0.9 - u[0]

    orbit = mark.orbit
    path = solve_ivp(flow, (0, orbit.period), mark.solution, "LSODA", rtol=1e-10, atol=1e-10, dense_output=True).sol
    assert path(orbit.phases * orbit.period) == approx(np.transpose(orbit.states), abs=1e-5)
    assert path(orbit.period) == approx(mark.solution, abs=1e-5)


def test_van_der_pol_s_cycle_branches_off_the_harmonic_oscillator_s_circles():
    diagram = cycles_of(ode({"x": "y", "y": "p*(1 - x^2)*y - x"}, {}, -0.2, (-0.2, 1), at=[1], step=0.3))
    (crossing,) = diagram.special("cycle-branch")
    assert (crossing.parameter, crossing.orbit.maximum["x"]) == approx((0, 2), abs=1e-6)
    assert diagram.periods == approx([6.6632868593])
    assert diagram.marks[0].orbit.maximum["x"] == approx(2.0086198609)
    assert not diagram.at("cycle-fold")
    assert any("one value of the parameter" in doubt for doubt in diagram.doubts)


@pytest.mark.parametrize("seed", range(2))
def test_the_units_do_not_matter(seed):
    x, y, time, p = (float(10.0**power) for power in np.random.default_rng(seed).uniform(-6, 6, 4))
    growth = f"({time!r}*(p/{p!r} - (x/{x!r})^2 - (y/{y!r})^2))"
    equations = {"x": f"{growth}*x - {time * x / y!r}*y", "y": f"{growth}*y + {time * y / x!r}*x"}
    (mark,) = cycles_of(ode(equations, {}, -p, (-p, p), at=[p / 4], step=p / 2)).marks
    assert (mark.orbit.period * time, mark.orbit.maximum["x"] / x, mark.orbit.maximum["y"] / y) == approx(
        (2 * pi, 0.5, 0.5)
    )


def test_constraints_and_masses_that_vary_are_respected():
    equations = {"x": "(p - s)*x - y", "y": "(p - s)*y + x", "s": "x^2 + y^2 - s"}
    masses = '\n[mass]\nx = "2 + p + x^2"\ny = "2 + p + x^2"\ns = 0'
    diagram = cycles_of(ode(equations, {}, -0.1, (-0.1, 0.01), at=[0.01], step=0.1) + masses)
    assert diagram.periods == approx([2 * pi * 2.015])
    assert diagram.orbits[-1].eigenvalues == approx([1, np.exp(-4 * pi * 0.01)], abs=1e-6)


def test_a_double_hopf_point_gives_each_kind_of_orbit_and_a_doubt():
    """Two like oscillators that compete: one alone with r^2 = p, or both with r^2 = p/3 at a locked phase."""
    first = rotation("p - R - 2*(v^2 + w^2)", "1 + R")
    second = rotation("p - R - 2*(x^2 + y^2)", "1 + R", "v", "w")
    text = ode(first | second, {}, -0.1, (-0.1, 0.3), at=[0.3], step=0.2, depth=1)
    diagram = cycles_of(text)
    assert diagram.periods == approx([2 * pi / 1.3, 2 * pi / 1.1])
    assert sum("2 kinds of orbits" in doubt for doubt in diagram.doubts) == 1


def test_a_hopf_point_that_the_diagram_lacks_is_named():
    """The circles have r^2 = 1 - z^2 and p = z^2 - z/4, and join the two steady branches z = 1 and z = -1."""
    equations = rotation("p - z^2 + z/4") | {"z": "1 - z^2 - x^2 - y^2"}
    diagram = cycles_of(ode(equations, {"z": 1}, 0, (-1, 2), step=0.4))
    assert diagram.at("hopf") == approx([0.75])
    assert diagram.at("cycle-fold") == approx([-1 / 64])
    assert diagram.endings[0].end == "open"
    assert ["near p = 1.25, on a steady branch" in doubt for doubt in diagram.doubts] == [True]
