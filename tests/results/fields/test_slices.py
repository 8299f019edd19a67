import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results import Mesh
from ahtbd_hpc.results.fields.cells import CELL_TYPES, simplices
from ahtbd_hpc.results.fields.slices import Profile, colour_scale, view
from tests.results.fakes import grid
from tests.results.meshes import VTK_CELLS, box_mesh, nodes, ramp


def stored(space):
    return Mesh(space.cell_type, space.points.values, space.cells.values)


@pytest.mark.parametrize("cell_type", VTK_CELLS)
def test_the_pieces_of_a_cell_fill_it(cell_type):
    mesh, kind = stored(box_mesh(cell_type)), CELL_TYPES[cell_type]
    corners = mesh.points[simplices(kind, mesh.cells)]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    assert volumes.min() > 0 and volumes.sum() == pytest.approx([1, 4, 36][kind.dimension - 1])


@pytest.mark.parametrize("plane", [("z", None), ("x", 0.3), ("y", 2.0)])
@pytest.mark.parametrize("kind", [*VTK_CELLS, (5,), (5, 4), (5, 4, 3)])
def test_a_linear_field_is_drawn_exactly(kind, plane):
    space = box_mesh(kind) if kind in VTK_CELLS else grid(*kind)
    shown = view(stored(space) if kind in VTK_CELLS else space, 24, plane)
    values = shown.sample(ramp(nodes(space)))
    if isinstance(shown, Profile):
        np.testing.assert_allclose(values, np.linspace(0, 1, space.size))
        return
    left, right, bottom, top = shown.extent
    up, across = (np.indices(values.shape) + 0.5) / np.reshape(values.shape, (2, 1, 1))
    places = dict(zip(shown.labels, (left + across * (right - left), bottom + up * (top - bottom))))
    if nodes(space).shape[1] == 3:
        places[plane[0]] = np.full(values.shape, plane[1] or 1.5)
    np.testing.assert_allclose(values, ramp(np.stack([places[name] for name in sorted(places)], axis=-1)))


def test_a_hole_stays_empty_and_a_slice_must_hit():
    mesh = stored(box_mesh("quad", 3))
    holed = Mesh("quad", mesh.points, np.delete(mesh.cells, 4, axis=0))
    assert np.isnan(view(holed, 60).sample(ramp(mesh.points))).mean() == pytest.approx(1 / 9)
    with pytest.raises(InputError, match="misses the domain, where x is 0 to 1"):
        view(grid(3, 3, 3), 10, ("x", 1.5))


def test_colours():
    assert colour_scale(np.array([-1.0, 2.0])) == ("RdBu_r", -2, 2)
    assert colour_scale(np.array([-1e-12, 2.0, np.nan])) == ("viridis", -1e-12, 2)
    assert colour_scale(np.array([1.0, 1 + 1e-14]))[1:] == pytest.approx((0.9, 1.1))
    assert colour_scale(np.zeros(3)) == ("RdBu_r", -1, 1)
