from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.discretization.fem.meshing.meshfile import load_mesh
from ahtbd_hpc.discretization.fem.reference import HEXAHEDRON, QUADRILATERAL
from tests.discretization.fem.problems import A, cube_file, system, unit_cube, write_mesh

MESHES = Path(__file__).parent / "meshes"
FORMATS = ["41-text", "41-binary", "22-text", "22-binary"]
HEAT = "[equations]\nu = 'lap(u) + a*u'\n[measures]\nvolume = 'integral(1)'\n"
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def volume(path):
    s = system(f"mesh = '{path}'\nrefine = 1", HEAT)
    return s.measures(s.start(A), A)["volume"]


@pytest.mark.parametrize("version", FORMATS)
def test_groups_by_name_and_number(version):
    path = MESHES / f"groups-{version}.msh"
    for name, length in {"all": 6, "left": 1, "1": 1, "2": 2}.items():
        s = system(f"mesh = '{path}'\nrefine = 1", HEAT + f"[boundary.{name}]\nu = {{ flux = 1 }}")
        assert s.residual(s.start(A), A).sum() == pytest.approx(length)
    assert volume(path) == pytest.approx(2)


def test_a_value_but_no_flux_is_fixed_inside():
    domain = f"mesh = '{MESHES / 'groups-41-text.msh'}'"
    s = system(domain, HEAT + "[boundary.'middle wall']\nu = 0")
    fixed = np.setdiff1d(np.arange(s.spaces["u"].size), s.layout.natural)
    points = s.spaces["u"].points
    assert sorted(fixed) == sorted(points.index[np.isclose(points.values[:, 0], 1)])
    with pytest.raises(InputError, match="runs through the inside"):
        system(domain, HEAT + "[boundary.3]\nu = { flux = 1 }")


@pytest.mark.parallel(1, 2)
def test_refusals_reach_every_rank(comm):
    with pytest.raises(InputError, match="no boundary 'inlet'.*all, left, 1, 2, middle wall, 3"):
        system(f"mesh = '{MESHES / 'groups-22-text.msh'}'", HEAT + "[boundary.inlet]\nu = 0", comm)
    with pytest.raises(InputError, match="absent.msh: cannot read"):
        system("mesh = 'absent.msh'", HEAT, comm)
    with pytest.raises(InputError, match="refine.*GB of memory"):
        system(f"mesh = '{MESHES / 'groups-22-text.msh'}'\nrefine = 20", HEAT, comm)
    with pytest.raises(InputError, match="cells.*GB of memory"):
        system("box = [[0, 1], [0, 1]]\ncells = 9999999\ndegree = 1", HEAT, comm)
    with pytest.raises(InputError, match="every node of 'u'"):
        system("box = [[0, 1]]\ncells = 1\ndegree = 1", HEAT + "[boundary.all]\nu = 0", comm)


def test_a_slit_in_a_group_is_meant(tmp_path):
    blocks = [("line", [[0, 2], [4, 5]], 2), ("triangle", [[0, 1, 2], [4, 5, 3]], 1)]
    assert volume(write_mesh(tmp_path / "m.msh", [*SQUARE, (0, 0), (1, 1)], blocks)) == pytest.approx(1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_text_as_windows_saves_it(tmp_path, encoding):
    text = (MESHES / "groups-41-text.msh").read_text().replace("middle wall", "Trennfläche").replace("\n", "\r\n")
    (tmp_path / "a b.msh").write_bytes(text.encode(encoding))
    assert "Trennfläche" in load_mesh(tmp_path / "a b.msh").groups


def test_unused_nodes_are_no_unknowns(tmp_path):
    path = write_mesh(tmp_path / "m.msh", [(9, 9, 9), *np.pad(SQUARE, ((0, 0), (0, 1)))], [("quad", [[1, 2, 3, 4]], 1)])
    assert system(f"mesh = '{path}'\ndegree = 1", HEAT).layout.size == 4


@pytest.mark.parametrize(("name", "cell", "nodes"), [("quad8", QUADRILATERAL, 8), ("hexahedron20", HEXAHEDRON, 20)])
def test_cells_without_inner_nodes_are_curved(tmp_path, name, cell, nodes):
    points = cell.nodes(2)[:nodes].copy()
    points[:, 1] *= 1 + points[:, 0] ** 2
    assert volume(write_mesh(tmp_path / "m.msh", points, [(name, [range(nodes)], 1)])) == pytest.approx(4 / 3)


FAN = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
CORNER = [(0, 0), (1, 0), (0, 1)]


@pytest.mark.parametrize(
    ("points", "blocks", "cause"),
    [
        ([*SQUARE, (1.2, 0.5)], [("triangle", FAN, 1)], "overlaps its neighbour"),
        ([*SQUARE, (1, 0.5)], [("triangle", FAN, 1)], r"cell at \(1, 0.5\) is degenerate"),
        ([*SQUARE, (np.nan, 0.5)], [("triangle", FAN, 1)], "not finite"),
        (SQUARE, [("quad", [[0, 1, 2, 2]], 1)], "degenerate"),
        ([(0, 0), (1, 0), (0.2, 0.2), (0, 1)], [("quad", [[0, 1, 2, 3]], 1)], "inverted in part"),
        ([*CORNER, (0.5, 0.6), (0.5, 0.5), (0, 0.5)], [("triangle6", [range(6)], 1)], "inverted in part"),
        ([*SQUARE, (0, 0), (1, 1)], [("triangle", [[0, 1, 2], [4, 5, 3]], 1)], "doubled or hanging"),
        ([*SQUARE, (0.5, 0.5)], [("triangle", [[0, 1, 2], *FAN[2:]], 1)], "doubled or hanging"),
        (
            [*SQUARE, (0.4, 0.4), (0.6, 0.4), (0.6, 0.6), (0.4, 0.6)],
            [("line", [[4, 5], [5, 6], [6, 7], [7, 4]], 2), ("quad", [range(4), range(4, 8)], 1)],
            "overlaps another",
        ),
        ([*SQUARE, (2, 0)], [("triangle", [[0, 1, 2], [0, 2, 3], [0, 2, 4]], 1)], "two or more other cells"),
        (
            [*SQUARE, (2, 0), (1.5, 0), (1.5, 0.5), (1, 0.5)],
            [("quad", [range(4)], 1), ("triangle6", [[1, 4, 2, 5, 6, 7]], 1)],
            "mixed order",
        ),
        (SQUARE, [("quad", [range(4)], 1), ("line", [[0, 2]], 5)], "group 5 has elements that are no sides"),
        ([*np.eye(3), (0.5, 0.5, 0)], [("triangle", [[0, 1, 3], range(3)], 1)], "degenerate"),
        ([*np.eye(3), *np.eye(3)[:2], (0, 0, 0)], [("triangle", [range(3), range(3, 6)], 1)], "doubled or hanging"),
        ([*((*p, 0) for p in SQUARE), (0, 0, 1)], [("pyramid", [range(5)], 1)], "pyramid cells are not supported"),
        (SQUARE, [("vertex", [[0]], 1)], "no cells"),
    ],
)
def test_faulty_meshes_are_refused_by_name(tmp_path, points, blocks, cause):
    with pytest.raises(InputError, match=cause):
        load_mesh(write_mesh(tmp_path / "m.msh", points, blocks))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("m.cgns", b"", "CGNS format is not supported"),
        ("m.exo", b"CDF\x01", "Exodus file is damaged"),
        ("m.vtu", b"<VTKFile", "VTK file is damaged"),
        ("m.geo", b"Point(1) = {0, 0, 0};", "Gmsh script, which is never run"),
        ("m.msh", b"", "not a Gmsh file"),
        ("m.msh", b"$MeshFormat\n4 0 8\n$EndMeshFormat\n", "format 4 is not supported"),
        ("m.msh", (MESHES / "groups-41-text.msh").read_bytes()[:-40], r"no complete \$Elements"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load_mesh(tmp_path / name)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(FORMATS[::2]), st.integers(0, 10**6), st.sampled_from([b"", b"7", b" ", b"-", b"\n", b"\0", b"x"])
)
def test_a_damaged_file_loads_or_is_refused(tmp_path, version, place, replacement):
    content = (MESHES / f"groups-{version}.msh").read_bytes()
    place %= len(content)
    (tmp_path / "m.msh").write_bytes(content[:place] + replacement + content[place + 1 :])
    try:
        assert np.isfinite(load_mesh(tmp_path / "m.msh").blocks[0].geometry).all()
    except InputError as error:
        assert "m.msh: " in str(error)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(tmp_path, scale):
    points, cells = unit_cube("tetra", 2)
    path = write_mesh(tmp_path / "m.msh", (points + 100) * scale, [("tetra", cells, 1)])
    assert volume(path) == pytest.approx(scale**3, rel=1e-9, abs=0)


def test_refined_tetrahedra_stay_right_handed_and_keep_their_quality(tmp_path):
    mesh, worst = load_mesh(cube_file(tmp_path, "tetra", 1)), []
    for _ in range(4):
        mesh = mesh.refined(MPI.COMM_SELF)
        edges = mesh.blocks[0].geometry[:, :, None] - mesh.blocks[0].geometry[:, None]
        worst.append((np.linalg.det(edges[:, 1:, 0]) / np.linalg.norm(edges, axis=3).max(axis=(1, 2)) ** 3).min())
    assert worst[-1] == pytest.approx(worst[0]) and worst[0] > 0.1
