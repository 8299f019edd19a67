"""Problems whose orbits are known, and what the tests ask of a diagram with orbits."""

import json
from dataclasses import replace
from functools import cache

from ahtbd_hpc.core.events import BranchEnded, BranchStarted, Memo, Memory, PointFound, SavedMemo
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import parse_problem
from ahtbd_hpc.orbits import family
from ahtbd_hpc.orbits.diagram import trace
from tests.continuation.diagrams import Diagram, algebraic


class Cycles(Diagram):
    @property
    def periodic(self):
        """The periodic branches' first events, by id."""
        return {start.branch: start for start in reversed(self.of(BranchStarted)) if start.kind == "periodic"}

    @property
    def parents(self):
        return [start.parent for _, start in sorted(self.periodic.items())]

    @property
    def endings(self):
        last = {ended.branch: ended for ended in self.of(BranchEnded)}
        return [last[branch] for branch in sorted(self.periodic)]

    @property
    def orbits(self):
        return [point for point in self.of(PointFound) if point.orbit]

    @property
    def marks(self):
        return [mark for mark in self.special("mark") if mark.orbit]

    @property
    def periods(self):
        return sorted(mark.orbit.period for mark in self.marks)


def events_of(text, *overrides, comm=MPI.COMM_SELF, memory=None, work=None):
    problem = parse_problem(text, overrides=overrides)
    return trace(discretize(problem, comm), problem.parameters, problem.settings, work or Work(), memory)


def cycles_of(text, *overrides, comm=MPI.COMM_SELF):
    work = Work()
    return Cycles(list(events_of(text, *overrides, comm=comm, work=work)), work)


shared_cycles_of = cache(cycles_of)


def memory_of(events):
    """What a file would hold after these events, of which the last is a checkpoint."""

    def saved(memo):
        vectors = [vector.copy() for vector in memo.vectors]
        return SavedMemo(json.loads(json.dumps(memo.data, allow_nan=False)), lambda: vectors)

    return Memory([saved(event) for event in events if isinstance(event, Memo)], saved(events[-1].cursor))


def as_large(monkeypatch, tolerance=1e-4):
    """Give every system the methods of a large one."""
    monkeypatch.setattr(family, "RESOLUTIONS", [replace(family.RESOLUTIONS[-1], tolerance=tolerance)])


def ode(equations, start, p, bounds, **continuation):
    return algebraic(equations, start, p, bounds, orbits=True, **continuation)


def rotation(growth, frequency="1", x="x", y="y"):
    """In polar coordinates r' = growth r and angle' = frequency, where R stands for r^2."""
    growth, frequency = (term.replace("R", f"({x}^2 + {y}^2)") for term in (growth, frequency))
    return {x: f"({growth})*{x} - ({frequency})*{y}", y: f"({growth})*{y} + ({frequency})*{x}"}


def rossler(a, p, bounds, **continuation):
    equations = {"x": "-y - z", "y": f"x + ({a})*y", "z": "2 + z*(x - 4)"}
    return ode(equations, {"y": -0.5, "z": 0.5}, p, bounds, **continuation)


# Rossler's first two period doublings, by shooting with the variational equations.
DOUBLINGS = (0.334856623, 0.374757965)
# Orbits of radius r have p = r^4 - r^2 and the frequency 1 + r^2.
FOLDING = ode(rotation("p + R - R^2", "1 + R"), {}, -0.5, (-0.5, 0.1), at=[-0.16], step=0.1)
