import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ahtbd_hpc as ahtbd
from ahtbd_hpc.analysis.convergence.extrapolation import extrapolate
from tests.analysis.problems import diagram, interval

BRATU_INTERVAL = 3.513830719125


def refined(example, overrides, levels=2):
    return ahtbd.refine(ahtbd.run(ahtbd.load_example(example, overrides), quiet=True), levels, quiet=True)


def assert_covers(point, exact, error):
    assert abs(point.parameter - exact) <= point.error < error


@given(st.sampled_from([1, 4 / 3, 2]), st.floats(-1, 1), st.floats(-0.05, 0.05), st.integers(2, 5))
def test_estimate_covers_a_leading_term_of_any_order(order, leading, further, meshes):
    values = [7 + leading * (2 ** (-order * k) + further * 2 ** (-(order + 2) * k)) for k in range(meshes)]
    found = extrapolate(values, 2, 1e-12)
    assert abs(found.value - 7) <= found.error
    if meshes > 2 and abs(leading) > 1e-6:
        assert found.verdict == ("regular" if order == 2 else "irregular")
        assert found.order == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(
    ("values", "verdict"),
    [([1, 2, 3], "diverging"), ([1, 4, 16], "diverging"), ([1, 1.1, 1.09], "irregular"), ([1, 1, 1], "exact")],
)
def test_sequences_without_an_order(values, verdict):
    assert extrapolate(values, 2, 1e-9).verdict == verdict


@pytest.mark.parallel(1, 2)
def test_bratu_square():
    refinement = refined("bratu-square", {"domain.cells": [16, 16]})
    (fold,) = refinement.special
    assert_covers(fold, 6.808124423, 1e-4)
    assert (fold.status, round(fold.order, 1), list(refinement.unknowns)) == ("converged", 2, [15**2, 31**2, 63**2])


def test_brusselator():
    for mode, point in enumerate(refined("brusselator", {"domain.cells": [40]}).special, 1):
        k = (mode * math.pi) ** 2
        assert_covers(point, 5 + 0.012 * k, 1e-5)
        frequency = math.sqrt(4 * (5 + 0.012 * k) - (4 + 0.004 * k) ** 2)
        assert abs(point.frequency - frequency) <= point.frequency_error < 1e-5
    assert mode == 2


@pytest.mark.parallel(1, 3)
def test_double_branch_point():
    simple, double = refined("allen-cahn-square", {"domain.cells": [8, 8], "continuation.depth": 0}).special[:2]
    assert_covers(simple, 2 * math.pi**2, 1e-3)
    assert_covers(double, 5 * math.pi**2, 3e-2)
    assert double.status == "converged" and not double.note


@pytest.mark.parametrize(("degree", "order"), [(1, 2), (2, 4)])
def test_order_follows_the_elements(degree, order):
    refinement = refined("bratu-interval", {"domain.cells": [8], "domain.degree": degree})
    assert_covers(refinement.point("lp1"), BRATU_INTERVAL, 1e-3)
    assert (refinement.expected_order, refinement.point("LP1").status) == (order, "converged")


def test_double_point_of_a_ring():
    ring = interval(12, length=2 * math.pi, more='periodic = ["x"]')
    (point,) = ahtbd.refine(diagram({"u": "lap(u) + a*u - u^3"}, {"a": 0.5}, (0.5, 1.5), ring), quiet=True).special
    assert_covers(point, 1, 1e-3)


def test_one_level_is_unchecked():
    refinement = refined("bratu-interval", {"domain.cells": [20]}, 1)
    assert_covers(refinement.point("LP1"), BRATU_INTERVAL, 1e-2)
    assert refinement.point("LP1").status == "unchecked" and "shows no order" in str(refinement)


def test_point_that_the_mesh_does_not_move():
    result = diagram(
        {"u": "lap(u) + a - u^2"}, {"a": 1}, (-1, 1), interval(10) + "[start]\nu = 1", "stop = 'min(u) < -0.5'"
    )
    assert_covers(ahtbd.refine(result, quiet=True).point("LP1"), 0, 1e-8)


@pytest.mark.parallel(1, 2)
def test_l_shape_is_not_of_the_expected_order():
    refinement = refined(
        "allen-cahn-l-shape", {"continuation.depth": 0, "continuation.range": [0, 12], "domain.refine": 0}
    )
    (point,) = refinement.special
    assert_covers(point, 9.6397238440, 2e-2)
    assert point.status == "unexpected-order" and point.order == pytest.approx(4 / 3, abs=0.15)
    assert "not the expected 4" in str(refinement) and "boundary's shape is not included" in str(refinement)


def test_folds_of_a_coarse_mesh_vanish():
    """Just beyond its cusp the slab has no fold, but this mesh has two."""
    overrides = {"domain.cells": [4], "parameters.eps": 0.2459, "continuation.step": 0.1}
    refinement = refined("ignition", overrides)
    assert [point.status for point in refinement.special] == ["vanishes"] * 2
    assert refinement.special[0].error == math.inf and "artefact of the mesh" in str(refinement)


def test_point_source_runs_away():
    """A source that one node carries has no limit in two dimensions."""
    square = "[domain]\nbox = [[-1, 1], [-1, 1]]\ncells = [4, 4]\n[boundary.all]\nu = 0\n"
    spike = "exp(-1e6*(x^2 + y^2))"
    result = diagram({"u": f"lap(u) + a*{spike}*u - u^3"}, {"a": 1}, (1, 20), square)
    (point,) = ahtbd.refine(result, quiet=True).special
    assert (point.status, point.error) == ("runs-away", math.inf)


def test_algebraic_points_have_only_the_solvers_error():
    refinement = refined("two-circles", {})
    assert "has no mesh" in str(refinement) and refinement.special
    assert all(point.status == "converged" and point.error < 1e-5 for point in refinement.special)


def test_refusals():
    result = diagram({"u": "lap(u) + a - b*u^2"}, {"a": 1, "b": 1}, (-1, 1), interval(4) + "[start]\nu = 1")
    own = ahtbd.run(ahtbd.NumpySystem(lambda u, p: p["a"] - u, [0.0], {"a": 0.0}), range=(0, 1), quiet=True)
    for subject, levels, message in [
        (result, 0, "from 1 to"),
        (result, 30, "levels = 30: .* unknowns"),
        (own, 2, "your own system"),
    ]:
        with pytest.raises(ahtbd.InputError, match=message):
            ahtbd.refine(subject, levels, quiet=True)
