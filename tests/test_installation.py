"""The package, installed as a stranger would, and used far from the checkout."""

import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile

import pytest

from ahtbd_hpc.results import read_result
from tests.support import ROOT, run

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "-q"]


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree's files, committed to a new repository."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(ROOT / "ahtbd_hpc", folder / "ahtbd_hpc", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]):
        subprocess.run(["git", *words], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run([*PIP, "wheel", "--no-deps", "--no-build-isolation", "-w", folder, f"git+{repository.as_uri()}"])
    (path,) = folder.glob("*.whl")
    return path


def test_the_wheel_holds_every_file_of_the_package(repository, wheel):
    files = {str(path.relative_to(repository)) for path in repository.glob("ahtbd_hpc/**/*") if path.is_file()}
    assert files - set(zipfile.ZipFile(wheel).namelist()) == set()


def test_the_wheel_computes_with_petsc_and_reads_without(wheel, tmp_path):
    # The new environment borrows this one's libraries. Plain paths leave the editable package's hook behind.
    venv.create(prefix := tmp_path / "environment", symlinks=True)
    packages = sysconfig.get_path("purelib", "venv", {"base": str(prefix)})
    libraries = [path for path in sys.path if path.endswith("-packages") and "/usr/lib/petsc" not in path]
    run([*PIP, "install", "--no-deps", "--ignore-installed", "--no-compile", "--target", packages, wheel])
    with open(os.path.join(packages, "borrowed.pth"), "w") as file:
        file.write("\n".join(libraries))
    python = prefix / "bin/python"

    def ahtbd(*words, **options):
        env = {"LD_LIBRARY_PATH": os.path.join(sys.prefix, "lib")}  # where an MPI from a wheel lies
        return run([python, os.path.join(packages, "bin/ahtbd"), *words], cwd=tmp_path, env=env, **options)

    (tmp_path / "disk.toml").write_text(text := ahtbd("example", "bratu-disk").stdout)
    assert str(prefix) in text
    ahtbd("run", "disk.toml", "-o", "disk.h5", "--set", "domain.refine=0")
    assert [point.type for point in read_result(tmp_path / "disk.h5").special] == ["fold"]

    with open(os.path.join(packages, "without.pth"), "w") as file:
        file.write("import sys; sys.modules.update(mpi4py=None, petsc4py=None, slepc4py=None)")
    assert "LP1" in ahtbd("show", "disk.h5").stdout
    ahtbd("plot", "disk.h5", "-o", "disk.svg")
    assert "LP1" in (tmp_path / "disk.svg").read_text()
    refusal = ahtbd("run", "disk.toml", status=2).stderr
    assert "conda install" in refusal and "Traceback" not in refusal
    assert "fault: PETSc is not available" in ahtbd("doctor", status=1).stdout


def test_the_oldest_pymetis_allowed_has_the_adjacency_class_that_partitioning_uses():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (floor,) = (entry.removeprefix("pymetis>=") for entry in project["dependencies"] if entry.startswith("pymetis"))
    assert tuple(map(int, floor.split("."))) >= (2025, 2)  # the release that added CSRAdjacency


def test_every_library_that_the_package_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["solve"]
    declared = {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}
    nodes = [node for path in ROOT.glob("ahtbd_hpc/**/*.py") for node in ast.walk(ast.parse(path.read_text()))]
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    imported = {name.split(".")[0] for name in names} - {"ahtbd_hpc", *sys.stdlib_module_names}
    assert {{"PIL": "pillow", "skfem": "scikit-fem"}.get(name, name) for name in imported} <= declared
