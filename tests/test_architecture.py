"""Imports go in one direction, between the packages and inside them, and no two classes share a name."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT

MAY_IMPORT = {
    "core": set(),
    "examples": {"core"},
    "model": {"core"},
    "discretization": {"core", "model"},
    "solvers": {"core"},
    "continuation": {"core", "solvers"},
    "analysis": {"core", "solvers", "continuation"},
    "orbits": {"core", "solvers", "continuation"},
    "results": {"core", "model"},
    "timestepping": {"core", "solvers"},
}
MAY_IMPORT["runs"] = set(MAY_IMPORT)
MAY_IMPORT["api"] = set(MAY_IMPORT)
MAY_IMPORT["cli"] = set(MAY_IMPORT)

# The other sub-packages of its own package that each may import.
MAY_IMPORT_BESIDE = {
    "analysis.convergence": {"extended"},
    "analysis.two_parameter": {"extended"},
    "continuation.baselines": {"tracking", "detection", "branch_points"},
    "continuation.branch_points": {"tracking", "detection"},
    "continuation.detection": {"tracking"},
    "continuation.disconnected": {"tracking"},
    "model.checks": {"expressions"},
    "model.file": {"expressions", "checks"},
    "orbits.linear": {"collocation"},
    "orbits.tracking": {"collocation", "linear"},
    "results.fields": {"display"},
    "results.page": {"display", "fields"},
    "results.plots": {"display", "fields"},
    "solvers.eigen": {"algebra", "linear"},
    "solvers.linear": {"algebra"},
}


@cache
def trees():
    package = ROOT / "ahtbd_hpc"
    return {path.relative_to(package): ast.parse(path.read_text(encoding="utf-8")) for path in package.rglob("*.py")}


def imports(*folder):
    """The modules that the files under a folder import from this project, as lists of names below `ahtbd_hpc`."""
    found = []
    for path, tree in trees().items():
        for node in ast.walk(tree) if path.parts[: len(folder)] == folder else ():
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import, which this test cannot follow"
                found += [f"{node.module}.{alias.name}".split(".") for alias in node.names]
            elif isinstance(node, ast.Import):
                found += [alias.name.split(".") for alias in node.names]
    return [names[1:] for names in found if names[0] == "ahtbd_hpc" and len(names) > 2]


def folders(pattern):
    return sorted(
        path.parent.parts for path in trees() if path.match(pattern) and len(path.parts) == pattern.count("/") + 1
    )


@pytest.mark.parametrize("package", [parts[0] for parts in folders("*/__init__.py")])
def test_a_package_imports_only_those_below_it(package):
    assert {names[0] for names in imports(package)} - {package} <= MAY_IMPORT[package]


@pytest.mark.parametrize("name", [".".join(parts) for parts in folders("*/*/__init__.py")])
def test_a_sub_package_imports_only_those_below_it(name):
    package, own = name.split(".")
    beside = {parts[1] for parts in folders("*/*/__init__.py") if parts[0] == package} - {own}
    imported = {names[1] for names in imports(package, own) if names[0] == package} & beside
    assert imported <= MAY_IMPORT_BESIDE.get(name, set())


@pytest.mark.parametrize("name", ["algebra", "linear", "eigen"])
def test_the_solvers_parts_know_only_the_interface_of_the_whole(name):
    imported = {names[1] for names in imports("solvers", name) if names[0] == "solvers"}
    assert imported <= {"algebra", "linear", "eigen", "interface"}


def test_the_sub_packages_form_no_cycle():
    allowed = {
        name: {f"{name.split('.')[0]}.{other}" for other in others} for name, others in MAY_IMPORT_BESIDE.items()
    }
    assert len(list(TopologicalSorter(allowed).static_order())) >= len(allowed)


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for path, tree in trees().items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(str(path))
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}
