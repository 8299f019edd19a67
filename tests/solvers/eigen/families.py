"""Seeded paths of pencils whose spectra are hard to search: (J at 0, its change up to 1, M, the unknowns' fields)."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ahtbd_hpc.core.system import Jacobian
from tests.solvers.systems import MatrixSystem, laplacian, spread, with_diagonal


def _bump(random, nodes):
    x = np.linspace(0, 1, nodes)
    return sp.diags(np.exp(-(((x - random.uniform(0.3, 0.7)) / random.uniform(0.1, 0.3)) ** 2)))


def _slope(cells):
    return sp.diags([-1.0, 1.0], [-1, 1], shape=(cells - 1, cells - 1)) * cells / 2


def advection(random, cells=70):
    """A Ginzburg-Landau wake: a stream carries the waves through a pocket in which they grow."""
    peclet, turn, nodes = random.uniform(10, 40), np.array([[0, -1], [1, 0]]), sp.identity(cells - 1)
    diffusion = np.eye(2) + random.uniform(-1, 1) * turn
    start = sp.kron(laplacian(cells) / peclet, diffusion) - sp.kron(_slope(cells), np.eye(2))
    start += sp.kron(nodes, random.uniform(0, 20) * turn - np.eye(2))
    return start, sp.kron(_bump(random, cells - 1), np.eye(2)) * (peclet / 4 + 8), None, np.tile([0, 1], cells - 1)


def waves(random, cells=60):
    """A lightly damped string with one resonator, whose frequency lies among the string's and whose damping fails."""
    damping, frequency, nodes = random.uniform(0.05, 0.5), random.uniform(0.2, 1.8) * cells, sp.identity(cells - 1)
    string = sp.kron(laplacian(cells), [[0, 0], [1, 0]]) + sp.kron(nodes, [[0, 1], [0, -damping]])
    start = sp.block_diag([string, [[0, 1], [-(frequency**2), -1]]]).tolil()
    node = 2 * random.integers(10, cells - 10)
    start[-1, node] = start[node + 1, -2] = random.uniform(0.1, 1) * frequency
    return start, sp.diags(np.r_[np.zeros(2 * cells - 1), 2.0]), None, np.tile([0, 1], cells)


def constraints(random, cells=8):
    """Stokes flow on a staggered grid with a stream and a random local force. One pressure is left out."""
    step = sp.diags([1.0, -1.0], [0, -1], shape=(cells, cells - 1)) * cells
    across = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(cells, cells)) * cells**2
    viscous = sp.block_diag([sp.kronsum(across, laplacian(cells)), sp.kronsum(laplacian(cells), across)])
    divergence = sp.hstack([sp.kron(step, sp.identity(cells)), sp.kron(sp.identity(cells), step)]).tocsr()[1:]
    size, half = viscous.shape[0], cells * (cells - 1)
    moving = viscous / random.uniform(20, 200) + sp.diags([-1.0, 1.0], [-1, 1], shape=(size, size)) * cells / 4
    force = sp.diags([random.normal(1, 2, size), *random.normal(0, 2, (2, half))], [0, half, -half])
    field = np.repeat([0, 1, 2], [half, half, cells**2 - 1])
    change = sp.block_diag([force, sp.csr_matrix((cells**2 - 1,) * 2)])
    return sp.bmat([[moving, divergence.T], [divergence, None]]), change, sp.diags((field < 2) * 1.0), field


def fast_pair(random, cells=120):
    """Slow diffusion, and an oscillator that comes from far left at a frequency far above it."""
    frequency = 10 ** random.uniform(2, 6)
    damping = frequency * 10 ** random.uniform(-3, 0.5)
    slow = laplacian(cells) * 10 ** random.uniform(-2, 0) - random.uniform(0, 0.3) * _slope(cells)
    start = sp.block_diag([slow, [[-damping, frequency], [-frequency, -damping]]]).tolil()
    start[-1, cells // 2] = start[cells // 3, -2] = 1.0
    rise = np.r_[np.zeros(cells - 1), 1, 1] * damping * random.uniform(1.01, 1.5)
    return start, sp.diags(rise), None, np.r_[np.zeros(cells - 1, int), 1, 2]


def ring(random, cells=56):
    """A Brusselator on a ring: every wave comes twice."""
    circle = sp.diags([1.0, 1.0, -2.0, 1.0, 1.0], [1 - cells, -1, 0, 1, cells - 1], shape=(cells, cells)) * cells**2
    nodes, diffusion = sp.identity(cells), np.diag(10 ** random.uniform(-2.7, -1.7, 2))
    start = sp.kron(circle, diffusion) + sp.kron(nodes, [[2, 4], [-3, -4]])
    return start, sp.kron(nodes, [[1, 0], [-1, 0]]) * random.uniform(2.5, 3.5), None, np.tile([0, 1], cells)


FAMILIES = {family.__name__: family for family in (advection, waves, constraints, fast_pair, ring)}


class Path(MatrixSystem):
    """J = start + lam change, with time in units that multiply every eigenvalue by `rate`."""

    def __init__(self, comm, family, seed, rate=1.0):
        start, change, mass, field = FAMILIES[family](np.random.default_rng(seed))
        super().__init__(comm, sp.csr_matrix(start) * rate, mass, field)
        self.change = sp.csr_matrix(change) * rate

    def jacobian(self, u, parameters):
        return Jacobian(spread(with_diagonal(self.matrix + parameters["lam"] * self.change), self.comm))

    def dense_values(self, lam):
        """With their rounding errors, from both eigenvectors."""
        matrix, moving = (self.matrix + lam * self.change).toarray(), self.whole_mass.diagonal() > 0
        if not moving.all():
            free = scipy.linalg.null_space(matrix[~moving][:, moving])
            matrix = free.T @ matrix[moving][:, moving] @ free
        matrix = scipy.linalg.matrix_balance(matrix)[0]
        values, left, right = scipy.linalg.eig(matrix, left=True)
        return values, 1e-14 * np.linalg.norm(matrix, 1) / abs((left.conj() * right).sum(axis=0))


def check_point(spectrum, values, slack):
    """No unstable value is missing, none is made up, and each is within twice its estimated error."""
    assert not spectrum.doubt
    unstable = spectrum.values.real > 0
    assert unstable.sum() == (values.real > 0).sum()
    assert (~unstable).any()
    remaining = np.ones(len(values), bool)
    for value, error in zip(spectrum.values, spectrum.errors):
        if value.real > 0 or error < 0.02 * abs(value.real):
            nearest = np.where(remaining, abs(values - value), np.inf).argmin()
            remaining[nearest] = False
            assert abs(values[nearest] - value) <= 2 * error + slack[nearest]
            assert error <= 0.05 * abs(value.real) + 1e3 * slack[nearest]
