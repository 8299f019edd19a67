"""The search for many solutions, on problems whose solutions are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ahtbd_hpc.continuation.disconnected import guesses as searching
from ahtbd_hpc.continuation.disconnected.guesses import Search
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.discretization.user import NumpySystem
from ahtbd_hpc.model import parse_problem
from ahtbd_hpc.solvers import make_solver
from tests.continuation.diagrams import Diagram, algebraic, diagram_of, events_of
from tests.continuation.test_resuming import memory_of

# u(0) of the solutions of u'' = u²(u² - 18), by shooting.
SEVEN = [-5.85648555, -5.62131833, -5.47925025, 0.16403183, 2.63633946, 4.10196725, 4.24251608]


def interval(equations, cells, boundary="[boundary.all]\nu = 0", length=1, more="", measure="at(u, 0.3)"):
    return f"""
        [domain]\nbox = [[0, {length}]]\ncells = [{cells}]\n{more}
        [parameters]\np = 1
        [equations]\n{equations}\n{boundary}
        [measures]\nm = "{measure}"
        [continuation]\nparameter = "p"\nrange = [0, 2]
    """


def searched(system, parameters, start_solves):
    work = Work()
    known = [system.start(parameters)] if start_solves else []
    search = Search(system, make_solver(system, work), parameters, known, work)
    for _ in search.attempts():
        pass
    return search


def found(text, start_solves=True, comm=MPI.COMM_SELF):
    """The measures of the further solutions, a row for each, in the search's order."""
    problem = parse_problem(text)
    system = discretize(problem, comm)
    solutions = searched(system, problem.parameters, start_solves).solutions()
    return np.array([list(system.measures(u, problem.parameters).values()) for u in solutions])


@pytest.mark.parametrize(("u_unit", "x_unit"), [(1e6, 1e-6), (1e-6, 1e6)])
def test_seven_solutions_in_any_units(u_unit, x_unit):
    equation = f'u = "{x_unit}^2*lap(u) - u^2/{u_unit}*((u/{u_unit})^2 - 18*p)"'
    text = interval(equation, 64, "[boundary.xmax]\nu = 0", x_unit, measure=f"at(u, 0)/{u_unit}")
    assert sorted(found(text)[:, 0]) == pytest.approx(SEVEN, rel=1e-2)


@pytest.mark.parallel(1, 3)
def test_the_order_is_the_same_on_any_ranks(comm):
    text = interval('u = "lap(u) + 50*p*u - u^3"', 12)
    shared = found(text, comm=comm)
    assert shared.shape == (4, 1)
    assert shared == pytest.approx(found(text), abs=1e-8)


def test_both_of_bratus_solutions_from_a_guess_that_is_neither():
    # The closed form's midpoint values, for lambda = 1.
    maxima = found(interval('u = "lap(u) + p*exp(u)"', 64, measure="max(u)"), start_solves=False)
    assert maxima[:, 0] == pytest.approx([0.14053921, 4.09146725], rel=1e-3)


def test_a_scalar_beside_a_field():
    # u is a multiple of sin(k pi x), and b is what is left of 50 after that mode's eigenvalue.
    text = interval('u = "lap(u) + (50*p - b)*u"\n[scalars]\nb = "integral(u^2) - b"', 24, measure="b")
    left = 50 - (48 * np.sin(np.array([2, 2, 1, 1]) * np.pi / 48)) ** 2
    assert found(text)[:, 0] == pytest.approx(left, rel=1e-9)


def test_translates_are_one_solution():
    text = interval('u = "lap(u) + 50*p*u - u^3"', 32, "", more='periodic = ["x"]', measure="integral(u)")
    assert found(text)[:, 0] == pytest.approx([0, 50**0.5, -(50**0.5)], abs=1e-8)


def test_a_symmetry_that_nobody_declared():
    ring = algebraic({"x": "x*(p - x^2 - y^2)", "y": "y*(p - x^2 - y^2)"}, {}, 4, (0, 5))
    assert np.linalg.norm(found(ring), axis=1) == pytest.approx([2])


def test_fields_of_unlike_units_that_only_meet_in_products():
    lorenz = {"x": "10*(1e6*y - x)", "y": "(p*x - 1e6*y - 1e-6*x*z)/1e6", "z": "1e6*(1e6*x*y - 8/3*1e-6*z)"}
    x = 72**0.5
    expected = np.array([[x, 1e-6 * x, 27e6], [-x, -1e-6 * x, 27e6]])
    assert found(algebraic(lorenz, {}, 28, (0, 30))) == pytest.approx(expected, rel=1e-10)


@settings(max_examples=10)
@given(st.sets(st.integers(-20, 20), min_size=1, max_size=5), st.sampled_from([1e-6, 1.0, 1e6]))
def test_all_roots_of_a_polynomial(roots, unit):
    equation = "*".join(f"(x/{unit} - ({root}) + 1 - p)" for root in roots)
    values = found(algebraic({"x": equation}, {}, 1, (0, 2)), start_solves=False)
    assert sorted(values[:, 0] / unit) == pytest.approx(sorted(roots), abs=1e-9)


def test_no_solution_is_invented():
    assert not len(found(algebraic({"x": "x^2 + p"}, {}, 1, (0, 2)), start_solves=False))


def test_a_users_system():
    system = NumpySystem(lambda u, p: u - u**3 + p["c"] * u[::-1], [0.0, 0.0], {"c": 0.1}, comm=MPI.COMM_SELF)
    solutions = np.array(searched(system, system.parameters, True).solutions())
    assert len({tuple(row) for row in np.round(solutions)}) == len(solutions) == 8
    assert abs(solutions - solutions**3 + 0.1 * solutions[:, ::-1]).max() < 1e-10


def test_endless_solutions_end_at_stop_or_with_a_warning(monkeypatch):
    monkeypatch.setattr(searching, "MOST_SOLUTIONS", 8)
    monkeypatch.setattr("ahtbd_hpc.continuation.diagram_state.SEARCH_SHARES", ())
    text = algebraic({"x": "sin(x) - p"}, {}, 0, (0, 0.1), step=0.1, search=True)
    bounded = diagram_of(text, 'continuation.stop="abs(x) > 7"', "continuation.at=[0]")
    assert bounded.marked("x") == pytest.approx(np.pi * np.arange(-2, 3))
    assert not bounded.doubts
    assert "ended at 8 solutions" in diagram_of(text).doubts[0]


def test_an_isola_is_found_and_closed():
    diagram = diagram_of(algebraic({"x": "(x - p)*((x - 30)^2 + p^2 - 1)"}, {}, 0.6, (-2, 2), search=True))
    assert diagram.at("fold") == pytest.approx([-1, 1])
    assert diagram.ends.count("closed") == 1


def test_an_isola_that_does_not_reach_the_start_is_found():
    diagram = diagram_of(
        algebraic({"x": "(x - p)*((x - 30)^2 + p^2 - 0.25)"}, {"x": 2}, 2, (-2, 2), search=True, step=1)
    )
    assert (diagram.at("fold"), diagram.ends.count("closed"), diagram.doubts) == (pytest.approx([-0.5, 0.5]), 1, [])


def test_a_search_that_is_turned_on_later_traces_nothing_twice():
    text = algebraic({"x": "(x^3 - x - p)*((x - 30)^2 + p^2 - 0.25)"}, {"x": 1.5}, 2, (-2, 2), step=1, at=[0])
    events = diagram_of(text).events
    extended = Diagram([*events, *events_of(text, "continuation.search=true", memory=memory_of(events))])
    assert (extended.marked("x"), extended.doubts) == (pytest.approx([-1, 0, 1, 29.5, 30.5]), [])
    assert len(extended.ends) == len(Diagram(events).ends) + 1
