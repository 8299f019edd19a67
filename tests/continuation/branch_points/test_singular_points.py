"""Small problems with known diagrams, one for each way in which a tracker goes wrong."""

import numpy as np
import pytest

from tests.continuation.diagrams import algebraic, diagram_of


def solved(equations, start=None, p=-1.0, bounds=(-1.0, 1.0), **continuation):
    if isinstance(equations, str):
        equations, start = {"x": equations}, {"x": start or 0.0}
    return diagram_of(algebraic(equations, start or {}, p, bounds, **continuation))


def close(values, tolerance=1e-8):
    return pytest.approx(values, abs=tolerance)


@pytest.mark.parametrize(
    ("equation", "kind"),
    [
        ("(p - 0.1)*x - x^3", "supercritical pitchfork"),
        ("(p - 0.1)*x + x^3", "subcritical pitchfork"),
        ("(0.1 - p)*x - x^3", "supercritical pitchfork"),
        ("(p - 0.1)*x - x^5", "supercritical pitchfork"),
        ("(p - 0.1)*x - x^2", "transcritical"),
        ("(p - 0.1)*x - 1e12*x^3", "supercritical pitchfork"),
        ("(p - 0.1)*x - 1e-12*x^3", "supercritical pitchfork"),
        ("(p + 0.9)*sin(x) - x", "supercritical pitchfork"),
    ],
)
def test_simple_branch_points_are_classified(equation, kind):
    diagram = solved(equation)
    (point,) = diagram.special("branch")
    assert (point.parameter, point.arms, point.details["criticality"]) == (close(0.1), 4, kind)
    assert (diagram.at("fold"), diagram.doubts, diagram.ends) == ([], [], ["range"] * 3)


def test_a_pitchfork_reached_along_its_side_branch_is_no_fold():
    diagram = solved("p*x - x^3", 1.0, p=1.0, step=-0.1, at=[0.25])
    (point,) = diagram.special("branch")
    assert (point.parameter, point.arms, diagram.at("fold")) == (close(0), 4, [])
    assert point.details["winding_numbers"] == [2, 1]
    assert diagram.marked("x") == close([-0.5, 0, 0.5])


def test_the_endgame_alone_finds_the_cusp():
    diagram = solved({"x": "x^2 - p^2", "y": "(x + y)^2 - p^3"}, {"x": -1, "y": 2}, p=1.0, step=-0.1)
    (point,) = diagram.special("branch")
    assert (point.arms, point.details["kernel"], point.details["winding_numbers"]) == (4, 2, [3, 3])
    assert point.details["endgame"]["parameter"] == close(0, 1e-6)


@pytest.mark.parametrize(
    ("equation", "start", "p", "arms", "values"),
    [
        ("x^2 - p^4", 1.0, -1.0, 4, [-0.25, 0.25]),  # curves that touch
        ("(p - x^2)*(p - 4*x^2)", 1.0, 1.0, 4, [-(0.5**0.5), -(0.125**0.5), 0.125**0.5, 0.5**0.5]),  # and turn
        ("x*(x - p)*(x + p)", 0.0, -1.0, 6, [-0.5, 0, 0.5]),
        ("x^2 - p^3", 1.0, 1.0, 2, [-(0.125**0.5), 0.125**0.5]),
        ("x*(x - p^3)", 0.0, -1.0, 4, [0, 0.125]),
        ("x*(p^2 - x)", 0.0, -1.0, 4, [0, 0.25]),  # the eigenvalue only touches zero
    ],
)
def test_degenerate_points(equation, start, p, arms, values):
    diagram = solved(equation, start, p=p, at=[0.5])
    assert (diagram.at("branch"), diagram.arms, diagram.at("fold")) == (close([0], 1e-6), [arms], [])
    assert (diagram.marked("x"), diagram.doubts) == (close(values), [])


@pytest.mark.parametrize("gap", [0.0, 1e-5, 1e-3, 0.03])
def test_double_and_nearly_double_crossings(gap):
    equations = {"x": "p*x - x^3 - 0.5*x*y^2", "y": f"(p - {gap})*y - y^3 - 0.5*y*x^2"}
    diagram = solved(equations, at=[0.9])
    assert diagram.at("branch") == close([0, gap, 2 * gap, 2 * gap] if gap else [0])
    assert diagram.arms == ([4] * 4 if gap else [10])
    assert (len(diagram.at("mark")), diagram.doubts) == (9, [])


def test_a_triple_point_has_thirteen_new_curves():
    equations = {a: f"p*{a} - {a}^3 - 2*{a}*({b}^2 + {c}^2)" for a, b, c in ("xyz", "yzx", "zxy")}
    diagram = solved(equations, depth=0)
    assert (diagram.arms, diagram.special("branch")[0].details["kernel"]) == ([28], 3)


def test_crossings_in_opposite_directions_within_one_step():
    diagram = solved({"x": "(p - 0.31)*x - x^3", "y": "(0.32 - p)*y - y^3"}, step=0.5, depth=0)
    assert diagram.at("branch") == close([0.31, 0.32])


def test_an_eigenvalue_that_crosses_and_returns_within_one_step():
    assert solved("(1e-4 - (p - 0.3)^2)*x - x^3", step=0.5).at("branch") == close([0.29, 0.31])


@pytest.mark.parametrize("width", [1e-1, 1e-2, 1e-3])
def test_close_folds(width):
    diagram = solved(f"p - x^3 + 3*{width}^2*x", -1.0, step=0.5)
    assert diagram.at("fold") == pytest.approx([-2 * width**3, 2 * width**3], rel=1e-5)
    assert (diagram.at("branch"), diagram.doubts) == ([], [])


def test_an_inflection_is_no_special_point():
    diagram = solved("p - x^3", -1.0, at=[0.125])
    assert (diagram.at("fold"), diagram.at("branch"), diagram.ends) == ([], [], ["range"])
    assert diagram.marked("x") == close([0.5])


@pytest.mark.parametrize("flaw", [1e-3, 1e-7])
def test_curves_that_only_pass_near_each_other_are_not_joined(flaw):
    diagram = solved(f"p*x - x^3 + {flaw}", at=[0.81])
    assert (diagram.at("branch"), diagram.marked("x")) == ([], close([0.9], 1e-3))


@pytest.mark.parametrize(
    ("equation", "start", "p", "folds", "points", "values"),
    [
        ("p - x^2", 0.0, 0.0, [0], [], [-0.5, 0.5]),
        ("p*x - x^3", 0.0, 0.0, [], [0], [-0.5, 0, 0.5]),
        ("x*(p - x)", 0.0, 1e-8, [], [0], [0, 0.25]),
        ("x^2 + p^2 - 1", 0.0, 1.0, [-1, 1], [], [-(0.9375**0.5), 0.9375**0.5]),
    ],
)
def test_a_start_on_a_singular_point(equation, start, p, folds, points, values):
    diagram = solved(equation, start, p=p, bounds=(-2.0, 2.0), at=[0.25])
    assert (diagram.at("fold"), diagram.at("branch"), diagram.marked("x")) == (
        close(folds),
        close(points),
        close(values),
    )
    assert diagram.doubts == []


@pytest.mark.parametrize("p", [3**0.5 / 2, 0.866025, 0.8660254])
def test_the_two_circles_from_their_crossing(p):
    diagram = solved("(x^2 + p^2 - 1)*((x - 1)^2 + p^2 - 1)", 0.5, p=p, bounds=(-1.5, 1.5), at=[0])
    assert diagram.at("branch") == close([-(3**0.5) / 2, 3**0.5 / 2])
    assert (diagram.at("fold"), diagram.marked("x")) == (close([-1, -1, 1, 1]), close([-1, 0, 1, 2]))


@pytest.mark.parametrize(("equation", "folds", "points", "count"), [("p - x^2", [0], [], 2), ("p*x - x^3", [], [0], 3)])
def test_a_singular_point_on_the_edge_and_on_a_mark(equation, folds, points, count):
    diagram = solved(equation, 1.0, p=1.0, bounds=(0.0, 1.0), at=[0, 1])
    assert (diagram.at("fold"), diagram.at("branch")) == (close(folds), close(points))
    assert (diagram.at("mark"), diagram.doubts) == ([0] + [1] * count, [])


def test_an_isola_closes():
    diagram = solved("1 - x^2 - p^2", 1.0, p=0.0, bounds=(-2.0, 2.0))
    assert (diagram.at("fold"), diagram.ends, diagram.unstable) == (close([-1, 1]), ["closed"], [0, 1])


def test_the_lorenz_system():
    diagram = solved({"x": "10*(y - x)", "y": "p*x - y - x*z", "z": "x*y - 8/3*z"}, p=0.0, bounds=(0.0, 30.0))
    assert (diagram.at("branch"), diagram.at("hopf")) == (close([1]), close([470 / 19] * 2, 1e-7))
    assert [s.details["frequency"] for s in diagram.special("hopf")] == close(
        [(8 / 3 * (10 + 470 / 19)) ** 0.5] * 2, 1e-6
    )


@pytest.mark.parametrize("p", [-1.0, 0.0])
def test_a_hopf_point_that_a_step_or_the_start_hits(p):
    diagram = solved({"x": "p*x - 3*y - x^3", "y": "3*x + p*y"}, p=p, step=0.1, at=[0.0])
    assert (diagram.at("hopf"), diagram.unstable, diagram.doubts) == (close([0]), [0, 2], [])


@pytest.mark.parametrize("p", [-1.0, 1e-13])
def test_a_velocity_gives_no_scale_to_a_branch_point(p):
    diagram = solved({"x": "y", "y": "p*sin(x) - x^3 - 0.5*y"}, p=p)
    assert (diagram.arms, set(diagram.ends), diagram.doubts) == ([4], {"range"}, [])


def test_a_kernel_with_a_jordan_block():
    diagram = solved({"x": "y", "y": "p*x - x^3 + p*y"}, at=[0.25])
    assert (diagram.at("branch"), diagram.arms, diagram.special("branch")[0].details["kernel"]) == (close([0]), [4], 1)
    assert diagram.marked("x") == close([-0.5, 0, 0.5])


def test_a_symmetry_that_nobody_declared():
    equations = {a: f"p*{a} + {a}*(x^2 + y^2) - {a}*(x^2 + y^2)^2" for a in "xy"}
    for start, p in (({}, -1.0), ({"x": 1.0, "y": 0.7}, 0.5)):
        diagram = solved(equations, start, p=p, at=[-0.1])
        assert (diagram.at("branch"), diagram.at("fold"), len(diagram.at("mark"))) == (close([0]), close([-0.25]), 3)
        assert diagram.doubts == []


def test_an_asymptote_is_left_open_and_said_to_be():
    diagram = solved("1 - p*x", 1.0, p=1.0)
    assert diagram.ends == ["open"]
    assert "grows without bound" in diagram.doubts[0]


def test_a_linear_problem_has_a_vertical_branch():
    diagram = solved("(p - 0.2)*x")
    assert (diagram.at("branch"), diagram.at("fold"), diagram.ends) == (close([0.2]), [], ["range", "open", "open"])


def test_steps_that_meet_nan_are_shortened():
    diagram = solved("log(x) - 20*p", 1.0, p=0.0, bounds=(-0.5, 0.5), step=0.5, at=[-0.4])
    assert (diagram.marked("x"), diagram.ends) == (pytest.approx([np.exp(-8)], rel=1e-7), ["range", "range"])


def test_a_branch_that_ends_is_given_up_aloud():
    diagram = solved("sqrt(x) - p", 1.0, p=1.0)
    assert diagram.ends == ["failed"]
    assert "given up" in diagram.doubts[-1]


def test_a_corner_is_passed():
    diagram = solved("x - 0.5*abs(x) - p + 0.03", -1.0, at=[0.53])
    assert (diagram.marked("x"), diagram.ends) == (close([1.0]), ["range"])
