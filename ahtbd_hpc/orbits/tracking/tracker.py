"""Stepping along a branch of orbits, on a mesh in time that keeps up with them."""

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.step_control import StepControl
from ahtbd_hpc.continuation.tracking.stepper import Step, Stepper
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.orbits.collocation.adaptation import error_demand, even_count, new_ends, on_new_mesh
from ahtbd_hpc.orbits.collocation.metric import excursions
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve, OrbitSample
from ahtbd_hpc.orbits.tracking.detection import samples_within
from ahtbd_hpc.orbits.tracking.endings import distance_to_rest
from ahtbd_hpc.orbits.tracking.step_arc import StepArc

# A new mesh is made when an interval's demand nears 1, or when so small a share of the intervals would do.
NEARLY_DUE, SPARSER = 0.95, 0.6
MARGIN, RIGID_MARGIN = 1.35, 1.15  # a new mesh has so many times the intervals that it needs, so that it lasts
ACCEPTED = 1.2  # a step is taken again on a new mesh above this demand, which is 3 times the tolerance or so
MOST_INTERVALS = 2000
MOST_FOR_MODES = 600  # intervals that are spent on fast modes, rather than on the orbit itself
RESCALE = 1.5  # the scales follow when a field has outgrown its own by this factor
SHORTEST = 1e-7
WARY_GROWTH = 1.5  # of the step after one for which Newton's method failed at first
UNHURRIED = 0.02  # a multiplier that nears the circle does not shorten steps below this: it may only touch it
TOWARDS_REST = 0.6  # of the way to zero amplitude: beyond it the branch would run back over itself
PATIENCE = 3  # steps that are halved because of what happens in them, before one is taken with a doubt
ON_STOP = 1e-9  # of the range: an orbit this near a stop of the parameter is moved onto it
DIFFERENCE = 1e-5  # in the metric, to carry a tangent to a new mesh

TOO_SHORT = "its steps became too short"
TOO_FAST = "some modes are too fast for the mesh in time, so no special points are sought on this part of the branch"


class OrbitTracker:
    """Both ends of a step share one mesh and one metric. These change between steps."""

    def __init__(self, curve: OrbitCurve, first: OrbitSample, length: float) -> None:
        self.curve, self.here = curve, first
        self.before: OrbitSample | None = None
        self.stepper, self.control = Stepper(cast(Curve, curve)), StepControl(cast(Curve, curve), first.point, length)
        self.doubts: list[str] = []
        self._gaps: list[float] = []
        self._to_circle = np.inf
        self._demand: Array | None = None
        self._resolved = True  # whether the mesh can follow all modes that may decide on stability

    def advance(self, stops: list[float]) -> list[OrbitSample]:
        """The orbits of one more step, with one exactly at each of the parameter's `stops`. Raises `SolveFailed`."""
        curve = self.curve
        self._keep_up()
        length = self.control.ordinary(self.here.point, self._gaps, max(self._to_circle, UNHURRIED / 2))
        length = min(length, TOWARDS_REST * distance_to_rest(curve, self.here.point))
        why, refusals, puzzles = TOO_SHORT, 0, 0
        while length >= SHORTEST:
            try:
                step = self._attempt(length)
                demand = self._demand_of(step.point.z) if step.strain <= 2 else None
            except SolveFailed as error:
                length, why = self.control.after_failure(self.here.point, length), str(error)
            else:
                if demand is None:
                    length = min(length, step.length or length) * max(0.2, 0.9 / step.strain)
                elif demand.max() > ACCEPTED:
                    self._remesh(np.maximum(np.minimum(demand, 2), self._demand_of_orbit(self.here.point.z)))
                    length = min(length, step.length) * (0.5 if demand.max() > 2 else 0.9 if refusals else 1)
                elif samples := self._accept(step, demand, stops, puzzles == PATIENCE):
                    if why != TOO_SHORT:  # the step's shape gave no warning of that failure
                        self.control.proposed = min(self.control.proposed, WARY_GROWTH * step.length)
                    return samples
                else:
                    length, puzzles = min(length, step.length) / 2, puzzles + 1
            curve.work.rejected += 1
            if (refusals := refusals + 1) % 3 == 2:
                self._polish()
        raise SolveFailed(why)

    def _attempt(self, length: float) -> Step:
        self.curve.anchor = self.here.point.z
        try:
            return self.stepper.attempt(self.before.point if self.before else None, self.here.point, length)
        finally:
            self.curve.anchor = None

    def _accept(self, step: Step, demand: Array, stops: list[float], blind: bool) -> list[OrbitSample]:
        """No samples, if what happens within the step cannot be told and it is not to be taken `blind`."""
        curve, here, point = self.curve, self.here, step.point
        point.z[-1] = next((stop for stop in stops if abs(stop - point.p) < ON_STOP * curve.metric.width), point.p)
        there = None
        try:
            there = curve.observe(point, here.multipliers)
            if not self._resolved:
                there = replace(there, multipliers=replace(there.multipliers, doubt=TOO_FAST))
            sure = TOO_FAST not in (here.multipliers.doubt, there.multipliers.doubt)
            samples = samples_within(StepArc(curve, here, there), stops, special=sure)
        except SolveFailed as error:
            if not blind:
                return []
            if there is None:
                raise
            self.doubts.append(f"a special point lies here, but could not be located: {error}")
            samples = samples_within(StepArc(curve, here, there), stops, special=False)
        curve.work.steps += 1
        self.control.accept(step, first=False, blind=False)
        if self.before is None:  # the tangent alone predicted this step, and the cubic will do better
            self.control.proposed = max(self.control.proposed, step.length)
        self._gaps, self._to_circle = [step.length], step.length * _steps_to_circle(here, there)
        self.before, self.here, self._demand = here, there, demand
        return samples

    def _demand_of_orbit(self, z: Array) -> Array:
        return error_demand(self.curve.metric, z, self.curve.tolerance)

    def _demand_of(self, z: Array) -> Array:
        self.curve.linearize(z)
        for_modes = self.curve.solver.mode_demand()
        self._resolved = for_modes.sum() <= MOST_FOR_MODES
        if not self._resolved:
            for_modes *= MOST_FOR_MODES / for_modes.sum() / MARGIN
        return np.maximum(self._demand_of_orbit(z), for_modes)

    def _keep_up(self) -> None:
        curve, point, demand = self.curve, self.here.point, self._demand
        moves = excursions(curve.space, curve.space.states(point.z) - curve.family.centre)
        if (moves > RESCALE * curve.metric.scales).any():
            old_length = curve.metric.norm(point.tangent)
            curve.measure_with(np.maximum(curve.metric.scales, moves), point.z)
            self.control.proposed *= curve.metric.norm(point.tangent) / old_length
            self.here, self.before = curve.regauged(self.here, point.z, point.tangent), None
        if demand is not None and (
            demand.max() > NEARLY_DUE or even_count(MARGIN * demand.sum()) < SPARSER * len(demand)
        ):
            self._remesh(demand)

    def _remesh(self, demand: Array) -> None:
        curve, space, point, rigid = self.curve, self.curve.space, self.here.point, self.curve.solver.rigid
        ends = new_ends(demand * (RIGID_MARGIN if rigid else MARGIN), space.durations(point.z), prefer_even=rigid)
        if len(ends) > MOST_INTERVALS:
            raise SolveFailed(f"the orbit needs more than {MOST_INTERVALS} intervals in time")
        # A moving mesh's gauge changes too much with it for the orbit before to guide the next step.
        samples, carried = [self.here, *([self.before] if rigid and self.before else [])], []
        for sample in samples:
            move = DIFFERENCE * curve.metric.unit(sample.point.tangent)
            z, ahead, behind = (on_new_mesh(space, sample.point.z + side * move, ends) for side in (0, 1, -1))
            carried.append((sample, z, (ahead - behind) / DIFFERENCE))
        curve.measure_with(curve.metric.scales, z)
        self.here, *before = (curve.regauged(*parts) for parts in carried)
        self.before, self._demand = before[0] if before else None, None

    def _polish(self) -> None:
        """No step is short enough to agree with an orbit or a tangent that is itself in error."""
        old = self.here.point
        with suppress(SolveFailed):
            point: Point = self.curve.point(old.z, old.tangent, old.tangent)
            if abs(point.p - old.p) < self.curve.tolerance * self.curve.metric.width:
                point.z[-1] = old.p  # which may be a stop
                self.here, self.before = replace(self.here, point=point), None


def _steps_to_circle(here: OrbitSample, there: OrbitSample) -> float:
    """How many more such steps bring the first multiplier to the unit circle."""
    nearest = np.inf
    for rank in range(max(there.multipliers.unstable - 1, 0), there.multipliers.unstable + 1):
        before, now = here.multipliers.growth(rank), there.multipliers.growth(rank)
        if before * now > 0 and abs(before) > abs(now) > there.multipliers.error:
            nearest = min(nearest, now / (before - now))
    return nearest
