"""Periodic meshes, surfaces and materials, against the eigenvalues of their Laplacians."""

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.spatial.transform import Rotation

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.meshing.meshfile import load_mesh
from ahtbd_hpc.examples import FOLDER
from tests.discretization.fem.problems import A, cube_file, local_rows, periodic_file, stored, system, write_mesh

LAPLACE = "[equations]\nu = 'lap(u) + (a - 0.7)*u'\n"
WALLS = LAPLACE + "[boundary.all]\nu = 0\n"


def eigenvalues(domain, tables, count):
    s = system(domain, tables)
    stiffness, mass = (local_rows(m).toarray() for m in (s.jacobian(s.start(A), A).sparse, s.mass(s.start(A), A)))
    return eigh(-stiffness, mass, eigvals_only=True, subset_by_index=(0, count - 1))


@pytest.mark.parametrize(
    ("kind", "n", "axes", "refine", "tables", "exact"),
    [
        ("line", 1, [0], 4, LAPLACE, [0, 4, 4]),
        ("mixed", 2, [0], 2, WALLS, [1, 4, 5, 5]),
        ("triangle", 1, [0, 1], 3, LAPLACE, [0, 4, 4, 4, 4, 8]),
        ("wedge", 1, [0, 2], 2, WALLS, [1, 4, 5, 5, 5, 5]),
    ],
)
def test_periodic_meshes_even_one_cell_wide(tmp_path, kind, n, axes, refine, tables, exact):
    domain = f"mesh = '{periodic_file(tmp_path, kind, n, axes)}'\nrefine = {refine}\n"
    found = eigenvalues(domain, tables, len(exact))
    assert found / np.pi**2 == pytest.approx(exact, rel=2e-2, abs=1e-9)
    by_axes = eigenvalues(domain + f"periodic = {['xyz'[axis] for axis in axes]}", tables, len(exact))
    assert by_axes == pytest.approx(found, abs=1e-8)


def test_periodic_sides_can_be_untied_and_take_no_flux(tmp_path):
    domain = f"mesh = '{periodic_file(tmp_path, 'quad', 4, [0])}'\n"
    assert eigenvalues(domain + "periodic = []", WALLS, 1) == pytest.approx([2 * np.pi**2], rel=1e-3)
    with pytest.raises(InputError, match="'7' is periodic"):
        system(domain, WALLS + "[boundary.7]\nu = { flux = 1 }")
    with pytest.raises(InputError, match="has no boundary"):
        system(domain + "periodic = ['x', 'y']", WALLS)
    with pytest.raises(InputError, match="cannot be periodic in x: of its 3 sides"):
        load_mesh(cube_file(tmp_path, "quad", 3), [0])


def test_both_copies_of_a_tied_node_are_stored_and_a_strip_can_shift(tmp_path):
    s = system(f"mesh = '{periodic_file(tmp_path, 'mixed', 3, [0])}'", WALLS + "[start]\nu = 'cos(2*pi*x)*y*(1 - y)'")
    x, y = stored(MPI.COMM_SELF, s.spaces["u"].points).T
    assert (len(x), s.layout.size) == (7 * 7, 6 * 5)
    assert stored(MPI.COMM_SELF, s.expand(s.start(A), A)) == pytest.approx(np.cos(2 * np.pi * x) * y * (1 - y))
    assert len(s.hints.symmetries(s.start(A))) == 1


def test_a_quarter_tied_by_a_turn_has_the_squares_symmetric_modes(tmp_path):
    path = write_mesh(tmp_path / "m.msh", [(0, 0), (1, 0), (1, 1), (0, 1)], [("quad", [range(4)], 1)])
    text = path.read_text() + "$Periodic\n1\n1 2 1\n2\n1 1\n4 2\n$EndPeriodic\n"
    path.write_text(text)
    assert eigenvalues(f"mesh = '{path}'\nrefine = 3", WALLS, 2) == pytest.approx(
        np.pi**2 / 4 * np.array([2, 10]), 1e-3
    )
    with pytest.raises(InputError, match="wrong for a vector"):
        system(f"mesh = '{path}'", "[vectors]\nw = ['u', 'v']\n[equations]\nw = 'div(grad(w)) + a*w'")
    path.write_text(text.replace("2\n1 1\n4 2", "1\n3 1"))
    with pytest.raises(InputError, match="not as a corner of two matching sides"):
        load_mesh(path)


@pytest.mark.parametrize("turn", [(np.pi / 2, 0, 0), (0.3, 1, 2)])
def test_a_flat_mesh_in_any_plane(tmp_path, turn):
    tables = LAPLACE + "[boundary.all]\nu = 0\n[boundary.7]\nu = { flux = '-u' }"
    flat = eigenvalues(f"mesh = '{cube_file(tmp_path, 'mixed', 3)}'", tables, 4)
    turned = Rotation.from_rotvec(turn)
    path = cube_file(tmp_path, "mixed", 3, bend=lambda points: turned.apply(np.pad(points, ((0, 0), (0, 1)))) + 5)
    assert eigenvalues(f"mesh = '{path}'", tables, 4) == pytest.approx(flat, rel=1e-9)


def sphere_file(folder):
    """The boundary of the packaged ball, at radius 1."""
    ball = load_mesh(FOLDER / "ball.msh")
    (block,), faces = ball.blocks, [[0, 1, 2, 4, 5, 6], [0, 1, 3, 4, 8, 7], [0, 2, 3, 6, 9, 7], [1, 2, 3, 5, 9, 8]]
    nodes = block.geometry[:, faces][block.marks > 0].reshape(-1, 3)
    _, first, cells = np.unique(nodes.round(9) + 0.0, True, True, axis=0)
    return write_mesh(folder / "sphere.msh", 2 * nodes[first], [("triangle6", cells.reshape(-1, 6), 1)])


def test_the_spheres_harmonics_operators_and_turns(tmp_path):
    domain = f"mesh = '{sphere_file(tmp_path)}'"
    assert eigenvalues(domain, LAPLACE, 9) == pytest.approx([0, 2, 2, 2, 6, 6, 6, 6, 6], rel=2e-3, abs=1e-9)
    measures = {"of_field": "integral(dot(grad(u), grad(u)))", "of_z": "integral(dz(z))", "top": "3*pi*at(u, 0, 0, 1)"}
    tables = "[equations]\nu = 'lap(u) + a*u'\n[start]\nu = 'z'\n[measures]\n"
    s = system(domain, tables + "\n".join(f"{name} = '{value}'" for name, value in measures.items()))
    expected = {"of_field": 8 * np.pi / 3, "of_z": 8 * np.pi / 3, "top": 3 * np.pi}
    assert s.measures(s.start(A), A) == pytest.approx(expected, rel=1e-3)
    assert len(s.hints.symmetries(s.start(A))) == 3


def test_a_curve_in_space(tmp_path):
    path = cube_file(tmp_path, "line", 40, bend=lambda t: np.hstack([np.cos(t), np.sin(t), t]))
    assert eigenvalues(f"mesh = '{path}'", WALLS, 2) == pytest.approx(np.pi**2 / 2 * np.array([1, 4]), rel=1e-3)


@pytest.mark.parallel(1, 3)
def test_materials_in_a_flux_a_start_and_a_measure(comm, tmp_path):
    """With conductivities 1 and 4, this kinked line carries one flux, which elements represent exactly."""
    path = cube_file(tmp_path, "mixed", 2, comm, lambda points: np.rint(2 * points) / 2)
    tables = """
        [equations]
        u = "div(where(region(2), 4, 1)*grad(u)) + a - 0.7"
        [boundary.all]
        u = "min(4*x, 1.5 + x)"
        [start]
        u = "where(region(1), 4*x, 1.5 + x)"
        [measures]
        right = "integral(u, region(2))"
    """
    s = system(f"mesh = '{path}'\nrefine = 1", tables, comm)
    assert np.abs(s.residual(s.start(A), A)).max() < 1e-12
    assert s.measures(s.start(A), A)["right"] == pytest.approx(1.125)
