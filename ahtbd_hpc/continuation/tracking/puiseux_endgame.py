"""The Puiseux endgame of Hao and Zheng: extrapolate a branch to where its vanishing eigenvalue λ is 0.

Near a singular point u = u* + Σ a_k λ^((w + k)/c₁) and p = p* + Σ b_k λ^((q + k)/c₂), with winding numbers c₁ and c₂.
The series through the last samples give u* and p*.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ahtbd_hpc.continuation.tracking.fingerprint import in_scale, project
from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.core.arrays import Array

MAX_WINDING = 6  # the paper's M
MIN_SAMPLES = 4  # three for the series, and one to choose the winding number
CLEARLY_BETTER = 0.1  # a larger winding number has more freedom, so it must predict this much better
EXPONENT_SLACK = 0.3  # over the winding number squared, which is about how far apart such fractions lie
NOISE = 1e-11  # in the metric: differences below it carry no information
MIN_SHRINK = 0.95  # samples whose eigenvalues are closer than this make the fit ill-conditioned


@dataclass(frozen=True)
class Endgame:
    z: Array
    error: float  # between the last two estimates, in the metric
    winding_numbers: tuple[int, int]  # the paper's c1 for u and c2 for p
    exponents: tuple[float, float]  # the leading ones, w/c1 and q/c2; 0 for what does not change
    samples: int
    settled: bool  # the leading exponents that the samples show are those of the series

    def details(self) -> dict[str, object]:
        summary = {"parameter": float(self.z[-1]), "error": self.error, "exponents": list(self.exponents)}
        return {"winding_numbers": list(self.winding_numbers), "endgame": summary | {"samples": self.samples}}


def puiseux_endgame(
    metric: Metric, states: Sequence[Array], eigenvalues: Array, max_winding: int = MAX_WINDING
) -> Endgame | None:
    """From samples in the order of travel, of which those at the end with shrinking eigenvalues are used."""
    sizes, used = abs(eigenvalues), [len(states) - 1]
    for index in reversed(range(len(states) - 1)):
        if not (sizes[index] > sizes[index + 1] and eigenvalues[index].real * eigenvalues[-1].real > 0):
            break
        if MIN_SHRINK * sizes[index] > sizes[used[0]]:
            used.insert(0, index)
    if len(used) < MIN_SAMPLES:
        return None
    sizes, last = sizes[used] / sizes[used[0]], states[-1]
    offsets = np.array([states[index] - last for index in used])
    u = _Series(
        sizes, np.array([in_scale(metric, project(metric.layout, offset[:-1])) for offset in offsets]), max_winding
    )
    p = _Series(sizes, offsets[:, -1:] / metric.width, max_winding)
    z = last + np.append(u.weights @ offsets[:, :-1], p.weights @ offsets[:, -1])
    error, settled = float(np.hypot(u.error, p.error)), u.settled and p.settled
    return Endgame(z, error, (u.winding, p.winding), (u.exponent, p.exponent), len(used), settled)


class _Series:
    """The best Puiseux series through the rows of `values`; `weights` combine the samples into its limit."""

    def __init__(self, sizes: Array, values: Array, max_winding: int) -> None:
        self.winding, self.exponent, self.error, self.settled = 1, 0.0, 0.0, True
        self.weights = np.eye(len(sizes))[-1]
        if np.linalg.norm(values) < NOISE:
            return
        leading, best = leading_exponent(sizes[-3:], values[-3:]), np.inf
        for winding in range(1, max_winding + 1):
            exponent = max(1, round(leading * winding)) / winding
            foreseen = _weights(sizes[:-1], exponent, winding, sizes[-1]) @ values[:-1]
            miss = max(float(np.linalg.norm(foreseen - values[-1])), NOISE)
            if miss < CLEARLY_BETTER * best:
                self.winding, self.exponent, best = winding, exponent, miss
        shown = np.array([leading, leading_exponent(sizes[-4:-1], values[-4:-1])][: 1 + (self.winding > 1)])
        self.settled = bool(abs(shown - self.exponent).max() < EXPONENT_SLACK / self.winding**2)
        self.weights = _weights(sizes, self.exponent, self.winding, 0.0)
        without_oldest = _weights(sizes[1:], self.exponent, self.winding, 0.0) @ values[1:]
        self.error = float(np.linalg.norm(self.weights @ values - without_oldest))


def leading_exponent(sizes: Array, values: Array) -> float:
    """The paper's root of 1 - k1^x = m (1 - k2^x), with the ratios k1 and k2 that the three samples really have."""
    k1, k2 = sizes[1:] / sizes[0]
    near, far = values[1] - values[0], values[2] - values[0]
    m = near @ far / max(far @ far, np.finfo(float).tiny)
    exponents = np.geomspace(0.5 / MAX_WINDING, 2 * MAX_WINDING, 500)
    return float(np.interp(m, (1 - k1**exponents) / (1 - k2**exponents), exponents))


def _weights(sizes: Array, exponent: float, winding: int, at: float) -> Array:
    powers = np.append(0.0, exponent + np.arange(len(sizes) - 1) / winding)
    return np.linalg.solve((sizes / sizes[0])[None, :] ** powers[:, None], (at / sizes[0]) ** powers)
