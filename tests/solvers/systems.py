"""Small systems with known answers, built from whole SciPy matrices and spread over the ranks."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ahtbd_hpc.core.petsc_arrays import petsc_matrix
from ahtbd_hpc.core.system import Hints, Jacobian, Layout
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.solvers import make_solver


def share(size, comm):
    """This rank's rows. The middle one of three ranks owns none."""
    middle = size // 4 * 2 or size // 2  # a node's two fields stay together
    edges = {1: [0, size], 2: [0, middle, size], 3: [0, middle, middle, size]}[comm.size]
    return slice(edges[comm.rank], edges[comm.rank + 1])


def spread(matrix, comm):
    columns = share(matrix.shape[1], comm)
    return petsc_matrix(sp.csr_matrix(matrix)[share(matrix.shape[0], comm)], comm, columns.stop - columns.start)


def with_diagonal(matrix):
    """The matrix with its whole diagonal stored."""
    matrix, places = sp.coo_matrix(matrix), np.arange(matrix.shape[0])
    entries = (np.r_[matrix.data, 0.0 * places], (np.r_[matrix.row, places], np.r_[matrix.col, places]))
    return sp.csr_matrix(entries, matrix.shape)


class MatrixSystem:
    """F(u) = (matrix + leftᵀ right) u + reaction(u, lam), where `reaction` gives values and both derivatives."""

    def __init__(self, comm, matrix, mass=None, field=None, left=(), right=(), reaction=None, hints=None):
        size = matrix.shape[0]
        self.comm, self.own, self.matrix = comm, share(size, comm), sp.csr_matrix(matrix)
        self.left, self.right = np.reshape(left, (-1, size)), np.reshape(right, (-1, size))
        self.whole_mass = sp.identity(size, format="csr") if mass is None else sp.csr_matrix(mass)
        self._mass = spread(with_diagonal(self.whole_mass), comm)
        field = np.zeros(size, int) if field is None else np.asarray(field)
        names = tuple(f"u{index}" for index in range(field.max() + 1))
        weight = 1 / np.bincount(field)[field]
        self.layout = Layout(comm, size, names, field[self.own], weight[self.own], np.arange(size)[self.own])
        self.reaction = reaction or (lambda u, lam: (0 * u, 0 * u, 0 * u))
        self.hints = hints or Hints()

    def whole(self, x):
        return np.concatenate(self.comm.allgather(x), axis=-1)

    def dense(self):
        return self.matrix.toarray() + self.left.T @ self.right

    def residual(self, u, parameters):
        u = self.whole(u)
        return (self.matrix @ u + self.right @ u @ self.left + self.reaction(u, parameters["lam"])[0])[self.own]

    def jacobian(self, u, parameters):
        slope = sp.diags(self.reaction(self.whole(u), parameters["lam"])[1])
        sparse = spread(with_diagonal(self.matrix + slope), self.comm)
        return Jacobian(sparse, list(self.left[:, self.own]), list(self.right[:, self.own]))

    def parameter_derivative(self, u, parameters, name):
        return self.reaction(u, parameters["lam"])[2]

    def mass(self, u, parameters):
        return self._mass


def linearized(system, lam=0.0, **options):
    solver = make_solver(system, Work(), **options)
    solver.linearize(np.zeros(len(system.layout.field)), {"lam": lam})
    return solver


def rescaled(system, equations, unknowns):
    """The same linear problem with each field's equation and unknown in other units."""
    field = system.whole(system.layout.field)
    rows, columns = np.asarray(equations, float)[field], np.asarray(unknowns, float)[field]
    matrix, mass = (sp.diags(rows) @ part @ sp.diags(columns) for part in (system.matrix, system.whole_mass))
    return MatrixSystem(
        system.comm, matrix, mass, field, system.left * rows, system.right * columns, None, system.hints
    )


def laplacian(cells, dimension=1):
    line = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(cells - 1, cells - 1)) * cells**2
    matrix = line
    for _ in range(dimension - 1):
        matrix = sp.kronsum(matrix, line)
    return matrix.tocsr()


def laplacian_values(cells, dimension=1):
    line = -4 * cells**2 * np.sin(np.arange(1, cells) * np.pi / (2 * cells)) ** 2
    return np.sort(sum(np.meshgrid(*[line] * dimension)).ravel())[::-1]


def prolongations(comm, cells, dimension, fields=1):
    levels = []
    while cells % 2 == 0 and cells > 4:
        line = sp.diags([0.5, 1.0, 0.5], [-1, 0, 1], shape=(cells - 1, cells - 1)).tocsc()[:, 1::2]
        matrix = sp.identity(fields)
        for _ in range(dimension):
            matrix = sp.kron(line, matrix, format="csr")
        levels.insert(0, spread(matrix, comm))
        cells //= 2
    return levels


def grid_hints(comm, cells, dimension, fields=1, symmetric=True):
    return Hints(symmetric, dimension, lambda: prolongations(comm, cells, dimension, fields))


def bratu(comm, cells, dimension, hints=None):
    def reaction(u, lam):
        return lam * np.exp(u), lam * np.exp(u), np.exp(u)

    hints = hints or grid_hints(comm, cells, dimension)
    return MatrixSystem(comm, laplacian(cells, dimension), reaction=reaction, hints=hints)


def allen_cahn(comm, cells, dimension, hints=None):
    def reaction(u, lam):
        return lam * u - u**3, lam - 3 * u**2, u

    hints = hints or grid_hints(comm, cells, dimension)
    return MatrixSystem(comm, laplacian(cells, dimension), reaction=reaction, hints=hints)


def reaction_diffusion(comm, cells, dimension, diffusion, rates):
    """Constant coefficients, so that each mode of the Laplacian has a small eigenvalue problem of its own."""
    count, nodes = len(diffusion), (cells - 1) ** dimension
    matrix = sp.kron(laplacian(cells, dimension), np.diag(diffusion), "csr") + sp.kron(sp.identity(nodes), rates, "csr")
    blocks = laplacian_values(cells, dimension)[:, None, None] * np.diag(diffusion) + rates
    hints = grid_hints(comm, cells, dimension, count, False)
    system = MatrixSystem(comm, matrix, field=np.tile(np.arange(count), nodes), hints=hints)
    return system, np.linalg.eigvals(blocks).ravel()


def brusselator(comm, cells, dimension, b):
    return reaction_diffusion(comm, cells, dimension, [0.008, 0.004], np.array([[b - 1, 4], [-b, -4]]))


def stokes(comm, cells, growth=0.0):
    """A staggered grid, with a scalar that fixes the pressure's mean: the sparse part is always singular."""
    step = sp.diags([1.0, -1.0], [0, -1], shape=(cells, cells - 1)) * cells
    across = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(cells, cells)) * cells**2
    viscous = sp.block_diag([sp.kronsum(across, laplacian(cells)), sp.kronsum(laplacian(cells), across)])
    divergence = sp.hstack([sp.kron(step, sp.identity(cells)), sp.kron(sp.identity(cells), step)])
    moving = viscous + growth * sp.identity(viscous.shape[0])
    matrix = sp.block_diag([sp.bmat([[moving, divergence.T], [divergence, None]]), [[1.0]]])
    field = np.repeat([0, 1, 2, 3], [cells * (cells - 1)] * 2 + [cells**2, 1])
    pressure, scalar = (field == 2) * 1.0, (field == 3) * 1.0
    left, right = [pressure, scalar], [scalar, pressure / cells**2 - scalar]
    return MatrixSystem(comm, matrix, sp.diags((field < 2) * 1.0), field, left, right, hints=Hints(dimension=2))


def stokes_values(system):
    field = system.whole(system.layout.field)
    matrix = system.matrix.toarray()
    free = scipy.linalg.null_space(matrix[field == 2][:, field < 2])
    return np.linalg.eigvalsh(free.T @ matrix[field < 2][:, field < 2] @ free)


def check_spectrum(system, spectrum, exact, tolerance=1e-3):
    """All unstable values and the first stable ones are there, within their errors, with independent vectors."""
    exact = np.asarray(exact, complex)
    values, errors = spectrum.values, spectrum.errors
    assert not spectrum.doubt
    assert len(values) >= min(4, len(exact))
    assert (np.diff(values.real) <= 0).all()
    slack = 1e-13 * abs(exact).max()
    remaining = list(exact)
    for value, error in zip(values, errors):
        nearest = remaining.pop(int(np.argmin(abs(np.array(remaining) - value))))
        assert abs(nearest - value) <= error + slack
        assert error <= max(0.05 * abs(value.real), 1e3 * slack, 1e-9)
    nearest = np.argmin(abs(values.real))
    assert errors[nearest] <= max(tolerance * abs(values[nearest].real), 1e3 * slack, 1e-9)
    stable = np.sort(exact.real[exact.real < -slack])[::-1]
    assert not remaining or max(np.real(remaining)) <= stable[:2][-1] + slack
    rows = system.whole(spectrum.vectors)
    rows = rows / (abs(rows).max(axis=0) + 1e-300)
    assert np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=1)[:, None], 1e-7) == len(values)
