"""The format is what its page says, and old files stay readable."""

import json
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from ahtbd_hpc.cli import export, plot
from ahtbd_hpc.results import read_result
from ahtbd_hpc.results.display.tables import summary
from tests.results.fakes import FakeSystem, command, with_orbits, write
from tests.support import ROOT

PAGE = (ROOT / "docs/result-format.md").read_text("utf-8")
# Made by `ahtbd run` with format version 1, and never to be made again. Each holds its own problem file.
INTERVAL, MESH = (Path(__file__).with_name(f"format-1-{name}.h5") for name in ("interval", "mesh"))
BRATU_FOLD = 3.513830719


def test_plain_h5py_reads_a_result_as_the_page_says(tmp_path, monkeypatch):
    shutil.copy(INTERVAL, tmp_path / "result.h5")
    monkeypatch.chdir(tmp_path)
    [code], found = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL), {}
    assert "ahtbd_hpc" not in re.findall(r"(?:import|from) (\w+)", code)
    exec(code, found)
    assert found["fold"]["parameter"] == found["parameter"].max() == pytest.approx(BRATU_FOLD, abs=3e-3)
    half_theta = 2.39935728  # at the fold, tanh(theta/4) = 4/theta
    exact = 2 * np.log(np.cosh(half_theta / 2) / np.cosh(half_theta * (found["x"] - 0.5)))
    np.testing.assert_allclose(found["solution"], exact, atol=3e-3)
    assert found["mode"][0] == 0 and len(set(np.sign(found["mode"][1:-1]))) == 1
    assert found["eigenvalues"][0, 0] == pytest.approx(-(np.pi**2), rel=1e-2)
    assert (found["unstable"][0], found["unstable"][-1], found["measures"]["u"][0]) == (0, 1, 0)


def documented(name):
    """The names in the first column of a section's table."""
    section = PAGE.split(f"# {name}\n")[1].split("\n#")[0]
    return set(re.findall(r"^\| `/?(\w+)`", section, re.MULTILINE))


def test_the_page_and_a_new_file_have_the_same_names(tmp_path):
    with h5py.File(write(tmp_path / "r.h5", events=with_orbits(FakeSystem())), "r") as file:
        assert {*file, "mesh_file", "mesh_companions"} == documented("Layout")
        assert set(file["points"].dtype.names) == documented("`/points`")
        for name in ("run", "status", "branches", "special", "orbits", "doubts"):
            assert set(json.loads(file[name][0] if file[name].shape else file[name][()])) == documented(f"`/{name}`")


def test_a_mesh_result_of_version_1_still_works(tmp_path):
    result = read_result(MESH)
    mesh, fold = result.spaces["u"], result.point("LP1")
    assert summary(result)["complete"] and mesh.cell_type == "triangle6"
    radius = np.hypot(*mesh.points.T)
    assert fold.parameter * radius.max() ** 2 == pytest.approx(2, rel=1e-2)
    np.testing.assert_allclose(fold.solution()["u"], np.log(4 / (1 + (radius / radius.max()) ** 2) ** 2), atol=0.02)
    assert result.extract_mesh(tmp_path).read_bytes().startswith(b"$MeshFormat")
    assert command(plot, MESH, "-o", tmp_path / "r.html") == command(export, MESH, "-o", tmp_path / "r.xdmf") == 0
