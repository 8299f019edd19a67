"""Diagrams of PDEs: closed forms, and independence of ranks, mesh and units."""

import numpy as np
import pytest

import ahtbd_hpc as ahtbd
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.examples import example_path
from tests.continuation.diagrams import diagram_of


def problem(domain, equations, boundary, p, bounds, more="", start=""):
    walls = f"[boundary.all]\n{boundary}" if boundary else ""
    return f"""
        [domain]
        {domain}
        [parameters]
        p = {p}
        [equations]
        {equations}
        {walls}
        [start]
        {start}
        [continuation]
        parameter = "p"
        range = {bounds}
        {more}
    """


def grid_eigenvalue(wavenumber, cells, length=1.0):
    return (2 * cells / length * np.sin(wavenumber * length / (2 * cells))) ** 2


def allen_cahn(cells, u=1.0, x=1.0, p=1.0):
    return problem(
        f"box = [[0, {x}], [0, {x}]]\ncells = [{cells}, {cells}]",
        f'u = "{x**2}*lap(u) + p/{p}*u - u^3/{u**2}"',
        "u = 0",
        0,
        [0, 52 * p],
        f"step = {4 * p}\nat = [{51 * p}]",
    )


def assert_allen_cahn(diagram, cells, p=1.0):
    first, second = grid_eigenvalue(np.pi, cells), grid_eigenvalue(2 * np.pi, cells)
    assert diagram.at("branch") == pytest.approx([2 * first * p, (first + second) * p], rel=1e-9)
    assert (diagram.arms, diagram.at("fold"), len(diagram.at("mark")), diagram.doubts) == ([4, 10], [], 11, [])


@pytest.mark.parallel
def test_the_double_point_of_a_square_has_ten_arms(comm):
    assert_allen_cahn(diagram_of(allen_cahn(12), comm=comm), 12)


@pytest.mark.parametrize("units", [(1e6, 1e-6, 1e-6), (1e-6, 1e6, 1e6)])
def test_branch_points_do_not_depend_on_the_units(units):
    diagram = diagram_of(allen_cahn(10, *units))
    assert_allen_cahn(diagram, 10, units[2])
    plain = diagram_of(allen_cahn(10))
    assert np.divide(diagram.marked("u"), units[0]) == pytest.approx(plain.marked("u"), abs=1e-8)


def test_steps_depend_on_neither_the_mesh_nor_the_units():
    def bratu(cells, u, p):
        equation, more = f'u = "lap(u) + {u / p}*p*exp(u/{u})"', f'step = {0.5 * p}\nstop = "max(u) > {4 * u}"'
        diagram = diagram_of(problem(f"box = [[0, 1]]\ncells = [{cells}]", equation, "u = 0", 0, [0, 8 * p], more))
        return diagram.at("fold")[0] / p, diagram.work.steps

    coarse, fine = bratu(40, 1.0, 1.0), bratu(80, 1.0, 1.0)
    assert fine[0] + (fine[0] - coarse[0]) / 3 == pytest.approx(3.513830719, abs=1e-6)
    assert coarse[1] == fine[1]
    assert bratu(40, 1e6, 1e-6) == pytest.approx(coarse, rel=1e-10)
    assert bratu(40, 1e-6, 1e6) == pytest.approx(coarse, rel=1e-10)


def test_the_triple_point_of_a_cube_has_thirteen_new_curves():
    text = problem(
        "box = [[0, 1], [0, 1], [0, 1]]\ncells = [6, 6, 6]",
        'u = "lap(u) + p*u - u^3"',
        "u = 0",
        45,
        [45, 60],
        "depth = 0",
    )
    diagram = diagram_of(text)
    assert (diagram.arms, diagram.doubts) == ([28], [])


def test_a_ring_has_one_branch_for_each_wavenumber():
    ring = 'box = [[0, "2*pi"]]\ncells = [48]\nperiodic = ["x"]'
    diagram = diagram_of(problem(ring, 'u = "lap(u) + p*u - u^3"', "", 0.5, [0.5, 4.5], "at = [4.4]"))
    assert diagram.at("branch") == pytest.approx([grid_eigenvalue(k, 48, 2 * np.pi) for k in (1, 2)])
    assert [point.details["kernel"] for point in diagram.special("branch")] == [2, 2]
    assert (diagram.at("fold"), len(diagram.at("mark")), diagram.doubts) == ([], 3, [])


def test_a_pattern_on_a_ring_leads_back_to_the_flat_state():
    ring = 'box = [[0, "2*pi"]]\ncells = [48]\nperiodic = ["x"]'
    text = problem(ring, 'u = "lap(u) + p*u - u^3"', "", 2, [0.5, 2], "at = [1.5]", 'u = "1.2*cos(x + 0.3)"')
    diagram = diagram_of(text)
    assert diagram.at("branch") == pytest.approx([grid_eigenvalue(1, 48, 2 * np.pi)])
    assert (diagram.at("fold"), len(diagram.at("mark")), diagram.doubts) == ([], 2, [])


def test_a_fast_hopf_pair_is_found_behind_slow_modes():
    equations = """
        u = "0.1*lap(u) + p*u - 300*v - u^3"
        v = "0.1*lap(v) + p*v + 300*u"
        w = "0.001*lap(w) - 0.01*w"
    """
    diagram = diagram_of(problem("box = [[0, 1]]\ncells = [60]", equations, "u = 0\nv = 0\nw = 0", -3, [-3, 2]))
    (hopf,) = diagram.special("hopf")
    assert (hopf.parameter, hopf.details["frequency"]) == pytest.approx((0.1 * grid_eigenvalue(np.pi, 60), 300))
    assert diagram.unstable == [0, 2]


def test_a_field_that_stays_zero_until_it_invades():
    equations = """
        u = "0.1*lap(u) + u*(1 + x - u - 0.5*v)"
        v = "0.1*lap(v) + v*(p*(1 + x) - 0.8*u - v)"
    """
    diagram = diagram_of(
        problem("box = [[0, 1]]\ncells = [70]", equations, "", 0.2, [0.2, 1.5], start="u = 1\nv = 0.01")
    )
    (point,) = diagram.special("branch")
    assert (point.arms, point.details["criticality"], diagram.doubts) == (4, "transcritical", [])
    assert point.parameter == pytest.approx(0.8, abs=0.02)


def test_rounding_noise_on_a_flat_state_is_not_followed():
    equations = 'u = "lap(u) + p*(exp(u)/integral(exp(u)) - 1) + c"\n[scalars]\nc = "integral(u)"'
    diagram = diagram_of(problem("box = [[0, 1]]\ncells = [30]", equations, "", 3, [3, 12], "depth = 0"))
    assert (diagram.at("branch"), diagram.doubts) == (pytest.approx([grid_eigenvalue(np.pi, 30)]), [])


def test_a_front_whose_eigenvalue_fades_away_stays_unstable():
    front = 'u = "0.1*tanh(5*(x - 0.5))"'
    text = problem("box = [[0, 1]]\ncells = [90]", 'u = "0.001*lap(u) + p*u - u^3"', "", 0.02, [0.02, 0.5], start=front)
    diagram = diagram_of(text)
    assert (diagram.ends, diagram.unstable, diagram.at("branch")) == (["range"], [1], [])
    assert ["stays at zero" in doubt for doubt in diagram.doubts] == [True]


def test_a_velocity_that_is_zero_on_every_branch():
    equations = 'u = "v"\nv = "lap(u) + p*u - u^3 - 0.5*v"'
    diagram = diagram_of(problem("box = [[0, 1]]\ncells = [52]", equations, "u = 0\nv = 0", 9, [9, 11], "step = 0.5"))
    assert diagram.special("branch")[0].details["criticality"] == "supercritical pitchfork"
    assert (diagram.ends, diagram.doubts) == (["range"] * 3, [])


def test_a_zero_solution_stays_exactly_zero_beyond_a_branch_point(tmp_path):
    changes = {"domain.cells": [12, 12], "continuation.depth": 0}
    result = ahtbd.run(ahtbd.load_example("allen-cahn-square", changes), tmp_path / "zero.h5", quiet=True)
    assert [point.type for point in result.special].count("branch") == 2
    assert not result.branches[0].solution(-1)["u"].any()


def test_a_start_with_no_jacobian_at_all_is_refused():
    text = problem("box = [[0, 1]]\ncells = [20]", 'u = "div(abs(dx(u))*grad(u)) + p*exp(u)"', "u = 0", 0, [0, 30])
    with pytest.raises(InputError, match="start a little to its side"):
        diagram_of(text)


@pytest.mark.parametrize("step", [0.02, 0.07, 0.2])
def test_an_eigenvalue_that_comes_and_goes_within_a_step(step):
    text = example_path("competition").read_text()
    diagram = diagram_of(text, "domain.cells=[40]", f"continuation.step={step}", "continuation.depth=0")
    assert (diagram.at("branch"), diagram.arms) == (pytest.approx([0.1323], abs=1e-4), [4])


@pytest.mark.parametrize(("cells", "step"), [(50, 0.013), (79, 0.01), (33, 0.011)])
def test_a_pole_that_rounding_hides_is_passed_in_few_steps(cells, step):
    changes = f"domain.cells=[{cells}]", f"continuation.step={step}", "continuation.max_steps=100"
    diagram = diagram_of(example_path("competition").read_text(), *changes, "continuation.depth=0")
    assert diagram.at("branch") == pytest.approx([0.1323], abs=1e-4)
    assert any("infinity" in doubt for doubt in diagram.doubts)


def test_an_eigenvalue_that_passes_through_infinity_is_no_special_point():
    text = """
        [parameters]
        p = -1
        [equations]
        x = "y - x"
        y = "p*y - x"
        [mass]
        y = 0
        [continuation]
        parameter = "p"
        range = [-1, 0.9]
    """
    diagram = diagram_of(text)
    assert (diagram.at("branch"), diagram.at("fold"), diagram.unstable) == ([], [], [0, 1])
    assert ["infinity" in doubt for doubt in diagram.doubts] == [True]
