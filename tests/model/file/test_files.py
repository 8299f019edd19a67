import codecs

import pytest

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model import differences, load_problem, parse_problem
from tests.model.support import BRATU, bratu

GREEK = BRATU.replace("lam", "λ")
PASTED = BRATU.replace("lap(u) + lam*exp(u)", "lap(u) – (–lam)·exp(u)¹")


def loaded(tmp_path, data):
    path = tmp_path / "my problem.toml"
    path.write_bytes(data)
    return load_problem(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    problem = loaded(tmp_path, PASTED.replace("\n", line_end).encode(encoding))
    assert problem.text == PASTED and differences(bratu(), problem) == []
    assert bool(problem.notes) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1253"])
def test_greek_keys_need_no_quotes(tmp_path, encoding):
    problem = loaded(tmp_path, GREEK.encode(encoding))
    assert problem.equations == bratu().equations and problem.parameters == {"λ": 0.5}


def test_a_stray_byte_spoils_only_itself(tmp_path):
    problem = loaded(tmp_path, GREEK.encode().replace(b"Bratu", b"Bratu \xe9"))
    assert (problem.title, list(problem.parameters)) == ("Bratu é", ["λ"]) and problem.notes


def test_letters_that_look_alike_are_one_name():
    text = BRATU.replace("lam =", "\u00b5 =").replace("lam", "\u03bc")
    assert parse_problem(text, overrides=["parameters.\u03bc=2"]).parameters == {"\u00b5": 2}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.5\n\n", '"1/2"\n\n'),
        ("-0.5", "−.5"),
        ("[8, 8]", '["2^3", 8.0]'),
        ("[8, 8]", "8"),
        ("[[0, 1], [0, 1]]", '[[0, "sin(pi/2)"], ["0", 1.]]'),
        ('"lap(u) + lam*exp(u)"', "“lap(u) + lam*exp(u)”"),
        ('"lap(u) + lam*exp(u)"', '"""dx(dx(u)) + dy(dy(u))\n + lam*exp(u)"""  # it\'s “long”'),
        (" = ", "\u00a0=\u2009"),
        ("u = 0", 'u = "0"'),
    ],
)
def test_other_ways_to_write_the_same(old, new):
    assert differences(bratu(), parse_problem(BRATU.replace(old, new))) == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lam = 0.5", "lam = 0,5", ":8: .*decimal point, not a comma: 0.5"),
        ("lam = 0.5", 'lam = "0,5"', ":8: parameters.lam: .*decimal point"),
        ("lam = 0.5", "lam = 2*pi", ':8: .*needs quotes: "2\\*pi"'),
        ("lam = 0.5", "lam = nan", "finite"),
        ("lam = 0.5", "lam = 0.5\nlam = 1", ":9: .*twice"),
        ("lam = 0.5", 'lam = 0.5\nb = "2*lam"', r"Move 'b' to \[definitions\]"),
        ("lam = 0.5", "lam = 0.5\nx = 1", "already a coordinate"),
        ("lam = 0.5", "lam = 0.5\nu = 1", r"already a name under \[equations\]"),
        ("lam = 0.5", "lam = 9", ":18: continuation.range: lam starts at 9, outside"),
        ("[-1, 8]", "[8, 8]", ":18: continuation.range: .*empty"),
        ("[-1, 8]", "[0,5, 8]", "needs a point"),
        ("step", "Step", ":19: continuation.Step: .*Did you mean 'step'. Letter case"),
        ("step", "stpe", "Did you mean 'st[eo]p'"),
        ("step = -0.5", "search = True", "lower case"),
        ("step = -0.5", "depth = 1.5", "whole number"),
        ("step = -0.5", 'method = "arc-length"', "Did you mean 'arclength'"),
        ("[equations]", "[equation]", ":10: equation: .*Did you mean 'equations'"),
        ("[domain]\n", "", r":3: box: .*belongs under \[domain\]"),
        ("[8, 8]", "[8]", ":5: domain.cells: give one number for each"),
        ("[8, 8]", '[8, 8]\nperiodic = ["z"]', "not an axis"),
        ("boundary.all", "boundary.left", ":13: boundary.left: .*Did you mean 'xmin'"),
        ("boundary.all", "boundary.inlet", "This box has all, xmin, xmax, ymin, ymax"),
        ("boundary.all", "boundary", "say where this holds"),
        ("u = 0\n", "U = 0\n", ":14: boundary.all.U: unknown field"),
        ("u = 0\n", "u = { neumann = 0 }\n", "flux"),
        ("u = 0\n", 'u = "2*u"\n', "cannot depend on a field"),
        ("max(u) > 4", "u > 4", ":20: continuation.stop: .*max"),
        ("max(u) > 4", "max(u)", "must be a condition"),
        ("max(u) > 4", "at(u, 0.5) > 4", "needs 2 coordinates"),
        ("max(u) > 4", "at(u, 0.5, 2) > 4", "outside the box"),
        ('parameter = "lam"', 'parameter = "lambda"', "Did you mean 'lam'"),
        ('"Bratu"', "[" * 5000, "nested too deeply"),
        ("title", "a." * 5000 + "a", "more than 16 parts"),
        ('"Bratu"', "1" * 5000, "too many digits"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_name_their_place_and_cause(old, new, message):
    with pytest.raises(InputError, match=f"^b.toml.*{message}"):
        parse_problem(BRATU.replace(old, new), name="b.toml")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no equations"),
        (b"#" * 1_000_001, "1,000,000 bytes at most"),
        (b"\x89HDF\r\n", "HDF5 file"),
        (codecs.BOM_UTF16_LE + b"a", "not valid UTF-16"),
        (bytes(range(256)), "cannot read"),
    ],
    ids=range(5),
)
def test_files_that_are_not_problems(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, data)


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "none.toml", tmp_path):
        with pytest.raises(InputError, match="cannot read the problem file"):
            load_problem(path)


def test_a_mesh_is_found_from_the_problem_file(tmp_path):
    text = BRATU.replace("box = [[0, 1], [0, 1]]\ncells = [8, 8]", "mesh = 'my meshes\\a.msh'")
    assert loaded(tmp_path, text.encode()).domain.path == tmp_path / "my meshes" / "a.msh"
