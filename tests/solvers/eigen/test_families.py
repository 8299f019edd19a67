"""The sparse search against dense spectra, along paths. Speed may not cost an eigenvalue."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

from ahtbd_hpc.solvers import eigensolvers
from ahtbd_hpc.solvers.eigen import axis_search
from ahtbd_hpc.solvers.eigen.eigenpairs import Eigenpairs, SearchResult
from ahtbd_hpc.solvers.eigen.kept_shifts import KeptShifts
from ahtbd_hpc.solvers.eigen.polishing import polished
from ahtbd_hpc.solvers.eigen.shift_invert import FactoredResolvent
from ahtbd_hpc.solvers.interface import Eigentriple
from tests.solvers import systems
from tests.solvers.eigen.families import FAMILIES, Path, check_point
from tests.solvers.systems import MatrixSystem, laplacian, linearized


@pytest.fixture(autouse=True)
def no_lapack(monkeypatch):
    monkeypatch.setattr(eigensolvers, "DENSE_BEARABLE", 0)


def follow(path, points):
    solver, counts = linearized(path), set()
    for lam in np.linspace(0, 1, points):
        solver.linearize(np.zeros(len(path.layout.field)), {"lam": lam})
        values, slack = path.dense_values(lam)
        check_point(solver.spectrum(), values, slack)
        counts.add((values.real > 0).sum())
    assert len(counts) > 1


@pytest.mark.parametrize(("seed", "rate"), [(0, 1), (2, 1e-3), (5, 1e3)])
@pytest.mark.parametrize("family", FAMILIES)
def test_no_unstable_value_is_missed_in_any_unit_of_time(comm, family, seed, rate):
    follow(Path(comm, family, seed, rate), 4)


@pytest.mark.parallel(2, 3)
@pytest.mark.parametrize("family", ["constraints", "fast_pair"])
def test_the_search_on_several_ranks(comm, family):
    follow(Path(comm, family, 2), 2)


def test_small_changes_need_no_new_search(comm):
    path = Path(comm, "ring", 0)
    solver = linearized(path)
    solver.spectrum()
    counts = []
    for lam in (1e-4, 2e-4, 3e-4):
        solver.linearize(np.zeros(path.layout.size), {"lam": lam})
        check_point(solver.spectrum(), *path.dense_values(lam))
        counts.append(solver.work.factorizations)
    assert counts[0] == counts[-1]


@pytest.mark.parametrize("peclet", [10, 30, 45])
def test_errors_hold_far_from_normal(comm, peclet):
    """The eigenvectors of advection and diffusion grow as exp(peclet x / 2), and the eigenvalues are known."""
    cells = 200
    down, up = cells**2 + peclet * cells / 2, cells**2 - peclet * cells / 2
    exact = -2 * cells**2 + 2 * np.sqrt(down * up) * np.cos(np.arange(1, cells) * np.pi / cells)
    growth = 1 - exact[0]
    matrix = sp.diags([down, growth - 2 * cells**2, up], [-1, 0, 1], shape=(cells - 1, cells - 1))
    spectrum = linearized(MatrixSystem(comm, matrix)).spectrum()
    assert not spectrum.doubt
    assert abs(spectrum.values[0] - 1) <= spectrum.errors[0] + 1e-9 < 2e-3


def string(comm, cells, resonator):
    waves = sp.kron(laplacian(cells), [[0, 0], [1, 0]]) + sp.kron(sp.identity(cells - 1), [[0, 1], [0, -0.1]])
    matrix = sp.block_diag([waves, [[0, 1], [-(resonator**2), 0.2]]])
    return MatrixSystem(comm, matrix, field=np.tile([0, 1], cells))


def test_a_search_that_runs_out_says_so_and_takes_advice(comm, monkeypatch):
    monkeypatch.setattr(axis_search, "LEAST_SOLVES", 150)
    monkeypatch.setattr(axis_search, "MOST_UNKNOWNS_SOLVED", 0)
    system = string(comm, 300, 400.0)
    assert "were not all searched" in linearized(system).spectrum().doubt
    advised = linearized(system, frequencies=(380.0, 420.0)).spectrum()
    assert not advised.doubt
    assert advised.values[0] == pytest.approx(0.1 + 400j, abs=1e-3)
    assert linearized(system, shifts=(401j,)).spectrum().values[0] == pytest.approx(0.1 + 400j, abs=1e-3)


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize(("cells", "dimension"), [(20, 1), (200, 1)])
def test_one_eigenpair_is_improved_from_both_sides(comm, cells, dimension):
    system, exact = systems.brusselator(comm, cells, dimension, 5.1)
    solver = linearized(system)
    spectrum, value = solver.spectrum(), exact[np.lexsort((exact.imag, exact.real))[-1]]
    rough = np.array([1, 1j, 0.01, 0.02j]) @ spectrum.vectors[:4]
    better = solver.improve(Eigentriple(value + 0.01, rough), 1e-9)
    assert abs(better.value - value) <= better.error + 1e-12 < 2e-9
    defect = system.whole(solver.apply(better.left, True) - value * better.left)
    assert np.linalg.norm(defect) < 1e-3 * np.linalg.norm(system.whole(better.left))


def test_a_mode_is_not_corrected_onto_another_beside_a_kept_shift(comm):
    """With a constraint the corrections are plain inverse iteration, which runs to the value nearest to its shift."""
    values = np.r_[3.0, 0.0, -8.0 * np.arange(1, 120)]
    mass = sp.diags(np.r_[np.ones(len(values)), 0.0])
    solver = linearized(MatrixSystem(comm, sp.diags(np.r_[values, 1.0]), mass, np.r_[np.zeros(len(values), int), 1]))
    pencil, invert = solver.pencil, partial(FactoredResolvent, work=solver.work, null_pivots=[])
    shifts, rows = KeptShifts(invert), np.eye(4, len(values) + 1)
    shifts.kept.append(invert(pencil, 2.9))
    rows[1] += 1e-3 * rows[0]
    found = SearchResult(Eigenpairs(values[:4] + 0j, rows, np.array([1e-12, 1e-2, 1e-9, 1e-9])), -16.0, np.ones(2))
    modes = polished(pencil, invert, shifts, found, np.ones(4), 1e-3)
    assert np.sort(modes.values.real) == pytest.approx([-16, -8, 0, 3], abs=1e-8)
