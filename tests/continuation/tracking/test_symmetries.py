"""Internal symmetries, drift bifurcations and travelling waves, against closed forms."""

import numpy as np
import pytest

from ahtbd_hpc.continuation.tracking.symmetries.internal import rotations_of, with_rotations
from ahtbd_hpc.continuation.tracking.symmetries.moving_frame import MovingFrame
from ahtbd_hpc.continuation.tracking.symmetries.probing import probed_matrix
from ahtbd_hpc.core.events import Checkpoint
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import parse_problem
from ahtbd_hpc.solvers import make_solver
from tests.continuation.diagrams import Diagram, algebraic, diagram_of, events_of, on_interval
from tests.continuation.test_resuming import memory_of


def ring(equations, guess, p, bounds, cells, **keys):
    return on_interval(equations, guess, p, bounds, cells, box=(0, 2 * np.pi), periodic=True, **keys)


def ginzburg_landau(unit=1.0, extra="0"):
    square = f"(u^2 + (v/{unit})^2)"
    return {"u": f"lap(u) + p*u - {square}*u + {extra}", "v": f"lap(v) + p*v - {square}*v"}


def system_of(text, comm=MPI.COMM_SELF):
    problem = parse_problem(text)
    system = discretize(problem, comm)
    return with_rotations(system, make_solver(system, Work()), problem.parameters, problem.settings), problem


@pytest.mark.parametrize("unit", [1.0, 300.0])
def test_a_phase_is_found_from_the_equations(unit):
    rotations = rotations_of(system_of(on_interval(ginzburg_landau(unit), {}, 1, (0, 2), 12))[0])
    assert rotations.matrices == pytest.approx(np.array([[[0, -1 / unit], [unit, 0]]]), rel=1e-8)


@pytest.mark.parametrize("extra", ["1e-6", "1e-6*u", "1e-9*u^5", "p*v^2"])
def test_a_broken_phase_is_no_symmetry(extra):
    assert rotations_of(system_of(on_interval(ginzburg_landau(extra=extra), {}, 1, (0, 2), 12))[0]) is None


def test_turned_copies_have_one_invariant_and_other_phase_differences_do_not():
    pairs = ("abcd", "badc", "cdab", "dcba")
    equations = {x: f"p*{x} - ({x}^2 + {y}^2)*{x} + {z}" for x, y, z, _ in pairs}
    rotations = rotations_of(system_of(algebraic(equations, {}, 1, (0, 2)))[0])

    def invariant(first, second):
        return rotations.invariant(np.array([np.cos(first), np.sin(first), np.cos(second), np.sin(second)]))

    assert invariant(0.3, 1.0) == pytest.approx(invariant(2.3, 3.0))
    assert invariant(0.3, 1.0) != pytest.approx(invariant(1.0, 0.3), abs=1e-2)


@pytest.mark.parallel(1, 2)
def test_each_eckhaus_point_has_one_family_of_mixed_modes(comm):
    cells, guess = 24, {"u": "2.6*cos(2*x)", "v": "2.6*sin(2*x)"}
    diagram = diagram_of(ring(ginzburg_landau(), guess, 11, (7, 11), cells, at=[10.8], step=0.8), comm=comm)

    def square(k):
        return (cells / np.pi * np.sin(k * np.pi / cells)) ** 2

    # A roll of squared amplitude a is marginal to the side bands 2 ± m where (s₊ + a)(s₋ + a) = a².
    sides = np.array([[square(2 + m) - square(2), square(2 - m) - square(2)] for m in (3, 2)])
    assert diagram.at("branch") == pytest.approx(square(2) - sides.prod(axis=1) / sides.sum(axis=1))
    assert (len(diagram.at("mark")), diagram.doubts) == (3, [])


def test_a_phase_begins_to_turn():
    equations = {"a": "2*a - (a^2 + b^2)*a - c", "b": "2*b - (a^2 + b^2)*b - d", "c": "(a - c)/p", "d": "(b - d)/p"}
    text = algebraic(equations, {"a": 1, "c": 1}, 0.6, (0.6, 1.3), at=[1.25], step=0.1)
    diagram = diagram_of(text)
    assert (diagram.at("branch"), diagram.doubts) == (pytest.approx([1]), [])
    assert diagram.marked("phase_speed") == pytest.approx([-0.4, 0, 0.4], abs=1e-8)

    events = []
    for event in events_of(text):
        events.append(event)
        if isinstance(event, Checkpoint) and len(Diagram(events).ends) == 1 and event.cursor.data:
            break
    resumed = Diagram([*events, *events_of(text, memory=memory_of(events))])
    assert resumed.marked("phase_speed") == pytest.approx([-0.4, 0, 0.4], abs=1e-8)


WAVE = ring(
    {"u": "lap(u) + 2.9*u - integral(u^2)/pi*u - v", "v": "u - v"},
    {"u": "cos(x + 0.3)", "v": "cos(x + 0.3)"},
    0.6,
    (0.6, 1.3),
    16,
    tables='[mass]\nv = "p"',
    at=[1.25],
    step=0.1,
    depth=1,
)


@pytest.mark.parallel(1, 2)
def test_a_pattern_begins_to_travel(comm):
    # A pure sine solves this problem. Its frequency is √(p - 1)/p, and the central difference of a sine is smaller.
    diagram, h = diagram_of(WAVE, comm=comm), 2 * np.pi / 16
    (drift,) = [point for point in diagram.special("branch") if point.branch == 1]
    assert drift.parameter == pytest.approx(1)
    assert diagram.marked("speed") == pytest.approx(np.array([-0.4, 0, 0.4]) * h / np.sin(h), abs=1e-8)


def test_the_moving_frames_jacobian_is_that_of_its_residual():
    system, problem = system_of(WAVE)
    frame = MovingFrame(system, {"active": [0], "rate": 1.0, "size": [1.0]})
    wave = diagram_of(WAVE).special("mark")[-1]
    u, at, move = wave.solution, {**problem.parameters, "p": 1.25}, 1e-5 * seeded_noise(system.layout, 0)
    solver = make_solver(frame, Work())
    solver.linearize(u, at)
    assert abs(wave.measures["speed"]) > 0.1 > 1e9 * abs(frame.residual(u, at)).max()
    assert solver.apply(move) == pytest.approx(
        (frame.residual(u + move, at) - frame.residual(u - move, at)) / 2, abs=1e-12
    )
    ahead, behind = (frame.residual(u, {**at, "p": 1.25 + step}) for step in (1e-5, -1e-5))
    assert frame.parameter_derivative(u, at, "p") == pytest.approx((ahead - behind) / 2e-5, abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_map_is_recovered_from_its_action(seed):
    layout, random = (
        system_of(on_interval({"u": "lap(u) + p*u"}, {}, 1, (0, 2), 150))[0].layout,
        np.random.default_rng(seed),
    )
    matrix = random.normal(size=(layout.size,) * 2) * (random.random((layout.size,) * 2) < 0.02 * 3**seed)
    assert probed_matrix(layout, matrix.dot)[:, :] == pytest.approx(matrix, abs=1e-12)
