"""Deciding whether a branch is running into a branch point, and where that is."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.branch_points.extended_system import Polished, polish
from ahtbd_hpc.continuation.branch_points.junction import Junction
from ahtbd_hpc.continuation.branch_points.nearby_fold import MERGED, NearbyFold, nearby_fold
from ahtbd_hpc.continuation.branch_points.tangent_cone import tangent_cone
from ahtbd_hpc.continuation.detection.crossings import VERTICAL
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.locate import passes_stop
from ahtbd_hpc.continuation.tracking.metric import Metric, total
from ahtbd_hpc.continuation.tracking.modes import Modes
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.continuation.tracking.puiseux_endgame import Endgame, puiseux_endgame
from ahtbd_hpc.continuation.tracking.symmetries.neutral_modes import shares, slice_kernel
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.random import seeded_noise

SETTLED = 0.05  # of the remaining distance: the endgame's error from which a polish is worth its cost
ENDGAME_ALONE = 1e-7  # its error where no polish is regular
VERY_NEAR = 1e-5  # this near, the last sample is itself a good estimate
NEAR_ENOUGH = 3e-4  # nearer samples will not settle the winding numbers, or mend a cone that lacks their arm
BEHIND = 2e-8  # more than a blind step can overshoot
WEAK = 1e-3  # of the vanishing eigenvalue, over the last samples
STEADY = 3.0  # the factor within which a weak eigenvalue stays meanwhile
NEAR_FOLD = 0.02  # a slope below this may belong to a fold that lies too near for steps to find
MAX_KERNEL = 8  # the arms, and the terms that find them, grow exponentially in number
VANISHING = 0.25  # of its size at the last sample: an eigenvalue this small at the estimate is critical


@dataclass(frozen=True)
class Singularity:
    polished: Polished
    modes: Modes  # at the point, with the critical ones marked
    junction: Junction
    doubt: str  # about the cone
    endgame: Endgame | None = None
    fold: NearbyFold | None = None

    @property
    def z(self) -> Array:
        return self.polished.z

    @property
    def error(self) -> float:
        if self.polished.regular:
            return self.polished.error
        return max(self.polished.error, self.endgame.error if self.endgame else VERY_NEAR)

    def details(self) -> dict[str, Any]:
        by = "minimally extended system" if self.polished.regular else "endgame"
        return {"located_by": by} | (self.endgame.details() if self.endgame else {})


class NoCrossing(Exception):
    """The curve is regular ahead: it turns, or only passes near another."""


def examine(curve: Curve, recent: list[Point], distance: float, parameter_stops: list[float]) -> Singularity | None:
    """The branch point about `distance` ahead of the last point; None if more samples are needed first."""
    metric, here = curve.metric, recent[-1]
    modes = here.modes
    with np.errstate(all="ignore"):
        shrinkage = np.nan_to_num(abs(modes.values / modes.past[:, 0]), nan=np.inf)
    shrinkage[modes.neutral] = np.inf
    if not len(shrinkage):
        return None
    fastest = int(shrinkage.argmin())
    path = np.append(modes.values[fastest], modes.past[fastest])[: len(recent)][::-1]
    endgame = puiseux_endgame(metric, [point.z for point in recent][-len(path) :], path)
    if endgame is not None and not endgame.settled and distance > NEAR_ENOUGH:
        return None
    if endgame is not None and endgame.error < SETTLED * metric.norm(endgame.z - here.z) < SETTLED * 10 * distance:
        estimate = endgame.z
    elif distance < VERY_NEAR:
        estimate = here.z + distance * metric.unit(here.tangent)
    else:
        return None
    reach = metric.norm(estimate - here.z)
    margin = (endgame.error * 3 if endgame else 0.0) * metric.width + 1e-9 * metric.width
    if passes_stop(here.p, estimate[-1], parameter_stops, margin):
        return None

    there = curve.modes(estimate, modes)
    small = abs(there.values) < VANISHING * abs(there.past[:, 0])
    if small.any() and abs(here.slope(metric)) < NEAR_FOLD:
        small |= abs(there.values) * reach < MERGED * abs(there.values - there.past[:, 0])
    vanishing = there.origin[small & ~there.neutral]
    if not len(vanishing):
        return None
    chosen = modes.with_pairs(np.isin(np.arange(len(modes.values)), vanishing))
    found = _analyse_beside_weak_modes(curve, estimate, recent, chosen, 0.5 * reach + VERY_NEAR)
    if found is None:
        return None
    if curve.metric.dot(found.z - here.z, curve.metric.unit(here.tangent)) < -max(3 * found.error, BEHIND):
        raise NoCrossing  # it is the point that the branch has just left
    found = replace(found, endgame=endgame)
    if not found.polished.regular and found.error > ENDGAME_ALONE and distance > VERY_NEAR:
        return None
    # Anything else that happens on the way must be found first.
    slack = max(1e-9, 3 * found.error) * metric.width
    if passes_stop(here.p, found.z[-1], parameter_stops, slack):
        return None
    crossed = found.modes.signs * np.where(found.modes.origin < 0, -1, modes.signs[found.modes.origin]) < 0
    if crossed.any():
        return None
    arm, slope = found.junction.arm_of(curve, here), here.slope(curve.metric)
    if arm is None:
        # A small cone's series does not reach far, so a nearer sample may yet show the arm.
        enough = NEAR_ENOUGH if found.doubt else min(NEAR_ENOUGH, max(10 * found.junction.cone.radius, 10 * BEHIND))
        return found if distance < enough else None
    turns_first = abs(slope) > VERTICAL and slope * found.junction.cone.side(arm) > 0
    return None if turns_first and found.fold is None else found


def _analyse_beside_weak_modes(
    curve: Curve, z: Array, recent: list[Point], chosen: Array, trust: float
) -> Singularity | None:
    """A mode that stays weak makes the series diverge at once. It is then held, if that leaves the point in place."""
    modes, held = recent[-1].modes, recent[-1].phase_conditions
    path = abs(np.column_stack([modes.values, modes.past]))
    least, most = np.nanmin(path, axis=1), np.nanmax(path, axis=1)
    weak = (most < WEAK * most[chosen].max()) & (most < STEADY * least) & ~modes.neutral & (modes.values.imag == 0)
    weak &= curve.metric.norm(recent[0].z - z) > WEAK  # or else it has not been seen for long enough
    found = analyse(curve, z, modes, chosen, held, trust)
    if not weak.any() or (found is not None and not found.doubt and not (weak & chosen).any()):
        return found
    held = curve.metric.orthonormal_modes(np.vstack([held, modes.spectrum.vectors[weak]]))
    marked = replace(modes, neutral=modes.neutral | weak, weak=modes.weak | weak, faded_unstable=modes.growing)
    with suppress(NoCrossing, SolveFailed):
        again = analyse(curve, z, marked, chosen & ~weak, held, trust)
        if again and not again.doubt and curve.metric.norm(again.z - (found.z if found else z)) < NEAR_ENOUGH:
            return again
    return found


def analyse(
    curve: Curve, z: Array, near: Modes, chosen: Array, phase_conditions: Array, trust: float
) -> Singularity | None:
    """Polish the estimate `z`, where the `chosen` modes of a point nearby vanish. Raises `NoCrossing`."""
    metric = curve.metric
    if chosen.sum() > MAX_KERNEL:
        raise SolveFailed(f"more than {MAX_KERNEL} eigenvalues vanish together there; start a little to its side")
    vectors = near.spectrum.vectors[chosen]
    kernel = metric.orthonormal_modes(vectors / np.sqrt(metric.mode_gram(vectors, vectors).diagonal())[:, None])
    # On arrival along a patterned arm the held directions are in the kernel, and the slice through the pattern is kept.
    kernel, turned = slice_kernel(curve.system, metric, z[:-1], kernel, phase_conditions)
    kernel = _canonical(metric, kernel)
    polished = polish(curve, z, kernel, np.vstack([phase_conditions, turned]), float(abs(near.values).max()), trust)
    if polished is None:
        return None
    if not polished.corank:
        raise NoCrossing
    modes = curve.modes(polished.z, near, exact=True)
    # Where eigenvalues coincide their vectors mix, so take the smallest ones among those near the kernel.
    held = curve.metric.orthonormal_modes(np.vstack([kernel, phase_conditions, turned]))
    candidates = np.argsort(-shares(curve.metric, modes.spectrum.vectors, held), kind="stable")[: len(held)]
    candidates = candidates[np.argsort(abs(modes.values[candidates]))]
    reduction, (cone, doubt), fold = polished.reduction, tangent_cone(polished), None
    if merged := nearby_fold(polished, cone):
        fold, cone = merged
    count = len(kernel if fold else polished.kernel()) + len(phase_conditions) + len(turned)
    faded = abs(modes.values) < 1e-5 * abs(modes.past[:, 0])
    critical = np.union1d(candidates[:count], np.nonzero(faded)[0])
    critical = critical[~(modes.neutral & modes.weak)[critical]]  # a weak mode keeps its sign
    junction = Junction(polished.z, cone, reduction.rows[: len(kernel)], reduction.from_rows, metric.width)
    return Singularity(polished, modes.marked_critical(critical), junction, doubt, fold=fold)


def _canonical(metric: Metric, kernel: Array) -> Array:
    """The basis that seeded noise picks, so that arms come in one order on any number of ranks."""
    noise = np.array([seeded_noise(metric.layout, seed) for seed in range(len(kernel))])
    turn, triangle = np.linalg.qr(total(metric.layout, (kernel * metric.mode_weights**0.5) @ noise.T))
    return (turn * np.copysign(1.0, triangle.diagonal())).T @ kernel
