"""Expressions of fields, the arrangement of panels, vectors and deformed bodies."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ahtbd_hpc as ahtbd
from ahtbd_hpc.core.spaces import GridSpace
from ahtbd_hpc.results.fields.gradients import gradient
from ahtbd_hpc.results.fields.quantities import Quantities
from ahtbd_hpc.results.plots import solutions
from ahtbd_hpc.results.plots.panels import arrange
from tests.results.fakes import grid
from tests.results.meshes import MIXED, VTK_CELLS, any_space, box_mesh, moved, nodes, ramp, result_of, stored

FLOW = '[vectors]\nflow = ["u", "v"]\n[definitions]\nenergy = "a*dot(flow, flow)/2"\n'
SWIRL = {"u": lambda p: 1 - p[:, 1], "v": lambda p: p[:, 0] - 0.5, "p": ramp}  # turns about (0.5, 1)


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(solutions, "PIXELS", 60)


@pytest.fixture(scope="module")
def swirl(tmp_path_factory):
    fine = box_mesh("triangle6")
    spaces = {"u": fine, "v": fine, "p": box_mesh("triangle")}
    return result_of(tmp_path_factory.mktemp("swirl"), spaces, SWIRL, problem_text=FLOW, vectors={"flow": ("u", "v")})


@pytest.mark.parametrize("kind", [*VTK_CELLS, *MIXED, (5,), (4, 3, 5)])
def test_gradients_are_exact_for_the_cells_own_polynomials(kind):
    space = any_space(kind)
    points = nodes(space)
    power = 2 if not isinstance(kind, str) or kind[-1].isdigit() else 1
    expected = power * ramp(points)[:, None] ** (power - 1) * [1, 10, 100][: points.shape[1]]
    np.testing.assert_allclose(gradient(stored(space), ramp(points) ** power), expected, atol=1e-7)


def test_gradients_on_a_periodic_grid_and_on_a_sphere():
    ring = grid(200, periodic=True)
    angle = 2 * np.pi * ring.axes[0]
    np.testing.assert_allclose(gradient(ring, np.sin(angle))[:, 0], 2 * np.pi * np.cos(angle), atol=2e-3)
    patch = moved(box_mesh("quad9", 12), lambda p: np.c_[p, 1 + 0 * p[:, 0]] / np.sqrt(1 + (p**2).sum(1))[:, None])
    normal = nodes(patch)
    np.testing.assert_allclose(gradient(stored(patch), normal[:, 2]), [0, 0, 1] - normal[:, 2:] * normal, atol=0.01)


@pytest.mark.parametrize(
    "text, expected",
    {
        "vorticity": lambda x, y: 2,
        "w = dx(v) - lam*dy(u)": lambda x, y: 2,
        "flow": lambda x, y: np.hypot(x - 0.5, y - 1),
        "energy + p": lambda x, y: (x - 0.5) ** 2 + (y - 1) ** 2 + x + 10 * y,
        "lap(u^2)*exp(x)": lambda x, y: 2 * np.exp(x),
        "1/(x > 0.6)": lambda x, y: np.where(x > 0.6, 1, np.nan),
        "where(x > 0.6, p/max(p), 0)": lambda x, y: (x > 0.6) * (x + 10 * y) / 21,
    }.items(),
)
def test_expressions_speak_the_problems_language(swirl, text, expected):
    [quantity] = Quantities(swirl).scalars([text])
    values = quantity.values(swirl.point("LP1").solution(), {"lam": 1.0, "a": 2.0})
    np.testing.assert_allclose(values, expected(*quantity.space.points.T), atol=1e-10)


def test_streamlines_and_arrows_follow_the_flow(swirl):
    figure = ahtbd.plot_solutions(swirl, fields="w=curl(flow)", streamlines=True, arrows=("u", "v"), size=(2.5, 3))
    [axes] = figure.axes
    lines, arrows = axes.collections
    assert axes.get_title().startswith("w, LP1") and len(lines.get_segments()) > 50
    radii = [np.hypot(*(segment - [0.5, 1]).T) for segment in lines.get_segments()]
    assert max(map(np.ptp, radii)) < 0.01
    np.testing.assert_allclose([arrows.U, arrows.V], [1 - arrows.Y, arrows.X - 0.5], atol=1e-10)


def test_zooming_rescales_the_colours(swirl):
    [axes] = ahtbd.plot_solutions(swirl, fields="p", xlim=(0, 0.5), ylim=(1.5, 9)).axes
    assert axes.axis() == (0, 0.5, 1.5, 2) and axes.images[0].get_clim() == pytest.approx((15, 20.5), abs=0.1)


@pytest.mark.parametrize("kind", ["quad9", (3, 4)])
def test_a_body_is_drawn_where_it_has_moved(tmp_path, kind):
    space = any_space(kind)
    result = result_of(tmp_path, {"u": space, "v": space}, {"u": lambda p: p[:, 1] / 4, "v": lambda p: 0 * p[:, 0]})
    [axes] = ahtbd.plot_solutions(result, fields="y", deform=("u", "v"), magnify=2).axes
    seen = axes.images[0].get_array()
    assert list(axes.images[0].get_extent()) == pytest.approx([0, 2, 0, 2]) and "×2" in axes.get_title()
    assert seen.mask.mean() == pytest.approx(0.5, abs=0.03) and seen.mask[0, -1] and not seen.mask[-1, -2]
    assert np.nanmax(axes.lines[0].get_xydata(), axis=0).tolist() == [1, 2]


def test_a_long_channel_is_stacked_and_a_tall_one_stands_in_a_row(tmp_path):
    channel = GridSpace((np.linspace(0, 40, 5), np.linspace(0, 3, 3)), (False, False))
    figure = ahtbd.plot_solutions(result_of(tmp_path, dict.fromkeys("uvp", channel), SWIRL))
    figure.draw_without_rendering()
    for axes in figure.axes:
        assert axes.bbox.width > 0.75 * figure.bbox.width and axes.bbox.height / axes.bbox.width == pytest.approx(
            3 / 40
        )
    assert arrange(1, 3, 10).columns == arrange(1, 3, 1).columns == 3 and arrange(4, 1, 1).columns == 2


@settings(derandomize=True, max_examples=40)
@given(st.integers(1, 12), st.integers(1, 4), st.floats(1 / 16, 16))
def test_panels_keep_their_shape_and_a_solution_keeps_to_one_row_or_column(groups, each, aspect):
    layout = arrange(groups, each, aspect)
    assert layout.panel[1] / layout.panel[0] == pytest.approx(aspect) and max(layout.size) < 50
    assert groups == 1 or layout.columns == 1 or layout.columns % each == 0


def test_a_box_whose_length_varies_is_drawn_at_its_length(tmp_path):
    text = """
domain = { box = [[0, "1 + 2*lam"]], cells = 4 }
parameters = { lam = 0, a = 2 }
equations = { u = "lap(u) - a*u" }
continuation = { parameter = "lam", range = [0, 1] }
"""
    result = result_of(tmp_path, {"u": grid(5)}, {"u": ramp}, problem_text=text)
    [line] = ahtbd.plot_solutions(result, fields="dx(u)").axes[0].lines
    np.testing.assert_allclose(line.get_xydata(), np.c_[np.linspace(0, 3, 5), np.full(5, 1 / 3)])


def test_derivatives_on_a_surface_stay_in_the_surface(tmp_path):
    tilted = moved(box_mesh("triangle6"), lambda points: points @ [[1, 0, 0], [0, 0.6, 0.8]])
    result = result_of(tmp_path, {"u": tilted}, {"u": lambda points: 1 + 0 * points[:, 0]})
    slope = Quantities(result).vector("grad(u*z)").values(result.point("LP1").solution(), result.parameters)
    np.testing.assert_allclose(slope - [0, 0.48, 0.64], 0, atol=1e-12)
