import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, eigsh, gmres, spilu, spsolve

from ahtbd_hpc.examples import FOLDER
from tests.discretization.fem.problems import A, cube_file, dimension_of, local_rows, system


def solved(s):
    u = s.start(A)
    for _ in range(3):
        matrix = local_rows(s.jacobian(u, A).sparse).tocsc()
        inverse = LinearOperator(matrix.shape, spilu(matrix, 1e-2, permc_spec="MMD_AT_PLUS_A").solve)
        u = u - gmres(matrix, s.residual(u, A), M=inverse, atol=0)[0]
    return u


def manufactured(exact, boundaries):
    """A nonlinear coefficient, a coefficient outside the div, and advection."""
    operator = "(2 + x*W)*div((1 + a*W^2)*grad(W)) + dx(W) - W^3"
    return f"""
        [definitions]
        e = "{exact}"
        [equations]
        u = "{operator.replace("W", "u")} - ({operator.replace("W", "e")})"
        [start]
        u = "e"
        [measures]
        error = "norm(u - e)"
        {boundaries}
    """


def order(domains, tables):
    coarse, fine = (s.measures(solved(s), A)["error"] for s in (system(domain, tables) for domain in domains))
    return np.log2(coarse / fine)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell_type", ["line", "mixed", "hybrid"])
def test_order_on_each_cell_type_with_fixed_and_robin_boundaries(tmp_path, cell_type, degree):
    dimension = dimension_of(cell_type)
    path, first = cube_file(tmp_path, cell_type, 2), 2 if dimension < 3 else 3 - degree
    exact = f"sin({' + '.join(['x', '0.7*y', '0.5*z'][:dimension])})"
    boundaries = '[boundary.all]\nu = "e"\n[boundary.7]\nu = { flux = "(1 + a*e^2)*dx(e) + e - u" }'
    domains = [f"mesh = '{path}'\ndegree = {degree}\nrefine = {k}" for k in (first, first + 1)]
    assert order(domains, manufactured(exact, boundaries)) == pytest.approx(degree + 1, abs=0.25)


@pytest.mark.parametrize("degree", [1, 2])
def test_order_on_a_periodic_box(degree):
    domains = [f"box = [[0, 1], [0, '2*pi']]\ncells = {n}\nperiodic = ['y']\ndegree = {degree}" for n in (14, 28)]
    boundaries = '[boundary.xmin]\nu = "e"\n[boundary.xmax]\nu = { flux = "(1 + a*e^2)*dx(e)" }'
    assert order(domains, manufactured("cos(x)*sin(y + 1)/2", boundaries)) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("degree", [1, 2])
def test_order_on_curved_cells(degree):
    domains = [f"mesh = '{FOLDER / 'disk.msh'}'\ndegree = {degree}\nrefine = {k}" for k in (0, 1)]
    assert order(domains, manufactured("sin(x + 2*y)", '[boundary.rim]\nu = "e"')) == pytest.approx(degree + 1, abs=0.2)


STOKES = """
    [definitions]
    U = "sin(x)*cos(y)"
    V = "-cos(x)*sin(y)"
    P = "exp(x*y)"
    [equations]
    u = "div(a*grad(u) - p*ex) - div(a*grad(U) - P*ex)"
    v = "div(a*grad(v) - p*ey) - div(a*grad(V) - P*ey)"
    p = "dx(u) + dy(v)"
    [boundary.all]
    u = "U"
    v = "V"
    [boundary.7]
    u = { flux = "a*dx(U) - P" }
    v = { flux = "a*dx(V)" }
    [measures]
    velocity = "norm(u - U) + norm(v - V)"
    pressure = "norm(p - P)"
"""


@pytest.mark.parametrize("cell_type", ["triangle", "quad"])
def test_taylor_hood_orders(tmp_path, cell_type):
    errors, path = [], cube_file(tmp_path, cell_type, 2)
    for refine in (2, 3):
        s = system(f"mesh = '{path}'\nrefine = {refine}\ndegree = {{ p = 1 }}", STOKES)
        u = -spsolve(local_rows(s.jacobian(s.start(A), A).sparse), s.residual(s.start(A), A))
        errors.append(list(s.measures(u, A).values()))
    assert np.log2(np.divide(*errors)) == pytest.approx([3, 2], abs=0.25)


LAPLACE = "[equations]\nu = 'lap(u) + a*u'\n[boundary.all]\nu = 0\n[measures]\nvolume = 'integral(1)'"


@pytest.mark.parametrize(
    ("name", "refine", "eigenvalue", "tolerance"),
    [("disk", 1, (2 * 2.404825557695773) ** 2, 1e-5), ("ball", 0, 4 * np.pi**2, 2e-3), ("l-shape", 2, 9.639724, 1e-3)],
)
def test_first_eigenvalue_of_the_packaged_meshes(name, refine, eigenvalue, tolerance):
    s = system(f"mesh = '{FOLDER / name}.msh'\nrefine = {refine}", LAPLACE)
    u = s.start(A)
    found = eigsh(-local_rows(s.jacobian(u, {"a": 0}).sparse), 1, local_rows(s.mass(u, A)), sigma=0)[0]
    assert found[0] == pytest.approx(eigenvalue, rel=tolerance)


@pytest.mark.parametrize(("name", "volume", "tolerance"), [("disk", np.pi / 4, 1e-5), ("ball", np.pi / 6, 3e-4)])
def test_curved_cells_keep_their_shape_under_refinement(name, volume, tolerance):
    systems = [system(f"mesh = '{FOLDER / name}.msh'\nrefine = {k}", LAPLACE) for k in (0, 1)]
    coarse, fine = (s.measures(s.start(A), A)["volume"] for s in systems)
    assert coarse == pytest.approx(volume, rel=tolerance)
    assert fine == pytest.approx(coarse, rel=1e-12)


@pytest.mark.parametrize(("dimension", "multiplicity"), [(2, 2), (3, 3)])
def test_a_box_keeps_its_multiple_eigenvalues(dimension, multiplicity):
    s = system(f"box = {[[0, 1]] * dimension}\ncells = 3\ndegree = 2", LAPLACE)
    matrix, mass = (local_rows(m).toarray() for m in (s.jacobian(s.start(A), A).sparse, s.mass(s.start(A), A)))
    values = np.sort(np.linalg.eigvals(np.linalg.solve(mass, -matrix)).real)
    assert np.ptp(values[1 : 1 + multiplicity]) < 1e-9
