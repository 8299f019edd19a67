"""Steady and periodic branches behind one face, so that one queue serves both."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeAlias

from ahtbd_hpc.continuation.diagram import new_reporter, pending_branches, trace_branch
from ahtbd_hpc.continuation.diagram_state import DiagramState
from ahtbd_hpc.continuation.reporting import Reporter
from ahtbd_hpc.core.arrays import Parameters
from ahtbd_hpc.core.events import Event, SavedMemo
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.orbits.diagram_state import OrbitDiagram

if TYPE_CHECKING:
    from ahtbd_hpc.orbits.generations import Generations

Diagram: TypeAlias = DiagramState | OrbitDiagram


@dataclass(frozen=True)
class Tracer:
    diagram: Diagram
    pending_branches: Callable[[], Iterable[SavedMemo]]  # in the order of their turns
    branch: Callable[[SavedMemo], Iterator[Event]]  # from a pending branch, or from a checkpoint's cursor

    @classmethod
    def steady(cls, reporter: Reporter) -> "Tracer":
        return cls(reporter.diagram, partial(pending_branches, reporter), partial(trace_branch, reporter))

    @classmethod
    def periodic(cls, generations: "Generations") -> "Tracer":
        return cls(generations.diagram, generations.pending_branches, generations.branch)


@dataclass
class TracerFactory:
    """Makes tracers for copies of the diagram. The steady ones share a solver. Collective."""

    system: Discretization
    parameters: Parameters
    settings: Settings
    work: Work

    def tracer(self, kind: type[Diagram], diagram: Any) -> Tracer:
        """`diagram` is of this kind, or stands in for one that is."""
        if kind is DiagramState:
            return Tracer.steady(Reporter(self._reporter.curve, self._reporter.system, diagram))
        from ahtbd_hpc.orbits.generations import Generations  # slow to import, and seldom needed

        return Tracer.periodic(Generations(self.system, self.parameters, self.settings, self.work, diagram))

    @cached_property
    def _reporter(self) -> Reporter:
        return new_reporter(self.system, self.parameters, self.settings, self.work)
