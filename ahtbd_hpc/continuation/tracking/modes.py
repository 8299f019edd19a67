"""Eigenvalues followed from point to point by their eigenvectors."""

from dataclasses import dataclass, replace

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import Metric
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.interface import Spectrum

HISTORY = 5  # earlier values kept for each mode: what the endgame can use before its fit is ill-conditioned
UNRELATED_OVERLAP = 0.15  # below the 1/3 that arbitrary bases of a triple eigenspace share
VALUE_WEIGHT = 0.3  # nearness of values only breaks ties, so that two modes can be seen to pass each other


@dataclass(frozen=True)
class Modes:
    spectrum: Spectrum
    origin: Array  # each mode's index at the point before, or -1
    past: Array  # each mode's values at the points before, latest first; NaN where it was not seen
    neutral: Array  # held by phase conditions: those of continuous symmetries, and weak ones
    critical: Array  # on the imaginary axis, because this is a special point
    faded_unstable: Array  # unstable when their signs were last known
    weak: Array  # held, or once held, although they have had a sign: they are no symmetry's

    @property
    def values(self) -> Array:
        return self.spectrum.values

    @property
    def rate(self) -> float:
        """A typical eigenvalue's size, also where all those of a small system vanish together."""
        return float(np.nanmax(abs(np.append(self.values, self.past[:, 0])), initial=0.0))

    @property
    def signs(self) -> Array:
        """Of the real parts; 0 for a mode that says nothing about stability."""
        real = self.values.real
        return np.sign(real) * ((abs(real) > self.spectrum.errors) & ~self.neutral & ~self.critical)

    @property
    def unstable(self) -> int:
        return int(self.growing.sum())

    @property
    def growing(self) -> Array:
        """Which modes count as unstable. One that has sunk below its error keeps its last sign."""
        signs = self.signs
        return (signs > 0) | ((signs == 0) & ~self.critical & self.faded_unstable)

    def with_pairs(self, chosen: Array) -> Array:
        """The mask with both members of each complex pair that it touches."""
        both = chosen.copy()
        (first,) = np.nonzero(self.values.imag > 0)
        both[first] = both[first + 1] = chosen[first] | chosen[first + 1]
        return both

    def marked_critical(self, chosen: Array | int) -> "Modes":
        mask = np.zeros(len(self.values), bool)
        mask[chosen] = True
        return replace(self, critical=self.with_pairs(mask))

    def successor(self, index: int) -> int | None:
        """Which mode here continues mode `index` of the point before."""
        (found,) = np.nonzero(self.origin == index)
        return int(found[0]) if len(found) else None


def follow(metric: Metric, before: Modes | None, spectrum: Spectrum) -> Modes:
    count = len(spectrum.values)
    origin, past = np.full(count, -1), np.full((count, HISTORY), np.nan, complex)
    none = np.zeros(count, bool)
    if before is None or not count or not len(before.values):
        return Modes(spectrum, origin, past, none, none, none, none)
    origin = _match(metric, before.spectrum, spectrum)
    seen = origin >= 0
    past[seen] = np.column_stack([before.values, before.past[:, :-1]])[origin[seen]]
    neutral, unstable, weak = (seen & mask[origin] for mask in (before.neutral, before.growing, before.weak))
    return Modes(spectrum, origin, past, neutral, none, unstable, weak)


def _match(metric: Metric, old: Spectrum, new: Spectrum) -> Array:
    overlap = _overlaps(metric, old, new)
    a, b = old.values[:, None], new.values[None, :]
    apart = abs(a - b) / np.maximum(abs(a) + abs(b), np.finfo(float).tiny)
    cost = 1 - overlap + VALUE_WEIGHT * apart + 2.0 * (a.imag * b.imag < 0)
    whole = len(old.values) == len(new.values) == metric.layout.size
    related = whole | (overlap > UNRELATED_OVERLAP) | ((apart < 0.1) & (a.real * b.real > 0))
    cost = np.where(related, cost, 4.0)
    rows, columns = np.arange(len(cost)), cost.argmin(axis=1)
    if len(set(columns)) < len(columns):
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        rows, columns = linear_sum_assignment(cost)
    origin = np.full(len(new.values), -1)
    kept = related[rows, columns]
    origin[columns[kept]] = rows[kept]
    # Unstable modes cannot leave the spectrum, so those left over on both sides belong together.
    lost = [i for i in np.nonzero(old.values.real > 0)[0] if i not in origin]
    for i, j in zip(lost, np.nonzero((new.values.real > 0) & (origin < 0))[0]):
        origin[j] = i
    return origin


def _overlaps(metric: Metric, old: Spectrum, new: Spectrum) -> Array:
    """Squared cosines between the modes' real subspaces: lines, or planes for complex pairs."""
    old_basis, old_groups = _orthonormalizer(metric, old)
    new_basis, new_groups = _orthonormalizer(metric, new)
    squares = (old_basis @ metric.mode_gram(old.vectors, new.vectors) @ new_basis.T) ** 2
    dimension = np.minimum(old_groups.sum(axis=1)[:, None], new_groups.sum(axis=1)[None, :])
    return old_groups @ squares @ new_groups.T / dimension


def _orthonormalizer(metric: Metric, spectrum: Spectrum) -> tuple[Array, Array]:
    gram = metric.mode_gram(spectrum.vectors, spectrum.vectors)
    basis = np.diag(1 / np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny)))
    groups = np.eye(len(gram))
    for first in np.nonzero(spectrum.values.imag > 0)[0]:
        pair = np.s_[first : first + 2, first : first + 2]
        squares, turn = np.linalg.eigh(gram[pair])
        basis[pair] = (turn / np.sqrt(np.maximum(squares, 1e-14 * squares[-1]))).T
        groups[pair] = 1
    return basis, groups
