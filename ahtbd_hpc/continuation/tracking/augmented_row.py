"""The last row of Hao and Zheng's adaptive augmented system, which fixes where on the branch a step ends."""

import numpy as np

from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array

ROW_COSINE = 0.8  # the row is turned towards the tangent until they are this well aligned
FIXED_PARAMETER_SLOPE = 0.1  # from this slope on, the parameter alone determines a point well


class AugmentedRow:
    """g v'(u - u0)(1 - s) + s (p - p0) = h, oriented by the tangent (Hao and Zheng's adaptive augmented system).

    v is the eigenvector of the minimal eigenvalue, and s is that eigenvalue over its value at a generic point. So a
    step is one in the parameter far from singular points, and one along v near them. g = 1 / |du/dp| at the generic
    point makes the two comparable. `generic` holds that point's minimal eigenvalue and its |du/dp| in the metric.
    """

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.generic = (0.0, 1.0)

    def normal(self, here: Point, direction: Array) -> Array:
        """The normal of the plane on which the corrector moves, for a step from `here` along the unit `direction`."""
        metric = self.curve.metric
        if self.curve.settings.method == "arclength" or here.observed is None:
            return direction
        modes = here.modes
        sizes = np.where(modes.signs != 0, abs(modes.values.real), np.inf)
        if not np.isfinite(sizes).any():
            return direction
        minimal = int(sizes.argmin())
        if sizes[minimal] >= self.generic[0]:  # s would exceed 1: this is the new generic point
            slope = max(abs(here.slope(metric)), FIXED_PARAMETER_SLOPE)
            self.generic = (float(sizes[minimal]), max(1 - slope**2, FIXED_PARAMETER_SLOPE**2) ** 0.5 / slope)
        s = sizes[minimal] / self.generic[0]
        v = metric.unit(np.append(modes.spectrum.vectors[minimal], 0.0))
        row = (1 - s) * np.sign(metric.dot(v, direction)) / self.generic[1] * v
        row[-1] = s * np.sign(direction[-1]) * metric.width
        row = metric.unit(row)
        cosine = metric.dot(row, direction)
        if cosine >= ROW_COSINE:
            return row
        return metric.unit(row + (np.sqrt(1 - cosine**2) / np.tan(np.arccos(ROW_COSINE)) - cosine) * direction)
