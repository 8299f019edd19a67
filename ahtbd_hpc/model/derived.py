"""Problems derived from a problem: on its mesh, with other values, or on a finer mesh."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.model.checks.consistency import check_can_vary
from ahtbd_hpc.model.file.reader import read_problem
from ahtbd_hpc.model.problem import Box, MeshFile, MeshOutline, Problem


def in_dimension(
    problem: Problem,
    dimension: int,
    *,
    surface: bool = False,
    materials: Collection[str] = (),
    boundaries: Collection[str] = (),
    axes: Collection[int] = (),
) -> Problem:
    """A problem on a mesh, read again now that the mesh is known. The arguments are those of `MeshOutline`."""
    if not isinstance(problem.domain, MeshFile):
        return problem
    outline = MeshOutline(dimension, surface, tuple(materials), tuple(boundaries), tuple(axes))
    again = read_problem(problem.source, outline)
    kept = {name: getattr(problem, name) for name in ("title", "domain", "parameters", "settings", "notes")}
    return replace(again, **kept, stop=None if problem.stop is None else again.stop)


def changed(
    problem: Problem, parameters: Mapping[str, float] | None = None, settings: Settings | None = None
) -> Problem:
    """With other values for some parameters, or other settings. Its text and overrides do not record that."""
    for name, value in (parameters or {}).items():
        if name not in problem.parameters or name in problem.shape_parameters and value != problem.parameters[name]:
            check_can_vary(problem, name, problem.source.name)
    if settings:
        check_can_vary(problem, settings.parameter, problem.source.name)
    return replace(
        problem, parameters={**problem.parameters, **(parameters or {})}, settings=settings or problem.settings
    )


def refined(problem: Problem, times: int = 1) -> Problem:
    """With every cell halved so many times, which its overrides record."""
    domain = problem.domain
    if domain is None:
        raise InputError(f"{problem.source.name}: an algebraic system has no mesh to refine.")
    if isinstance(domain, Box):
        domain = replace(domain, cells=tuple(count * 2**times for count in domain.cells))
        override = f"domain.cells={list(domain.cells)}"
    else:
        domain = replace(domain, refine=domain.refine + times)
        override = f"domain.refine={domain.refine}"
    return replace(problem, domain=domain, source=replace(problem.source, overrides=(*problem.overrides, override)))
