"""All branches of orbits, one generation after the other."""

from collections.abc import Callable, Iterator
from functools import partial

from ahtbd_hpc.continuation import diagram as steady
from ahtbd_hpc.continuation.branch import eligible
from ahtbd_hpc.core.arrays import Parameters
from ahtbd_hpc.core.events import Doubt, Event, SavedMemo
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.orbits.branch import OrbitBranch
from ahtbd_hpc.orbits.checkpoint import unpack_sample
from ahtbd_hpc.orbits.diagram_state import OrbitDiagram
from ahtbd_hpc.orbits.family import Family
from ahtbd_hpc.orbits.hopf_points import recovered_hopf_points
from ahtbd_hpc.orbits.origins import leave
from ahtbd_hpc.orbits.problem import OrbitProblem
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve


class Generations:
    """`trace_branch` may replace the method `branch`, to have a branch traced elsewhere."""

    def __init__(
        self,
        system: Discretization,
        parameters: Parameters,
        settings: Settings,
        work: Work,
        diagram: OrbitDiagram,
        trace_branch: "Callable[[Generations, SavedMemo], Iterator[Event]] | None" = None,
    ) -> None:
        self.system, self.parameters, self.settings, self.work = system, parameters, settings, work
        self.diagram, self.trace_branch = diagram, partial(trace_branch or Generations.branch, self)
        self._problem = OrbitProblem(system, parameters, settings, work)
        self._tried: set[str] = set()

    def pending_branches(self) -> list[SavedMemo]:
        """Those that the settings allow, in the order of their turns."""
        untried = [memo for key, memo in self.diagram.pending.items() if key not in self._tried]
        return sorted((memo for memo in untried if eligible(memo.data, self.settings)), key=_depth)

    def events(self) -> Iterator[Event]:
        """Generation by generation, so that each branch is found at its least depth."""
        diagram, settings = self.diagram, self.settings
        retraced = steady.trace(self.system, self.parameters, settings, self.work)
        yield from recovered_hopf_points(retraced, diagram, settings.width)
        for name in sorted(diagram.hopf_points.keys() - diagram.origins.keys()):
            yield Doubt(f"{name} was not found again, so its orbits are missing", None, diagram.hopf_points[name]["p"])
        while True:
            origins = [memo for name, memo in diagram.origins.items() if name not in diagram.taken]
            waiting = [memo for memo in origins if _depth(memo) <= settings.depth] + self.pending_branches()
            if not waiting:
                return
            memo = min(waiting, key=_depth)
            if "key" in memo.data:
                self._tried.add(memo.data["key"])
                yield from self.trace_branch(memo)
            else:
                yield from leave(self._problem, diagram, memo)
            yield steady.BETWEEN_BRANCHES

    def branch(self, start: SavedMemo) -> Iterator[Event]:
        data = start.data
        family, vectors = Family.unpack(data, start.load())
        curve = OrbitCurve(self._problem, family, data["p"])
        first = unpack_sample(curve, data, vectors)
        if not ("key" in data and "branch" in data and curve.equations.stops(first.point.z)):
            yield from OrbitBranch(curve, self.diagram, start, first).events()


def _depth(memo: SavedMemo) -> int:
    return memo.data["depth"]
