"""What the installed package promises to programs, as JSON: names, signatures, flags, problem-file keys, JSON fields.

At each release, `python tests/release/surface.py > tests/release/VERSION.json` pins it.
"""

import argparse
import dataclasses
import inspect
import io
import json
import tempfile
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

import ahtbd_hpc as ahtbd
from ahtbd_hpc.cli import main
from ahtbd_hpc.cli.dispatch import COMMANDS

# The manual shows these imports besides the package's own names.
DOCUMENTED = {
    "results": ("read_result",),
    "results.plots": ("Look", "plot_diagram", "plot_eigenvalues", "plot_solutions"),
    "results.page": ("write_page",),
    "results.xdmf": ("export_xdmf",),
}
# A fold, a branch point, a Hopf point and a mark, each in one equation or two.
TABLES = {
    "domain": {"box": [[0, 1]], "cells": [8]},
    "parameters": {"p": 0.0, "q": 1.0},
    "equations": {
        "u": "lap(u) + 2 - p - q*u^2",
        "v": "lap(v) + (p - 0.5)*v - v^3",
        "a": "lap(a) + (p - 1)*a - b - a^3",
        "b": "lap(b) + (p - 1)*b + a",
    },
    "start": {"u": 1.4},
    "continuation": {"parameter": "p", "range": [0, 3], "step": 0.3, "depth": 0, "at": [0.2], "stop": "max(u) < -0.2"},
}


def public_objects():
    found = {name: getattr(ahtbd, name) for name in ahtbd.__all__}
    for module, names in DOCUMENTED.items():
        found |= {f"{module}.{name}": getattr(import_module(f"ahtbd_hpc.{module}"), name) for name in names}
    for name, owner in list(found.items()):
        if inspect.isclass(owner):
            fields = [field.name for field in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
            members = {key for key in (*dir(owner), *fields) if not key.startswith("_")} - set(dir(Exception))
            # A Problem is a handle: of its attributes the manual shows none.
            found |= {f"{name}.{key}": getattr(owner, key, None) for key in members if name != "Problem"}
    return found


def signatures():
    """Of what users call: each argument's kind and default, in order. Results are made by the package alone."""
    made_by_users = (
        "results.plots.Look",
        "NumpySystem",
        "PetscSystem",
        "BranchStarted",
        "PointFound",
        "SpecialFound",
        "BranchEnded",
        "Doubt",
    )
    return {
        name: [
            f"{item.kind.name.lower()} {item.name}" + ("" if item.default is item.empty else f" = {item.default!r}")
            for item in inspect.signature(value).parameters.values()
        ]
        for name, value in public_objects().items()
        if inspect.isfunction(value) or name in made_by_users
    }


def flags():
    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"ahtbd_hpc.cli.{command}").add_arguments(parser)
        for number, action in enumerate(parser._actions):
            positional = sum(not earlier.option_strings for earlier in parser._actions[:number])
            for flag in action.option_strings or [f"argument {positional + 1}"]:
                found[f"{command} {flag}"] = f"{'required' if action.required else 'optional'}, nargs {action.nargs}"
    return found


def problem_keys():
    """The tables, and the keys of those with fixed ones."""
    tables = {"domain": "DOMAIN_KEYS", "continuation": "CONTINUATION_KEYS"}
    found = list(import_module("ahtbd_hpc.model.file.reader")._TOP_LEVEL)
    for table, keys in tables.items():
        found += [f"{table}.{key}" for key in getattr(import_module(f"ahtbd_hpc.model.file.tables.{table}"), keys)]
    return sorted(found)


def json_fields():
    def printed(*words):
        with redirect_stdout(io.StringIO()) as text:
            assert main(list(map(str, words))) == 0
        return text.getvalue()

    def paths(value, path):
        if isinstance(value, list):
            return {found for item in value for found in paths(item, f"{path}[]")}
        if isinstance(value, dict) and not path.endswith((".measures", ".times")):
            kind = f"({value['type']})" if "type" in value else ""
            return {found for key, item in value.items() for found in paths(item, f"{path}{kind}.{key}")}
        return {path}

    with tempfile.TemporaryDirectory() as folder:
        ahtbd.run(ahtbd.build_problem(**TABLES), result := Path(folder, "result.h5"), quiet=True)
        found = paths(json.loads(printed("show", result, "--json")), "show")
        found |= paths(json.loads(printed("refine", result, "--json", "--quiet", "--levels", 1)), "refine")
        header = printed("show", result, "--csv").splitlines()[0]
    # Whether the solver had anything to remark is no promise.
    return sorted(
        {path for path in found if not path.endswith("notes[]")} | {f"csv.{name}" for name in header.split(",")}
    )


if __name__ == "__main__":
    parts = {"names": sorted(public_objects()), "signatures": signatures(), "flags": flags()}
    parts |= {"problem_keys": problem_keys(), "json_fields": json_fields()}
    print(json.dumps(parts, indent=1, sort_keys=True))
