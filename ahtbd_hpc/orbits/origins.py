"""Leaving a Hopf point, a period doubling or a branch point of cycles: its first orbits become pending branches."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.events import Doubt, Event, SavedMemo
from ahtbd_hpc.orbits.branch import parameter_stops
from ahtbd_hpc.orbits.checkpoint import pack_orbit, unpack_orbit
from ahtbd_hpc.orbits.diagram_state import OrbitDiagram
from ahtbd_hpc.orbits.family import Family
from ahtbd_hpc.orbits.problem import OrbitProblem
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve
from ahtbd_hpc.orbits.tracking.departure import Departure, Origin, alike, depart, signature
from ahtbd_hpc.orbits.tracking.from_hopf import hopf_family, hopf_origin
from ahtbd_hpc.orbits.tracking.switching import halved, null_vectors, offsets_from

Start: TypeAlias = tuple[Departure, dict[str, object]]  # with what else its memo is to hold

# So many mixtures of several critical modes are tried: by a small system, and by a large one.
TRIALS, DEAR_TRIALS, DEAR = 10, 4, 2000


def leave(problem: OrbitProblem, diagram: OrbitDiagram, memo: SavedMemo) -> Iterator[Event]:
    data, name = memo.data, memo.data["id"]
    found: list[Start] = []
    failures: list[str] = []
    try:
        curve, found = _starts(problem, memo, failures)
    except SolveFailed as error:
        failures.append(str(error))
    for arm, (departure, extra) in enumerate(found):
        packed, states = pack_orbit(curve, departure.sample, departure.scales)
        packed |= {"key": f"{name}/{arm}", "parent": name, "depth": data["depth"], "length": departure.length}
        yield diagram.note("orbit-pending", packed | extra, states)
    yield diagram.note("orbit-taken", {"keys": [name], "by": 0})
    if data["multiplicity"] > 1:
        yield Doubt(_about_several_modes(name, data["multiplicity"], len(found)), data["branch"], data["p"])
    elif failures:
        what = "only one of the two branches of orbits" if found else "no branch of orbits"
        yield Doubt(f"at {name}, {what} could be started: {failures[0]}", data["branch"], data["p"])


def _starts(problem: OrbitProblem, memo: SavedMemo, failures: list[str]) -> tuple[OrbitCurve, list[Start]]:
    data, vectors, trials = memo.data, memo.load(), TRIALS if problem.system.layout.size <= DEAR else DEAR_TRIALS
    if data["type"] == "hopf":
        family, modes = hopf_family(problem, data, vectors)
        curve = OrbitCurve(problem, family, data["p"])
        return curve, _departures(curve, *hopf_origin(curve, data, modes, trials), failures)
    family, rest = Family.unpack(data, vectors)
    curve, doubling = OrbitCurve(problem, family, data["p"]), data["type"] == "period-doubling"
    z, tangent = unpack_orbit(curve.space, data, rest)
    if doubling and not data["turning"]:
        z, tangent = curve.space.doubled(z), curve.space.doubled(tangent)
    curve.measure_with(np.array(data["scales"]), z)
    if doubling and data["turning"]:
        return curve, [(departure, {"halved": True}) for departure in halved(curve, z)]
    count, least = data["multiplicity"], data["unstable"]
    kernel = null_vectors(curve, curve.uncorrected(z, tangent), [rest[i] for i in data["critical"]], data["turning"])
    origin = Origin(z, range(least, least + count + 1), count > 1)
    return curve, _departures(curve, origin, offsets_from(curve, kernel, not doubling, trials), failures)


def _departures(curve: OrbitCurve, origin: Origin, offsets: Sequence[Array], failures: list[str]) -> list[Start]:
    """Of several modes' mixtures, only one is kept among those that a symmetry seems to map onto each other."""
    space, found, signatures = curve.space, list[Start](), list[list[float]]()
    for offset in offsets:
        try:
            departure = depart(curve, origin, offset, parameter_stops(curve.settings))
        except SolveFailed as error:
            failures.append(str(error))
            continue
        z = departure.sample.point.z
        mark = signature(curve, z, space.states(origin.z), origin.z[-1], space.period(origin.z))
        if not (origin.multiple and any(alike(known, mark) for known in signatures)):
            found.append((departure, {"signature": mark}))
            signatures.append(mark)
    return found


def _about_several_modes(name: str, modes: int, found: int) -> str:
    start = f"at {name}, {modes} modes are critical at once"
    if not found:
        return f"{start}, and no branch of orbits was found among their mixtures"
    kinds = (
        "1 kind of orbit was found, and one branch of it is"
        if found == 1
        else f"{found} kinds of orbits were found, and one branch of each is"
    )
    return f"{start}. {kinds} followed; their images under a symmetry are not, and other kinds may leave this point too"
