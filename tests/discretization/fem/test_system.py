"""The contract of a discretisation, on any number of ranks."""

from types import SimpleNamespace

import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.random import seeded_noise
from ahtbd_hpc.discretization.fem.mesh import Lattice
from ahtbd_hpc.discretization.fem.meshing.box import coarse_box
from ahtbd_hpc.examples import FOLDER
from tests.discretization.fem.problems import (
    A,
    apply,
    arched,
    cube_file,
    local_rows,
    periodic_file,
    stored,
    system,
    whole,
)

EVERYTHING = """
    [equations]
    u = "(2 + x*v)*div((1 + a*u^2)*grad(u) - s*v*ex) + a*v + integral(u*v + a*s*integral(dx(u)^2))*u + sin(a*x)"
    v = "div(exp(a*x)*grad(v)) - u*dx(v) + s*u + a^2*dx(u)"
    [scalars]
    s = "integral(u + v^2) - a*s^2"
    [mass]
    v = "1 + a*u^2"
    [boundary.all]
    u = "a^2*x + s"
    v = { flux = "a*u*v + s*dx(u) - v" }
    [boundary.SIDE]
    u = { flux = "x - u^2" }
    v = "a*integral(u)"
    [measures]
    size = "norm(u)"
    top = "max(u*v)"
    bottom = "min(dx(v))"
"""
DOMAINS = ["line", "mixed", "hybrid", "periodic", "seams", "surface"]


def domain(kind, folder, comm, refine=1):
    degrees = "\ndegree = { u = 2, v = 1 }"
    if kind == "periodic":
        return f"box = [[0, 1], [0, 2]]\ncells = {[3 << refine, 1 << refine]}\nperiodic = ['y']" + degrees, "xmax"
    if kind == "seams":
        path = periodic_file(folder, "wedge", 1, [1, 2], comm)
    else:
        path = cube_file(folder, "mixed", 2, comm, arched) if kind == "surface" else cube_file(folder, kind, 2, comm)
    return f"mesh = '{path}'\nrefine = {refine}" + degrees, "7"


def everything(kind, folder, comm, on=None):
    table, side = domain(kind, folder, comm)
    return system(table, EVERYTHING.replace("SIDE", side), on or comm)


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize("kind", DOMAINS)
def test_derivatives_match_differences(comm, tmp_path, kind):
    s, step = everything(kind, tmp_path, comm), 1e-6
    u, direction = 0.3 * seeded_noise(s.layout, 1), seeded_noise(s.layout, 2)
    s.jacobian(direction, {"a": 0.1})  # nothing of this may stay behind
    pairs = [
        (apply(comm, s.jacobian(u, A), direction), [s.residual(u + h * direction, A) for h in (step, -step)]),
        (s.parameter_derivative(u, A, "a"), [s.residual(u, {"a": 0.7 + h}) for h in (step, -step)]),
    ]
    for exact, (above, below) in pairs:
        exact, difference = whole(comm, exact), whole(comm, (above - below) / (2 * step))
        np.testing.assert_allclose(exact, difference, rtol=1e-6, atol=1e-8 * np.abs(exact).max())


@pytest.mark.parallel(3)
@pytest.mark.parametrize("kind", DOMAINS)
def test_nothing_depends_on_the_ranks(comm, tmp_path, kind):
    def observed(s):
        on, u = s.layout.comm, 0.3 * seeded_noise(s.layout, 1)
        order = np.argsort(whole(on, s.layout.natural))
        vectors = [s.residual(u, A), s.layout.weight, s.layout.field, local_rows(s.mass(u, A)) @ whole(on, u)]
        found = [whole(on, vector)[order] for vector in vectors] + [stored(on, s.expand(u, A))]
        if kind != "periodic":
            found += [stored(on, s.spaces["u"].points), *(stored(on, cells) for cells in s.spaces["v"].blocks.values())]
        return [*found, list(s.measures(u, A).values())]

    for spread, alone in zip(*(observed(everything(kind, tmp_path, comm, on)) for on in (comm, MPI.COMM_SELF))):
        np.testing.assert_allclose(spread, alone, rtol=1e-10, atol=1e-11)


POLYNOMIALS = """
    [equations]
    u = "lap(u) + v + s"
    v = "lap(v) + a*u"
    [scalars]
    s = "integral(u) - s"
    [boundary.SIDE]
    u = "a + x^2"
    [start]
    u = "a + x^2"
    v = "2 - x"
    s = "integral(3)"
    [measures]
    error = "norm(u - a - x^2) + norm(v - 2 + x)"
    s = "s/integral(1)"
"""


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize("kind", ["line", "mixed", "hybrid", "periodic", "seams"])
def test_transfer_keeps_a_function(comm, tmp_path, kind):
    coarse, fine = (
        system(table, POLYNOMIALS.replace("SIDE", side), comm)
        for table, side in (domain(kind, tmp_path, comm, refine) for refine in (0, 1))
    )
    assert fine.measures(fine.transfer(coarse, coarse.start(A), A), A) == pytest.approx({"error": 0, "s": 3}, abs=1e-13)


@pytest.mark.parallel(1, 3)
@pytest.mark.parametrize(("kind", "degrees"), [("mixed", "2"), ("hybrid", "2"), ("seams", "2"), ("mixed", "{ v = 1 }")])
def test_prolongations_give_the_coarse_problem(comm, tmp_path, kind, degrees):
    """The spaces are nested, so the Galerkin matrices are those of the coarser mesh. Mixed degrees are kept."""
    if kind == "seams":
        path = periodic_file(tmp_path, "mixed", 10, [1], comm)
    else:
        n = 4 if kind == "hybrid" else 10
        path = cube_file(tmp_path, kind, n, comm, lambda points: np.rint(points * n))  # quadrature is then exact
    tables = "[equations]\nu = 'lap(u) + a*u'\nv = 'lap(v) - v'\n[boundary.7]\nu = 0"
    fine = system(f"mesh = '{path}'\ndegree = {degrees}\nrefine = 1", tables, comm)
    coarse = system(f"mesh = '{path}'\ndegree = {degrees.replace('2', '1')}", tables, comm)
    matrix, steps = fine.mass(fine.start(A), A), fine.hints.prolongations()
    assert len(steps) == (2 if degrees == "2" else 1)
    for step in steps[::-1]:
        matrix = matrix.ptap(step)
    expected = coarse.mass(coarse.start(A), A)
    assert matrix.norm() == pytest.approx(expected.norm(), rel=1e-10)


@pytest.mark.parallel(3)
def test_parts_are_even_and_compact(comm):
    s = system(f"mesh = '{FOLDER / 'disk.msh'}'\nrefine = 2", "[equations]\nu = 'lap(u) + a*u'", comm)
    cells = s.spaces["u"].cells
    assert max(comm.allgather(len(cells.index))) < 1.1 * cells.total / 3
    assert comm.allreduce(len(np.unique(cells.values))) < 1.04 * s.spaces["u"].size


@pytest.mark.parallel(1, 3)
def test_a_rank_may_have_no_cell(comm):
    s = system("box = [[0, 1]]\ncells = [1]\ndegree = 2", "[equations]\nu = 'lap(u) + a'\n[boundary.all]\nu = 0", comm)
    u = s.start(A) + 0.7 / 8
    assert whole(comm, s.residual(u, A)) == pytest.approx([0], abs=1e-14)
    assert whole(comm, apply(comm, s.jacobian(u, A), u / u)) == pytest.approx([-16 / 3])
    assert s.measures(u, A)["u"] > 0


@pytest.mark.parallel(3)
def test_a_rank_without_a_cell_of_a_mesh_file(comm, tmp_path):
    tables = "[equations]\nu = 'lap(u) + a*u - u^3'\n[boundary.all]\nu = 0"
    s = system(f"mesh = '{cube_file(tmp_path, 'triangle', 1, comm)}'", tables, comm)
    u = s.start(A) + 1e-6
    rate = whole(comm, s.residual(u, A)) / whole(comm, local_rows(s.mass(u, A)) @ whole(comm, u))
    assert rate == pytest.approx([0.7 - 30])


@pytest.mark.parametrize(("cells", "ranks"), [((7, 5), 3), ((9, 11, 13), 12), ((3, 1), 7), ((101, 101), 16)])
def test_each_rank_builds_an_even_and_compact_part_of_a_box(cells, ranks):
    lattice = Lattice(((0, 1),) * len(cells), cells, (False,) * len(cells))
    parts = [coarse_box(lattice, SimpleNamespace(rank=rank, size=ranks))[0].blocks[0] for rank in range(ranks)]
    assert sorted(np.concatenate([part.numbers for part in parts])) == list(range(np.prod(cells)))
    assert np.ptp([len(part.numbers) for part in parts]) <= 1
    cube = (1 + (np.prod(cells) / ranks) ** (1 / len(cells))) ** len(cells)
    assert max(len(np.unique(part.vertices)) for part in parts) < 1.5 * cube


@pytest.mark.parallel(1, 2)
def test_measures(comm):
    tables = """
        stop = "max(u) > 1"
        [equations]
        u = "lap(u) + a*u"
        [start]
        u = "x + 2*y"
        [measures]
        inside = "at(u, 0.1, 0.2)"
        rim = "at(u + dy(u), 0.3, 0.4)"
        low = "min(u)"
        rms = "norm(u)"
    """
    s = system(f"mesh = '{FOLDER / 'disk.msh'}'\nrefine = 1", tables, comm)
    expected = {"inside": 0.5, "rim": 3.1, "low": -(5**0.5) / 2, "rms": 5**0.5 / 4}
    assert s.measures(s.start(A), A) == pytest.approx(expected, rel=5e-4)
    assert s.stops(s.start(A), A) and not s.stops(s.start(A) / 2, A)
    assert comm.allreduce(s.layout.weight.sum()) == pytest.approx(1)
    assert np.isnan(s.measures(s.start(A) + np.nan, A)["low"])
    with pytest.raises(InputError, match=r"\(0.4, 0.4\) lies outside"):
        system(f"mesh = '{FOLDER / 'disk.msh'}'", tables.replace("0.3, 0.4", "0.4, 0.4"), comm)


@pytest.mark.parallel(1, 2)
def test_hints_and_mass(comm):
    box = "box = [[0, 1], [0, 1]]\ncells = 5\ndegree = 2"
    s = system(box, "[equations]\nu = 'lap(u) + a*exp(u)'\n[boundary.all]\nu = 0", comm)
    u = seeded_noise(s.layout, 0)
    assert s.hints.symmetric and s.hints.dimension == 2 and s.layout.size == 81
    assert s.mass(u, A) is s.mass(2 * u, {"a": 0})
    assert not np.isfinite(s.residual(u + 1e4, A)).any()


@pytest.mark.parallel(1, 2)
def test_a_changing_mass_is_refilled(comm):
    tables = "[equations]\nu = 'lap(u) + s'\n[scalars]\ns = 'integral(u) - a'\n[mass]\nu = 'u^2 + x'\ns = '3*a'"
    s = system("box = [[0, 2]]\ncells = 5\ndegree = 2", tables, comm)
    for value in (1.0, 2.0):
        mass = local_rows(s.mass(s.start(A) + value, {"a": value}))
        assert comm.allreduce(mass.sum()) == pytest.approx(2 * value**2 + 2 + 3 * value)


def test_a_named_part_overrides_all_and_a_later_part_wins_a_corner():
    tables = "[equations]\nu = 'lap(u) + a'\n[boundary.ymax]\nu = 2\n[boundary.all]\nu = 1\n[boundary.xmax]\nu = 3"
    s = system("box = [[0, 1], [0, 1]]\ncells = 2\ndegree = 1", tables)
    assert stored(MPI.COMM_SELF, s.expand(s.start(A), A)).tolist() == [1, 1, 2, 1, 0, 2, 3, 3, 3]
    assert not stored(MPI.COMM_SELF, s.expand(s.start(A), None)).any()
