"""The whole diagram: first the steady branches, then the orbits that descend from their Hopf points."""

from collections.abc import Callable, Iterator
from typing import Any

from ahtbd_hpc.continuation import diagram as steady
from ahtbd_hpc.core.arrays import Parameters
from ahtbd_hpc.core.events import Event, Memo, Memory, SavedMemo
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.orbits.diagram_state import OrbitDiagram
from ahtbd_hpc.orbits.hopf_points import noting_hopf_points


def trace(
    system: Discretization,
    parameters: Parameters,
    settings: Settings,
    work: Work,
    memory: Memory | None = None,
    trace_orbits: Callable[..., Iterator[Event]] | None = None,
    **steady_options: Any,
) -> Iterator[Event]:
    """Trace the diagram, or what `memory` and the present settings leave of it. Collective.

    `trace_orbits` is the `trace_branch` of `Generations`. Other options go to the steady `trace`.
    """
    diagram = OrbitDiagram(memory.memos if memory else ())
    if settings.orbits:
        # A run without orbits starts sooner without these modules, and SciPy's that they need.
        from ahtbd_hpc.orbits.generations import Generations

        orbits = Generations(system, parameters, settings, work, diagram, trace_orbits)
    if memory is not None and memory.cursor.data.get("orbit"):
        memos = list(memory.memos)
        for event in orbits.trace_branch(memory.cursor):
            yield event
            if isinstance(event, Memo) and event.data["memo"] in ("branch", "special"):
                memos.append(SavedMemo(event.data, list))
        yield steady.BETWEEN_BRANCHES
        memory = Memory(memos, SavedMemo({}, list))
    events = steady.trace(system, parameters, settings, work, memory, **steady_options)
    yield from noting_hopf_points(events, diagram, memory.cursor if memory else None)
    if settings.orbits:
        yield from orbits.events()
        yield steady.BETWEEN_BRANCHES
