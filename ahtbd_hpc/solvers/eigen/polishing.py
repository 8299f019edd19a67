"""Bringing eigenpairs of a pencil that is not symmetric to their tolerance, with shifts beside them."""

from collections.abc import Sequence

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.algebra.pencil import Pencil
from ahtbd_hpc.solvers.eigen.bounds import rounding_level
from ahtbd_hpc.solvers.eigen.davidson import Goal, refine
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs, SearchResult, at_nearest, joined, separate, subset
from ahtbd_hpc.solvers.eigen.interface import Invert
from ahtbd_hpc.solvers.eigen.inverse_iteration import inverse_iteration
from ahtbd_hpc.solvers.eigen.kept_shifts import MOST_ITERATIONS, KeptShifts
from ahtbd_hpc.solvers.eigen.selection import LEADING_SHARE, allowed_errors
from ahtbd_hpc.solvers.interface import Eigentriple

# From this condition number on, a value's error comes from its left eigenvector.
FAR_FROM_NORMAL = 100.0
# A single value gets its left eigenvector from this condition number on, as that costs no further factorization.
SKEWED = 5.0
# The shift of inverse iteration lies between these shares of the gap from its eigenvalue.
NEAREST_SHIFT, FARTHEST_SHIFT = 1e-3, 0.1
# Modes this close to one that is corrected, as a share of the reach, go with it: they would slow it down.
COMPANY = 0.15
# An error within this multiple of its rounding level cannot be improved.
ROUNDING_SLACK = 4.0


def corrected(
    pencil: Pencil,
    shifts: KeptShifts,
    modes: Eigenpairs,
    conditions: Array,
    found: SearchResult,
    tolerance: float,
    others: Sequence[complex] = (),
) -> Eigenpairs | None:
    """The modes after Davidson's corrections. None unless they converge, and not to one of the `others` eigenvalues."""
    goal = Goal(
        allowed_errors(tolerance, found.reach),
        MOST_ITERATIONS,
        conditions=lambda values: at_nearest(conditions, modes.values, values),
    )
    try:
        refined, converged = refine(
            pencil, modes, shifts.preconditioner(pencil, found, others), goal, found.units, False
        )
    except (SolveFailed, np.linalg.LinAlgError):
        return None
    now, before = (len(part.values) + np.count_nonzero(part.values.imag) for part in (refined, modes))
    moves = abs(refined.values[:, None] - modes.values).min(axis=1)
    strayed = (abs(refined.values[:, None] - np.array(others)) < moves[:, None]).any()
    return separate(refined, pencil.vectors) if converged and now == before and not strayed else None


def polished(
    pencil: Pencil, invert: Invert, shifts: KeptShifts, found: SearchResult, conditions: Array, tolerance: float
) -> Eigenpairs:
    """The sharp modes of a search, those that it left too rough improved. One that resists keeps its error."""
    modes = found.sharp_modes
    if not len(modes.values):
        return modes
    values, rows, errors = modes.values.copy(), modes.vectors.copy(), modes.errors.copy()
    allowed = allowed_errors(tolerance, found.reach)(found.modes.values)[: len(values)]
    # A stable value that is far from normal would take a factorization of its own, so a sure sign must do.
    far = (conditions >= FAR_FROM_NORMAL) & (values.real < -np.maximum(2 * errors, LEADING_SHARE * found.reach))
    rough = (errors > allowed) & ~far
    for place in np.flatnonzero(rough):
        floor = rounding_level(pencil, rows[place], found.units) * min(conditions[place], FAR_FROM_NORMAL)
        rough[place] = errors[place] > ROUNDING_SLACK * floor
    to_itself = np.diag(np.where(values.imag > 0, 2 * values.imag, found.reach))
    gaps = (abs(values[:, None] - values) + to_itself).min(axis=1)

    def from_both_sides(chosen: Array) -> Eigenpairs:
        for place in np.flatnonzero(rough & chosen):
            guess = Eigentriple(values[place], rows[place], error=errors[place])
            if better := _from_both_sides(pencil, invert, guess, gaps[place], allowed[place]):
                values[place], rows[place], errors[place] = better.value, better.right, better.error
                rough[place] = False
        return Eigenpairs(values, rows, errors)

    # Davidson's method shares one shift among many modes, but converges slowly on any that is far from normal.
    modes = from_both_sides(conditions >= (SKEWED if rough.sum() == 1 else FAR_FROM_NORMAL))
    if rough.any():
        going = abs(values[:, None] - values[rough]).min(axis=1) <= COMPANY * found.reach
        refined = corrected(
            pencil, shifts, subset(modes, going), conditions[going], found, tolerance, list(values[~going])
        )
        if refined is None:
            modes = from_both_sides((errors > abs(values.real)) & (conditions < FAR_FROM_NORMAL))
        else:
            modes = joined(refined, subset(modes, ~going))
    return separate(modes, pencil.vectors)


def _from_both_sides(
    pencil: Pencil, invert: Invert, guess: Eigentriple, gap: float, allowed: float
) -> Eigentriple | None:
    """`gap` is the distance to the next eigenvalue. The allowed error shrinks with the real part."""
    value, right = (guess.value, guess.right) if guess.value.imag else (guess.value.real, guess.right.real)
    share = allowed / abs(value.real) if value.real else 0.0
    resolvent = invert(pencil, value + np.clip(guess.error, NEAREST_SHIFT * gap, FARTHEST_SHIFT * gap))
    try:
        better = inverse_iteration(pencil, resolvent.solve, Eigentriple(value, right), lambda z: share * abs(z.real))
    except SolveFailed:
        return None
    finally:
        resolvent.destroy()
    return better if abs(better.value - value) < gap / 2 else None
