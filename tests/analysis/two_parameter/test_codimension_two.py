"""Bautin, fold-Hopf and double Hopf points, against closed forms and published values."""

import math

import pytest

from tests.analysis.problems import curve_of, diagram, interval, laplacian_eigenvalue, of_type

# Lorenz's 1984 model with a fourth variable: the usual test of MatCont and BifurcationKit for these points.
LORENZ_84 = {
    "X": "-Y^2 - Z^2 - 0.25*X + 0.25*F - 0.987*U^2",
    "Y": "X*Y - X*Z - Y + 0.25",
    "Z": "X*Y + X*Z - Z",
    "U": "-1.04*U + 0.987*U*X + T",
}
# Folds lie on a = 0. Hopf points have z = -b and lie on a = -b², with frequency 2. The curves touch at the origin.
FOLD_HOPF = {
    "z": "a + z^2 + x^2 + y^2",
    "x": "(b + z)*x - 2*y - x*(x^2 + y^2)",
    "y": "2*x + (b + z)*y - y*(x^2 + y^2)",
}


def oscillator(x, y, growth, frequency, cubic="-1"):
    square = f"({cubic})*({x}^2 + {y}^2)"
    return {x: f"({growth} + {square})*{x} - {frequency}*{y}", y: f"({growth} + {square})*{y} + {frequency}*{x}"}


def found(curve):
    return [(point.id, point.type) for point in curve.special]


@pytest.mark.parametrize("span, step", [((-1, 0), 0.25), ((-1, 1), 0.8)])
def test_bautin_point_inside_a_step_and_on_the_edge(span, step):
    result = diagram(oscillator("x", "y", "a - b^2", 1, "b"), {"a": 0, "b": -1}, (0, 2))
    curve = curve_of(result, "hopf", "b", span, step=step)
    assert found(curve) == [("GH1", "bautin")] and not curve.doubts
    assert (curve.special[0].parameter, curve.special[0].measures["a"]) == pytest.approx((0, 0), abs=1e-6)


def test_bautin_point_made_by_quadratic_terms():
    """For x'' + x = a x' + x² + x x' - b x² x', Guckenheimer and Holmes's formula 3.4.11 has the sign of 1 - b."""
    equations = {"x": "y", "y": "-x + a*y + x^2 + x*y - b*x^2*y"}
    curve = curve_of(diagram(equations, {"a": -1, "b": 0.3}, (-1, 1)), "hopf", "b", (0, 2), at=[0.9, 1.1], step=0.3)
    assert [point.parameter for point in of_type(curve, "bautin")] == pytest.approx([1], abs=1e-6)
    assert [mark.details["criticality"] for mark in of_type(curve, "mark")] == ["subcritical", "supercritical"]


def test_a_linear_oscillator_has_no_bautin_point():
    result = diagram(oscillator("x", "y", "a - b", 1, 0), {"a": -1, "b": 0}, (-1, 1))
    assert not curve_of(result, "hopf", "b", (-1, 1), step=0.3).special


@pytest.mark.parametrize("kind", ["fold", "hopf"])
def test_fold_hopf_point_from_both_curves(kind):
    """On the Hopf curve the Lyapunov coefficient is a multiple of 1/(2b) - 1: a pole at 0, and a zero at 1/2."""
    result = diagram(FOLD_HOPF, {"a": -1.0, "b": 0.83}, (-1, 1), "[start]\nz = -1")
    curve = curve_of(result, kind, "b", (-1, 1), step=0.3)
    [point] = of_type(curve, "fold-hopf")
    assert (point.parameter, point.measures["a"], point.details["frequency"]) == pytest.approx((0, 0, 2), abs=1e-7)
    assert [point.parameter for point in of_type(curve, "bautin")] == pytest.approx([0.5] * (kind == "hopf"), abs=1e-6)
    branch = curve.branch(point.branch)
    [position] = [position for position, name in branch.special.items() if name == "ZH1"]
    assert branch.unstable[position - 1 : position + 2].tolist() == ([0, 0, 1] if kind == "hopf" else [2, 0, 0])
    assert not curve.doubts


def test_a_pitchfork_meets_a_hopf_curve():
    equations = oscillator("x", "y", "a - z^2", 1) | {"z": "(b - 0.4)*z - z^3 + z*x^2"}
    curve = curve_of(diagram(equations, {"a": -1, "b": 0}, (-1, 1)), "hopf", "b", (0, 1), step=0.3)
    assert found(curve) == [("ZH1", "fold-hopf")] and curve.special[0].parameter == pytest.approx(0.4, abs=1e-6)


def test_two_pairs_that_cross_in_opposite_directions_within_a_step():
    equations = (
        oscillator("x", "y", "a", 1) | oscillator("p", "q", "b - 0.5", 2.3) | oscillator("r", "s", "0.52 - b", 3.7)
    )
    curve = curve_of(diagram(equations, {"a": -1, "b": 0.3}, (-1, 1)), "hopf", "b", (0.3, 0.9), step=0.6)
    places = [(point.parameter, point.details["second_frequency"]) for point in curve.special]
    assert places == [pytest.approx((0.5, 2.3)), pytest.approx((0.52, 3.7))]


@pytest.mark.parallel(2)
def test_double_hopf_point_of_two_modes_of_a_pde():
    """Mode k grows at the rate a - (s - b)², where s is its eigenvalue of the Laplacian, and turns at 1 + s/10."""
    growth = "(a - b^2)*{0} - 2*b*lap({0}) - lap({1}) - {0}*(u^2 + v^2)"
    equations = {
        "u": growth.format("u", "p") + " - v + lap(v)/10",
        "v": growth.format("v", "q") + " + u - lap(u)/10",
        "p": "lap(u) - p",
        "q": "lap(v) - q",
    }
    extra = interval(30, "u = 0\nv = 0\np = 0\nq = 0", math.pi) + "[mass]\np = 0\nq = 0"
    curve = curve_of(diagram(equations, {"a": 0, "b": 2.2}, (0, 2), extra), "hopf", "b", (2.2, 2.8), step=0.3)
    first, second = (laplacian_eigenvalue(mode, 30) / math.pi**2 for mode in (1, 2))
    [point] = curve.special
    assert (point.id, point.parameter) == ("HH1", pytest.approx((first + second) / 2, abs=1e-6))
    frequencies = point.details["frequency"], point.details["second_frequency"]
    assert frequencies == pytest.approx((1 + first / 10, 1 + second / 10), abs=1e-6)


def test_the_extended_lorenz_84_model():
    start = "[start]\nX = 2.98\nY = -0.04\nZ = 0.06\nU = -0.02"
    result, places = diagram(LORENZ_84, {"F": 3.0, "T": 0.04}, (1, 3), start), {}
    for kind, span in (("hopf", (0.02, 0.06)), ("fold", (1e-4, 0.04))):
        curve = curve_of(result, kind, "T", span, step=0.01)
        places |= {point.id: [point.measures["F"], point.parameter] for point in curve.special}
        assert not curve.doubts
    assert places == {
        "GH1": pytest.approx([2.3763601, 0.050197432], rel=1e-6),
        "HH1": pytest.approx([2.5332211, 0.026273943], rel=1e-6),
        "BT1": pytest.approx([1.4467167, 0.020940169], rel=1e-6),
        "ZH1": pytest.approx([1.2834193, 0.000126541], rel=1e-5),
    }
