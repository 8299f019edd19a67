"""A source of events that needs no solver: ten points along u = p. As a script, it fails on one rank."""

import sys
from pathlib import Path

import numpy as np

from ahtbd_hpc.core import events
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.discretization.user import NumpySystem
from ahtbd_hpc.results.hdf5.writer import Description
from ahtbd_hpc.runs.options import RunOptions
from ahtbd_hpc.runs.recording import record

POINTS = 10
SETTINGS = Settings("p", (0.0, 1.0), 0.1)


def walk(
    output,
    before=lambda index: None,
    end="range",
    slope=1.0,
    mass=None,
    settings=SETTINGS,
    a=1.0,
    within=None,
    **options,
):
    """`before(index)` is called ahead of each point, and so is `within(index, work)`."""
    parameters = {"p": 0.0, "a": a}
    system = NumpySystem(lambda u, p: slope * p["p"] - u, np.zeros(5), parameters, mass=mass)

    def source(work, memory):
        first = memory.cursor.data["next"] if memory else 0
        if not memory:
            yield events.BranchStarted(1)
        else:  # like a search that repeats its earlier attempts
            yield from [events.Checkpoint(events.Memo({"next": first}))] * 2
        for index in range(first, POINTS):
            before(index)
            if within:
                within(index, work)
            solution = np.full(len(system.layout.field), float(index))
            yield events.PointFound(1, index / POINTS, {"u": float(index)}, 0, np.array([-1 + 0j]), solution)
            if index == POINTS - 1:
                yield events.Doubt("the last point is odd", 1, 0.9)
                yield events.BranchEnded(1, end)
            yield events.Checkpoint(events.Memo({"next": index + 1}))

    return record(system, source, Description("A \x1b[2Jwalk", settings, parameters), output, RunOptions(**options))


if __name__ == "__main__":
    from ahtbd_hpc.core.petsc import MPI

    def fail(index):
        if index == 4 and MPI.COMM_WORLD.rank == 1:
            raise ZeroDivisionError("only here")

    walk(Path(sys.argv[1]), fail)
