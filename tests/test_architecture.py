"""Imports go in one direction."""

import ast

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


@pytest.mark.parametrize("package", sorted(path.parent.name for path in ROOT.glob("ahtbd_hpc/*/__init__.py")))
def test_a_package_imports_only_those_below_it(package):
    imported = {
        node.module.split(".")[1]
        for path in (ROOT / "ahtbd_hpc" / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("ahtbd_hpc.")
    }
    assert imported - {package} <= MAY_IMPORT[package]
