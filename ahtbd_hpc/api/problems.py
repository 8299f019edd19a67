"""Problems from files, from the packaged examples and from Python values. None of this needs PETSc."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ahtbd_hpc import model
from ahtbd_hpc.api.toml_text import document_text, value_text
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.launch import launched_rank
from ahtbd_hpc.examples import example_path
from ahtbd_hpc.model import Problem


def load_problem(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file. `overrides` replaces its entries, as in `{"domain.cells": [128, 128]}`."""
    with _in_python_terms():
        return _with_warnings(model.load_problem(Path(path).absolute(), _override_texts(overrides or {})))


def load_example(name: str, overrides: Mapping[str, Any] | None = None) -> Problem:
    """One of the problems that `ahtbd example` lists."""
    return load_problem(example_path(name), overrides)


def build_problem(**tables: Any) -> Problem:
    """A problem from the tables of a problem file, as dictionaries. A mesh's path starts in the working directory."""
    return _with_warnings(model.parse_problem(document_text(tables), folder=Path.cwd()))


def overridden(problem: Problem, overrides: Mapping[str, Any]) -> Problem:
    if not overrides:
        return problem
    source = problem.source
    with _in_python_terms():
        texts = (*source.overrides, *_override_texts(overrides))
        return replace(
            model.parse_problem(source.text, source.name, source.folder, texts, source.diagram), notes=problem.notes
        )


def _override_texts(overrides: Mapping[str, Any]) -> list[str]:
    if not isinstance(overrides, Mapping):
        raise InputError("`overrides` must be a dictionary, such as {'domain.cells': [128, 128]}.")
    return [f"{key}={value_text(value, key)}" for key, value in overrides.items()]


@contextmanager
def _in_python_terms() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error).removeprefix("--set ")) from None


def _with_warnings(problem: Problem) -> Problem:
    for note in () if launched_rank() else problem.notes:
        warnings.warn(note, stacklevel=3)
    return problem
