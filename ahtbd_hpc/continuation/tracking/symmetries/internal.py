"""Finding internal symmetries, such as a complex field's phase, from the equations.

A matrix A that mixes the fields at each node generates a symmetry if J(u) A u = B F(u) and M A = B M for some
matrix B and all states u. That is linear in A and B, so a few random states give all generators as a null space. Only
rotations are kept. The others are the scalings of linear equations, whose families are branches and not copies.
"""

from collections.abc import Callable, Iterator
from itertools import chain, product
from typing import Any, cast

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import field_sizes, total
from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.random import seeded_bits, seeded_noise
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.system import Discretization, Layout, System
from ahtbd_hpc.solvers.interface import Solver

MOST_PAIRS = 100  # of fields that might mix, each of which costs a product with J at every state
INVARIANT = 1e-12  # of the equations' terms: a little above rounding
NEGLIGIBLE = 1e-8  # of a generator's largest entry
# Times the start's size. A term that breaks the symmetry may show only at small or at large amplitudes.
AMPLITUDES = (1.0, 1e-3, 1e3, 0.2, 1e-6, 1e6)
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and never repeat

Pair = tuple[int, int]


class FieldRotations:
    """Generators as matrices on the fields. They mix only the `pairs` of fields that share their nodes."""

    def __init__(self, layout: Layout, matrices: Array, pairs: list[Pair]) -> None:
        self.matrices, self._places = matrices, _places(layout)
        turned = abs(matrices).sum(axis=(0, 1)) > 0
        self._pairs = [(f, g) for f, g in pairs if turned[f] and turned[g]]
        self._averaging = _onto_invariant_forms(matrices, self._pairs)

    def __call__(self, u: Array) -> list[Array]:
        rates = [np.zeros_like(u) for _ in self.matrices]
        for index, f, g in zip(*np.nonzero(self.matrices)):
            rates[index][self._places[f]] += self.matrices[index, f, g] * u[self._places[g]]
        return rates

    def shared(self, scales: Array) -> Array:
        """Scales that suit every turned copy of a solution."""
        return np.maximum(scales, (abs(self.matrices) * scales).max(axis=(0, 2)))

    def invariant(self, u: Array) -> Array:
        """A state that is the same for all turned copies of `u`: moduli and relative phases in place of components."""
        products = [u[self._places[f]] * u[self._places[g]] for f, g in self._pairs]
        mixed, reduced = dict.fromkeys((f for f, _ in self._pairs), np.zeros(())), u.copy()
        moduli = dict(mixed)
        for (f, g), weights in zip(self._pairs, self._averaging):
            averaged = sum(weight * term for weight, term in zip(weights, products) if weight)
            mixed[f] = mixed[f] + averaged * (1.0 if f == g else GOLDEN ** (1 + g))
            moduli[f] = moduli[f] + averaged * (f == g)
        for f, modulus in moduli.items():
            reduced[self._places[f]] = mixed[f] / np.sqrt(np.maximum(modulus, np.finfo(float).tiny))
        return reduced


class _WithRotations:
    def __init__(self, system: System, rotations: FieldRotations) -> None:
        self._system, self.rotations = system, rotations

    def __getattr__(self, name: str) -> Any:
        return getattr(self._system, name)


def rotations_of(system: System) -> FieldRotations | None:
    return getattr(system, "rotations", None)


def with_rotations(system: Discretization, solver: Solver, parameters: Parameters, settings: Settings) -> System:
    """The system, made to carry its internal symmetries if it has any. Collective."""
    layout, pairs = system.layout, _pairs_on_one_mesh(system.layout)
    if not len(layout.names) < len(pairs) <= MOST_PAIRS:
        return system
    blocks: list[Array] = []
    with np.errstate(all="ignore"):
        for u, at in _random_states(system, parameters, settings):
            block = _conditions(system, solver, u, at, pairs, len(blocks))
            if not np.isfinite(block).all():
                continue
            blocks.append(block)
            if sum(map(len, blocks)) >= 2 * len(pairs) and not len(_solutions(np.vstack(blocks), len(pairs))):
                return system
    if sum(map(len, blocks)) < 2 * len(pairs):
        return system
    solutions = _solutions(np.vstack(blocks), len(pairs))
    matrices = np.zeros((len(solutions), len(layout.names), len(layout.names)))
    matrices[:, [f for f, _ in pairs], [g for _, g in pairs]] = solutions
    matrices = _rotations_among(matrices)
    return cast(System, _WithRotations(system, FieldRotations(layout, matrices, pairs))) if len(matrices) else system


def _places(layout: Layout) -> list[Array]:
    return [np.flatnonzero(layout.field == field) for field in range(len(layout.names))]


def _pairs_on_one_mesh(layout: Layout) -> list[Pair]:
    """Two fields share their nodes if their unknowns lie a fixed distance apart in a stored solution."""
    if len(layout.names) == 1 or len(layout.names) > MOST_PAIRS:
        return []
    stored = [layout.natural[places].astype(np.int64) for places in _places(layout)]
    pairs = list(product(range(len(stored)), range(len(stored))))

    def offsets(f: int, g: int) -> set[int | None]:
        if len(stored[f]) != len(stored[g]):
            return {None}
        apart = stored[f] - stored[g]
        return {int(apart.min()), int(apart.max())} if len(apart) else set()

    by_rank = layout.comm.allgather([offsets(*pair) for pair in pairs])
    seen = [set().union(*of_pair) for of_pair in zip(*by_rank)]
    return [pair for pair, apart in zip(pairs, seen) if len(apart) == 1 and None not in apart]


def _random_states(
    system: Discretization, parameters: Parameters, settings: Settings
) -> Iterator[tuple[Array, Parameters]]:
    """Positive, so that roots and logarithms are defined. Single numbers need two states for each field."""
    layout = system.layout
    sizes = field_sizes(layout, system.start(parameters))
    # A tiny field may be in small units, or may be a zero with a rounding error, so states of both kinds take turns.
    kinds = [
        np.where(sizes > least * sizes.max(), sizes, sizes.max() or 1.0)[layout.field] for least in (0, NEGLIGIBLE)
    ]
    few = total(layout, np.bincount(layout.field, minlength=len(layout.names)).astype(float)).min() < 8 * len(
        layout.names
    )
    for seed, amplitude in enumerate([1.0] * (2 * len(layout.names) + 2) * bool(few) + list(AMPLITUDES)):
        p = settings.range[0] + settings.width * ((seed + 1) * GOLDEN % 1)
        yield (
            amplitude * kinds[seed % 2] * (0.6 + 0.4 * seeded_noise(layout, seed)),
            {**parameters, settings.parameter: p},
        )


def _conditions(system: System, solver: Solver, u: Array, at: Parameters, pairs: list[Pair], seed: int) -> Array:
    """Random sums of the equations at one state, with a column for each entry of A and then of B."""
    layout, places, fields = system.layout, _places(system.layout), len(system.layout.names)
    sums = 2 * fields + 8  # for each field, which is more than the unknown entries that it brings
    bits = seeded_bits(layout, seed)
    row = layout.field.astype(np.int64) * sums + ((bits >> np.uint64(8)) % np.uint64(sums)).astype(np.int64)
    signs = np.where(bits >> np.uint64(63), -1.0, 1.0)

    def moved(x: Array, f: int, g: int) -> Array:
        y = np.zeros_like(x)
        y[places[f]] = x[places[g]]
        return y

    def sketched(apply: Callable[[Array], Array], image: Array) -> Array:
        terms = chain((apply(moved(u, *pair)) for pair in pairs), (moved(image, *pair) for pair in pairs))
        return np.array([np.bincount(row, signs * term, sums * fields) for term in terms], float).T

    residual = system.residual(u, at)
    solver.linearize(u, at)
    block = total(
        layout, np.vstack([sketched(solver.apply, residual), sketched(solver.apply_mass, solver.apply_mass(u))])
    )
    sizes = abs(block[:, : len(pairs)]).max(axis=1, keepdims=True)
    return (block / sizes)[sizes[:, 0] != 0]


def _solutions(conditions: Array, count: int) -> Array:
    """A basis of the matrices A, by their first `count` entries, that meet the conditions with some B."""
    sizes = np.linalg.norm(conditions, axis=0)
    sizes[sizes == 0] = 1
    _, spread, right = np.linalg.svd(conditions / sizes, full_matrices=False)
    null = right[spread < INVARIANT * spread[0], :count]
    if not len(null):
        return null
    _, spread, right = np.linalg.svd(null, full_matrices=False)
    return _echelon(right[spread > NEGLIGIBLE**0.5]) / sizes[:count]


def _echelon(rows: Array) -> Array:
    """The reduced row echelon form, which is the same whichever basis of the rows' span is given."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and abs(rows[done:, column]).max() > NEGLIGIBLE**0.5 * abs(rows[done:]).max():
            best = done + int(abs(rows[done:, column]).argmax())
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done], done = pivot, done + 1
    return np.where(abs(rows) > NEGLIGIBLE * abs(rows).max(axis=1, keepdims=True), rows, 0.0)


def _rotations_among(matrices: Array) -> Array:
    """The combinations with imaginary eigenvalues, so with tr A² < 0, each scaled to turn by one radian."""
    if not len(matrices):
        return matrices
    matrices = matrices / np.linalg.norm(matrices, axis=(1, 2), keepdims=True)
    squares, combinations = np.linalg.eigh(np.einsum("aij,bji->ab", matrices, matrices))
    flat = combinations[:, squares < -NEGLIGIBLE].T @ matrices.reshape(len(matrices), -1)
    rotations = []
    for matrix in _echelon(flat).reshape(-1, *matrices.shape[1:]) if len(flat) else ():
        values = np.linalg.eigvals(matrix)
        if abs(values.real).max() < NEGLIGIBLE * abs(values).max():
            way = -np.sign(matrix[matrix != 0][0])  # from the first field towards the second
            rotations.append(way * matrix / abs(values).max())
    return np.array(rotations)


def _onto_invariant_forms(matrices: Array, pairs: list[Pair]) -> Array:
    """The projection of the products u_f u_g onto the quadratic forms G with AᵀG + G A = 0 for every generator A."""
    fields = np.eye(matrices.shape[1])
    forms = [np.outer(fields[f], fields[g]) for f, g in pairs]
    changes = np.array([np.ravel([a.T @ form + form @ a for a in matrices]) for form in forms]).T
    _, spread, right = np.linalg.svd(changes, full_matrices=False)
    kept = right[spread < NEGLIGIBLE * spread[0]]
    projection = kept.T @ kept
    return np.where(abs(projection) > NEGLIGIBLE**2, projection, 0.0)
