import shutil
import tracemalloc

import numpy as np
import pytest

import ahtbd_hpc as ahtbd
from ahtbd_hpc.cli import export
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.spaces import PlainSpace
from ahtbd_hpc.results.fields import blocks
from tests.results.fakes import FakeSystem, command, grid, hostile, with_orbits, write
from tests.results.meshes import MIXED, VTK_CELLS, any_space, box_mesh, moved, nodes, ramp, result_of, vtk_cell

xdmf = pytest.importorskip("vtkmodules.vtkIOXdmf2")


@pytest.fixture(params=["whole", "in blocks"])
def either_way(request, monkeypatch):
    if request.param == "in blocks":
        monkeypatch.setattr(blocks, "BLOCK", 11)


def read_step(path, step):
    reader = xdmf.vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.UpdateTimeStep(step)
    return reader.GetOutputDataObject(0)


def array(data, name):
    values = data.GetPointData().GetArray(name) or data.GetFieldData().GetArray(name)
    return np.array([values.GetTuple1(i) for i in range(values.GetNumberOfTuples())])


def places(data):
    return np.array([data.GetPoint(i) for i in range(data.GetNumberOfPoints())])


def exported(folder, spaces, function=ramp):
    """The fold's step, where a field is `function` + 1 and its mode is `function` - 1/4."""
    parts = [np.zeros(s.size) if isinstance(s, PlainSpace) else function(nodes(s)) for s in spaces.values()]
    path = write(folder / "r.h5", FakeSystem(spaces=spaces, profile=np.concatenate(parts)))
    assert command(export, path) == 0
    return read_step(folder / "r.xdmf", 4)


@pytest.mark.parametrize("cell_type", VTK_CELLS)
def test_every_cell_type_with_mixed_degrees(tmp_path, cell_type):
    mesh = box_mesh(cell_type)
    data = exported(tmp_path, {"p": box_mesh(cell_type.rstrip("0123456789")), "u": mesh, "c": PlainSpace()})
    assert (data.GetNumberOfCells(), data.GetCellType(0)) == (mesh.cells.total, vtk_type(cell_type))
    last = data.GetCell(mesh.cells.total - 1)
    assert [last.GetPointId(i) for i in range(last.GetNumberOfPoints())] == mesh.cells.values[-1].tolist()
    for name, shift in (("u", 1), ("p", 1), ("u_mode1", -0.25), ("p_mode1", -0.25)):
        np.testing.assert_allclose(array(data, name), ramp(places(data)) + shift)
    assert [array(data, name)[0] for name in ("lam", "c", "c_mode1", "branch", "modes")] == [1, 1, -0.25, 1, 1]


def vtk_type(cell_type):
    return 4 if cell_type == "line" else vtk_cell(cell_type).GetCellType()  # XDMF has only poly-lines


@pytest.mark.parametrize("shape", [(3,), (3, 4), (3, 4, 2)])
def test_grids_with_mixed_degrees(tmp_path, shape, either_way):
    data = exported(tmp_path, {"p": grid(*shape), "u": grid(*(2 * count - 1 for count in shape))})
    assert data.GetBounds()[1::2] == (1, 2, 3)[: len(shape)] + (0,) * (3 - len(shape))
    for name in "up":
        np.testing.assert_allclose(array(data, name), ramp(places(data)) + 1)
    ordinary = read_step(tmp_path / "r.xdmf", 8)
    np.testing.assert_allclose(array(ordinary, "u"), ramp(places(data)) + 2)
    assert not array(ordinary, "u_mode1").any() and array(ordinary, "modes") == [0]


def test_a_periodic_grid_is_closed(tmp_path, either_way):
    def wave(points):
        return np.cos(2 * np.pi * points[:, 0] + 1) * np.sin(np.pi * points[:, 1] + 2)

    data = exported(tmp_path, {"u": grid(5, 4, periodic=True)}, wave)
    assert data.GetBounds()[:4] == pytest.approx((0, 1, 0, 2))
    np.testing.assert_allclose(array(data, "u"), wave(places(data)) + 1)


def test_plain_vectors_and_unrelated_spaces(tmp_path):
    assert array(exported(tmp_path, {"x": PlainSpace()}), "x") == [1]
    (tmp_path / "r.h5").unlink()
    parts = exported(tmp_path, {"u": grid(4, 3), "v": PlainSpace(5)})
    assert (len(array(parts.GetBlock(0), "u")), len(array(parts.GetBlock(1), "v"))) == (12, 5)


def test_names_stay_text_and_the_files_can_move(tmp_path, capsys):
    text, name = '"/><x a="&b;<!--λ', " a: b & <λ>.xdmf"
    (tmp_path / "first").mkdir()
    command(export, hostile(tmp_path / "r.h5", text), "-o", tmp_path / "first" / name, "--points", "1:-1")
    assert "is step 0" in capsys.readouterr().out
    shutil.move(tmp_path / "first", tmp_path / "second place")
    assert len(array(read_step(tmp_path / "second place" / name, 0), text + "_mode1")) == 20


def test_refusals_leave_no_files(tmp_path):
    path = write(tmp_path / "r.xdmf.h5", store="special")
    for words, cause in (
        (["-o", tmp_path / "r.xdmf"], "would overwrite this result"),
        (["-o", tmp_path / "r.vtk"], "must end in .xdmf"),
        (["-o", tmp_path / "nowhere" / "r.xdmf"], "does not exist"),
        (["--points", "LP1", "1:0"], "no stored solution at point 0"),
        (["--points", "LP2"], "no special point 'LP2'; it has LP1"),
    ):
        with pytest.raises(InputError, match=cause):
            command(export, path, *words)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("kinds", MIXED)
def test_mixed_cells_fill_the_domain(tmp_path, kinds, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 40)
    corners = "+".join(kind.rstrip("0123456789") for kind in kinds.split("+"))
    data = exported(tmp_path, {"p": any_space(corners), "u": any_space(kinds)})
    assert {data.GetCellType(i) for i in range(data.GetNumberOfCells())} == set(map(vtk_type, kinds.split("+")))
    for name in "up":
        np.testing.assert_allclose(array(data, name), ramp(places(data)) + 1)
    sizes = pytest.importorskip("vtkmodules.vtkFiltersVerdict").vtkCellSizeFilter()
    sizes.SetInputData(data)
    sizes.ComputeSumOn()
    sizes.Update()
    name, size = ("Volume", 6) if "wedge" in kinds else ("Area", 2)
    assert array(sizes.GetOutput(), name) == pytest.approx([size])


@pytest.mark.parametrize("kind", ["surface", (4, 3)])
def test_vectors_and_surfaces(tmp_path, kind, either_way):
    space = moved(box_mesh("quad9"), lambda p: np.c_[p, p[:, 0] ** 2]) if kind == "surface" else grid(*kind)
    fields = {"u": lambda points: points[:, 1], "v": lambda points: -points[:, 0]}
    result = result_of(tmp_path, {"u": space, "v": space}, fields, vectors={"flow": ("u", "v")})
    assert ahtbd.export(result, tmp_path / "r.xdmf", points="LP1") == ["LP1"]
    data = read_step(tmp_path / "r.xdmf", 0)
    x, y, z = places(data).T
    flow = [data.GetPointData().GetArray("flow").GetTuple3(i) for i in range(len(x))]
    np.testing.assert_allclose(flow, np.c_[y, -x, 0 * x], atol=1e-12)
    np.testing.assert_allclose(z, x**2 * (kind == "surface"))


def test_an_orbit_is_a_series_at_its_true_times(tmp_path):
    system = FakeSystem()
    command(export, write(tmp_path / "r.h5", system, with_orbits(system)), "--orbit", "PD1")
    for k in (0, 3):
        data = read_step(tmp_path / "r-orbit.xdmf", 8 * (k / 5) ** 2)
        assert array(data, "c") == system.stored(20 + k, 0)[-1] and array(data, "lam") == 0.2


def test_an_export_holds_a_small_part_of_a_solution(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 1 << 13)
    space = grid(256, 32, 32)
    result = result_of(tmp_path, {"u": space}, {"u": ramp})
    tracemalloc.start()
    ahtbd.export(result, tmp_path / "r.xdmf", points="LP1")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * space.size / 3
