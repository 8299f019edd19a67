"""Tiny eigenvalues keep their signs, and neither stop nor slow a branch."""

import numpy as np
import pytest

from ahtbd_hpc.core.events import Memo, PointFound
from tests.continuation.diagrams import Diagram, diagram_of, events_of, on_interval
from tests.continuation.test_resuming import memory_of


@pytest.mark.parametrize("nodes", [1, 2])
def test_a_solution_with_k_nodes_has_k_unstable_modes(nodes):
    # Sturm's theorem. At the start the eigenvalues are 1e-7 of the others.
    p = 200 * (nodes + 1) ** 2
    guess = {"u": f"tanh(3*sin({nodes + 1}*pi*x))"}
    diagram = diagram_of(
        on_interval({"u": "lap(u) + p*(u - u^3)"}, guess, p, (p / 8, p), 90, walls="u = 0", step=p / 6)
    )
    assert (diagram.unstable, diagram.at("branch"), diagram.doubts) == ([nodes], [], [])


def test_a_tiny_eigenvalue_at_the_start_is_no_branch_point():
    text = on_interval({"u": "lap(u)/p^2 - sin(u)"}, {"u": "4*atan(exp(p*x))"}, 9, (3, 9), 80, box=(-1, 1), step=1)
    diagram = diagram_of(text)
    assert (diagram.unstable, diagram.at("branch"), diagram.doubts) == ([1], [], [])


def test_a_nearly_free_plateau_takes_full_steps():
    equations, guess = {"u": "lap(u) + u - u^3 + c"}, {"u": "tanh((2.5 - abs(x))/sqrt(2))"}
    mean = '[scalars]\nc = "integral(u)/20 - p"'
    diagram = diagram_of(on_interval(equations, guess, -0.5, (-0.5, 0.3), 70, box=(-10, 10), tables=mean, depth=0))
    assert (diagram.ends, diagram.unstable, diagram.doubts) == (["range"], [1], [])
    assert diagram.work.steps + diagram.work.rejected < 40


def test_a_sign_that_has_sunk_below_rounding_survives_a_resume():
    text = on_interval(
        {"u": "0.001*lap(u) + p*u - u^3"}, {"u": "0.1*tanh(5*(x - 0.5))"}, 0.02, (0.02, 0.9), 90, step=0.1
    )
    events = diagram_of(text, "continuation.range=[0.02, 0.7]").events
    assert any(isinstance(event, Memo) and event.data.get("weak") == [True] for event in events)
    extended = Diagram(list(events_of(text, memory=memory_of(events))))
    assert (extended.unstable, extended.of(PointFound)[-1].parameter) == ([1], 0.9)


def test_a_weak_mode_that_crosses_zero_gives_a_branch_point():
    # The slow field's terms are 1e8 times its eigenvalue, as in a thin beam.
    equations = {"u": "lap(u) + 1e-4*(p*(u - 1) - (u - 1)^3)"}
    diagram = diagram_of(on_interval(equations, {"u": "1"}, -1, (-1, 1), 60, depth=0, step=0.3))
    assert (diagram.at("branch"), diagram.unstable) == (pytest.approx([0], abs=1e-5), [0, 1])


def test_a_snake_goes_on_where_a_fold_and_a_branch_point_all_but_coincide():
    # Two fronts, each with a fold at p = 0. Their coupling parts the fold and the pitchfork by about as much.
    for coupling in (1e-3, 3e-5, 1e-7, 0.0):
        equations = {a: f"-p - ({a} - 1)^2 + {coupling}*({b} - {a})" for a, b in ("uv", "vu")}
        lines = [f'{name} = "{equation}"' for name, equation in equations.items()]
        text = "\n".join(["[parameters]\np = -1\n[equations]", *lines, "[start]\nu = 2\nv = 2"])
        diagram = diagram_of(text + '\n[continuation]\nparameter = "p"\nrange = [-1, 1]\nat = [-0.25]')
        assert diagram.at("fold") + diagram.at("branch") == pytest.approx(
            [0] * (coupling > 0) + [-(coupling**2)], abs=1e-9
        )
        split = np.sqrt(0.25 - coupling**2)
        assert diagram.marked("u") == pytest.approx(sorted([0.5, 1.5, 1 - coupling - split, 1 - coupling + split]))
        assert diagram.doubts == []
