"""GMRES on NumPy arrays (Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 1986).

KSP is not used. An orbit's length changes with every new mesh in time, its last entries live on all ranks, and the
stopping test needs the size of the solution so far.
"""

from collections.abc import Callable

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.solvers.algebra.vectors import Vectors

CANCELLED = 1e-3  # a vector of which less is left is orthogonalized again


def gmres(
    apply: Callable[[Array], Array], rhs: Array, vectors: Vectors, tolerance: float, floor: float, limit: int
) -> tuple[Array, Array, int]:
    """The solution, its residual and the number of iterations. It stops after `limit` of them, or when the residual
    is below `floor`, or below `tolerance` times both `rhs` and the solution.
    """
    size = float(vectors.norms(rhs))
    if not np.isfinite(size):
        raise SolveFailed("the orbit's equations are not finite")
    if size <= floor:
        return np.zeros_like(rhs), rhs, 0
    # Rows that are never reached take no memory.
    basis, hessenberg = np.empty((limit + 1, len(rhs))), np.zeros((limit + 1, limit))
    basis[0] = rhs / size
    # The residual's length is `size` over that of the Hessenberg matrix's left null vector.
    null = np.ones(limit + 1)
    for count in range(1, limit + 1):
        image, known = apply(basis[count - 1]), basis[:count]
        parts = np.zeros(count)
        for _ in range(2):
            more = vectors.sum(known @ image)
            image -= more @ known
            parts, rest = parts + more, float(vectors.norms(image))
            if not rest < CANCELLED * np.linalg.norm(parts):
                break
        if not np.isfinite(rest):
            raise SolveFailed("the orbit's equations are not finite")
        hessenberg[:count, count - 1], hessenberg[count, count - 1] = parts, rest
        np.divide(image, rest or 1.0, out=basis[count])
        null[count] = -(null[:count] @ parts) / rest if rest else np.inf
        left = size / np.linalg.norm(null[: count + 1])
        if left <= max(tolerance * size, floor) or count == limit:
            matrix, target = hessenberg[: count + 1, :count], size * np.eye(count + 1)[0]
            mix = np.linalg.lstsq(matrix, target, rcond=-1)[0]
            if left <= max(tolerance * np.linalg.norm(mix), floor):
                break
    solution, residual = np.array([np.append(mix, 0.0), target - matrix @ mix]) @ basis[: count + 1]
    return solution, residual, count
