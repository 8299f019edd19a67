import csv
import io
import json
import sys

import numpy as np
import pytest

from ahtbd_hpc.cli import show
from ahtbd_hpc.core.events import BranchStarted, SpecialFound
from tests.results.fakes import FakeSystem, checkpoint, command, hostile, point, write
from tests.support import run


@pytest.fixture
def shown(capsys):
    def show_(*words):
        assert command(show, *words) == 0
        return capsys.readouterr().out

    return show_


def test_json(tmp_path, shown):
    summary = json.loads(shown(write(tmp_path / "r.h5"), "--json"))
    assert (summary["parameter"], summary["unknowns"], summary["complete"]) == ("lam", 20, True)
    [branch] = summary["branches"]
    assert (branch["id"], branch["end"]) == (1, "range")
    assert branch["points"][0] == {"parameter": 0.0, "measures": {"s": -1.0, "twice": -2.0}, "unstable": 0}
    assert (branch["points"][4]["special"], branch["points"][7]["certain"]) == ("LP1", False)
    fold = {"id": "LP1", "type": "fold", "parameter": 1.0, "measures": {"s": 0.0, "twice": 0.0}, "arms": 2}
    assert summary["special"] == [fold | {"branch": 1, "kernel": 1}]
    assert summary["doubts"] == [{"message": "an eigenvalue did not converge", "branch": 1, "parameter": 0.4375}]
    assert {"steps", "rejected", "newton", "krylov", "factorizations", "inflated", "seconds"} <= set(summary["work"])


def test_numbers_that_json_lacks_become_null(tmp_path, shown):
    system, measures = FakeSystem(), {"s": np.inf}
    hopf = SpecialFound("HB1", "hopf", 1, 1.0, measures, system.vector(0), details={"frequency": 2.5, "id": [np.nan]})
    events = [BranchStarted(1), hopf, point(system, 0, measures=measures), checkpoint(system, 0)]
    summary = json.loads(shown(write(tmp_path / "r.h5", system, events), "--json"), parse_constant=pytest.fail)
    assert summary["branches"][0]["points"][0]["measures"] == {"s": None}
    assert (summary["special"][0]["id"], summary["special"][0]["frequency"]) == ("HB1", 2.5)
    assert "frequency 2.5" in shown(tmp_path / "r.h5")


def test_table_csv_and_problem(tmp_path, shown):
    path = write(tmp_path / "r.h5")
    lines = [" ".join(line.split()) for line in shown(path).splitlines()]
    assert "LP1 fold 1 0 0 1 2" in lines and "- an eigenvalue did not converge (branch 1, lam = 0.4375)" in lines
    rows = list(csv.DictReader(io.StringIO(shown(path, "--csv"))))
    assert [float(row["s"]) for row in rows] == np.linspace(-1, 1, 9).tolist()
    assert (rows[4]["special"], rows[4]["type"], rows[5]["unstable"]) == ("LP1", "fold", "1")
    assert shown(path, "--problem") == 'title = "λ"\n# run with --set parameters.a=2\n'


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1+1", "a;=1+1", "a\r=1", "\x1b[2J", "point"])
def test_text_stays_text(tmp_path, shown, text):
    path = hostile(tmp_path / "r.h5", text)
    assert shown(path).replace("\n", "").isprintable()
    header, first, second = csv.reader(io.StringIO(shown(path, "--csv")))
    assert len(set(header)) == len(header) and first[3] == "-1.0"
    for cell in (header[3], *second[-2:]):
        assert not any(part.strip().startswith(tuple("=+-@")) for part in cell.split(";"))


def test_post_processing_needs_neither_petsc_nor_mpi(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["mpi4py", "petsc4py", "slepc4py"]))
from ahtbd_hpc.cli import main
assert main(["show", "r.h5"]) == 0 and not {"matplotlib", "scipy"} & set(sys.modules)
for words in ("plot r.h5", "plot r.h5 -o r.html", "export r.h5"):
    assert main(words.split()) == 0
"""
    write(tmp_path / "r.h5")
    run([sys.executable, "-c", script], cwd=tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"r.h5", "r.png", "r.html", "r.xdmf", "r.xdmf.h5"}
