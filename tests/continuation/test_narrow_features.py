"""Features narrower than a step, kinks, and multiple points that a mesh has split."""

import numpy as np
import pytest

from ahtbd_hpc.continuation import tracker
from ahtbd_hpc.continuation.tracking import stepper
from ahtbd_hpc.core.events import PointFound
from tests.continuation.diagrams import algebraic, diagram_of, on_interval


@pytest.mark.parametrize(("start", "top"), [(0, 1e3), (1e3, 1e3), (0, 1e5)])
def test_two_folds_in_a_tiny_part_of_the_range(start, top):
    diagram = diagram_of(algebraic({"x": "p + 2*x^2/(1 + x^2) - 1.05*x"}, {"x": start}, start, (0, top)))
    turns = np.roots([1.05, 0, 2.1, -4, 1.05])
    x = turns[turns.imag == 0].real
    assert diagram.at("fold") == pytest.approx(sorted(1.05 * x - 2 * x**2 / (1 + x**2)))


@pytest.mark.parametrize("step", [0.01, 0.1])
def test_a_fold_at_a_kink(step):
    diagram = diagram_of(algebraic({"x": "p - abs(1 - x)*x"}, {}, 0, (-0.2, 0.5), step=step))
    assert (diagram.at("fold"), diagram.doubts) == (pytest.approx([0, 0.25], abs=1e-8), [])


def test_a_corner_that_turns_the_branch_almost_back_on_itself():
    diagram = diagram_of(algebraic({"x": "p + 30*abs(x - 1)"}, {"x": 0.97}, -0.9, (-1, 1), at=[-0.3]))
    assert (diagram.at("fold"), diagram.marked("x")) == (pytest.approx([0], abs=1e-8), pytest.approx([0.99, 1.01]))
    assert (diagram.special("fold")[0].details["located_by"], diagram.doubts) == ("corner", [])


@pytest.mark.parametrize("split", [1e-2, 1e-4])
def test_stripes_and_hexagons_near_a_split_double_point(split):
    # The stripes x = ±√p, y = 0 are mirror images only until hexagons bifurcate from them, on one side at once.
    equations = {"x": "p*x + y^2 - x^3 - 2*x*y^2", "y": f"(p - {split})*y + x*y - y^3 - 2*y*x^2"}
    diagram = diagram_of(algebraic(equations, {}, -0.1, (-0.1, 0.3), at=[0.25], depth=9))
    stripes = [s.measures["x"] for s in diagram.special("mark") if abs(s.measures["y"]) < 1e-9]
    assert (sorted(stripes), diagram.doubts) == (pytest.approx([-0.5, 0, 0.5]), [])


def test_criticality_where_the_mode_wakes_fields_without_mass():
    for sign, kind in ((1, "supercritical"), (-1, "subcritical")):
        equations = {"u": f"lap(u) + p*u + {sign}*1e4*u*w", "w": "lap(w) - 1e-3*u^2"}
        text = on_interval(equations, {}, 5, (5, 15), 20, walls="u = 0\nw = 0", tables="[mass]\nw = 0", depth=0)
        assert diagram_of(text).special("branch")[0].details["criticality"] == f"{kind} pitchfork"


def test_the_audit_finds_a_jump_and_traces_the_lost_piece(monkeypatch):
    # One step of the upper line is made to land on the lower one, which the search's other start traces too.
    attempt, jumped = stepper.Stepper.attempt, []

    def jumping(self, before, here, length, exact=False):
        step = attempt(self, before, here, length, exact)
        if not jumped and step.point.p > 0.5 and step.point.u[0] > 3.2:
            jumped.append(step.point.p)
            step.point.z[0] -= 2
        return step

    monkeypatch.setattr(stepper.Stepper, "attempt", jumping)
    monkeypatch.setattr(tracker, "skips_feature", lambda *_: False)
    text = algebraic({"x": "-(x - p - 1)*(x - p - 2)*(x - p - 3)"}, {"x": 1}, 0, (0, 1), at=[0.9], search=True)
    monkeypatch.setattr("ahtbd_hpc.continuation.diagram_state.SEARCH_SHARES", ())
    diagram = diagram_of(text)
    assert diagram.marked("x") == pytest.approx([1.9, 2.9, 3.9])
    assert ["jumps to another curve" in doubt for doubt in diagram.doubts] == [True]
    assert diagram.of(PointFound)[-1].measures["x"] == pytest.approx(4)


def test_a_doubt_that_repeats_is_said_once_with_its_other_places():
    diagram = diagram_of(algebraic({"x": "p*x - x^3"}, {}, -0.05, (-0.05, 1), max_steps=8))
    first, closing = diagram.doubts
    assert "Raise `max_steps`" in first
    assert closing.count("on branch") == diagram.ends.count("max_steps") - 1 == 2
