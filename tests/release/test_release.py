"""Programs written against a release keep working: its interface may grow, but nothing in it may go or change."""

import json
import re
from pathlib import Path

import pytest

import ahtbd_hpc as ahtbd
from tests.release import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def accepts_old_calls(old, new):
    """Positional arguments keep their places, all keep their kinds and defaults, and new ones are optional."""
    positional = [item for item in old if item.startswith("positional")]
    added = [item for item in new if item not in old]
    return (
        set(old) <= set(new)
        and new[: len(positional)] == positional
        and all(" = " in item or item.startswith("var_") for item in added)
    )


def test_public_names_remain(release):
    assert set(release["names"]) - set(surface.public_objects()) == set()


def test_signatures_accept_the_same_calls(release):
    now = surface.signatures()
    assert {
        name: now[name] for name, old in release["signatures"].items() if not accepts_old_calls(old, now[name])
    } == {}


def test_flags_remain_and_no_new_one_is_required(release):
    old, now = release["flags"], surface.flags()
    assert {flag: now.get(flag) for flag in old} == old
    commands = {flag.split()[0] for flag in old}
    assert [flag for flag in now.keys() - old.keys() if flag.split()[0] in commands and "required" in now[flag]] == []


def test_problem_file_keys_remain(release):
    def unknown(key):
        try:
            ahtbd.load_example("bratu-square", {key if "." in key else f"{key}.entry": 1})
        except ahtbd.InputError as error:
            return re.match(rf"{re.escape(key)}: unknown (key|table)", str(error))

    assert unknown("tabel") and unknown("domain.cels")
    assert list(filter(unknown, release["problem_keys"])) == []


def test_json_fields_remain(release):
    assert set(release["json_fields"]) - set(surface.json_fields()) == set()


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (["positional_or_keyword a", "positional_or_keyword b = 1", "keyword_only c = 2"], True),
        (["positional_or_keyword a", "positional_or_keyword b = 1", "keyword_only c"], False),
        (["positional_or_keyword a", "positional_or_keyword c = 2", "positional_or_keyword b = 1"], False),
        (["positional_or_keyword a", "positional_or_keyword b = 2"], False),
        (["positional_or_keyword a", "keyword_only b = 1"], False),
    ],
)
def test_the_comparison_notices_a_changed_signature(new, accepted):
    assert accepts_old_calls(["positional_or_keyword a", "positional_or_keyword b = 1"], new) == accepted
