"""PETSc's options database."""

from typing import Any

from ahtbd_hpc.core.petsc import PETSc

PREFIX = "ahtbd_"


def has_options(prefix: str) -> bool:
    """Whether the user gave any PETSc option that starts with the prefix."""
    return any(name.startswith(prefix) for name in PETSc.Options().getAll())


def set_from_options(solver: Any, **defaults: object) -> None:
    """Read the user's options for a PETSc object, with defaults for settings that petsc4py has no call for."""
    options = PETSc.Options(solver.getOptionsPrefix())
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options[name] = defaults[name]
    solver.setFromOptions()
    for name in added:
        del options[name]
