"""One mesh in each format: two unit squares side by side, a quadrilateral on the left and two triangles."""

import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file

import ahtbd_hpc as ahtbd
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.discretization.fem.meshing import capacity
from ahtbd_hpc.discretization.fem.meshing.meshfile import load_mesh
from tests.discretization.fem.problems import cube_file, sizes, write_mesh

POINTS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0, 0), (2, 1, 0)], float)
CELLS = [("line", [[3, 0], [0, 1]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 5], [1, 5, 2]])]
TAGS = [[3, 3], [1], [2, 1]]
WHOLE = {"boundary": 6, "seams": 0, "cells": 2}


def loaded(path, text=None):
    if text is not None:
        path.write_text(text)
    return load_mesh(path)


@pytest.mark.parametrize(
    ("suffix", "array"), [("vtu", "CellEntityIds"), ("vtk", "part"), ("xdmf", "gmsh:physical"), ("mesh", "medit:ref")]
)
def test_whole_numbers_on_elements_are_groups(tmp_path, suffix, array):
    meshio.write(tmp_path / f"m.{suffix}", meshio.Mesh(POINTS, CELLS, cell_data={array: TAGS}))
    mesh = loaded(tmp_path / f"m.{suffix}")
    assert sizes(mesh) == pytest.approx(WHOLE | {"3": 2, "in 1": 1.5, "in 2": 0.5}) and not mesh.notes


def test_unused_arrays_are_named(tmp_path):
    data = {"cell_data": {"a": TAGS, "b": TAGS}, "point_data": {"speed": POINTS[:, 0]}}
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(POINTS, CELLS, **data))
    assert loaded(tmp_path / "m.vtu").notes == ("mesh m.vtu: these arrays are not used: a, b, speed.",)


def test_med_families(tmp_path):
    nodes = {"point_tags": 1 * (POINTS[:, 0] == 2)}
    mesh = meshio.Mesh(POINTS, CELLS, nodes, {"cell_tags": [-np.array(tags) for tags in TAGS]})
    mesh.cell_tags, mesh.point_tags = {-1: ["steel", "plate"], -2: ["plate"], -3: ["inlet"]}, {1: ["outlet"]}
    meshio.write(tmp_path / "m.med", mesh)
    expected = WHOLE | {"inlet": 2, "outlet": 1, "in steel": 1.5, "in plate": 2}
    assert sizes(loaded(tmp_path / "m.med")) == pytest.approx(expected)


def test_exodus_blocks_side_sets_and_node_sets(tmp_path):
    def names(*words):
        return np.array([list(word.ljust(8, "\0")) for word in words], "S1")

    arrays = {
        "coord": POINTS.T[:2],
        "eb_names": names("steel", ""),
        "ss_names": names("inlet"),
        "ns_names": names("out"),
    }
    whole = {"connect1": [[1, 2, 3, 4]], "connect2": [[2, 5, 6], [2, 6, 3]], "eb_prop1": [10, 20], "ss_prop1": [1]}
    whole |= {"elem_ss1": [1, 3], "side_ss1": [4, 2], "ns_prop1": [1], "node_ns1": [5, 6]}
    with netcdf_file(tmp_path / "m.exo", "w") as file:
        for name, values in (arrays | {name: np.int32(values) for name, values in whole.items()}).items():
            for axis, size in enumerate(values.shape):
                file.createDimension(f"{name}{axis}", size)
            file.createVariable(name, values.dtype, [f"{name}{axis}" for axis in range(values.ndim)])[:] = values
        file.variables["connect1"].elem_type, file.variables["connect2"].elem_type = "QUAD4", "tri3"
    expected = WHOLE | {"inlet": 2, "1": 2, "out": 1, "in steel": 1, "in 10": 1, "in 20": 1}
    assert sizes(loaded(tmp_path / "m.exo")) == pytest.approx(expected)


ABAQUS = """*Heading
** a comment
*Part, name=P
*Node
10, 0., 0.
20, 1., 0.
30, 1., 1.
40, 0., 1.
*Node, nset=outlet
50, 2., 0.
60, 2., 1.
*Element, type=CPE4R, elset=Steel
7, 10, 20,
30, 40
*ELEMENT, TYPE=DC2D3
8, 20, 50, 60
9, 20, 60, 30
*Elset, elset=plate, generate
7, 9, 1
*End Part
*Instance, name=P-1, part=P
*End Instance
*Surface, type=ELEMENT, name=inlet
P-1.STEEL, S4
9, S2
*Material, name=steel
"""


def test_abaqus_sets_and_surfaces(tmp_path):
    mesh = loaded(tmp_path / "m.inp", ABAQUS)
    assert sizes(mesh) == pytest.approx(WHOLE | {"inlet": 2, "outlet": 1, "in Steel": 1, "in plate": 2})
    assert mesh.notes == ("mesh m.inp: these keywords are not used: *MATERIAL.",)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("*Heading", "*Include, input=other.inp", "INCLUDE is not supported"),
        ("*End Instance", "1., 0., 0.\n*End Instance", "moved or turned"),
        ("*End Part", "*Part, name=Q", "several parts"),
        ("DC2D3", "SPRINGA", "SPRINGA elements are not supported"),
        ("9, S2", "9, SPOS", "surface inlet is not supported"),
        ("60, 2., 1.", "10, 2., 1.", "node 10 is defined twice"),
    ],
)
def test_abaqus_refusals(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path / "m.inp", ABAQUS.replace(old, new))


FENICS = """<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh">
<Topology TopologyType="Triangle"><DataItem Dimensions="2 3" NumberType="Int">0 1 2 0 2 3</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 1 0 1 0.1 0 0.1</DataItem></Geometry>
</Grid>
<Grid Name="facet_tags"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="PolyLine"><DataItem Dimensions="2 2" NumberType="Int">0 1 1 2</DataItem></Topology>
<Attribute Name="facet_tags" Center="Cell"><DataItem Dimensions="2 1">4 5</DataItem></Attribute>
</Grid></Domain></Xdmf>"""


def test_xdmf_with_tags_in_a_second_grid(tmp_path):
    expected = {"boundary": 2.2, "seams": 0, "cells": 0.1, "4": 1, "5": 0.1}
    assert sizes(loaded(tmp_path / "m.xdmf", FENICS)) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(InputError, match="put that file beside it"):
        loaded(tmp_path / "m.xdmf", FENICS.replace('"4 2">0 0 1 0 1 0.1 0 0.1', '"4 2" Format="HDF">../m.h5:/points'))


def test_a_result_keeps_the_numbers_of_an_xdmf_mesh(tmp_path):
    meshio.write(tmp_path / "m.xdmf", meshio.Mesh(POINTS, CELLS[1:]))
    text = (
        "[domain]\nmesh = 'm.xdmf'\n[parameters]\na = 0\n[equations]\nu = 'lap(u) + a*u - u^3'\n[boundary.all]\nu = 0"
    )
    (tmp_path / "p.toml").write_text(text + "\n[continuation]\nparameter = 'a'\nrange = [0, 16]\ndepth = 0\nstep = 8")
    result = ahtbd.run(ahtbd.load_problem(tmp_path / "p.toml"), quiet=True)
    (tmp_path / "m.h5").unlink()
    (point,) = ahtbd.refine(result, quiet=True).special
    assert abs(point.parameter - 1.25 * np.pi**2) < point.error < 0.2


def test_repeated_gmsh_sections_are_all_read(tmp_path):
    head = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    first = "$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 1 1 0\n$EndNodes\n$Elements\n1\n1 2 2 1 1 1 2 3\n$EndElements\n"
    second = "$Nodes\n1\n9000000000 0 1 0\n$EndNodes\n$Elements\n1\n2 2 2 2 1 1 3 9000000000\n$EndElements\n"
    mesh = loaded(tmp_path / "m.msh", head + first + second + "$NodeData\n$EndNodeData\n")
    assert sizes(mesh) == pytest.approx({"boundary": 4, "seams": 0, "in 1": 0.5, "in 2": 0.5, "cells": 1})
    assert mesh.notes == ("mesh m.msh: these sections are not used: $NodeData.",)
    with pytest.raises(InputError, match="node 3 is defined twice"):
        loaded(tmp_path / "m.msh", head + first + second.replace("9000000000", "3"))


def test_what_is_likely_a_slip_is_noted(tmp_path):
    blocks = [("vertex", [[0]], 9), ("line", [[0, 5]], 0), ("triangle", [[0, 1, 3], [4, 5, 2]], 1)]
    notes = " ".join(loaded(write_mesh(tmp_path / "m.msh", POINTS, blocks)).notes)
    assert "2 disconnected parts" in notes and "not used: 9" in notes and "1 of its smaller elements" in notes
    shell = [("triangle", [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]], 1)]
    assert "closed surface" in loaded(write_mesh(tmp_path / "m.msh", [(0, 0, 0), *np.eye(3)], shell)).notes[0]


def test_a_file_too_large_for_the_first_rank_is_refused(tmp_path, monkeypatch):
    path = cube_file(tmp_path, "tetra", 2)
    for memory, job in [(1000, "reading"), (20_000, "checking and splitting")]:
        monkeypatch.setattr(capacity, "machine_memory", lambda memory=memory: memory)
        with pytest.raises(InputError, match=f"{job} .* on the first rank.* use refine"):
            load_mesh(path)
    with pytest.raises(InputError, match="at most 536,870,911"):
        capacity.check_cell_count(2**29, 2**31, 3)
