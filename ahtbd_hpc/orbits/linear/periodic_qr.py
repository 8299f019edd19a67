"""The eigenvalues of a long product of small matrices."""

import numpy as np

from ahtbd_hpc.core.arrays import Array

# A product that grows more than this on the way hides the eigenvalues of size 1 in its rounding errors.
SAFE_GROWTH = 1e6
SWEEPS = 4  # enough to separate eigenvalues whose sizes differ by a factor of 1,000
SEPARATED = 1e-9
LARGEST_LOG = 600.0  # keeps the values finite


def product_eigenpairs(factors: Array) -> tuple[Array, Array]:
    """Of factors[-1] @ ... @ factors[0], largest first. The vectors, in columns, are rough if the product is huge."""
    product, logs = _scaled_product(factors)
    values, vectors = np.linalg.eig(product)
    order = np.argsort(-abs(values), kind="stable")
    if (logs - np.minimum.accumulate(logs)).max() < np.log(SAFE_GROWTH):
        return values[order].astype(complex) * np.exp(logs[-1]), vectors[:, order]
    values = _by_periodic_qr(factors)
    return values[np.argsort(-abs(values), kind="stable")], vectors[:, order]


def _scaled_product(factors: Array) -> tuple[Array, Array]:
    """The product divided by its largest entry, and the logarithm of that entry after each factor."""
    product, sizes = np.eye(factors.shape[1]), [1.0]
    for factor in factors:
        product = factor @ product
        sizes.append(abs(product).max() or 1.0)
        product /= sizes[-1]
    return product, np.cumsum(np.log(sizes))


def _by_periodic_qr(factors: Array) -> Array:
    """Orthogonal iteration makes every factor triangular, and the remaining rotation splits into blocks of
    eigenvalues of like size. Each block's product is then safe to form (Lust, Int. J. Bifurcation and Chaos 11, 2001).
    """
    size = factors.shape[1]
    basis, triangles = np.eye(size), np.empty_like(factors)
    for _ in range(SWEEPS):
        first = basis
        for index, factor in enumerate(factors):
            basis, triangles[index] = np.linalg.qr(factor @ basis)
    rotation = first.T @ basis
    cuts = [0, *(cut for cut in range(1, size) if abs(rotation[cut:, :cut]).max() < SEPARATED), size]
    values = []
    for block in map(slice, cuts, cuts[1:]):
        product, logs = _scaled_product(triangles[:, block, block])
        values.append(np.linalg.eigvals(rotation[block, block] @ product) * np.exp(min(logs[-1], LARGEST_LOG)))
    return np.concatenate(values).astype(complex)
