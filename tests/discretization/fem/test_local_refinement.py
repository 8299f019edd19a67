"""Locally refined meshes are checked by saving them and reading them again, which refuses hanging nodes."""

import numpy as np
import pytest

from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.adapt.refine import split_marked
from ahtbd_hpc.discretization.fem.adapt.spheres import find_spheres
from ahtbd_hpc.discretization.fem.adapt.subdivision import into_simplices, subdivided
from ahtbd_hpc.discretization.fem.formats.gmsh_writer import write_gmsh
from ahtbd_hpc.discretization.fem.meshing.meshfile import load_mesh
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
    mesh, spheres = find_spheres(load_mesh(FOLDER / f"{name}.msh"))
    assert spheres.shapes == pytest.approx(np.array([[0] * mesh.axes + [0.5]]), abs=1e-9)
    finer = spheres.rounded(mesh.refined(MPI.COMM_SELF), MPI.COMM_SELF)
    assert abs(sizes(finer)["cells"] - volume) < abs(sizes(mesh)["cells"] - volume) / 10


def test_a_parabola_is_not_taken_for_circles(tmp_path):
    mesh = load_mesh(FOLDER / "disk.msh")
    mesh.blocks[0].geometry[..., 1] += mesh.blocks[0].geometry[..., 0] ** 2 / 3
    assert not len(find_spheres(mesh)[1].shapes)
