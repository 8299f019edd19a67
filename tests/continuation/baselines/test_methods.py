"""The paper's two trackers: what they reproduce, and that they say where they cannot go on."""

import numpy as np
import pytest

from ahtbd_hpc.continuation.baselines.paper import Generic, printed_plane
from ahtbd_hpc.continuation.classify_start import classify
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.core.events import BranchEnded, Checkpoint, Memo, Memory, PointFound, SavedMemo, SpecialFound
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.examples import example_path
from ahtbd_hpc.model import parse_problem
from ahtbd_hpc.solvers import make_solver
from tests.continuation.diagrams import algebraic, diagram_of, events_of
from tests.support import ahtbd, summary

PRINTED = ("paper", "trial-and-error")


def example(name):
    return example_path(name).read_text()


def by(method):
    return f'continuation.method="{method}"'


def steps_to_branch_point(text, *overrides):
    work, points = Work(), []
    for event in events_of(text, "continuation.at=[]", *overrides, work=work):
        if isinstance(event, SpecialFound):
            return work.steps, points
        points += [event] if isinstance(event, PointFound) else []


@pytest.mark.parametrize(("h", "short_of_it"), [(-0.1, 16), (-0.2, 8)])
def test_the_printed_steps_to_the_turning_point(h, short_of_it):
    steps, points = steps_to_branch_point(example("turning-point"), by("paper"), f"continuation.step={h}")
    # On y = -x, p = x² the printed row is a quadratic in x: s = |x|, and g v'du = -2 dx.
    expected = [-1.0]
    for _ in range(short_of_it):
        x = expected[-1]
        roots = np.roots([-x, -2 * (1 + x), 2 * (1 + x) * x + x**3 - h])
        expected.append(roots[abs(roots - x).argmin()])
    assert [point.measures["x"] for point in points] == pytest.approx(expected, abs=1e-7)
    assert steps == short_of_it + 1
    assert steps_to_branch_point(example("turning-point"), f"continuation.step={h}")[0] <= short_of_it


def bare_steps(text, count):
    """The augmented system alone, with h and the generic point fixed."""
    problem, work = parse_problem(text), Work()
    system = discretize(problem, MPI.COMM_SELF)
    curve = Curve(system, make_solver(system, work), problem.parameters, problem.settings, work)
    points = [classify(curve, np.append(system.start(problem.parameters), problem.parameters["p"])).point]
    generic = Generic.at(curve, points[0])
    for here in (points[-1] for _ in range(count)):
        guess, normal = printed_plane(curve, here, generic, problem.settings.step)
        points.append(curve.observe(curve.point(guess, normal, here.tangent, here.phase_conditions), here.modes))
    return np.array([point.z for point in points]).T


def test_with_a_fixed_h_the_augmented_system_bounces_across_a_fold():
    x, _ = bare_steps(algebraic({"x": "x^2 - p"}, {"x": -1}, 1, (-1, 1), step=-0.1), 24)
    assert (x[16:-1] * x[17:] < 0).all()
    assert abs(x[16:]).max() < 0.05


def test_steps_shrink_where_s_exceeds_one():
    # The eigenvalue is -p, and x soon stands still, so the step is h / s = h / p.
    _, p = bare_steps(algebraic({"x": "p*(2 - 1/p^9 - x)"}, {"x": 1}, 1, (0, 9), step=0.5), 30)
    assert np.diff(p)[-1] == pytest.approx(0.5 / p[-2], rel=1e-3)


@pytest.mark.parametrize("method", [*PRINTED, "arclength"])
@pytest.mark.parametrize(
    ("name", "measure", "marks"),
    [("cusp", "y", [-0.375, -0.125, 0.125, 0.375]), ("crossing", "x", [-0.3125, 0.1875])],
)
def test_every_arm_of_a_branch_point_is_followed(method, name, measure, marks):
    diagram = diagram_of(example(name), by(method))
    assert diagram.at("branch") == pytest.approx([0], abs=1e-6)
    assert diagram.marked(measure) == pytest.approx(marks, abs=1e-8)
    assert not diagram.doubts


@pytest.mark.parametrize("method", PRINTED)
def test_two_circles_have_their_special_points_though_branches_get_stuck(method):
    diagram = diagram_of(example("two-circles"), by(method))
    assert diagram.at("fold") == pytest.approx([-1, -1, 1, 1])
    assert diagram.at("branch") == pytest.approx([-(0.75**0.5), 0.75**0.5])
    assert "given up" in diagram.doubts[0]
    assert 1 + sum(doubt.count("on branch") for doubt in diagram.doubts) == diagram.ends.count("failed")


@pytest.mark.parallel(1, 2)
@pytest.mark.parametrize(("method", "reason"), [("paper", "s exceeds 1"), ("trial-and-error", "turn round a fold")])
def test_bratus_fold_is_found_and_the_dead_end_named(method, reason, comm):
    diagram = diagram_of(example("bratu-interval"), by(method), "domain.cells=[40]", comm=comm)
    assert diagram.at("fold") == pytest.approx([3.513830719], rel=5e-4)
    (ended,) = diagram.of(BranchEnded)
    assert ended.end == "failed" and reason in ended.reason and reason in diagram.doubts[0]
    assert diagram.unstable == ([0, 1] if method == "paper" else [0])


@pytest.mark.parametrize("method", PRINTED)
@pytest.mark.parametrize("h", [-0.05, -0.3])
def test_no_step_lands_on_another_curve(method, h):
    on_diagonal = {}
    for point in diagram_of(example("unfolding"), by(method), f"continuation.step={h}").of(PointFound):
        if point.special is None:
            on_diagonal.setdefault(point.branch, set()).add(abs(point.measures["x"] - point.parameter) < 1e-11)
    assert len(on_diagonal) >= 3
    assert all(len(kinds) == 1 for kinds in on_diagonal.values())


def test_g_is_undefined_on_a_trivial_branch():
    pitchfork = algebraic({"x": "p*x - x^3"}, {}, -1, (-1, 1))
    assert "g is undefined" in diagram_of(pitchfork, by("paper")).doubts[0]
    assert diagram_of(pitchfork, by("trial-and-error")).arms == [4]


@pytest.mark.parametrize("method", PRINTED)
def test_a_start_on_a_fold(method):
    diagram = diagram_of(algebraic({"x": "p - x^2"}, {}, 0, (-1, 1), step=0.2), by(method))
    assert diagram.at("fold") == pytest.approx([0], abs=1e-9)
    assert set(diagram.ends) == ({"range"} if method == "paper" else {"failed"})


@pytest.mark.parametrize("method", PRINTED)
def test_a_resumed_run_takes_the_same_steps(method):
    def saved(memo):
        return SavedMemo(memo.data, lambda: memo.vectors)

    def places(events):
        return [event.parameter for event in events if isinstance(event, PointFound)]

    overrides = by(method), "continuation.step=-0.25", "continuation.depth=0"
    events = list(events_of(example("crossing"), *overrides))
    for index in (index for index, event in enumerate(events) if isinstance(event, Checkpoint)):
        memory = Memory([saved(e) for e in events[:index] if isinstance(e, Memo)], saved(events[index].cursor))
        rest = events_of(example("crossing"), *overrides, memory=memory)
        assert places(rest) == pytest.approx(places(events[index:]), abs=1e-7)


def test_the_command_keeps_what_a_stuck_method_found(tmp_path):
    out = tmp_path / "out.h5"
    ahtbd("run", example_path("unfolding"), "-o", out, "--set", by("trial-and-error"), status=1)
    kinds = [point["type"] for point in summary(out)["special"]]
    assert (kinds.count("branch"), kinds.count("fold")) == (3, 2)
