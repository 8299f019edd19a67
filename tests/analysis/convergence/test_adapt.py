import json
import math

import pytest

import ahtbd_hpc as ahtbd
from ahtbd_hpc.cli import main

L_SHAPE = 9.6397238440  # Trefethen and Betcke, Computed eigenmodes of planar regions (2006)
COARSE_L = {"domain.refine": 0, "continuation.depth": 0, "continuation.step": 7}


def diagram(example, overrides, output=None):
    return ahtbd.run(ahtbd.load_example(example, overrides), output, quiet=True)


def assert_honest(point, exact, tolerance):
    assert point.status == "converged" and point.error <= tolerance
    assert point.error / 5 < abs(point.parameter - exact) <= point.error


@pytest.mark.parallel(1, 3)
def test_a_corner_and_the_saved_mesh(comm, tmp_path):
    """Halving all cells until the error is this small takes 60,000 unknowns."""
    saved = tmp_path / "adapted.msh"
    result = diagram("allen-cahn-l-shape", COARSE_L)
    (point,) = ahtbd.refine(result, adapt=True, tolerance=2e-3, save_mesh=saved, quiet=True).special
    assert_honest(point, L_SHAPE, 2e-3)
    again = diagram("allen-cahn-l-shape", {**COARSE_L, "domain.mesh": str(saved)})
    assert again.unknowns == point.unknowns < 2500
    assert again.special[0].parameter == pytest.approx(point.parameter, abs=1e-6)


def test_a_fold_on_the_disk_beats_the_files_own_circle():
    """On the quadratic arcs of the file, the fold tends to about 8.00004."""
    result = diagram("bratu-disk", {"domain.refine": 0})
    assert_honest(ahtbd.refine(result, adapt=True, tolerance=2e-5, quiet=True).point("LP1"), 8, 2e-5)


def test_hopf_points_each_stop_at_their_own_mesh():
    result = diagram("brusselator", {"domain.cells": [5], "domain.degree": 2})
    first, second = ahtbd.refine(result, adapt=True, tolerance=1e-4, quiet=True).special
    for mode, point in enumerate([first, second], 1):
        k = (mode * math.pi) ** 2
        assert_honest(point, 5 + 0.012 * k, 1e-4)
        assert abs(point.frequency - math.sqrt(4 * (5 + 0.012 * k) - (4 + 0.004 * k) ** 2)) < point.frequency_error
    assert first.unknowns < second.unknowns


def test_a_grid_is_halved_until_the_tolerance_is_met(tmp_path):
    result = diagram("bratu-square", {"domain.cells": [6, 6]})
    found = ahtbd.refine(result, adapt=True, tolerance=1e-3, quiet=True)
    assert abs(found.special[0].parameter - 6.808124423) <= found.special[0].error <= 1e-3
    assert "not refined locally" in str(found)
    with pytest.raises(ahtbd.InputError, match="no mesh to save"):
        ahtbd.refine(result, adapt=True, save_mesh=tmp_path / "m.msh", quiet=True)


def test_the_command_says_when_the_tolerance_is_not_met(tmp_path, capsys):
    path = str(tmp_path / "l.h5")
    diagram("allen-cahn-l-shape", COARSE_L, path)
    assert main(["refine", path, "--adapt", "--tolerance", "1e-6", "--max-unknowns", "240", "--json", "-q"]) == 1
    (point,) = json.loads(capsys.readouterr().out)["special"]
    assert point["status"] == "unconverged" and "240 unknowns" in point["note"] and point["unknowns"] >= 240
    for options, cause in [
        ({"tolerance": 1e-3}, "add --adapt"),
        ({"adapt": True, "levels": 3}, "one of the two"),
        ({"adapt": True, "tolerance": math.nan}, "positive number"),
        ({"adapt": True, "save_mesh": tmp_path / "m.vtk"}, "must end in .msh"),
        ({"adapt": True, "save_mesh": tmp_path / "absent" / "m.msh"}, "cannot be written"),
    ]:
        with pytest.raises(ahtbd.InputError, match=cause):
            ahtbd.refine(path, **options)
