"""What differs between two problems, for a run that is resumed."""

from typing import Any

import symengine

from ahtbd_hpc.model.expressions.spelling import canonical
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.symbols import Expr

# A resumed run may change the others: range, depth and max_steps.
_LASTING_SETTINGS = ("parameter", "step", "both_ways", "search", "at", "method")


def differences(old: Problem, new: Problem) -> list[str]:
    """What keeps `new` from continuing a run of `old`, one phrase for each: "parameters.a changed from 1.0 to 2.0".

    Meaning is compared, not spelling. The title, `stop`, `range`, `depth`, `max_steps` and the path of the mesh may
    change, and with the range the step, if it is the default. The contents of a mesh are not compared.
    """
    before, after = _meaning(old), _meaning(new)
    if all("step" not in problem.source.tables().get("continuation", {}) for problem in (old, new)):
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
    renamed |= {symbol: symengine.Symbol("material " + name) for symbol, name in problem.materials.items()}
    for reduction in problem.reductions:
        inside = [part.xreplace(renamed) for part in (reduction.operand, *reduction.path)]
        function = symengine.Function(f"{reduction.kind} {reduction.boundary or ''}")
        renamed[reduction.symbol] = function(*inside, *reduction.point)

    def meant(*expressions: Expr) -> list[Expr]:
        return [expression.xreplace(renamed) for expression in expressions]

    parts: dict[str, Any] = {"the list of unknowns": ", ".join(problem.names)}
    if problem.domain:
        domain = {key: value for key, value in vars(problem.domain).items() if key != "path"}
        keys = {"bounds": "box", "degrees": "degree"}
        parts |= {f"domain.{keys.get(key, key)}": _as_written(value) for key, value in domain.items()}
        parts["domain.upwind"] = _as_written(tuple(problem.fields[field] for field in problem.upwind))
    ends = [end for pair in problem.box_ends for end in pair]
    if any(problem.symbols.parameters.get(problem.settings.parameter) in end.free_symbols for end in ends):
        parts["the way the box varies"] = meant(*ends)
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
