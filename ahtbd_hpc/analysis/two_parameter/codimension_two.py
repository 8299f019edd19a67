"""Fold-Hopf, double Hopf and Bautin points within one step of a curve.

These are the points that the extended system does not feel: other eigenvalues reach the imaginary axis, or the first
Lyapunov coefficient changes sign (Kuznetsov, Elements of Applied Bifurcation Theory, chapter 8).
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ahtbd_hpc.analysis.extended.condition import State
from ahtbd_hpc.analysis.extended.crossing import straddle
from ahtbd_hpc.analysis.extended.hopf import Hopf
from ahtbd_hpc.analysis.extended.system import Extended
from ahtbd_hpc.analysis.two_parameter.spectra import Spectra
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.locate import locate
from ahtbd_hpc.continuation.tracking.point import Arc, Point
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.interface import Spectrum

# A real part within this many times its error, or this share of the eigenvalue's size, has no sure sign.
SURE_ERRORS, SURE_SHARE = 1.5, 1e-8
# Of a test function's larger value at the ends of a step: below this it is noise, and counts as zero.
VANISHED = 1e-8
ON_EDGE = 1e-6  # the same at the edge of the range, which no further step would pass
# Of a step: how far the search for a Bautin point keeps from a pole of the Lyapunov coefficient.
CLEARANCE = 2e-2
# A sign change at which a function keeps this share of its size is a pole or a jump, and not a zero.
NO_ZERO = 1e-2
STANDING_SHARE = 1e-6  # of the frequency at the start of the curve: a slower eigenvalue counts as zero
MOST_HALVINGS = 6  # of a step in which eigenvalues seem to cross both ways


class Stop(NamedTuple):
    """A point of the curve that is to be reported."""

    point: Point
    kind: str | None = None  # the type of special point, or "closed"
    details: Mapping[str, Any] = {}
    crossing: int = 0  # how many further eigenvalues lie on the axis here


class CodimensionTwoSearch:
    """`curve` is that of the extended system. Every method is collective."""

    def __init__(self, extended: Extended, curve: Curve, spectra: Spectra, doubts: list[str]) -> None:
        self._extended, self._curve, self._spectra, self._doubts = extended, curve, spectra, doubts
        self._on_hopf_curve = isinstance(extended.condition, Hopf)
        self._last_coefficient: tuple[Point, tuple[float, bool]] | None = None

    def between(self, start: Point, end: Stop) -> list[Stop]:
        """What lies after `start`, up to and on `end`."""
        stops = self._crossings(start, end.point)
        if self._on_hopf_curve and self._spectra.pairs == 1:
            poles = [stop.point for stop in (*stops, end) if stop.kind in ("fold-hopf", "bogdanov-takens")]
            # A step may also end on such a point, or all but, and leave it for the next step to find.
            rates = [self._slowest_rate(point) for point in (start, end.point)]
            if max(rates) <= STANDING_SHARE * self._spectra.frequency:
                return stops
            poles += [point for point, rate in zip((start, end.point), rates) if rate < CLEARANCE * max(rates)]
            try:
                for low, high in self._clear_of(poles, start, end.point):
                    stops += self._bautin_point(low, high)
            except SolveFailed as error:
                self._doubts.append(f"a Bautin point may have been missed here: {error}")
        return stops

    def _state(self, point: Point) -> State:
        state = self._extended.state(point.u, self._curve.parameters(point.z))
        self._extended.evaluate(state)
        return state

    def _others(self, point: Point) -> Spectrum:
        state = self._state(point)
        return self._spectra.others(self._extended.frame, state, self._extended.condition.eigenvalues())

    def _slowest_rate(self, point: Point) -> float:
        """The least modulus of an eigenvalue. The Lyapunov coefficient has its poles where that vanishes."""
        return float(abs(np.append(self._others(point).values, self._frequency(point))).min())

    def _frequency(self, point: Point) -> float:
        self._state(point)
        return self._extended.condition.details()["frequency"]

    def _crossings(self, start: Point, end: Point, halvings: int = MOST_HALVINGS) -> list[Stop]:
        """The k-th greatest real part is continuous along the curve, so no eigenvalue needs to be followed."""
        before, after = self._others(start), self._others(end)
        if before.doubt or after.doubt:
            return []
        if halvings and _cross_both_ways(before, after) and (middle := self._middle(start, end)):
            return self._crossings(start, middle, halvings - 1) + self._crossings(middle, end, halvings - 1)
        stops, rank = [], 0
        while rank < max(len(before.values), len(after.values)):
            found = self._crossing(start, end, rank, before, after)
            stops += [found] if found else []
            rank += found.crossing if found else 1
        return stops

    def _middle(self, start: Point, end: Point) -> Point | None:
        curve, axis = self._curve, self._curve.metric.unit(end.z - start.z)
        arc = Arc(curve.metric, axis, start, end)
        curve.work.samples += 1
        try:
            return curve.point(arc.at(arc.span / 2), axis, arc.direction(arc.span / 2), start.phase_conditions)
        except SolveFailed:
            self._extended.retreat()
            self._doubts.append("eigenvalues cross the axis both ways here, and a special point may have been missed")
            return None

    def _crossing(self, start: Point, end: Point, rank: int, *ends: Spectrum) -> Stop | None:
        present = [(each.values[rank], each.errors[rank]) for each in ends if rank < len(each.values)]
        if all(abs(value.real) <= SURE_ERRORS * error + SURE_SHARE * abs(value) for value, error in present):
            return None
        if not (self._on_hopf_curve or any(value.imag for value, _ in present)):
            return None  # a second zero eigenvalue: the extended system's own tests find a Bogdanov-Takens point
        size = max(abs(value.real) for value, _ in present)

        def real_part(spectrum: Spectrum) -> float:
            """A spectrum ends after a few stable values, so one that is missing is stable."""
            return float(spectrum.values[rank].real) if rank < len(spectrum.values) else -size

        try:
            point = self._zero(start, end, lambda at: real_part(self._others(at)), *map(real_part, ends))
            if point is None:
                return None
            values = self._others(point).values
            if rank >= len(values) or abs(values[rank].real) > NO_ZERO * size:
                raise SolveFailed("the eigenvalues jump there")
        except SolveFailed as error:
            self._doubts.append(f"more eigenvalues cross the axis here, at a point that was not located: {error}")
            return None
        frequency = abs(float(values[rank].imag))
        alike = abs(abs(values.imag) - frequency) <= NO_ZERO * frequency
        crossing = int((alike & (abs(values.real - values[rank].real) <= ON_EDGE * size)).sum())
        if not self._on_hopf_curve:
            return Stop(point, "fold-hopf", {"frequency": frequency}, crossing) if frequency else None
        if frequency:
            return Stop(point, "hopf-hopf", {"second_frequency": frequency}, crossing)
        return Stop(point, "fold-hopf", {}, crossing)

    def _zero(self, start: Point, end: Point, test: Callable[[Point], float], *values: float) -> Point | None:
        """Where `test` changes sign, if it does. A value of exactly zero counts as negative, so it is found once."""
        first, last = values
        size = max(abs(first), abs(last))
        if end.p in self._curve.settings.range and abs(last) <= ON_EDGE * size:
            return end
        if (first > 0) == (last > 0):
            return None

        def rounded(value: float) -> float:
            return value if abs(value) > VANISHED * size else 0.0

        try:
            return locate(self._curve, start, end, lambda at: rounded(test(at)), (rounded(first), rounded(last)))
        except SolveFailed:
            # Where the new zero eigenvalue breaks a symmetry, another curve branches off, and Newton's method fails.
            self._extended.retreat()
            return straddle(self._curve, start, end, test, (first, last))[1]

    def _clear_of(self, poles: list[Point], start: Point, end: Point) -> list[tuple[Point, Point]]:
        """The step's parts between the poles. The coefficient changes sign at a fold-Hopf point, without vanishing."""
        if not poles:
            return [(start, end)]
        metric = self._curve.metric
        axis, gap = metric.unit(end.z - start.z), CLEARANCE * metric.norm(end.z - start.z)
        poles = sorted(poles, key=lambda pole: metric.dot(axis, pole.z))

        def moved(arc: Arc, point: Point, place: float) -> Point:
            """So near a known point the cubic is good enough, and Newton's method is at its worst."""
            if not any(point is pole for pole in poles):
                return point
            return Point(arc.at(place), arc.direction(place), start.phase_conditions)

        parts = [ends for ends in pairwise([start, *poles, end]) if metric.dot(axis, ends[1].z - ends[0].z) > 3 * gap]
        arcs = [Arc(metric, axis, low, high) for low, high in parts]
        return [(moved(arc, low, gap), moved(arc, high, arc.span - gap)) for arc, (low, high) in zip(arcs, parts)]

    def _coefficient(self, point: Point) -> tuple[float, bool]:
        """The first Lyapunov coefficient, and whether its sign is sure."""
        if self._last_coefficient is None or self._last_coefficient[0] is not point:
            state, condition = self._state(point), self._extended.condition
            assert isinstance(condition, Hopf)
            details = condition.criticality(state)
            self._last_coefficient = point, (details["lyapunov"], details["criticality"] != "degenerate")
        return self._last_coefficient[1]

    def _bautin_point(self, start: Point, end: Point) -> list[Stop]:
        (first, first_sure), (last, last_sure) = self._coefficient(start), self._coefficient(end)
        if not (first_sure or last_sure):
            return []
        least = min(abs(value) for value, sure in ((first, first_sure), (last, last_sure)) if sure)
        at_end = self._last_coefficient
        point = self._zero(start, end, lambda at: self._coefficient(at)[0], first, last)
        # A resonance with another pair at twice the frequency is a pole too.
        found = point is not None and abs(self._coefficient(point)[0]) <= NO_ZERO * least
        self._last_coefficient = at_end
        return [Stop(point, "bautin")] if point is not None and found else []


def _cross_both_ways(before: Spectrum, after: Spectrum) -> bool:
    """Whether, matched by distance, one eigenvalue turns unstable while another turns stable. Sorting hides that."""
    growing = [each.values.real > each.errors for each in (before, after)]
    if not (growing[0].any() and growing[1].any()):
        return False
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    rows, columns = linear_sum_assignment(abs(before.values[:, None] - after.values))
    return bool((growing[0][rows] & growing[1][columns]).sum() < min(growing[0].sum(), growing[1].sum()))
