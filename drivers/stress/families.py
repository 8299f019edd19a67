"""The kinds of random problem. A seed picks one, and all of its numbers."""

import numpy as np

from .conics import crossing_conics, zoomed_conics
from .graphs import kinks, narrow_bends
from .polynomials import competing_modes, disconnected_roots
from .reaction_diffusion import one_field, two_fields
from .trial import Trial

# Each appears as often as its weight says; the dear ones are rarer.
WEIGHTS = {
    narrow_bends: 5,
    kinks: 3,
    crossing_conics: 3,
    zoomed_conics: 3,
    competing_modes: 3,
    disconnected_roots: 1,
    one_field: 1,
    two_fields: 1,
}
FAMILIES = [family for family, weight in WEIGHTS.items() for _ in range(weight)]


def trial_of(seed: int) -> tuple[str, Trial]:
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__.replace("_", " "), family(np.random.default_rng(seed))
