"""What each rank of a measured job runs: `rank.py KIND UNKNOWNS STEPS COUNTER`. The first prints a line of JSON."""

import ctypes
import json
import resource
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

import ahtbd_hpc as ahtbd
from ahtbd_hpc.continuation.diagram import trace
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import BranchStarted, Checkpoint, Event, Memo, Memory, PointFound
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.runs.options import RunOptions
from ahtbd_hpc.runs.problems import describe
from ahtbd_hpc.runs.recording import Source, record

REFINEMENTS = 4
COMM = ahtbd.MPI.COMM_WORLD


def write_square(path: Path, cells: int) -> None:
    """The unit square in triangles, as a Gmsh file."""
    x, y = np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2, indexing="ij")
    corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([corner + [0, cells + 1, cells + 2], corner + [0, cells + 2, 1]])
    points = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    tags = {name: [np.ones(len(triangles), int)] for name in ("gmsh:physical", "gmsh:geometrical")}
    meshio.write_points_cells(path, points, [("triangle", triangles)], cell_data=tags, file_format="gmsh22")


def bratu(kind: str, unknowns: int, steps: int) -> ahtbd.Problem:
    cells = round(unknowns**0.5 / 2**REFINEMENTS)
    if kind == "mesh":
        on_first_rank(COMM, write_square, Path("square.msh"), cells)
    grid = {"box": [[0, 1], [0, 1]], "cells": [cells * 2**REFINEMENTS] * 2}
    return ahtbd.build_problem(
        domain={"mesh": "square.msh", "refine": REFINEMENTS, "degree": 1} if kind == "mesh" else grid,
        parameters={"lam": 0},
        equations={"u": "lap(u) + lam*exp(u)"},
        boundary={"all": {"u": 0}},
        continuation={"parameter": "lam", "range": [0, 7], "step": 0.5, "stop": "max(u) > 4", "max_steps": steps},
    )


class Job:
    def __init__(self, problem: ahtbd.Problem, counter: str) -> None:
        self.problem, self._counter = problem, ctypes.CDLL(counter)
        self.system: Discretization = discretize(problem, COMM)

    def spent(self) -> Array:
        """Collective calls, messages sent, and CPU seconds so far."""
        self._counter.count_mpi(counts := (ctypes.c_double * 2)())
        return np.array([*counts, time.process_time()])

    def save(self, source: Source) -> None:
        options = RunOptions(overwrite=True, store="all", quiet=True)
        record(self.system, source, describe(self.problem), Path("result.h5"), options)

    def cost_of_steps(self) -> tuple[int, Array]:
        """Of tracing alone, from the first point on."""
        total, points = np.zeros(3), [0]

        def counted(work: Work, memory: Memory | None) -> Iterator[Event]:
            before = self.spent()
            for event in trace(self.system, self.problem.parameters, self.problem.settings, work, memory):
                total[:] += (self.spent() - before) * bool(points[0])
                points[0] += isinstance(event, PointFound)
                yield event
                before = self.spent()

        self.save(counted)
        return points[0] - 1, total

    def cost_of_storing(self, vectors: int) -> Array:
        """Of a result with so many solutions and nothing else."""
        solution = np.ones(len(self.system.layout.natural))
        points = [PointFound(1, float(p), {}, 0, np.array([-1 + 0j]), solution) for p in range(vectors)]
        events: list[Event] = [BranchStarted(1), *points, Checkpoint(Memo({}))]
        before = self.spent()
        self.save(lambda work, memory: iter(events))
        return self.spent() - before


def main(kind: str, unknowns: str, steps: str, counter: str) -> None:
    job = Job(bratu(kind, int(unknowns), int(steps)), counter)
    count, tracing = job.cost_of_steps()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    storing = (job.cost_of_storing(3) - job.cost_of_storing(1)) / 2
    if everyone := COMM.gather([peak, *tracing / count, storing[0]]):
        names = ("peak_bytes", "collectives", "messages", "cpu_seconds", "collectives_per_vector")
        figures = dict(zip(names, np.max(everyone, axis=0).tolist()))
        sizes = {"unknowns": job.system.layout.size, "steps": count, "peaks": [row[0] for row in everyone]}
        print(json.dumps({"kind": kind, "ranks": COMM.size, **sizes, **figures}))


if __name__ == "__main__":
    main(*sys.argv[1:])
