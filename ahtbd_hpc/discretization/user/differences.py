"""A sparse Jacobian from coloured central differences (Curtis, Powell and Reid, 1974).

Columns that share no row are shifted together, so a Jacobian costs two residuals for each colour, not for each column.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.petsc import PETSc
from ahtbd_hpc.discretization.user.exchange import Exchange, summed
from ahtbd_hpc.discretization.user.matrices import RefilledMatrix, identity_rows, pattern_of
from ahtbd_hpc.discretization.user.slopes import FEW_UNKNOWNS, FieldGroups, Slope, along, central_difference, find_slope
from ahtbd_hpc.discretization.user.sparsity import Colouring, find_pattern

ERROR_MARGIN = 100.0  # a mismatch counts from this multiple of a difference's estimated error
NOISE_FLOOR = 1e-9  # and from this share of the group's largest derivative, since the estimate can be zero by luck
PROBE_STEPS = 16.0  # shifts that search for the pattern, in difference steps: weak couplings must outlast rounding


def allowed_mismatch(groups: FieldGroups, slope: Slope) -> Array:
    """How far a true derivative may lie from `slope`, for each equation of this rank."""
    return (ERROR_MARGIN * slope.errors + NOISE_FLOOR * groups.largest(slope.values))[groups.label]


class DifferenceJacobian:
    """Every Jacobian is compared with differences along random directions. The pattern grows if it missed entries."""

    def __init__(self, groups: FieldGroups, start: Array, pattern: sp.csr_matrix | None) -> None:
        self._groups, self._layout = groups, groups.layout
        self._start_sizes = groups.largest(start)
        self._direction = groups.direction(1)
        self._matrix = RefilledMatrix(self._layout)
        self._pattern = identity_rows(self._layout)
        if self._layout.size <= FEW_UNKNOWNS:
            pattern = sp.csr_matrix(np.ones(self._pattern.shape))
        self._extend(self._pattern if pattern is None else pattern)

    def _extend(self, pattern: sp.csr_matrix) -> None:
        groups, comm = self._groups, self._layout.comm
        self._pattern = pattern_of(self._pattern + pattern_of(pattern))
        self._colouring = Colouring(self._layout, self._pattern)
        with Exchange(comm, len(groups.label), self._pattern.indices) as exchange:
            self._entry_group = exchange.fetch(groups.label).astype(int)
            self._entry_direction = exchange.fetch(self._direction)
        pairs = self._colouring.of_unknown * groups.count + groups.label
        counts = summed(comm, np.bincount(pairs, minlength=self._colouring.count * groups.count))
        self._colour_has_group = counts.reshape(-1, groups.count) > 0

    def __call__(self, residual: Callable[[Array], Array], u: Array) -> PETSc.Mat:
        groups = self._groups
        slopes = [
            find_slope(along(residual, u, self._direction * (groups.label == group)), groups, size, start)
            for group, (size, start) in enumerate(zip(groups.largest(u), self._start_sizes))
        ]
        if self._layout.size <= FEW_UNKNOWNS:
            columns = np.array([slope.values for slope in slopes])
            values = columns[self._entry_group, self._colouring.rows] / self._entry_direction
        else:
            steps = np.array([slope.steps for slope in slopes]).T
            values = self._entries(residual, u, steps)
            # A state nearby shows the entries that vanish at this one, but it may swamp others.
            for offset, choice in [(1, steps.max(axis=0)), *((0, choice) for choice in np.unique(steps, axis=0))]:
                if not self._misses_entries(values, slopes):
                    break
                shift = PROBE_STEPS * choice[groups.label] * self._direction
                self._extend(find_pattern(self._layout, residual, u + offset * shift * groups.direction(2), shift))
                values = self._entries(residual, u, steps)
        return self._matrix.fill(
            sp.csr_matrix((values, self._pattern.indices, self._pattern.indptr), self._pattern.shape)
        )

    def _entries(self, residual: Callable[[Array], Array], u: Array, steps: Array) -> Array:
        """`steps` has a row for each group of equations and a column for each group of unknowns."""
        label, colouring, values = self._groups.label, self._colouring, np.empty(self._pattern.nnz)
        for colour, entries in enumerate(colouring.entries):
            choices, choice_of_group = np.unique(steps * self._colour_has_group[colour], axis=0, return_inverse=True)
            choice_of_entry = choice_of_group.ravel()[label[colouring.rows[entries]]]
            for number, choice in enumerate(choices):
                change = central_difference(along(residual, u, choice[label] * (colouring.of_unknown == colour)), 1.0)
                served = entries[choice_of_entry == number]
                values[served] = change[colouring.rows[served]] / choice[self._entry_group[served]]
        return values

    def _misses_entries(self, values: Array, slopes: list[Slope]) -> bool:
        missed = False
        with np.errstate(all="ignore"):
            for group, slope in enumerate(slopes):
                terms = np.where(self._entry_group == group, values * self._entry_direction, 0.0)
                product = np.bincount(self._colouring.rows, terms, len(slope.values))
                missed |= bool((abs(product - slope.values) > allowed_mismatch(self._groups, slope)).any())
        return bool(self._layout.comm.allreduce(missed))
