"""What each field's error is measured against, so that no tolerance depends on the units."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.algebra.vectors import Vectors
from ahtbd_hpc.timestepping.chord import ChordMethod, Linearization

# A field's scale falls by at most this factor in a step, so that passing through zero does not shorten the steps.
FADING = 0.9
# A decaying field keeps its relative accuracy down to this share of its greatest size.
FAINTEST = 1e-6
# A field is held to this share of the error that the others' errors cause in it within a step, and no closer.
INDUCED_SHARE = 0.1
# A field that has been zero so far borrows this share of the smallest other field's size, or of 1.
BORROWED_SHARE = 1e-3
# A scale this many times above its field, as a borrowed one may be, falls by this factor in a step.
FAR_ABOVE, QUICK_FADING = 100, 0.3


class ErrorScales:
    """A size for each field: its recent root mean square, with a floor where other fields drive it.

    Without the floor, a field that is zero by symmetry would be asked to reproduce its own rounding noise.
    """

    def __init__(self, vectors: Vectors, chord: ChordMethod) -> None:
        self._vectors, self._chord = vectors, chord
        self.recent, self.greatest, self.induced = np.zeros((3, vectors.fields))
        self.induced_for: Linearization | None = None

    def observe(self, u: Array) -> None:
        sizes = self._vectors.field_norms(u)
        self.greatest = np.maximum(self.greatest, sizes)
        faded = self.recent * np.where(self.recent > FAR_ABOVE * sizes, QUICK_FADING, FADING)
        recent, heard = np.maximum(np.maximum(sizes, faded), FAINTEST * self.greatest), self.greatest > 0
        self.recent = np.where(heard, recent, BORROWED_SHARE * (self.greatest[heard].min() if heard.any() else 1.0))

    def current(self) -> Array:
        vectors, linearization = self._vectors, self._chord.linearization
        if vectors.fields > 1 and linearization is not None and linearization is not self.induced_for:
            sizes = np.maximum(self.recent, vectors.field_norms(linearization.u))
            induced = vectors.field_norms(self._chord.response(vectors.spread(sizes) * vectors.probe))
            self.induced, self.induced_for = np.where(np.isfinite(induced), induced, 0.0), linearization
        return np.maximum(self.recent, INDUCED_SHARE * self.induced)
