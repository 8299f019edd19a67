"""The orbits within one step, and the places where a test function vanishes among them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ahtbd_hpc.continuation.tracking.augmented_row import FIXED_PARAMETER_SLOPE
from ahtbd_hpc.continuation.tracking.point import Arc, Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve, OrbitSample

STRAY = 0.1  # of the step: an orbit that lands further from its guess is on another branch
MOST_SAMPLES = 60  # enough for bisection alone
SAMPLES_IN_A_STEP, DEAR_SAMPLES_IN_A_STEP = 150, 40  # for small and for large systems
FINEST_PLACE = 1e-11  # of the step
ASIDE = 0.1  # of the bracket: how far from a singular orbit its neighbours are taken


class StepArc:
    """Places are distances along the chord. Hermite's cubic guesses, and learns from each correction. Once its
    guess is as good as Newton's result it is taken as it is, so no system is solved right at a branch point.
    """

    def __init__(self, curve: OrbitCurve, here: OrbitSample, there: OrbitSample) -> None:
        self.curve, self.metric = curve, curve.metric
        self.axis = self.metric.unit(there.point.z - here.point.z)
        self.cubic = Arc(self.metric, self.axis, here.point, there.point)
        self.span = self.cubic.span
        self.samples = {0.0: here, self.span: there}
        self._nearby = max(here, there, key=lambda sample: sample.multipliers.unstable).multipliers
        self._corrections: dict[float, tuple[Array, float]] = {}  # the cubic's error, and its length

    def sample(self, place: float) -> OrbitSample:
        if place not in self.samples:
            if len(self.samples) > (DEAR_SAMPLES_IN_A_STEP if self.curve.solver.rigid else SAMPLES_IN_A_STEP):
                raise SolveFailed("the multipliers change too erratically")
            self._keep(place, self.orbit(place))
        return self.samples[place]

    def orbit(self, place: float) -> Array:
        if place in self.samples:
            return self.samples[place].point.z
        guess, doubt = self._guess(place)
        if doubt < self.curve.newton_tolerance:
            return guess
        try:
            return self._corrected(place)
        except SolveFailed:
            self._corrected(place + ASIDE**2 * self.span * (1 if place < self.span / 2 else -1))
            guess, doubt = self._guess(place)
            if doubt > self.curve.tolerance**0.5 * self.span:
                raise
            return guess

    def root(self, test: Callable[[float], float], low: float, high: float, noise: float) -> float:
        """A place between two at which `test` is within `noise` of zero; an end, if it has one sign at both."""

        def rounded(place: float) -> float:
            value = test(place)
            return 0.0 if abs(value) <= noise else value

        if rounded(low) * rounded(high) >= 0:
            return min(low, high, key=lambda place: abs(test(place)))
        return float(brentq(rounded, low, high, xtol=FINEST_PLACE * self.span, maxiter=MOST_SAMPLES, disp=False))

    def at_parameter(self, value: float, low: float, high: float) -> float:
        """The place of an orbit with exactly this parameter, which is monotone between the two places."""
        curve, noise = self.curve, self.curve.newton_tolerance * self.metric.width
        place = self.root(lambda place: self._guess(place)[0][-1] - value, low, high, noise)
        if low < place < high and abs(self._direction(place)[-1]) >= FIXED_PARAMETER_SLOPE * self.metric.width:
            guess = np.append(self._guess(place)[0][:-1], value)
            z = curve.correct(guess, None)[0]
            if self.metric.norm(z - guess) <= STRAY * self.span:
                return self._keep(place, z)
        place = self.root(lambda place: self.orbit(place)[-1] - value, low, high, noise)
        z = np.append(self.orbit(place)[:-1], value)
        # It may be an end, which must keep its own place in the order.
        return self._keep(place if low < place < high else np.nextafter(place, (low + high) / 2), z)

    def turning_point(self) -> OrbitSample:
        """Where the parameter turns back at a singular orbit: from the cubic through neighbours on both sides."""
        curve, cubic, start = self.curve, self.cubic, 0.0
        for _ in range(1 if curve.solver.rigid else 2):
            turn = cubic.turns(cubic.span) or cubic.span / 2
            places = turn - ASIDE * cubic.span, turn + ASIDE * cubic.span
            sides = [curve.point(cubic.at(place), self.axis, cubic.direction(place)) for place in places]
            cubic, start = Arc(self.metric, self.axis, *sides), start + places[0]
        turn = cubic.turns(cubic.span) or cubic.span / 2
        return curve.observe(curve.uncorrected(cubic.at(turn), cubic.direction(turn)), self._nearby, locating=True)

    def place_of(self, point: Point) -> float:
        return self.metric.dot(self.axis, point.z - self.cubic.at(0.0))

    def _keep(self, place: float, z: Array) -> float:
        point = replace(self.curve.uncorrected(z, self._direction(place)), drift=self.samples[self.span].point.drift)
        self.samples[place] = self.curve.observe(point, self._nearby, locating=True)
        self._nearby = self.samples[place].multipliers
        self.curve.work.samples += 1
        return place

    def _direction(self, place: float) -> Array:
        return self.metric.unit(self.cubic.direction(place))

    def _bump(self, place: float) -> float:
        """The shape of the cubic's error."""
        return max((4 * place * (self.span - place) / self.span**2) ** 2, FINEST_PLACE)

    def _guess(self, place: float) -> tuple[Array, float]:
        """The cubic with the nearest correction, and an estimate of its error."""
        if not self._corrections:
            return self.cubic.at(place), np.inf
        nearest = min(self._corrections, key=lambda known: abs(known - place))
        correction, length = self._corrections[nearest]
        # An error that was found near an end says little about the middle.
        growth = min(self._bump(place) / self._bump(nearest), 2.0)
        room = max(min(nearest, self.span - nearest), FINEST_PLACE * self.span)
        return self.cubic.at(place) + growth * correction, length * abs(place - nearest) / room

    def _corrected(self, place: float) -> Array:
        guess = self._guess(place)[0]
        z = self.curve.correct(guess, self.axis)[0]
        if self.metric.norm(z - guess) > STRAY * self.span + self.curve.tolerance:
            raise SolveFailed("an orbit within the step lies on another branch")
        correction = z - self.cubic.at(place)
        self._corrections[place] = correction, max(self.metric.norm(correction), self.curve.newton_tolerance)
        return z
