"""Locally refined meshes are checked by saving them and reading them again, which refuses hanging nodes."""

import numpy as np
import pytest

from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.adapt.refine import split_marked
from ahtbd_hpc.discretization.fem.adapt.round_parts import find_round_parts
from ahtbd_hpc.discretization.fem.adapt.subdivision import into_simplices, subdivided
from ahtbd_hpc.discretization.fem.formats.contents import ElementSet, MeshContents
from ahtbd_hpc.discretization.fem.formats.gmsh_writer import write_gmsh
from ahtbd_hpc.discretization.fem.meshing.meshfile import build_mesh, load_mesh
from ahtbd_hpc.discretization.fem.reference import PRISM, TRIANGLE
from ahtbd_hpc.examples import FOLDER
from tests.discretization.fem.problems import arched, cube_file, periodic_file, sizes


def randomly_refined(mesh, seed, steps):
    mesh, random = subdivided(mesh, into_simplices(mesh))[0], np.random.default_rng(seed)
    for _ in range(steps):
        mesh = subdivided(mesh, split_marked(mesh, np.unique(random.integers(mesh.cell_count, size=3))))[0]
    return mesh


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", ["line", "mixed", "hybrid", "surface", "torus", "disk"])
def test_a_refined_mesh_has_the_same_shape_groups_and_seams(tmp_path, kind, seed):
    files = {
        "surface": lambda: cube_file(tmp_path, "triangle", 3, bend=arched),
        "torus": lambda: periodic_file(tmp_path, "mixed", 3, [0, 1]),
        "disk": lambda: FOLDER / "disk.msh",
        "hybrid": lambda: cube_file(tmp_path, kind, 2, bend=lambda points: np.rint(2 * points)),
    }
    coarse = load_mesh(files[kind]() if kind in files else cube_file(tmp_path, kind, 3))
    write_gmsh(tmp_path / "fine.msh", randomly_refined(coarse, seed, 3))
    fine = load_mesh(tmp_path / "fine.msh")
    assert fine.cell_count >= coarse.cell_count + 6 and fine.notes == ()
    assert sizes(fine) == pytest.approx(sizes(coarse), rel=1e-8)


@pytest.mark.parametrize(("name", "volume"), [("disk", np.pi / 4), ("ball", np.pi / 6)])
def test_new_nodes_go_onto_a_round_boundary(name, volume):
    mesh, round_parts = find_round_parts(load_mesh(FOLDER / f"{name}.msh"))
    assert round_parts.shapes == pytest.approx(np.array([[0] * mesh.axes + [0.5] + [1] * mesh.axes]), abs=1e-9)
    finer = round_parts.rounded(mesh.refined(MPI.COMM_SELF), MPI.COMM_SELF)
    assert abs(sizes(finer)["cells"] - volume) < abs(sizes(mesh)["cells"] - volume) / 10


def test_a_cylinder_of_curved_prisms():
    """Its sides are one layer of quadrilaterals, whose nodes lie on spheres too."""
    (disk,) = load_mesh(FOLDER / "disk.msh").blocks
    base = disk.geometry[:, TRIANGLE.node_at(PRISM.nodes(2)[:, :2], 2)]
    nodes = np.dstack([base, np.tile(PRISM.nodes(2)[:, 2], (len(base), 1))]).reshape(-1, 3)
    _, first, cells = np.unique(nodes.round(9) + 0.0, True, True, axis=0)
    mesh, parts = find_round_parts(
        build_mesh(MeshContents(nodes[first], [ElementSet("wedge18", cells.reshape(-1, 18))]))
    )
    finer = parts.rounded(mesh.refined(MPI.COMM_SELF), MPI.COMM_SELF)
    assert abs(sizes(finer)["cells"] - np.pi / 4) < abs(sizes(mesh)["cells"] - np.pi / 4) / 10


def test_a_parabola_is_not_taken_for_circles():
    mesh = load_mesh(FOLDER / "disk.msh")
    mesh.blocks[0].geometry[..., 1] += mesh.blocks[0].geometry[..., 0] ** 2 / 3
    assert not len(find_round_parts(mesh)[1].shapes)
