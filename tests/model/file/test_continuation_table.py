"""The keys of [continuation] that ask for orbits, and that guide the eigenvalue search."""

import json

import pytest

from ahtbd_hpc.api.subjects import with_settings
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.model import parse_problem

TEXT = """
[parameters]
a = 2
[equations]
x = "a - x"
[continuation]
parameter = "a"
range = [0, 3]
"""


def test_the_keys_are_read_and_survive_json():
    lines = 'orbits = true\nshifts = [0.5, [0, "-a"], 0.5]\nfrequencies = [0, "2*a"]'
    settings = parse_problem(TEXT + lines).settings
    assert (settings.orbits, settings.shifts, settings.frequencies) == (True, (0.5, 2j), (0, 4))
    assert Settings.from_json(json.loads(json.dumps(settings.to_json()))) == settings


def test_settings_saved_before_these_keys_existed_get_the_defaults():
    assert Settings.from_json({"parameter": "a", "range": [0, 3], "step": 0.15}) == parse_problem(TEXT).settings


def test_python_may_give_complex_shifts():
    problem = with_settings(parse_problem(TEXT), {"shifts": [1, 0.5 + 2j, (0, 3)], "frequencies": (1, 2)})
    assert (problem.settings.shifts, problem.settings.frequencies) == ((1, 0.5 + 2j, 3j), (1, 2))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("shifts = [[1, 2, 3]]", "real and imaginary parts"),
        ("shifts = [true]", "must be a number"),
        ("frequencies = [-1, 2]", "cannot be negative"),
        ("frequencies = [2, 1]", "is empty"),
        ("frequencies = 2", "a lower and an upper end"),
        ("orbit_tolerance = 0", "from 1e-09 to 0.001"),
        ("orbits = 1", "true or false"),
    ],
)
def test_bad_values_are_explained(line, cause):
    with pytest.raises(InputError, match=f"{line.split()[0]}.*{cause}"):
        parse_problem(TEXT + line)
