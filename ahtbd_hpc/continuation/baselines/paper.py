"""`method = "paper"`: the adaptive augmented system as Hao and Zheng print it, with no safeguards."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Any, cast

import numpy as np

from ahtbd_hpc.continuation.baselines.tracker import BaselineTracker
from ahtbd_hpc.continuation.branch_points.approach import Singularity
from ahtbd_hpc.continuation.classify_start import classify
from ahtbd_hpc.continuation.first_solution import converge
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.metric import total
from ahtbd_hpc.continuation.tracking.point import BranchSample, Point
from ahtbd_hpc.continuation.tracking.stepper import Stepper
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Discretization

SCOUTING_STEPS, SCOUTING_LENGTH = 10, 0.05  # along an arm, in the metric, in search of its generic point
HALVINGS = 6  # of h, which the paper calls the maximum step, when a step fails
GENERIC = 1e-6  # from 1: such an s leaves nothing for g to multiply
STANDSTILL = 1e-9  # in the metric: a tangent that moves u no more than this has no direction
AS_PRINTED = 'the method as printed cannot go on: {}. The default method = "ahtbd" guards against this'


@dataclass(frozen=True)
class Generic:
    """The paper's generic point, as the real part of its minimal eigenvalue and its Euclidean |du/dp|."""

    eigenvalue: float
    speed: float

    @classmethod
    def at(cls, curve: Curve, point: Point) -> "Generic":
        moves = curve.metric.norm(np.append(point.tangent[:-1], 0.0)) > STANDSTILL * curve.metric.norm(point.tangent)
        still = not moves and not curve.metric.silent.all()
        speed = 0.0 if still or not point.tangent[-1] else _norm(curve, point.tangent[:-1]) / abs(point.tangent[-1])
        return cls(minimal_pair(curve, point)[0], float(speed))


def _norm(curve: Curve, u: Array) -> float:
    return float(total(curve.layout, u @ u)) ** 0.5


def minimal_pair(curve: Curve, point: Point) -> tuple[float, Array]:
    """The size of the minimal eigenvalue's real part, and its vector of Euclidean length 1."""
    modes = point.modes
    if modes.neutral.all():
        raise SolveFailed(AS_PRINTED.format("there is no eigenvalue to set s by"))
    index = int(np.where(modes.neutral, np.inf, abs(modes.values)).argmin())
    vector = modes.spectrum.vectors[index]
    return float(abs(modes.values[index].real)), vector / _norm(curve, vector)


def printed_plane(curve: Curve, here: Point, generic: Generic, h: float) -> tuple[Array, Array]:
    """Where the tangent meets the plane g v'(u - u0)(1 - s) + s (p - p0) = h, and the plane's normal in the metric."""
    (eigenvalue, v), metric = minimal_pair(curve, here), curve.metric
    if not generic.eigenvalue or not here.tangent[-1]:
        raise SolveFailed(AS_PRINTED.format("s and g are undefined at a singular point"))
    s, velocity = eigenvalue / generic.eigenvalue, here.tangent / here.tangent[-1]
    along = float(total(curve.layout, v @ velocity[:-1]))
    if not generic.speed and abs(1 - s) > GENERIC:
        raise SolveFailed(AS_PRINTED.format("u does not change with the parameter, so g is undefined"))
    g = np.sign(along) / generic.speed if generic.speed else 0.0
    normal = np.append(g * (1 - s) * v / metric.mode_weights, s * metric.width**2)
    return here.z + h / (s + g * (1 - s) * along) * velocity, metric.unit(normal)


class PrintedTracker(BaselineTracker):
    """The start is the generic point. If that is singular, each arm takes one further along itself.

    After a fold h changes its sign, as it does for a path that leaves a singular point in the paper's step 4.
    """

    def __init__(self, curve: Curve, first: Point, length: float | None) -> None:
        super().__init__(curve, first, length)
        self.generic: Generic | None = None
        self._on_arm = length is not None

    def control(self) -> dict[str, Any]:
        return super().control() | {"printed": self.generic and astuple(self.generic), "on_arm": self._on_arm}

    def take_control(self, saved: Mapping[str, Any]) -> None:
        super().take_control(saved)
        self.generic, self._on_arm = saved["printed"] and Generic(*saved["printed"]), saved["on_arm"]

    def _step(self, parameter_stops: list[float]) -> list[BranchSample] | Singularity:
        curve, here = self.curve, self.here
        if not here.tangent[-1]:  # exactly on a fold, which the paper leaves along the tangent cone
            self._on_arm = True
            return self._default_step(parameter_stops)
        self.generic = self.generic or (self._generic_of_arm() if self._on_arm else Generic.at(curve, here))
        metric, before = curve.metric, dict(vars(self))
        for halvings in range(HALVINGS + 1):
            vars(self).update(before)
            curve.metric = metric
            samples, failure = self._attempt(self.generic, self.heading / 2**halvings, parameter_stops)
            if not failure:
                curve.work.steps += 1
                return samples
            curve.work.rejected += 1
        raise SolveFailed(AS_PRINTED.format(failure))

    def _attempt(self, generic: Generic, h: float, parameter_stops: list[float]) -> tuple[list[BranchSample], str]:
        """The points of one step, and why it failed, if it did."""
        curve, here = self.curve, self.here
        guess, normal = printed_plane(curve, here, generic, h)
        if not (guess[-1] - here.p) * h > 0:
            raise SolveFailed(AS_PRINTED.format("s exceeds 1 so far that the step turns back"))
        try:
            there = curve.point(guess, normal, here.tangent, here.phase_conditions)
        except SolveFailed as error:
            return [], f"the augmented system could not be solved ({error})"
        samples, met = self._cover(there, curve.metric.norm(there.z - here.z), parameter_stops)
        return samples, "" if met else "its step jumps to another branch"

    def _generic_of_arm(self) -> Generic:
        """The user's start. It is found again, so that a resumed run needs no record of it."""
        curve, metric = self.curve, self.curve.metric
        try:
            parameters = curve._parameters
            guess = np.append(
                cast(Discretization, curve.system).start(parameters), parameters[curve.settings.parameter]
            )
            start = classify(curve, converge(curve, guess))
            if isinstance(start, BranchSample) and (generic := Generic.at(curve, start.point)).speed:
                return generic
        except SolveFailed:
            pass
        finally:
            curve.metric = metric
        return Generic.at(curve, self._scout())

    def _scout(self) -> Point:
        """The point ahead at which the minimal eigenvalue stops growing."""
        curve, metric, best = self.curve, self.curve.metric, self.here
        with suppress(SolveFailed):
            for _ in range(SCOUTING_STEPS):
                curve.work.samples += 1
                point = curve.observe(Stepper(curve).attempt(None, best, SCOUTING_LENGTH).point, best.modes)
                if not minimal_pair(curve, point)[0] > minimal_pair(curve, best)[0]:
                    break
                best = point
                if best.p in curve.settings.range:
                    break
        curve.metric = metric
        return best
