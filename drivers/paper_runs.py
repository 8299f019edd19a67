"""Runs of the packaged examples for paper.py, with the work done up to each event."""

import time
from dataclasses import dataclass
from functools import cache

from ahtbd_hpc.continuation.diagram import trace
from ahtbd_hpc.core.events import BranchEnded, BranchStarted, PointFound, SpecialFound
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.examples import example_path
from ahtbd_hpc.model import load_problem

METHODS = ("trial-and-error", "paper", "arclength", "ahtbd")


@dataclass(frozen=True)
class Cost:
    steps: int
    samples: int
    seconds: float  # of CPU time

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.steps + other.steps, self.samples + other.samples, self.seconds + other.seconds)

    def __sub__(self, other: "Cost") -> "Cost":
        return Cost(self.steps - other.steps, self.samples - other.samples, self.seconds - other.seconds)

    def __str__(self) -> str:
        return f"{self.steps} + {self.samples}"


@dataclass
class Branch:
    parent: str | None
    points: list[PointFound]
    costs: list[Cost]  # from the branch's start to each point
    total: Cost
    end: str = ""

    def position(self, name: str) -> int:
        return [point.special for point in self.points].index(name)

    def cost_to(self, name: str) -> Cost:
        return self.costs[self.position(name)]

    def named(self, prefix: str) -> list[str]:
        return [point.special for point in self.points if point.special and point.special.startswith(prefix)]

    def curve(self, measure: str) -> tuple[list[float], list[float]]:
        return [point.parameter for point in self.points], [point.measures[measure] for point in self.points]


@dataclass
class Run:
    system: Discretization
    branches: list[Branch]
    special: dict[str, SpecialFound]


@cache
def run(example: str, method: str, *overrides: str, branches: int | None = None) -> Run:
    """An override without a table's name belongs to `[continuation]`. The run ends after so many `branches`."""
    changes = [f'method="{method}"', "at=[]", *overrides]
    changes = [text if "." in text.partition("=")[0] else f"continuation.{text}" for text in changes]
    problem, work = load_problem(example_path(example), changes), Work()
    found = Run(discretize(problem, MPI.COMM_SELF), [], {})
    for event in trace(found.system, problem.parameters, problem.settings, work):
        now = Cost(work.steps, work.samples, time.process_time())
        if isinstance(event, BranchStarted):
            started, branch = now, Branch(event.parent, [], [], now - now)
            found.branches[event.branch - 1 :] = [branch]  # a start on a branch point opens its branch twice
        elif isinstance(event, PointFound):
            branch.points.append(event)
            branch.costs.append(now - started)
        elif isinstance(event, SpecialFound):
            found.special[event.id] = event
        elif isinstance(event, BranchEnded):
            branch.total, branch.end = now - started, event.end
            if len(found.branches) == branches:
                break
    return found
