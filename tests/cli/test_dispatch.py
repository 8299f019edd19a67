"""What the command does before any computing."""

import sys
import tomllib

import pytest

from ahtbd_hpc.cli import main, petsc_options
from ahtbd_hpc.examples import example_names, example_tables
from ahtbd_hpc.model import load_problem
from tests.support import AHTBD, ahtbd, run


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rnu a.toml", "did you mean run?"),
        ("a.toml", "ahtbd run a.toml"),
        ("run", "FILE"),
        ("run a.toml --resum", "did you mean --resume?"),
        ("run a.toml --ksp_view", "unknown option --ksp_view"),
        ("run a.toml -resume", "-resume needs two dashes"),
        ("run a.toml --resume --overwrite", "not allowed"),
        ("run a.toml --time-limit 30", "H:MM:SS"),
        ("run a.toml --store most", "auto, all, special"),
        ("run missing.toml", "missing.toml: cannot read"),
        ("show a.h5 --jsn", "did you mean --json?"),
        ("example bratu-squar", "did you mean bratu-square"),
    ],
)
def test_bad_words_exit_2_with_one_line(words, message, capsys):
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("words", "own", "options"),
    [
        ("a.toml -o b.h5 -q", "a.toml -o b.h5 -q", {}),
        ("a.toml -options_left -pc_type lu --resume", "a.toml --resume", {"options_left": None, "pc_type": "lu"}),
        ("-log_view a.toml -eps_target -1e-3", "a.toml", {"log_view": None, "eps_target": "-1e-3"}),
        ("r.h5 LP1 --range -1 -.5 -ksp_view :k.txt", "r.h5 LP1 --range -1 -.5", {"ksp_view": ":k.txt"}),
        ("-- -odd", "-- -odd", {}),
    ],
)
def test_petsc_options_are_told_from_ours(words, own, options):
    assert petsc_options.split(words.split(), ["-o", "-q", "--resume"]) == (own.split(), options)


def test_every_example_loads_when_printed_and_when_saved(tmp_path, capsys):
    assert main(["example"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == example_names()
    for name in example_names():
        assert main(["example", name]) == 0
        (printed := tmp_path / "printed.toml").write_text(capsys.readouterr().out)
        assert main(["example", name, "-o", str(tmp_path)]) == 0
        capsys.readouterr()
        assert tomllib.loads((saved := tmp_path / f"{name}.toml").read_text()) == example_tables(name)
        domains = [load_problem(path).domain for path in (printed, saved)]
        if "mesh" in example_tables(name).get("domain", {}):
            assert domains[0].path.read_bytes() == domains[1].path.read_bytes()
            assert domains[1].path.parent == tmp_path


def test_saving_an_example_keeps_an_edited_copy(tmp_path):
    (edited := tmp_path / "cusp.toml").write_text("mine")
    assert main(["example", "cusp", "-o", str(edited)]) == 2
    assert edited.read_text() == "mine"


def test_the_command_starts_without_numpy():
    """The number of BLAS threads can only be chosen before NumPy is loaded."""
    done = run([sys.executable, "-c", "import sys, ahtbd_hpc.cli; print('numpy' in sys.modules)"])
    assert done.stdout == "False\n"


def test_doctor_is_content_with_no_variables_set():
    report = run(["env", "-i", *AHTBD, "doctor"]).stdout
    assert all(word in report for word in ("MPI", "PETSc", "SLEPc", "HDF5", "starts two ranks", "Ready"))


def test_doctor_on_the_first_of_several_lone_processes_is_not_content():
    report = ahtbd("doctor", env={"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}, status=1).stdout
    assert "each believes it is alone" in report and "Ready to compute" not in report


def test_doctor_sees_a_launcher_of_another_mpi():
    done = ahtbd("doctor", env={"SLURM_PROCID": "1"}, status=1)
    assert "each believes it is alone" in done.stderr
