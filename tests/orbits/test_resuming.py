"""Orbits that are traced in pieces are those traced at once."""

import pytest
from numpy import pi
from pytest import approx

import ahtbd_hpc as ahtbd
from ahtbd_hpc.core.events import Checkpoint, Memo, SpecialFound
from ahtbd_hpc.core.petsc import MPI
from tests.orbits.cycles import FOLDING, Cycles, events_of, memory_of, ode, rotation, shared_cycles_of

SPLITTING = ode(
    rotation("p - R") | {"z": "(x^2 + y^2 - 0.3 - z^2)*z"},
    {},
    -0.1,
    (-0.1, 0.35),
    step=0.15,
    at=[0.34],
    orbit_tolerance=1e-5,
)


def outline(diagram):
    special = [
        (s.type, round(s.parameter, 5) + 0.0, s.orbit and round(s.orbit.period, 4)) for s in diagram.of(SpecialFound)
    ]
    ids = [s.id for s in diagram.of(SpecialFound)]
    assert len(set(ids)) == len(ids)
    return sorted(special, key=str), diagram.parents, [ended.end for ended in diagram.endings], diagram.doubts


def test_stopping_at_every_fourth_checkpoint_changes_nothing():
    events, finished = [], False
    while not finished:
        checkpoints, finished = 0, True
        for event in events_of(SPLITTING, memory=memory_of(events) if events else None):
            events.append(event)
            checkpoints += isinstance(event, Checkpoint)
            if checkpoints == 5:
                finished = False
                break
    assert outline(Cycles(events)) == outline(shared_cycles_of(SPLITTING))


@pytest.mark.parametrize("narrower", ["orbits=false", "depth=1", "range=[-0.1, 0.2]", "max_steps=6", "stop='x > 0.4'"])
def test_wider_settings_extend_a_finished_diagram(narrower):
    events = list(events_of(SPLITTING, f"continuation.{narrower}"))
    events += events_of(SPLITTING, memory=memory_of(events))
    assert outline(Cycles(events))[:3] == outline(shared_cycles_of(SPLITTING))[:3]


def test_a_branch_stops_where_another_was_cut_short():
    """One branch joins the Hopf points at p = -1 and p = 1. The `stop` cuts out its middle."""
    text = ode(rotation("1 - p^2 - R"), {}, -1.2, (-1.2, 1.2), step=0.4, at=[-0.99, 0, 0.99])
    events = list(events_of(text, "continuation.stop='x > 0.5'"))
    events += events_of(text, memory=memory_of(events))
    diagram = Cycles(events)
    assert diagram.parents == ["HB1", "HB2"]
    assert [mark.parameter for mark in diagram.marks] == [-0.99, 0, 0.99]


def test_a_diagram_that_kept_nothing_of_its_hopf_points_gets_its_orbits():
    events = list(events_of(FOLDING, "continuation.orbits=false"))
    events = [event for event in events if not (isinstance(event, Memo) and event.data["memo"].startswith("orbit"))]
    events += events_of(FOLDING, memory=memory_of(events))
    assert outline(Cycles(events)) == outline(shared_cycles_of(FOLDING))


@pytest.mark.parallel(2)
def test_a_file_s_orbits_go_on_on_other_ranks(comm, tmp_path):
    equations = rotation("p - R", "1 + R", "u", "v")
    problem = ahtbd.build_problem(
        domain={"box": [[0, 1]], "cells": [4]},
        parameters={"p": -0.01},
        equations={name: f"lap({name}) + {rest}" for name, rest in equations.items()},
        continuation={"parameter": "p", "range": [-0.01, 0.004], "step": 0.01, "at": [0.01], "orbits": True},
    )
    path = tmp_path / "orbits.h5"
    if comm.rank == 0:
        ahtbd.run(problem, path, comm=MPI.COMM_SELF, quiet=True)
    comm.barrier()
    result = ahtbd.run(problem, path, resume=True, range=[-0.01, 0.01], comm=comm, groups=1, quiet=True)
    (periodic,) = [branch for branch in result.branches if branch.kind == "periodic"]
    assert (periodic.parameter[-1], periodic.period[-1]) == approx((0.01, 2 * pi / 1.01))
