"""The spectrum on monolithic multigrid: a search on the coarsest level, and corrections on the finest."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.system import Hints
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.bounds import rounding_level
from ahtbd_hpc.solvers.eigen.eigenpairs import (
    Eigenpairs,
    SearchResult,
    joined,
    no_eigenpairs,
    partners,
    real_rows,
    separate,
    subset,
    upper_half,
)
from ahtbd_hpc.solvers.eigen.invariant_pair import InvariantPair
from ahtbd_hpc.solvers.eigen.selection import allowed_errors, choose, last_needed, lightly_damped
from ahtbd_hpc.solvers.eigen.shift_invert import direct_spectrum
from ahtbd_hpc.solvers.linear.ilu_cycle import IluCycleInverse, IluCycles

COARSEST_TOLERANCE = 1e-3
# The coarsest level's search must reach this multiple of its eigenvalues' offsets beyond the axis, in this many tries.
MARGIN, MOST_SEARCHES = 1.5, 3
# A dense band shows no offset, so beside one the search reaches at least this share of the way to it.
BAND_MARGIN = 0.2
# A coarsest level whose modes are wrong by more than this share cannot be trusted to show all of them.
MOST_REMAINDER = 0.35
# Modes within this share of the reach, or this multiple of the offset, are corrected together.
CLUSTER_SHARE, CLUSTER_OFFSETS = 0.15, 3.0
# A cluster's shift lies this share of the reach right of it.
SHIFT_SHARE = 0.04
# Steps for a cluster: the fewest, those after which a value far from the axis needs only a sure sign, and the most.
FEWEST_STEPS, FAR_STEPS, MOST_STEPS = 2, 3, 40
# A value is far from the axis beyond this share of the reach. Its sign is sure if its error is below this share of it.
FAR_SHARE, SURE_SHARE = 0.3, 0.2
# A far stable value that does not converge at once is left vague, if its iterates keep this share of its real part.
WANDERING_SHARE = 0.5
# Rounding may stop the corrections early. An error this small beside the reach is then accepted, and reported.
USABLE_ERROR = 1e-7
# A far cluster moves with its coarse values, without a correction, while its errors stay below this multiple of those
# allowed, and its coarse vectors have turned by less than this angle.
CARRIED_SLACK, CARRIED_ANGLE = 2.0, 0.05
# Within this angle of an earlier cluster, that one's correction is a good start.
LIKE_ANGLE = 0.3


@dataclass(frozen=True)
class Correction:
    """What the finest level made of a cluster."""

    coarse_values: Array
    coarse_rows: Array  # a basis of the cluster, real if the cluster is
    remainders: Array  # what each of these rows lacked, on the finest level
    modes: Eigenpairs


class CoarseSearch:
    def __init__(self, cycles: IluCycles, hints: Hints) -> None:
        self._hints = replace(hints, symmetric=False)
        self._cycles, self._depth = cycles, cycles.hierarchy.depth
        self._searches: dict[int, Callable[[Pencil, float, float], SearchResult]] = {}
        self._corrections: list[Correction] = []  # of the last call
        self._least_margin = 0.0
        self._offset = 0.0  # the largest change in a real part from the coarsest level to the finest, at the last call

    def __call__(self, pencil: Pencil, tolerance: float) -> SearchResult:
        """The cycles must be up to date with the pencil."""
        hierarchy = self._cycles.hierarchy
        coarsest = hierarchy.coarsest.pencil
        if hierarchy.depth not in self._searches:
            self._searches[hierarchy.depth] = direct_spectrum(coarsest.vectors, self._cycles.work, self._hints)
        if hierarchy.depth != self._depth:
            self._depth, self._corrections = hierarchy.depth, []
        for _ in range(MOST_SEARCHES):
            margin = max(MARGIN * self._offset, self._least_margin)
            coarse = self._searches[hierarchy.depth](coarsest, COARSEST_TOLERANCE, margin)
            if not len(coarse.modes.values):
                raise SolveFailed("the coarsest level shows no eigenvalue")
            self._least_margin = BAND_MARGIN * coarse.reach if coarse.vague else 0.0
            found = self._corrected(pencil, coarse, margin, tolerance)
            if found.edge < 0 and last_needed(found.modes.values, found.modes.errors) > -np.inf:
                return found
        raise SolveFailed("the coarsest level does not show the rightmost eigenvalues")

    def _corrected(self, pencil: Pencil, coarse: SearchResult, margin: float, tolerance: float) -> SearchResult:
        """The modes that a spectrum may need. The vague ones would not converge, and are only interpolated."""
        values = coarse.modes.values
        needed = np.isin(np.arange(len(values)), choose(values, coarse.modes.errors + margin))
        edge = max(coarse.edge, values.real[~needed].max(initial=-np.inf))
        # Beside a dense band even a sharp value converges slowly, and matters only if it is on its way to the axis.
        banded = bool(coarse.vague) & (values.real < -max(FAR_SHARE * coarse.reach, 2 * margin))
        is_vague = (np.arange(len(values)) >= len(values) - coarse.vague) | (banded & ~lightly_damped(values))
        sharp, vague = subset(coarse.modes, ~is_vague), subset(coarse.modes, is_vague & needed)
        values, needed = sharp.values, needed[~is_vague]
        near = abs(values[:, None] - values) <= max(CLUSTER_SHARE * coarse.reach, CLUSTER_OFFSETS * self._offset)
        labels = connected_components(near, directed=False)[1]
        allowed = allowed_errors(tolerance, coarse.reach)
        modes, offsets = no_eigenpairs(pencil.vectors), []
        earlier, self._corrections = self._corrections, []
        for label in np.unique(labels[needed]):
            cluster, others = subset(sharp, labels == label), values[labels != label]

            def errors(new: Array, others: Array = others) -> Array:
                return allowed(np.concatenate([new, others]))[: len(new)]

            corrected = self._correct(pencil, cluster, coarse, errors, earlier)
            if corrected is None:
                vague = joined(vague, cluster)
                continue
            offsets += list((corrected.values - cluster.values[partners(corrected.values, cluster.values)]).real)
            modes = joined(modes, corrected)
        if offsets:
            self._offset = float(_offset_near_axis(modes.values, np.array(offsets), coarse.reach))
        vague_errors = np.maximum(vague.errors, SURE_SHARE * abs(vague.values.real)) + self._offset
        vague = Eigenpairs(vague.values, self._prolonged(vague.vectors), vague_errors)
        modes = joined(separate(modes, pencil.vectors) if offsets else modes, vague)
        return SearchResult(modes, edge + self._offset, coarse.units, coarse.doubt, self._offset, len(vague.values))

    def _prolonged(self, rows: Array) -> Array:
        for level in self._cycles.hierarchy.levels[: self._depth][::-1]:
            rows = np.array([level.prolong(row) for row in rows])
        return rows

    def _correct(
        self,
        pencil: Pencil,
        cluster: Eigenpairs,
        coarse: SearchResult,
        allowed: Callable[[Array], Array],
        earlier: list[Correction],
    ) -> Eigenpairs | None:
        """None for a cluster in a stable band, whose values wander but stay well left of the axis."""
        values, reach = cluster.values, coarse.reach
        # A pair that is as near to its conjugate as to its cluster may be two real values on the finest level.
        is_real = 2 * values.imag.min() <= max(CLUSTER_SHARE * reach, CLUSTER_OFFSETS * self._offset)
        right = float(values.real.max() + SHIFT_SHARE * reach)
        shift = right if is_real else complex(right, values.imag[values.real.argmax()])
        coarse_rows = real_rows(cluster) if is_real else cluster.vectors
        before, mixes, angle = self._likest(coarse_rows, coarse.units, earlier)
        if before and angle <= CARRIED_ANGLE and (carried := _carried(before, cluster, angle, reach, allowed)):
            self._corrections.append(before)
            return carried
        prolonged = self._prolonged(coarse_rows)
        rows = prolonged + mixes @ before.remainders if before else prolonged
        cycle = IluCycleInverse(self._cycles, pencil, shift, shift)
        try:
            pair = InvariantPair(pencil, rows, cycle.apply, shift, pencil.weights(coarse.units))
            floor = rounding_level(pencil, rows[0], coarse.units)
            depth = values.real.max()
            may_wander = depth < -FAR_SHARE * reach and not lightly_damped(values).any()
            for count in range(1, MOST_STEPS + 1):
                self._cycles.work.pulse("correcting eigenpairs")
                values, errors = pair.step()
                sizes = abs(values.real)
                sure = errors <= np.maximum(SURE_SHARE * sizes, USABLE_ERROR * reach)
                done = errors <= np.maximum(allowed(values), 2 * floor)
                done |= sure & (sizes > FAR_SHARE * reach) & (count >= FAR_STEPS)
                if count >= FEWEST_STEPS and done.all():
                    break
                may_wander = may_wander and values.real.max() < WANDERING_SHARE * depth
                if may_wander and count > FAR_STEPS:
                    return None
        except np.linalg.LinAlgError:
            raise SolveFailed("the correction of the coarsest level's eigenpairs broke down") from None
        finally:
            cycle.destroy()
        if not (done | sure).all():
            raise SolveFailed("the correction of the coarsest level's eigenpairs did not converge")
        if not is_real and (values.imag <= 0).any():
            raise SolveFailed("a pair of the coarsest level is none on the finest")
        modes = (upper_half if is_real else Eigenpairs)(values, pair.eigenvectors(), errors + floor)
        remainders, weights, norms = pair.rows() - prolonged, pencil.weights(coarse.units), pencil.vectors.norms
        if (norms(remainders * weights) > MOST_REMAINDER * norms(prolonged * weights)).any():
            # In a band the shapes differ from level to level. That is harmless if the coarser one damps them less.
            if may_wander and values.real.max() <= depth:
                return None
            raise SolveFailed("the coarsest level does not resolve the modes")
        self._corrections.append(Correction(cluster.values, coarse_rows, remainders, modes))
        return modes

    def _likest(self, rows: Array, units: Array, earlier: list[Correction]) -> tuple[Correction | None, Array, float]:
        """The earlier cluster whose span is nearest to these coarse rows, the rows in its basis, and the angle."""
        coarsest = self._cycles.hierarchy.coarsest.pencil
        vectors, weights = coarsest.vectors, coarsest.weights(units)
        best: tuple[Correction | None, Array, float] = None, np.zeros(0), LIKE_ANGLE
        for before in earlier:
            if np.iscomplexobj(before.coarse_rows) == np.iscomplexobj(rows):
                new, old = rows * weights, before.coarse_rows * weights
                mixes = vectors.sum(new @ old.conj().T) @ np.linalg.pinv(vectors.sum(old @ old.conj().T))
                angle = float((vectors.norms(new - mixes @ old) / vectors.norms(new)).max())
                best = (before, mixes, angle) if angle < best[2] else best
        return best


def _carried(
    before: Correction, cluster: Eigenpairs, angle: float, reach: float, allowed: Callable[[Array], Array]
) -> Eigenpairs | None:
    """The earlier modes, moved as far as their coarse values have moved. None if that is not good enough."""
    old = before.modes
    kinds = [np.sort(values.imag > 0).tolist() for values in (cluster.values, before.coarse_values, old.values)]
    if not kinds[0] == kinds[1] == kinds[2]:
        return None
    old_coarse = before.coarse_values[partners(old.values, before.coarse_values)]
    moves = cluster.values[partners(old_coarse, cluster.values)] - old_coarse
    values, offsets = old.values + moves, old.values - old_coarse
    errors = old.errors + abs(moves) / 2 + angle * abs(offsets)
    # Two values that may have passed each other may have taken each other's offsets.
    passed = abs(old_coarse[:, None] - old_coarse) <= 2 * abs(moves).max()
    errors += (passed * abs(offsets[:, None] - offsets)).max(axis=1)
    far = (abs(values.real) > FAR_SHARE * reach) & (errors <= CARRIED_SLACK * allowed(values))
    return (
        Eigenpairs(values, old.vectors, errors) if (far & ((values.imag > 0) == (old.values.imag > 0))).all() else None
    )


def _offset_near_axis(values: Array, offsets: Array, reach: float) -> float:
    """How far the finest level may move a value that the coarsest shows near the axis, judged by those nearest."""
    near = values.real >= min(-reach / 2, values.real.max())
    return abs(offsets[near]).max()
