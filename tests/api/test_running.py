import gc
import os
import signal

import numpy as np
import pytest

import ahtbd_hpc as ahtbd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def parabola(a=1.0):
    return ahtbd.build_problem(
        parameters={"p": 1.0},
        equations={"x": f"p - {a}*x^2"},
        start={"x": 1},
        continuation={"parameter": "p", "range": [-1, 1]},
    )


def own_parabola(**options):
    return ahtbd.NumpySystem(lambda u, p: p["p"] - u**2, [1.0], {"p": 1.0}, **options)


@pytest.mark.parallel(1, 2)
def test_a_temporary_result_lasts_while_any_part_of_it_is_used(comm):
    result = ahtbd.run(ahtbd.load_example("bratu-interval", {"domain.cells": [40]}), quiet=True)
    fold, path = result.point("LP1"), result.path
    del result
    gc.collect()
    assert fold.parameter == pytest.approx(3.5138, abs=2e-3)
    assert fold.solution()["u"].max() == pytest.approx(1.1868, abs=2e-3)
    assert len(set(comm.allgather(path))) == 1
    for leaving in range(comm.size):  # the file is there until the last rank has let go
        if comm.rank == leaving:
            assert fold.solution()["u"].max() > 1
            del fold
            gc.collect()
        comm.Barrier()
    assert not path.parent.exists()


def test_a_file_is_resumed_or_overwritten_only_on_request(tmp_path):
    path = tmp_path / "a.h5"
    assert not ahtbd.run(parabola(), path, time_limit=0, quiet=True).complete
    with pytest.raises(ahtbd.InputError, match="exists"):
        ahtbd.run(parabola(), path)
    with pytest.raises(ahtbd.InputError, match="equations.x"):
        ahtbd.run(parabola(2.0), path, resume=True)
    result = ahtbd.run(parabola(), path, resume=True, quiet=True)
    assert result.complete and result.point("LP1").parameter == pytest.approx(0, abs=1e-9)
    result = ahtbd.run(parabola(4.0), path, overwrite=True, quiet=True, at=[0.25])
    assert sorted(point.measures["x"] for point in result.special) == pytest.approx([-0.25, 0, 0.25], abs=1e-7)


@pytest.mark.parallel(3)
def test_groups_of_ranks_run_different_problems(comm):
    half, length = comm.Split(comm.rank % 2), 1 + comm.rank % 2
    problem = ahtbd.load_example("bratu-interval", {"domain.cells": [40], "domain.box": [[0, length]]})
    assert ahtbd.run(problem, comm=half, quiet=True).point("LP1").parameter == pytest.approx(3.5127 / length**2, 1e-4)
    assert ahtbd.run(own_parabola(comm=half), range=(-1, 1), quiet=True).point("LP1").arms == 2
    with pytest.raises(ahtbd.InputError, match="communicator that it was built on"):
        ahtbd.run(own_parabola(), range=(-1, 1), comm=half)


@pytest.mark.parametrize(("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGUSR1, SystemExit)])
def test_a_signal_saves_and_then_ends_the_script(tmp_path, number, raised):
    sent = []

    def measures(u, p):
        if p["p"] < 0.6 and not sent:
            sent.append(os.kill(os.getpid(), number))
        return {"x": u[0]}

    with pytest.raises(raised):
        ahtbd.run(own_parabola(measures=measures), tmp_path / "a.h5", range=(-1, 1), quiet=True)
    saved = ahtbd.read_result(tmp_path / "a.h5")
    assert not saved.complete and saved.branches[0].parameter.min() < 0.6


@pytest.mark.parallel(1, 2)
def test_events_are_the_results_points():
    problem = ahtbd.load_example("bratu-square", {"domain.cells": [8, 6], "boundary.all.u": "lam/100"})
    steps, result, parameters = ahtbd.trace(problem), ahtbd.run(problem, quiet=True), []
    kinds = set()
    for event in steps:
        kinds.add(type(event))
        if isinstance(event, ahtbd.SpecialFound):
            assert steps.fields(event)["u"] == pytest.approx(result.point(event.id).solution()["u"])
        if isinstance(event, ahtbd.PointFound):
            parameters.append(event.parameter)
            event.solution[:] = np.nan
    assert kinds == {ahtbd.BranchStarted, ahtbd.PointFound, ahtbd.SpecialFound, ahtbd.BranchEnded}
    assert parameters == pytest.approx(result.branches[0].parameter)


def test_steps_are_computed_only_when_asked_for():
    seen = []
    steps = ahtbd.trace(own_parabola(measures=lambda u, p: seen.append(p["p"]) or {"x": u[0]}), range=(-1, 1))
    assert next(event for event in steps if isinstance(event, ahtbd.PointFound)).parameter == 1
    assert min(seen) > 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, r"range=\(0, 1\)"),
        ({"range": (2, 3)}, "outside"),
        ({"range": (1, 0)}, "empty"),
        ({"range": (0, 1), "parameter": "q"}, "the system has p"),
        ({"range": (0, 1), "steps": 3}, "unknown key"),
        ({"range": (0, 1), "method": "arclenght"}, "arclength"),
        ({"range": (0, 1), "stop": "u > 1"}, "is a function"),
        ({"range": (0, 1), "resume": True}, "needs `output`"),
        ({"range": (0, 1), "store": "most"}, "store"),
        ({"range": (0, 1), "comm": 2}, "communicator"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(ahtbd.InputError, match=message):
        ahtbd.run(own_parabola(), **arguments)


def test_a_path_is_not_a_problem():
    with pytest.raises(ahtbd.InputError, match="load_problem"):
        ahtbd.run("bratu.toml")
