"""Running the tracer on a problem's text, and what the tests ask of the outcome."""

from dataclasses import dataclass, field

from ahtbd_hpc.continuation.diagram import trace
from ahtbd_hpc.core.events import BranchEnded, Doubt, PointFound, SpecialFound
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.model import parse_problem


@dataclass
class Diagram:
    events: list
    work: Work = field(default_factory=Work)

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def special(self, kind):
        return sorted((s for s in self.of(SpecialFound) if s.type == kind), key=lambda s: s.parameter)

    def at(self, kind):
        return [s.parameter for s in self.special(kind)]

    def marked(self, measure):
        return sorted(s.measures[measure] for s in self.special("mark"))

    @property
    def arms(self):
        return [s.arms for s in self.special("branch")]

    @property
    def doubts(self):
        return [doubt.message for doubt in self.of(Doubt)]

    @property
    def ends(self):
        return list({ended.branch: ended.end for ended in self.of(BranchEnded)}.values())

    @property
    def unstable(self):
        return sorted({point.unstable for point in self.of(PointFound)})


def events_of(text, *overrides, comm=MPI.COMM_SELF, memory=None, work=None):
    problem = parse_problem(text, overrides=overrides)
    return trace(discretize(problem, comm), problem.parameters, problem.settings, work or Work(), memory)


def diagram_of(text, *overrides, comm=MPI.COMM_SELF):
    work = Work()
    return Diagram(list(events_of(text, *overrides, comm=comm, work=work)), work)


def algebraic(equations, start, p, bounds, **continuation):
    """A problem file in the parameter p."""
    lines = ["[parameters]", f"p = {p!r}", "[equations]", *(f'{name} = "{f}"' for name, f in equations.items())]
    lines += ["[start]", *(f"{name} = {value!r}" for name, value in start.items())]
    lines += ["[continuation]", 'parameter = "p"', f"range = {list(bounds)!r}"]
    lines += [
        f"{key} = {str(value).lower() if isinstance(value, bool) else repr(value)}"
        for key, value in continuation.items()
    ]
    return "\n".join(lines)


def on_interval(equations, start, p, bounds, cells, box=(0, 1), periodic=False, walls="", tables="", **continuation):
    """A PDE in the parameter p. `walls` are the lines of [boundary.all]."""
    domain = f"[domain]\nbox = [{list(box)}]\ncells = [{cells}]" + '\nperiodic = ["x"]' * periodic
    boundary = f"[boundary.all]\n{walls}" if walls else ""
    return "\n".join([domain, boundary, tables, algebraic(equations, start, p, bounds, **continuation)])
