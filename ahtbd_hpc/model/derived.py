"""Problems derived from a problem, and what differs between two."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import symengine

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.model.checks.consistency import check_can_vary
from ahtbd_hpc.model.expressions.spelling import canonical
from ahtbd_hpc.model.file.reader import read_problem
from ahtbd_hpc.model.problem import Box, MeshFile, Problem
from ahtbd_hpc.model.symbols import Expr

# A resumed run may change the others: range, depth and max_steps.
_LASTING_SETTINGS = ("parameter", "step", "both_ways", "search", "at", "method")


def in_dimension(problem: Problem, dimension: int) -> Problem:
    """A problem on a mesh, read again now that the mesh's dimension is known."""
    if not isinstance(problem.domain, MeshFile):
        return problem
    again = read_problem(problem.source, dimension)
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


def differences(old: Problem, new: Problem) -> list[str]:
    """What keeps `new` from continuing a run of `old`, one phrase for each: "parameters.a changed from 1.0 to 2.0".

    Meaning is compared, not spelling. The title, `stop`, `range`, `depth`, `max_steps` and the path of the mesh may
    change, and with the range the step, if it is the default. The contents of a mesh are not compared.
    """
    before, after = _meaning(old), _meaning(new)
    if all("step" not in problem.source.tables()["continuation"] for problem in (old, new)):
        del before["continuation.step"], after["continuation.step"]
    found = [f"{key} was removed" for key in before if key not in after]
    for key, value in after.items():
        if key not in before:
            found.append(f"{key} was added")
        elif before[key] != value:
            found.append(f"{key} changed" + ("" if isinstance(value, list) else f" from {before[key]} to {value}"))
    return found


def _meaning(problem: Problem) -> dict[str, Any]:
    """Each part under its key. Parts made of expressions are lists, in symbols that do not depend on the order."""
    renamed = {
        symbol: symengine.Symbol("parameter " + canonical(n)) for n, symbol in problem.symbols.parameters.items()
    }
    for reduction in problem.reductions:
        operand = reduction.operand.xreplace(renamed)
        renamed[reduction.symbol] = symengine.Function(reduction.kind)(operand, *reduction.point)

    def meant(*expressions: Expr) -> list[Expr]:
        return [expression.xreplace(renamed) for expression in expressions]

    parts: dict[str, Any] = {"the list of unknowns": ", ".join(problem.names)}
    if problem.domain:
        domain = {key: value for key, value in vars(problem.domain).items() if key != "path"}
        keys = {"bounds": "box", "degrees": "degree"}
        parts |= {f"domain.{keys.get(key, key)}": _as_written(value) for key, value in domain.items()}
    parts |= {f"parameters.{name}": value for name, value in problem.parameters.items()}
    for name, equation, guess in zip(problem.names, problem.equations, problem.start):
        parts[f"{'equations' if name in problem.fields else 'scalars'}.{name}"] = meant(*equation.expressions)
        parts |= {f"mass.{name}": meant(equation.mass), f"start.{name}": meant(guess)}
    for part in problem.boundaries:
        for kind, conditions in (("fixed", part.fixed), ("inflow", part.inflow)):
            for field, value in conditions.items():
                key = f"boundary.{part.name if part.named else 'all'}.{problem.fields[field]}"
                parts.setdefault(key, []).append((part.name, kind, *meant(value)))
    parts |= {f"measures.{name}": meant(measure) for name, measure in problem.measures.items()}
    return parts | {f"continuation.{key}": _as_written(getattr(problem.settings, key)) for key in _LASTING_SETTINGS}


def _as_written(value: Any) -> str:
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_as_written, value)) + "]"
    return "none" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
