"""Simulations against closed forms and published values."""

import csv
import io
import itertools

import numpy as np
import pytest

import ahtbd_hpc as ahtbd
from ahtbd_hpc.cli import main
from ahtbd_hpc.core.errors import Interrupted
from ahtbd_hpc.core.events import Checkpoint, Memory, PointFound, SavedMemo
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.results.display.tables import summary
from ahtbd_hpc.timestepping.simulation import InitialState, Schedule, simulate

# In polar coordinates r' = r (a - r^2) and phi' = 1, so the origin has a Hopf point at a = 0.
HOPF = {"equations": {"x": "a*x - y - x*(x^2 + y^2)", "y": "x + a*y - y*(x^2 + y^2)"}}


def problem(a=1, **tables):
    return ahtbd.build_problem(parameters={"a": a}, continuation={"parameter": "a", "range": [-1, 1]}, **tables)


def series(subject, until, **options):
    branch = ahtbd.simulate(subject, until=until, quiet=True, **{"tolerance": 1e-6} | options).branch(1)
    assert (branch.kind, branch.end, branch.parameter[0], branch.parameter[-1]) == ("transient", "range", 0, until)
    return branch.parameter, branch.measures


def test_the_error_follows_the_tolerance_in_any_units():
    def error(tolerance, unit):
        spring = problem(equations={"x": f"y/{unit}", "y": f"-a*x*{unit}"}, start={"x": 1})
        times, values = series(spring, 40, tolerance=tolerance)
        return abs(values["x"] - np.cos(times)).max()

    loose, tight = error(1e-4, 1), error(1e-6, 1)
    assert 10 * tight < loose < 2e-2 and error(1e-4, 1e-9) < 2e-2


def test_stiff_kinetics_with_a_constraint():
    """Robertson's reactions, with the values at 40 from Hairer and Wanner. The start breaks the constraint."""
    equations = {"x": "-0.04*a*x + 1e4*y*z", "y": "0.04*a*x - 1e4*y*z - 3e7*y^2", "z": "x + y + z - 1"}
    times, values = series(problem(equations=equations, mass={"z": 0}, start={"x": 1, "z": 0.5}), 40)
    assert (values["x"][-1], values["y"][-1]) == pytest.approx((0.7158270687, 9.185534765e-6), rel=1e-4)
    assert abs(values["z"][0]) < 1e-6 and len(times) < 1000


def test_a_mass_that_depends_on_the_state_and_even_samples():
    times, values = series(problem(equations={"x": "a - x^2"}, mass={"x": "x"}, start={"x": 2}), 1.1, every=0.25)
    assert times.tolist() == [0, 0.25, 0.5, 0.75, 1, 1.1]
    np.testing.assert_allclose(values["x"], np.sqrt(1 + 3 * np.exp(-2 * times)), rtol=1e-5)


@pytest.mark.parallel(1, 2)
def test_a_multiplier_keeps_the_mean_of_a_field(comm):
    """As a pressure does, the scalar enforces a constraint in which it does not occur. So c = -1, but for the grid."""
    heat = problem(
        domain={"box": [[0, 1]], "cells": [128]},
        equations={"u": "lap(u)/pi^2 + a + c"},
        scalars={"c": "integral(u)"},
        start={"u": "0.5 + cos(pi*x)"},
        measures={"left": "at(u, 0)", "multiplier": "c"},
    )
    times, values = series(heat, 1, comm=comm, tolerance=1e-5)
    np.testing.assert_allclose(values["left"], np.exp(-times), rtol=2e-4)
    np.testing.assert_allclose(values["multiplier"], -1, rtol=1e-3)


def test_a_stokes_flow_on_a_mesh_starts_free_of_divergence():
    """Pressure drives a flow between walls, from a start that is no flow at all, towards Poiseuille's profile."""
    channel = problem(
        domain={"box": [[0, 1], [0, 1]], "cells": [3, 4], "degree": {"u": 2, "v": 2, "p": 1}},
        equations={"u": "div(grad(u) - p*ex) + 8*a", "v": "div(grad(v) - p*ey)", "p": "dx(u) + dy(v)"},
        mass={"p": 0},
        boundary={"all": {"v": 0}, "ymin": {"u": 0, "v": 0}, "ymax": {"u": 0, "v": 0}},
        start={"v": "y*(1 - y)*x*(1 - x)"},
        measures={"middle": "at(u, 0.5, 0.5)", "flux": "integral(u)"},
    )
    times, values = series(channel, 0.3, tolerance=1e-4)
    late = times > 0.2
    np.testing.assert_allclose(values["middle"][late], 1 - 32 / np.pi**3 * np.exp(-(np.pi**2) * times[late]), rtol=2e-3)


def test_a_system_in_code():
    system = ahtbd.NumpySystem(lambda u, p: p["a"] * u * (1 - u), start=np.array([0.1]), parameters={"a": 1.0})
    result = ahtbd.simulate(system, until=2, parameters={"a": 2}, quiet=True)
    [last] = result.branch(1).solution(-1).values()
    assert last == pytest.approx([1 / (1 + 9 * np.exp(-4))], rel=1e-5)


def test_a_blow_up_ends_the_simulation_and_keeps_its_points():
    with pytest.warns(UserWarning, match="may blow up"):
        result = ahtbd.simulate(problem(equations={"x": "a*x^2"}, start={"x": 1}), until=2, tolerance=1e-3, quiet=True)
    assert result.branch(1).end == "failed" and result.branch(1).parameter[-1] == pytest.approx(1, abs=0.02)


def test_resting_on_an_unstable_state_is_a_doubt():
    with pytest.warns(UserWarning, match="rest on an unstable state, .* rate 0.5"):
        ahtbd.simulate(problem(0.5, **HOPF), until=50, quiet=True)
    leaving = ahtbd.simulate(problem(0.5, **HOPF), until=3, nudge=1e-3, tolerance=1e-3, quiet=True)
    assert not leaving.doubts


def test_the_command_goes_from_a_hopf_point_to_its_orbit_and_on(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hopf.toml").write_text((subject := problem(-0.5, **HOPF)).text)
    ahtbd.run(subject, "diagram.h5", quiet=True)
    command = ["simulate", "hopf.toml", "-q", "--tolerance", "1e-6", "--from", "diagram.h5", "HB1", "--resume"]
    assert main([*command, "--set", "parameters.a=0.49", "--until", "10"]) == 0
    assert main([*command, "--set", "parameters.a=0.49", "--until", "25"]) == 0
    assert main(["show", "hopf-simulation.h5", "--csv"]) == 0
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    times, x, y = np.array(rows, float).T
    squares = x**2 + y**2
    assert header == ["time", "x", "y"] and (np.diff(times) > 0).all() and 0 < squares[0] <= 2.1e-4
    np.testing.assert_allclose(squares, 0.49 / (1 + (0.49 / squares[0] - 1) * np.exp(-0.98 * times)), rtol=1e-3)

    assert main([*command, "--set", "parameters.a=3", "--until", "30"]) == 2
    assert "parameters.a changed" in capsys.readouterr().err
    times, values = series(subject, 1, start=("hopf-simulation.h5", "1:-1"), nudge=0)
    np.testing.assert_allclose(np.hypot(values["x"], values["y"]), 0.7, rtol=1e-4)


def test_starts_on_an_orbit_and_on_a_curve():
    subject = ahtbd.build_problem(
        parameters={"a": -0.1, "b": 0},
        equations={name: text.replace("a*", "(a - b)*") for name, text in HOPF["equations"].items()},
        continuation={"parameter": "a", "range": [-0.1, 0.25], "step": 0.1, "orbits": True},
    )
    diagram = ahtbd.run(subject, quiet=True)
    [periodic] = [branch for branch in diagram.branches if branch.kind == "periodic"]
    _, values = series(subject, 1, start=(diagram, f"{periodic.id}:-1"), nudge=0, tolerance=1e-4)
    np.testing.assert_allclose(np.hypot(values["x"], values["y"]), 0.5, rtol=1e-4)
    curve = ahtbd.follow(diagram, "HB1", parameter="b", range=(0, 2), step=2, quiet=True)
    result = ahtbd.simulate(subject, until=0.1, start=(curve, "1:-1"), tolerance=1e-3, quiet=True)
    assert result.parameters == pytest.approx({"a": 2, "b": 2})


def test_a_stopped_simulation_resumes_to_the_same_file(tmp_path):
    subject, options = problem(**HOPF, start={"x": 0.1}), {"until": 5, "tolerance": 1e-4, "quiet": True}
    for _ in range(3):
        assert not ahtbd.simulate(subject, tmp_path / "s.h5", resume=True, time_limit=0, **options).complete
    resumed, whole = (
        ahtbd.simulate(subject, tmp_path / "s.h5", resume=True, **options),
        ahtbd.simulate(subject, **options),
    )
    assert summary(resumed)["branches"] == summary(whole)["branches"]


def test_the_sign_of_the_nudge_chooses_the_side():
    bistable = problem(equations={"x": "a*x - x^3"})
    ends = [series(bistable, 20, nudge=nudge, tolerance=1e-4)[1]["x"][-1] for nudge in (0.01, -0.01)]
    assert ends == pytest.approx([1, -1], abs=1e-3)


def test_a_resumed_run_takes_the_very_same_steps():
    """Lorenz's chaos would show any difference. The interruption comes in the middle of a step."""
    equations = {"x": "10*(y - x)", "y": "28*a*x - y - x*z", "z": "x*y - 8/3*z"}
    system = discretize(problem(equations=equations, start={"x": 1}), ahtbd.MPI.COMM_SELF)

    def events(work, memory=None):
        initial = InitialState(lambda: system.start({"a": 1.0}))
        return simulate(system, {"a": 1.0}, initial, Schedule(3.0, 1e-4), work, memory)

    def points(found):
        return [(event.parameter, *event.solution) for event in found if isinstance(event, PointFound)]

    work, before, calls = Work(), [], itertools.count()

    def listener(activity):
        if work.steps > 60 and next(calls) == 1:
            raise Interrupted

    work.listener = listener
    with pytest.raises(Interrupted):
        before.extend(events(work))
    assert isinstance(before[-1], Checkpoint)
    cursor = before[-1].cursor
    after = events(Work(), Memory([], SavedMemo(cursor.data, lambda: cursor.vectors)))
    assert points([*before, *after]) == points(events(Work()))


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"until": -1}, "until: the time must be positive"),
        ({"until": 1, "tolerance": 1}, "tolerance: it must be from"),
        ({"until": 1, "every": 0}, "every: the time between samples"),
        ({"until": 1, "parameters": {"b": 1}}, "has no 'b'"),
        ({"until": 1, "start": "HB1"}, "a result and a point"),
    ],
)
def test_bad_requests_are_explained(options, cause):
    with pytest.raises(ahtbd.InputError, match=cause):
        ahtbd.simulate(problem(**HOPF), **options)
