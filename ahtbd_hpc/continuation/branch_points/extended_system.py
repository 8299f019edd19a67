"""From an estimate of a branch point to the point itself, by a minimally extended system on the reduced equations.

Where c of the k reduced equations lose their linear part, the extension asks for that c by (c + 1) block to vanish.
"""

from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.continuation.branch_points.lyapunov_schmidt import LyapunovSchmidt
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.symmetries.internal import rotations_of
from ahtbd_hpc.core.arrays import Array

CONVERGED = 1e-10  # in the metric
NOISE_FLOOR = 1e-7  # a move below this that no longer shrinks is rounding noise
NEAR = 0.1  # a singular value of the linear part is about a distance: larger ones vanish elsewhere
ONE_POINT = 1e-6  # crossings closer than this are one multiple point
DEGENERATE = 1e-6  # second derivatives below this cannot steer: the extended system is not regular
PERFECT = 1e-11  # the square of the widest gap between two curves that counts as a crossing
INPUT_DIGITS = 100.0  # times rounding: a symmetry that is broken by less is broken by a mesh's last digits
MAX_ITERATIONS = 10


@dataclass(frozen=True)
class Polished:
    reduction: LyapunovSchmidt
    corank: int  # 0: the curve is regular here, or only passes near another
    error: float = 0.0
    regular: bool = True  # False: the extended system left some direction undetermined

    @property
    def z(self) -> Array:
        return self.reduction.z

    def linear_part(self) -> Array:
        """Without what only the point's error has left in it."""
        left, sizes, right = np.linalg.svd(self.reduction.linear, full_matrices=False)
        sizes[len(sizes) - self.corank :] = 0
        return (left * sizes) @ right

    def kernel(self) -> Array:
        """A basis of the null space of dF/du."""
        reduction = self.reduction
        at_fixed_parameter = self.linear_part()[:, :-1]  # only the last direction moves the parameter
        _, sizes, right = np.linalg.svd(at_fixed_parameter)
        count = max(int((sizes < max(0.3 * ONE_POINT, 10 * self.error)).sum()), 1)
        return right[-count:] @ reduction.directions[:-1, :-1]


def polish(
    curve: Curve, z: Array, kernel: Array, phase_conditions: Array, rate: float, trust: float
) -> Polished | None:
    """None if the iteration strays further than `trust` from `z`, or converges only slowly."""
    reduction = LyapunovSchmidt(curve, z, kernel, phase_conditions)
    reduction.adopt_scales(rate)
    if rotations := rotations_of(curve.system):
        curve.metric = curve.metric.with_scales(rotations.shared(curve.metric.scales))
    # The moves along and across the kernel take turns in converging, so each is compared with the last but one.
    earlier = last = np.inf
    for _ in range(MAX_ITERATIONS):
        reduction.expand()
        corank, move, regular = _extended_step(reduction, trust)
        if not corank:
            return Polished(reduction, 0)
        change = move @ reduction.directions + reduction.response(reduction.base)
        size = curve.metric.norm(change)
        if size < CONVERGED or NOISE_FLOOR > size > 0.1 * earlier:
            left = np.linalg.svd(reduction.linear)[0][:, -corank:]
            gap = np.linalg.norm(reduction.constant @ left)
            meets = gap <= max(PERFECT, 30 * reduction.constant_error, INPUT_DIGITS * reduction.rounding())
            return Polished(reduction, corank if meets else 0, max(size, 1e-13), regular)
        if size > 0.1 * earlier or curve.metric.norm(reduction.z + change - z) > trust:
            return None
        reduction, earlier, last = (
            LyapunovSchmidt(curve, reduction.z + change, kernel, phase_conditions, reduction),
            last,
            size,
        )
    return None


def _extended_step(reduction: LyapunovSchmidt, trust: float) -> tuple[int, Array, bool]:
    """The Gauss-Newton step for the largest corank that can be reached; and whether it is fully determined."""
    left, sizes, right = np.linalg.svd(reduction.linear)
    hessians, k = reduction.hessians(), len(sizes)
    for corank in range(int((sizes < NEAR).sum()), 0, -1):
        rank = k - corank
        onto = -(reduction.constant @ left[:, :rank] / sizes[:rank]) @ right[:rank]
        lost, free = left[:, rank:], right[rank:]
        block = (lost.T @ (reduction.linear + hessians @ onto) @ free.T).ravel()
        slopes = np.einsum("ec,eab,ia,jb->cij", lost, hessians, free, free).reshape(-1, corank + 1)
        turn, spread, back = np.linalg.svd(slopes, full_matrices=False)
        firm = spread > DEGENERATE
        along = -(block @ turn[:, firm] / spread[firm]) @ back[firm]
        distance, miss = np.linalg.norm(along), np.linalg.norm(block + slopes @ along)
        if miss < ONE_POINT + 10 * distance**2 and distance < max(trust, ONE_POINT):
            return corank, onto + along @ free, bool(firm.all())
    return 0, np.zeros(k + 1), True
