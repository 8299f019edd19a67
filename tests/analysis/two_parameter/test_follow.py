import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ahtbd_hpc as ahtbd
from tests.analysis.problems import curve_of, diagram, interval, laplacian_eigenvalue, of_type, points

CUSP = ({"x": "a + b*x - x^3"}, {"a": -1.0, "b": 1.0}, (-1, 1), "[start]\nx = -1.3")
# Folds lie on 4a = b², Hopf points on a = 0 with frequency sqrt(-b), and they meet at the origin.
TAKENS = ({"x": "y", "y": "a + b*x + x^2 - x*y"}, {"a": -1.0, "b": -1.0}, (-1, 1), "[start]\nx = -0.6")


def test_fold_curve_passes_through_a_cusp():
    curve = curve_of(diagram(*CUSP), "fold", "b", (-1, 2), at=[0.75, 1])
    b, a = points(curve, "a")
    assert 27 * a**2 == pytest.approx(4 * b**3, abs=1e-7)
    (cusp,) = of_type(curve, "cusp")
    assert [cusp.parameter, cusp.measures["a"], cusp.measures["x"]] == pytest.approx([0, 0, 0], abs=1e-7)
    marks = sorted((mark.parameter, round(mark.measures["a"], 8)) for mark in of_type(curve, "mark"))
    assert marks == [(0.75, -0.25), (0.75, 0.25), (1, -0.38490018), (1, 0.38490018)]
    assert [(branch.end, branch.parameter[-1]) for branch in curve.branches] == [("range", 2)] * 2
    assert not curve.doubts and not any(branch.unstable.any() for branch in curve.branches)


def test_fold_curve_passes_through_a_bogdanov_takens_point():
    curve = curve_of(diagram(*TAKENS), "fold", "b", (-2, 1.3))
    b, a = points(curve, "a")
    assert 4 * a == pytest.approx(b**2, abs=1e-7)
    (point,) = curve.special
    assert (point.id, point.type) == ("BT1", "bogdanov-takens")
    assert [point.parameter, point.measures["a"]] == pytest.approx([0, 0], abs=1e-8)
    onward = curve.branch(1)
    assert onward.parameter[-1] == 1.3
    assert list(onward.unstable) == list(onward.parameter > 1e-6)


def test_hopf_curve_ends_at_a_bogdanov_takens_point():
    curve = curve_of(diagram(*TAKENS), "hopf", "b", (-2, 1.3), at=-0.25)
    b, a = points(curve, "a")
    assert a == pytest.approx(0 * a, abs=1e-8)
    assert points(curve, "frequency")[1] ** 2 == pytest.approx(-b, abs=1e-7)
    (point,), (mark,) = of_type(curve, "bogdanov-takens"), of_type(curve, "mark")
    assert point.parameter == pytest.approx(0, abs=1e-8)
    assert mark.details["criticality"] == "supercritical"
    assert [branch.end for branch in curve.branches] == ["joined", "range"]
    assert curve.branch(1).special[len(curve.branch(1)) - 1] == "BT1"
    assert not curve.doubts and not any(branch.unstable.any() for branch in curve.branches)


@pytest.mark.parallel(1, 2)
@pytest.mark.parametrize("kind", ["fold", "hopf"])
def test_bogdanov_takens_point_of_a_pde(kind):
    equations = {name: f"lap({name}) + " + f for name, f in {"v": "w", "w": "a + b*v + v^2 - v*w"}.items()}
    result = diagram(equations, {"a": -0.1, "b": -0.5}, (-0.1, 0.2), interval(20) + "[start]\nv = -0.15")
    (point,) = of_type(curve_of(result, kind, "b", (-0.5, 0.3), step=0.2), "bogdanov-takens")
    assert [point.parameter, point.measures["a"]] == pytest.approx([0, 0], abs=1e-7)


@settings(max_examples=4)
@example([1e-6, 1.0, 1e-6, 1e-6, 1e-6], "fold")  # rounding noise in the mode must not set the scale of y
@given(st.lists(st.sampled_from([1e-6, 1.0, 1e6]), min_size=5, max_size=5), st.sampled_from(["fold", "hopf"]))
def test_units_do_not_matter(units, kind):
    x, y, a, b, t = units
    equations = {"x": f"{t * x}*y/{y}", "y": f"{t * y}*(a/{a} + b/{b}*x/{x} + (x/{x})^2 - x*y/{x * y})"}
    result = diagram(equations, {"a": -a, "b": -b}, (-a, a), f"[start]\nx = {-0.6 * x}")
    (point,) = curve_of(result, kind, "b", (-1.2 * b, b), step=0.3 * b).special
    assert [point.parameter / b, point.measures["a"] / a] == pytest.approx([0, 0], abs=1e-7)


@pytest.mark.parametrize(
    ("problem", "kind", "span", "last"),
    [(CUSP, "fold", (0, 1), 1), (TAKENS, "fold", (-1, 0), 0), (TAKENS, "hopf", (-1, 0), 0)],
)
def test_points_on_the_edge_of_the_range(problem, kind, span, last):
    curve = curve_of(diagram(*problem), kind, "b", span)
    assert [point.parameter for point in curve.special] == [0]
    assert curve.branch(1).parameter[-1] == last and not curve.doubts


def test_closed_curve_is_traced_once():
    result = diagram({"x": "1 - a^2 - b^2 - x^2"}, {"a": 0.0, "b": 0.6}, (-2, 2), "[start]\nx = 1")
    curve = curve_of(result, "fold", "b", (-2, 2), at=[0.6, 0, 0.999])
    (branch,) = curve.branches
    assert branch.end == "closed" and branch.special[0] == branch.special[len(branch) - 1]
    assert branch.parameter**2 + branch.measures["a"] ** 2 == pytest.approx(1, abs=1e-7)
    assert [branch.parameter.min(), branch.parameter.max()] == pytest.approx([-1, 1], abs=1e-7)
    assert sorted(mark.parameter for mark in curve.special) == [0, 0, 0.6, 0.6, 0.999, 0.999]


@pytest.mark.parametrize("step", [None, 1.0])
def test_two_close_cusps_are_both_found(step):
    result = diagram({"x": "a + b*x + 0.015*x^2 - x^4"}, {"a": 0.0, "b": 0.5}, (-1, 1), "[start]\nx = 0.8")
    cusps = of_type(curve_of(result, "fold", "b", (-1, 1), step=step), "cusp")
    assert sorted(cusp.measures["x"] for cusp in cusps) == pytest.approx([-0.05, 0.05], abs=1e-7)


@pytest.mark.parametrize("low", [-1, 0])
@pytest.mark.parametrize(("terms", "end"), [("b*x^3 - x^5", 2), ("b*x^2 - x^3", None)])
def test_fold_curve_passes_through_a_pitchfork(terms, end, low):
    result = diagram({"x": f"a*x + {terms}"}, {"a": -1, "b": 1}, (-1, 1), "", "depth = 1")
    curve = curve_of(result, "fold", "b", (low, 2))
    b, a = points(curve, "a")
    assert 4 * a == pytest.approx(-(b**2), abs=1e-6)
    (cusp,) = curve.special
    assert cusp.parameter == pytest.approx(0, abs=1e-6) and cusp.details["criticality"] == "degenerate pitchfork"
    assert curve.branch(2).parameter[-1] in (low, end) and not curve.doubts


def test_both_curves_meet_at_a_symmetric_bogdanov_takens_point():
    equations = {"x": "y", "y": "a*x + b*y - x^3 - x^2*y"}
    for kind, parameters in (("branch", {"a": -1, "b": -1}), ("hopf", {"b": -1, "a": -1})):
        (point,) = curve_of(diagram(equations, parameters, (-1, 1)), kind, list(parameters)[1], (-1, 1)).special
        assert (point.type, point.parameter) == ("bogdanov-takens", pytest.approx(0, abs=1e-8))


def test_curve_that_runs_off_is_left_open():
    result = diagram({"x": "a*b - 1 - x^2"}, {"a": 2.0, "b": 1.0}, (0, 2), "[start]\nx = 1")
    curve = curve_of(result, "fold", "b", (-1, 1))
    assert [branch.end for branch in curve.branches] == ["open"] and "infinity" in curve.doubts[0].message


@pytest.mark.parallel(1, 2)
def test_ignition_cusp():
    result = ahtbd.run(ahtbd.load_example("ignition"), quiet=True)
    curve = ahtbd.follow(result, "LP2", parameter="eps", range=(0.1, 0.3), at=0.1, step=0.03, quiet=True)
    (cusp,) = of_type(curve, "cusp")
    assert [cusp.parameter, cusp.measures["lam"]] == pytest.approx([0.245780, 5.229494], rel=5e-6)
    # To these digits on any number of ranks.
    assert [cusp.parameter, cusp.measures["lam"]] == pytest.approx([0.2457805948, 5.229475], abs=1e-9, rel=1e-7)
    assert max(mark.measures["lam"] for mark in of_type(curve, "mark")) == pytest.approx(3.952831, rel=5e-6)


@pytest.mark.parallel(1, 2)
def test_brusselator_hopf_curve():
    result = ahtbd.run(ahtbd.load_example("brusselator"), quiet=True)
    curve = ahtbd.follow(result, "HB2", parameter="a", range=(1.5, 2.5), step=0.25, quiet=True)
    a, b = points(curve, "b")
    assert b == pytest.approx(1 + a**2 + 0.012 * laplacian_eigenvalue(2, 200), abs=1e-7)
    assert {count for branch in curve.branches for count in branch.unstable} == {2}
    assert curve.branch(2).solution(-1)["v"] == pytest.approx(b[-1] / 1.5)  # on the boundary too


@pytest.mark.parametrize("mass", ["tau", "tau*(1 + u)/(1 + a)"])
def test_hopf_curve_in_a_parameter_of_the_mass(mass):
    equations = {"u": "a - (b + 1)*u + u^2*v", "v": "b*u - u^2*v"}
    result = diagram(equations, {"b": 4, "a": 2, "tau": 1}, (4, 6), f'[start]\nu = 2\nv = 2\n[mass]\nu = "{mass}"')
    tau, b = points(curve_of(result, "hopf", "tau", (0.3, 3)), "b")
    assert b == pytest.approx(1 + 4 * tau, abs=1e-7) and [tau.min(), tau.max()] == [0.3, 3]


def test_hopf_curve_with_a_mass_that_changes_along_it():
    equations = {"u": "a - (b + 1)*u + u^2*v", "v": "b*u - u^2*v"}
    result = diagram(equations, {"b": 4, "a": 2}, (4, 12), '[start]\nu = 2\nv = 2\n[mass]\nu = "u"')
    a, b = points(curve_of(result, "hopf", "a", (0.5, 3)), "b")
    assert b == pytest.approx(1 + a**3, abs=1e-6) and [a.min(), a.max()] == [0.5, 3]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_hopf_curve_on_a_trivial_branch_with_a_constraint(unit):
    equations = {"x": "(a - b^2)*x - y - x*w", "y": "x + (a - b^2)*y - y*w", "w": f"sin((x^2 + y^2)/{unit}^2) - w"}
    b, a = points(curve_of(diagram(equations, {"a": 0, "b": 0.5}, (0, 1), "[mass]\nw = 0"), "hopf", "b", (-1, 1)), "a")
    assert a == pytest.approx(b**2, abs=1e-8) and [b.min(), b.max()] == [-1, 1]


def test_transcritical_point_on_a_trivial_branch_that_moves():
    equations = {"u": "d*lap(u) + a*(u - exp(a*d)) + (u - exp(a*d))^2"}
    result = diagram(equations, {"a": 0.5, "d": 0.1}, (0.5, 1.5), interval(30, 'u = "exp(a*d)"') + "[start]\nu = 1.05")
    d, a = points(curve_of(result, "branch", "d", (0.02, 0.3)), "a")
    assert a == pytest.approx(d * laplacian_eigenvalue(1, 30), abs=1e-8) and [d.min(), d.max()] == [0.02, 0.3]


def test_symmetric_pitchfork_round_a_closed_curve():
    equations = {"x": "exp(a) + b*x - x^3 + y^2", "y": "(1 - a^2 - b^2)*y - x*y^3"}
    curve = curve_of(diagram(equations, {"a": -2, "b": 0}, (-2, 0), "[start]\nx = 0.5"), "branch", "b", (-2, 2))
    b, a = points(curve, "a")
    assert a**2 + b**2 == pytest.approx(1, abs=1e-8)
    assert [branch.end for branch in curve.branches] == ["closed"] and not curve.doubts


SQUARE = "[domain]\nbox = [[0, 1], [0, 1]]\ncells = [8, 8]\n[boundary.all]\nu = 0"


@pytest.mark.parallel(1, 2)
def test_double_point_persists_only_with_its_symmetry():
    equations = {"u": "d*(dx(dx(u)) + s*dy(dy(u))) + a*u - u^3"}
    result = diagram(equations, {"a": 40, "d": 1, "s": 1}, (40, 55), SQUARE)
    curve = curve_of(result, "branch", "d", (0.5, 1.5), step=0.25)
    d, a = points(curve, "a")
    assert a == pytest.approx(d * (laplacian_eigenvalue(1, 8) + laplacian_eigenvalue(2, 8)), abs=1e-7)
    assert {count for branch in curve.branches for count in branch.unstable} == {1}
    with pytest.raises(ahtbd.InputError, match="does not persist: it splits"):
        curve_of(result, "branch", "s", (0.5, 1.5))


@pytest.mark.parametrize("equation", ["a*x - x^3 + b", "a*x - x^2 + 1e-3*b"])
def test_imperfection_is_refused(equation, tmp_path):
    with pytest.raises(ahtbd.InputError, match="does not persist: the curves that cross there come apart"):
        ahtbd.follow(diagram({"x": equation}, {"a": -1, "b": 0}, (-1, 1)), "BP1", tmp_path / "c.h5", **IN_B)
    assert not (tmp_path / "c.h5").exists()


def test_late_imperfection_ends_the_curve_with_a_doubt():
    result = diagram({"x": "(a - b)*x - x^3 + (b - 0.5 + abs(b - 0.5))^3"}, {"a": -1, "b": 0}, (-1, 1))
    with pytest.warns(UserWarning, match="does not persist beyond here"):
        curve = ahtbd.follow(result, "BP1", **IN_B)
    assert [branch.end for branch in curve.branches] == ["open", "range"]
    assert 0.35 < curve.branch(1).parameter[-1] < 0.502


IN_B = {"parameter": "b", "range": (-1, 1), "quiet": True}


def test_points_with_a_continuous_symmetry():
    ring = interval(24, length=2 * math.pi, more='periodic = ["x"]')
    equations = {"u": "d*lap(u) + a*u + c*u^3 - u^5 - 3*integral(u)"}
    result = diagram(equations, {"a": 0, "d": 1, "c": 2}, (0, 1.2), ring, "depth = 1")
    d, a = points(curve_of(result, "branch", "d", (0.5, 1.5), step=0.25), "a")
    assert a == pytest.approx(d * laplacian_eigenvalue(2, 24) / (2 * math.pi) ** 2, abs=1e-8)

    curve = curve_of(result, "fold", "c", (1.5, 2.2), at=1.6, step=0.2)
    direct = diagram(equations, {"a": 0, "d": 1, "c": 1.6}, (0, 1.2), ring, "depth = 1")
    assert curve.point("MK1").measures["a"] == pytest.approx(of_type(direct, "fold")[0].parameter, abs=1e-7)
    assert [branch.end for branch in curve.branches] == ["range", "range"]


def complex_field(turning=""):
    """z' = (a + b |z|² - |z|⁴) z has a circle of folds at a = -b²/4. The parameter c breaks the symmetry."""
    growth = "(a + b*(x^2 + y^2) - (x^2 + y^2)^2)"
    equations = {"x": f"{growth}*x + c" + turning.format("- y"), "y": f"{growth}*y" + turning.format("+ x")}
    return diagram(equations, {"a": 0.0, "b": 1.0, "c": 0.0}, (-1, 0), "[start]\nx = 0.8\ny = 0.6")


def test_folds_of_a_complex_field_keep_their_phase():
    result = complex_field()
    b, a = points(curve_of(result, "fold", "b", (0.5, 1.5), step=0.25), "a")
    assert a == pytest.approx(-(b**2) / 4, abs=1e-7) and [b.min(), b.max()] == [0.5, 1.5]
    with pytest.raises(ahtbd.InputError, match="c breaks the symmetry"):
        curve_of(result, "fold", "c", (-1, 1))


def test_a_wave_is_refused():
    with pytest.raises(ahtbd.InputError, match="travelling waves"):
        curve_of(complex_field(" {}*(1 - x^2 - y^2)"), "fold", "b", (0.5, 1.5))


def test_hopf_curve_with_a_zero_field_whose_equation_is_linear():
    equations = {"u": "2 - a - u^2", "x": "(a - b)*x - y - x^3", "y": "(a - b)*y + x"}
    b, a = points(
        curve_of(diagram(equations, {"a": 0, "b": 1}, (0, 1.5), "[start]\nu = 1.4"), "hopf", "b", (0.8, 1)), "a"
    )
    assert a == pytest.approx(b, abs=1e-8) and b.min() == 0.8


@pytest.mark.parallel(1, 2)
def test_fold_curve_on_a_mesh():
    problem = ahtbd.load_example("bratu-disk", {"parameters.d": 1, "equations.u": "d*lap(u) + lam*exp(u)"})
    result = ahtbd.run(problem, quiet=True)
    d, lam = points(curve_of(result, "fold", "d", (1, 1.3), step=0.3), "lam")
    assert lam == pytest.approx(d * result.point("LP1").parameter, rel=1e-8) and d[-1] == 1.3


def test_own_system():
    def residual(u, p):
        return p["a"] + p["b"] * u - u**3

    system = ahtbd.NumpySystem(residual, start=[-1.3], parameters={"a": -1.0, "b": 1.0})
    result = ahtbd.run(system, parameter="a", range=(-1, 1), quiet=True)
    (cusp,) = ahtbd.follow(result, "LP1", system=system, **IN_B).special
    assert [cusp.parameter, cusp.measures["a"]] == pytest.approx([0, 0], abs=1e-7)
    with pytest.raises(ahtbd.InputError, match="system=system"):
        ahtbd.follow(result, "LP1", **IN_B)


@pytest.mark.parametrize(("problem", "kind"), [(CUSP, "fold"), (TAKENS, "hopf")])
def test_resumes_after_every_step(problem, kind, tmp_path):
    result, request = diagram(*problem), {"at": [-0.5, 0.5], "step": 0.5}
    whole = curve_of(result, kind, "b", (-1.5, 1.5), **request)
    runs, curve = 0, None
    while runs < 99 and not (curve and curve.complete):
        runs += 1
        curve = curve_of(result, kind, "b", (-1.5, 1.5), tmp_path / "c.h5", resume=True, time_limit=1e-9, **request)
    assert 5 < runs < 99
    assert [(p.id, p.branch) for p in curve.special] == [(p.id, p.branch) for p in whole.special]
    assert [p.parameter for p in curve.special] == pytest.approx([p.parameter for p in whole.special], abs=1e-8)
    assert [branch.end for branch in curve.branches] == [branch.end for branch in whole.branches]


def test_wider_range_extends_and_closes_a_curve(tmp_path):
    result = diagram({"x": "1 - a^2 - b^2 - x^2"}, {"a": 0.0, "b": 0.0}, (-2, 2), "[start]\nx = 1")
    curve_of(result, "fold", "b", (-0.5, 0.5), tmp_path / "c.h5")
    curve = curve_of(result, "fold", "b", (-2, 2), tmp_path / "c.h5", resume=True)
    turns = [np.unwrap(np.arctan2(branch.parameter, branch.measures["a"])) for branch in curve.branches]
    assert sum(abs(np.diff(turn)).sum() for turn in turns) == pytest.approx(2 * math.pi)
    assert curve.branch(1).end == "closed"
    with pytest.raises(ahtbd.InputError, match="followed point changed"):
        ahtbd.follow(result, "LP2", tmp_path / "c.h5", parameter="b", range=(-2, 2), resume=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"point": "LP9"}, "no special point 'LP9'; it has"),
        ({"point": "MK1"}, "MK1 is a mark"),
        ({"parameter": "a"}, "varies along the diagram already"),
        ({"parameter": "B"}, "Did you mean 'b'"),
        ({"parameter": "idle"}, "no equation or boundary condition uses 'idle'"),
        ({"range": (2, 3)}, r"b = 1, outside \[2, 3\]"),
        ({"range": (1, 1)}, "two different, finite values"),
        ({"range": (0, math.nan)}, "two different, finite values"),
        ({"range": "wide"}, "expected numbers"),
        ({"at": [7]}, "b = 7 lies outside"),
        ({"step": 0}, "not zero"),
    ],
)
def test_bad_requests(change, message):
    result = diagram(CUSP[0], CUSP[1] | {"idle": 1}, *CUSP[2:], "at = [0]")
    with pytest.raises(ahtbd.InputError, match=message):
        ahtbd.follow(result, **{"point": "LP1", "parameter": "b", "range": (0, 2)} | change)
