import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results import Mesh
from ahtbd_hpc.results.fields.cells import CELL_TYPES, simplices, skin
from ahtbd_hpc.results.fields.colours import colour_scale
from ahtbd_hpc.results.fields.slices import Profile, line_through, view
from tests.results.fakes import grid
from tests.results.meshes import MIXED, VTK_CELLS, any_space, box_mesh, moved, nodes, ramp, stored


@pytest.mark.parametrize("cell_type", VTK_CELLS)
def test_the_pieces_of_a_cell_fill_it(cell_type):
    mesh, kind = stored(box_mesh(cell_type)), CELL_TYPES[cell_type]
    corners = mesh.points[simplices(kind, mesh.cells)]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    assert volumes.min() > 0 and volumes.sum() == pytest.approx([1, 4, 36][kind.dimension - 1])


@pytest.mark.parametrize("plane", [("z", None), ("x", 0.3), ("y", 2.0)])
@pytest.mark.parametrize("kind", [*VTK_CELLS, *MIXED, (5,), (5, 4), (5, 4, 3)])
def test_a_linear_field_is_drawn_exactly(kind, plane):
    space = any_space(kind)
    shown = view(stored(space), 24, plane)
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
    peaked = np.r_[np.linspace(-1, 1, 999), 50]
    assert colour_scale(peaked).high == 50 and colour_scale(peaked, cut_peaks=True).high == pytest.approx(1, abs=0.02)
    assert colour_scale(peaked, limits=(-3, 3)) == ("RdBu_r", -3, 3)


@pytest.mark.parametrize("kind", ["triangle6", (5, 4)])
def test_zooming_spends_all_pixels_on_the_part_in_view(kind):
    space = any_space(kind)
    shown = view(stored(space), 20, window=((0.5, 7), (0.25, 0.75)))
    assert shown.extent == (0.5, 1, 0.25, 0.75)
    np.testing.assert_allclose(shown.sample(nodes(space)[:, 0]), [0.5 + (np.arange(20) + 0.5) / 40] * 20)
    with pytest.raises(InputError, match="misses the domain, which is 0 to 1"):
        view(stored(space), 20, window=((2, 3), None))


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron", "wedge", "wedge18+hexahedron27"])
def test_the_skin_of_a_box_has_its_area(kind):
    mesh = stored(any_space(kind))
    corners = mesh.points[skin(mesh)]
    sides = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert np.linalg.norm(sides, axis=1).sum() / 2 == pytest.approx(2 * (2 + 3 + 6))


@pytest.mark.parametrize("kind", ["tetra", (4, 5, 4)])
@pytest.mark.parametrize("angles, axis, nearest", [((0, 0), 0, 1), ((-90, 0), 1, 0), ((20, 90), 2, 3)])
def test_a_view_from_outside_shows_the_nearest_face(kind, angles, axis, nearest):
    space = any_space(kind)
    seen = view(stored(space), 20, angles=angles).sample(nodes(space)[:, axis])
    assert np.isfinite(seen).mean() > 0.5
    np.testing.assert_allclose(seen[np.isfinite(seen)], nearest, atol=1e-9)


def test_flat_meshes_in_other_planes():
    flat = box_mesh("triangle")
    upright = view(stored(moved(flat, lambda points: np.insert(points, 1, 7.0, axis=1))), 20)
    assert upright.labels == ("x", "z") and upright.extent == (0, 1, 0, 2)
    np.testing.assert_allclose(upright.sample(ramp(nodes(flat))), view(stored(flat), 20).sample(ramp(nodes(flat))))
    tilted = view(stored(moved(flat, lambda points: points @ [[1, 0, 0], [0, 0.6, 0.8]])), 20)
    assert tilted.aspect == pytest.approx(2) and np.isfinite(tilted.sample(ramp(nodes(flat)))).all()


def test_a_curve_is_drawn_against_its_length():
    line = box_mesh("line3", 20)
    arc = view(stored(moved(line, lambda t: np.hstack([np.cos(5 * t), np.sin(5 * t)]))), 20)
    np.testing.assert_allclose(arc.x, 5 * arc.sample(nodes(line)[:, 0]), atol=0.01)


@pytest.mark.parametrize("kind", ["wedge", (3, 3, 3)])
def test_a_line_runs_along_the_longest_free_side(kind):
    space = any_space(kind)
    line = line_through(stored(space), 10, [("z", 0.3)])
    assert (line.label, line.caption) == ("y", "x = 0.5, z = 0.3")
    np.testing.assert_allclose(line.sample(ramp(nodes(space))), 0.5 + 10 * line.x + 30)


def test_a_curve_that_forks_is_drawn_as_a_tree():
    points = np.array([[0, -1], [0, 0], [3, 4], [-2, 0], [-2, 1]], float)
    fork = Mesh("line", points, np.array([[0, 1], [1, 2], [3, 1], [3, 4]]))
    tree = view(fork, 20)
    visited = tree.sample(np.arange(5))
    assert tree.x.tolist() == np.array([0, 1, 6, 3, 4])[visited].tolist()
    assert set(map(frozenset, zip(visited, visited[1:]))) == set(map(frozenset, fork.cells))
    with pytest.raises(InputError, match="forks"):
        line_through(fork, 20)
