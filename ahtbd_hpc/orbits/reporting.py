"""Turning orbits into events."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.fingerprint import fingerprint
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Doubt, Event, PointFound, SavedMemo, SpecialFound
from ahtbd_hpc.orbits.checkpoint import from_parts, in_parts, pack_orbit, unpack_orbit
from ahtbd_hpc.orbits.collocation.adaptation import FEWEST_INTERVALS
from ahtbd_hpc.orbits.diagram_state import OrbitDiagram
from ahtbd_hpc.orbits.summary import summarize
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve, OrbitSample
from ahtbd_hpc.orbits.tracking.from_hopf import at_rest

DRIFTING = 1e-3  # in the metric, in one period
LARGEST_LOG = 600.0  # keeps a multiplier finite


class OrbitReporter:
    """Speaks for one branch. `last` is the parameter of the orbit that it reported last, if there is one."""

    def __init__(self, curve: OrbitCurve, diagram: OrbitDiagram, branch: int, depth: int, last: float | None) -> None:
        self.curve, self.diagram, self.branch, self.depth = curve, diagram, branch, depth
        self._said: set[str] = set()
        self._last = last

    def doubt_once(self, message: str, p: float) -> Iterator[Doubt]:
        if message not in self._said:
            self._said.add(message)
            yield Doubt(message, self.branch, p)

    def sample(
        self, sample: OrbitSample, known: str | None = None, marked: bool = False
    ) -> Generator[Event, None, str | None]:
        """Report an orbit, and announce what is special about it unless that is `known` or `marked`. Gives its id."""
        point, multipliers = sample.point, sample.multipliers
        found = self._point(point.z, _reported(sample), _unstable(sample), not multipliers.doubt, known)
        last, self._last = self._last, point.p
        if (
            point.p in self.curve.settings.at and point.p != last and not marked
        ):  # a special point may lie right on the mark
            mark = yield from self._announce(replace(sample, kind="mark"), found)
            found = replace(found, special=known or mark)
        if sample.kind and not known:
            found = replace(found, special=(yield from self._announce(sample, found)))
        if multipliers.doubt:
            yield from self.doubt_once(f"stability is uncertain: {multipliers.doubt}", point.p)
        if point.drift > max(DRIFTING, 10 * self.curve.tolerance):
            message = "the oscillation drifts: it is periodic only in a moving frame, or the mesh is too coarse"
            yield from self.doubt_once(message, point.p)
        yield found
        return found.special

    def origin(self, memo: SavedMemo) -> PointFound:
        """A known special point as the first or the last point of this branch."""
        data, space, values = memo.data, self.curve.space, from_parts(memo.data["eigenvalues"])
        if data["type"] == "hopf":
            z = at_rest(self.curve, memo.load()[0], data["p"], data["frequency"], FEWEST_INTERVALS)
            exponents = values * space.period(z)
            values = np.exp(np.minimum(exponents.real, LARGEST_LOG) + 1j * exponents.imag)
            from_critical = abs(abs(exponents.imag) - 2 * np.pi) + abs(exponents.real)
            values[np.argsort(from_critical)[: 2 * data["multiplicity"]]] = 1
        else:
            z = unpack_orbit(space, data, memo.load())[0]
            if data["type"] == "period-doubling" and not data["turning"]:
                z, values = space.doubled(z), values**2
        return self._point(z, values, data["unstable"], True, data["id"])

    def _point(self, z: Array, values: Array, unstable: int, certain: bool, special: str | None) -> PointFound:
        means, orbit = summarize(self.curve.equations, z)
        values = values[np.argsort(-abs(values), kind="stable")]
        return PointFound(self.branch, float(z[-1]), means, unstable, values, orbit.states[0], certain, special, orbit)

    def _announce(self, sample: OrbitSample, found: PointFound) -> Generator[Event, None, str]:
        curve, kind, z = self.curve, str(sample.kind), sample.point.z
        name, count = self.diagram.next_id(kind), len(sample.critical)
        data: dict[str, Any] = {"id": name, "type": kind, "branch": self.branch}
        details: dict[str, Any] = {"unstable": found.unstable}
        vectors: list[Array] = []
        if kind == "mark":
            # Its frequency tells the steady diagram that this is none of its own marks.
            data |= fingerprint(curve.metric, np.append(found.solution, z[-1]))
            data["frequency"] = 2 * np.pi / curve.space.period(z)
        elif kind == "torus":
            angle = abs(np.angle(sample.multipliers.values[sample.critical[0]]))
            details |= {"angle": float(angle), "multiplicity": max(count // 2, 1)}
        elif kind != "cycle-fold":
            packed, vectors = pack_orbit(curve, sample, curve.metric.scales)
            details["multiplicity"] = count
            data |= packed | details | {"depth": self.depth + 1, "turning": sample.turning}
            data |= {"eigenvalues": in_parts(found.eigenvalues), "critical": list(sample.critical)}
        yield self.diagram.note("special" if kind == "mark" else "orbit-special", data, vectors)
        arms = 2 if kind not in ("cycle-branch", "period-doubling") else 4 if kind == "cycle-branch" else 3
        yield SpecialFound(
            name, kind, self.branch, found.parameter, found.measures, found.solution, (), arms, details, found.orbit
        )
        return name


def _reported(sample: OrbitSample) -> Array:
    multipliers = sample.multipliers
    return np.append(multipliers.trivial, multipliers.values[multipliers.converged])


def _unstable(sample: OrbitSample) -> int:
    """Those that lie on the circle at a special point do not count."""
    return sum(rank not in sample.critical for rank in range(sample.multipliers.unstable))
