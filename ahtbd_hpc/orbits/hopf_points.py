"""Keeping what the orbits need of each Hopf point, as the steady diagram finds it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ahtbd_hpc.core.events import BranchStarted, Event, Memo, PointFound, SavedMemo, SpecialFound
from ahtbd_hpc.orbits.diagram_state import OrbitDiagram

SAME_HOPF = 1e-6  # of the range, and of the frequency


def noting_hopf_points(events: Iterable[Event], diagram: OrbitDiagram, cursor: SavedMemo | None) -> Iterator[Event]:
    """The steady events, with a memo after each Hopf point. `cursor` is the one from which they resume.

    The memos are kept whether orbits are wanted or not, so that a later run can ask for them.
    """
    resumed = cursor.data.get("progress") if cursor else None
    depths = {resumed["id"]: resumed["depth"]} if resumed else {}
    announced: dict[str, SpecialFound] = {}
    for event in events:
        yield event
        match event:
            case Memo(data={"memo": "branch" | "special"}):
                diagram.apply(SavedMemo(event.data, list))
            case BranchStarted():
                depths[event.branch] = event.depth
            case SpecialFound(type="hopf"):
                announced[event.id] = event
            case PointFound(special=str(name)) if name in announced:
                hopf = announced.pop(name)
                data: dict[str, Any] = {"id": name, "type": "hopf", "branch": hopf.branch, "p": hopf.parameter}
                data |= {key: hopf.details.get(key) for key in ("frequency", "lyapunov", "criticality")}
                data |= {"multiplicity": hopf.details.get("multiplicity", 1), "unstable": event.unstable}
                data["travels"] = any("speed" in key and value != 0 for key, value in hopf.measures.items())
                data |= {"eigenvalues": [event.eigenvalues.real.tolist(), event.eigenvalues.imag.tolist()]}
                vectors = [np.array(vector) for vector in (hopf.solution, *hopf.modes[:2])]
                yield diagram.note("orbit-special", data | {"depth": depths.get(hopf.branch, 0) + 1}, vectors)


def recovered_hopf_points(retraced: Iterable[Event], diagram: OrbitDiagram, width: float) -> Iterator[Memo]:
    """Files of format 1 hold no such memos. Their Hopf points are found again, among the events of a fresh trace."""
    missing = {name: data for name, data in diagram.hopf_points.items() if name not in diagram.origins}
    fresh = OrbitDiagram()
    for event in noting_hopf_points(retraced, fresh, None) if missing else ():
        if not isinstance(event, Memo) or event.data["memo"] != "orbit-special":
            continue
        again = fresh.hopf_points[event.data["id"]]
        matches = {
            name: float(np.linalg.norm(np.subtract(old["projections"], again["projections"])))
            for name, old in missing.items()
            if abs(old["p"] - again["p"]) < SAME_HOPF * width
            and abs(old["frequency"] / again["frequency"] - 1) < SAME_HOPF**0.5
        }
        if matches:
            old = missing.pop(min(matches, key=matches.__getitem__))
            yield diagram.note("orbit-special", {**event.data, "id": old["id"], "branch": old["branch"]}, event.vectors)
        if not missing:
            return
