"""The Radau IIA collocation scheme on one interval of unit length."""

import numpy as np
from numpy.polynomial import legendre, polynomial

from ahtbd_hpc.core.arrays import Array


class Radau:
    """A polynomial of degree s through the interval's start and s nodes solves the equations at those nodes.

    The last node is the interval's end. So constraints hold there, and modes that are too fast for the interval are
    damped and not reflected, as Gauss's nodes would do. The order is 2s - 1 at the ends and s + 1 between them
    (Hairer and Wanner, Solving Ordinary Differential Equations II, sections IV.5 and IV.8).
    """

    def __init__(self, stages: int) -> None:
        self.stages = stages
        self.nodes = (np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real) + 1) / 2
        self.nodes[-1] = 1.0
        points = 2 * np.append(0.0, self.nodes) - 1
        self._to_legendre = np.linalg.inv(legendre.legvander(points, stages))
        self.weights = np.linalg.inv(legendre.legvander(points[1:], stages - 1))[0]
        slopes = 2 * legendre.legval(points, legendre.legder(self._to_legendre)).T
        # These act on the values at the nodes less the value at the start.
        self.start_slope, self.slopes = slopes[0, 1:], slopes[1:, 1:]
        # The polynomial's slope misses by a multiple of the product of (t - node), and its value by the integral.
        miss = polynomial.polyfromroots(self.nodes)
        self.error_per_slope_miss = abs(polynomial.polyval(self.nodes, polynomial.polyint(miss))).max() / abs(miss[0])

    def interpolation(self, places: Array) -> Array:
        """For each place in [0, 1], the weights of the values at the start and at the nodes."""
        return legendre.legvander(2 * places - 1, self.stages) @ self._to_legendre
