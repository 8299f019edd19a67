"""Vectors, normals, boundary integrals and streamline stabilisation on meshes."""

import numpy as np
import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.random import seeded_noise
from tests.discretization.fem.problems import A, apply, arched, cube_file, local_rows, system, write_mesh
from tests.support import ROOT

DISK = f"mesh = '{ROOT / 'meshes/disk.msh'}'"
FLOW = """
    [vectors]
    w = ["u", "v"]
    [equations]
    w = "div((1 + u^2)*sym(grad(w))/20 - p*I) - a*dot(w, grad(w)) - integral(u*dot(w, normal), all)*dx(w)"
    p = "div(w) - p + s"
    [scalars]
    s = "integral(dot(grad(w)*normal, w) + a*s, boundary(7)) - 3*s"
    [boundary.all]
    w = "a^2*normal + s*ex"
    [boundary.7]
    w = { flux = "-p*a*normal" }
    [measures]
    moving = "at(u, a, 0.5)"
"""


@pytest.mark.parallel(1, 2)
def test_derivatives_of_a_stabilised_flow_match_differences(comm, tmp_path):
    domain = f"mesh = '{cube_file(tmp_path, 'mixed', 2, comm)}'\ndegree = {{ p = 1 }}\nupwind = true"
    flow, step = system(domain, FLOW, comm), 1e-6
    u, direction = (seeded_noise(flow.layout, seed) for seed in (0, 1))
    difference = flow.residual(u + step * direction, A) - flow.residual(u - step * direction, A)
    np.testing.assert_allclose(apply(comm, flow.jacobian(u, A), direction), difference / (2 * step), 1e-6, 1e-7)
    difference = flow.residual(u, {"a": 0.7 + step}) - flow.residual(u, {"a": 0.7 - step})
    np.testing.assert_allclose(flow.parameter_derivative(u, A, "a"), difference / (2 * step), 1e-6, 1e-7)
    assert np.isfinite(flow.measures(u, A)["moving"]) and np.isnan(flow.measures(u, {"a": 5})["moving"])
    at_rest = flow.jacobian(0 * u, {"a": 0})
    assert np.isfinite(local_rows(at_rest.sparse).data).all()


@pytest.mark.parametrize("kind", ["line", "mixed", "hybrid", "hexahedron", "disk"])
def test_stabilisation_is_consistent(kind, tmp_path):
    """A function that the elements hold exactly satisfies the stabilised equations too."""
    exact = {"line": "x^2", "disk": "2*x - y", "mixed": "x^2 + x*y"}.get(kind, "x^2 - y*z + x*z")
    tables = f"""
        [definitions]
        e = "{exact}"
        [equations]
        u = "div((1 + x^2)*grad(u))/50 - div((1 + x^2)*grad(e))/50 - (a + x)*dx(u - e) - (u - e)"
        [boundary.all]
        u = "e"
        [start]
        u = "e"
        [measures]
        none = "integral(u)"
    """
    mesh = DISK if kind == "disk" else f"mesh = '{cube_file(tmp_path, kind, 2)}'"
    plain, stabilised = (system(f"{mesh}\nupwind = {flag}", tables) for flag in ("false", "true"))
    u = plain.start(A)
    np.testing.assert_allclose(stabilised.residual(u, A), plain.residual(u, A), atol=1e-11)
    assert abs(stabilised.residual(2 * u, A) - plain.residual(2 * u, A)).max() > 1e-5
    # A source is tested with the same functions as the time derivative.
    decaying = system(f"{mesh}\nupwind = true", tables.replace("- (u - e)", "- 4*(u - e)"))
    change = local_rows(stabilised.jacobian(u, A).sparse) - local_rows(decaying.jacobian(u, A).sparse)
    np.testing.assert_allclose(change.toarray(), 3 * local_rows(stabilised.mass(u, A)).toarray(), atol=1e-12)


@pytest.mark.parallel(1, 3)
def test_normals_of_a_curved_boundary(comm):
    """The disk has radius 1/2."""
    tables = """
        [vectors]
        w = ["u", "v"]
        [equations]
        w = "lap(w) + a*w"
        [boundary.all]
        w = "normal/2"
        [start]
        w = ["x", "y"]
        [measures]
        length = "integral(1/2, all)"
        outflow = "integral(dot(w, normal), all)"
        spread = "integral(div(w))"
        error = "max(abs(w - vector(x, y)))"
    """
    disk = system(DISK, tables, comm)
    measured = disk.measures(disk.start(A), A)
    assert measured.pop("error") < 1e-3
    assert measured == pytest.approx(dict.fromkeys(measured, np.pi / 2), rel=1e-4)


def test_the_gradient_of_a_coordinate_on_a_surface_is_tangential(tmp_path):
    tables = """
        [equations]
        u = "lap(u) - a*u"
        [start]
        u = "z"
        [measures]
        difference = "norm(grad(u) - grad(z))"
        dimension = "integral(div(x*ex + y*ey + z*ez))/integral(1)"
    """
    surface = system(f"mesh = '{cube_file(tmp_path, 'mixed', 2, bend=arched)}'", tables)
    assert surface.measures(surface.start(A), A) == pytest.approx({"difference": 0, "dimension": 2}, abs=1e-12)


def test_integrals_over_materials_and_over_the_wall_between_them(tmp_path):
    points = [(0, 0), (1, 0), (3, 0), (0, 1), (1, 1), (3, 1)]
    blocks = [("line", [[1, 4]], 5), ("quad", [[0, 1, 4, 3]], 1), ("quad", [[1, 2, 5, 4]], 2)]
    mesh = f"mesh = '{write_mesh(tmp_path / 'two.msh', points, blocks)}'\nrefine = 1"
    tables = """
        [equations]
        u = "lap(u) - a*u"
        [start]
        u = "x*y"
        [measures]
        right = "integral(u, region(2))"
        wall = "integral(u + 4*region(1), boundary(5))"
    """
    two = system(mesh, tables)
    assert two.measures(two.start(A), A) == pytest.approx({"right": 2, "wall": 2.5})
    with pytest.raises(InputError, match="no outward normal"):
        system(mesh, tables + 'heat = "integral(dot(grad(u), normal), boundary(5))"')
    with pytest.raises(InputError, match="measures.heat: the domain has no part 'outlet'"):
        system(mesh, tables + 'heat = "integral(u, outlet)"')
