"""Checks that need the whole problem."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.model.checks.well_posedness import check_well_posed
from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions.derivatives import is_zero
from ahtbd_hpc.model.expressions.spelling import quoted, suggestion
from ahtbd_hpc.model.problem import Box, Problem
from ahtbd_hpc.model.stretching import box_at, value_at
from ahtbd_hpc.model.symbols import Expr

_MOST_NOTES = 10


def check_problem(problem: Problem, dimension_is_known: bool) -> None:
    _check_reductions(problem)
    if dimension_is_known:
        _check_points(problem)
    check_well_posed(problem)
    if problem.source.diagram:
        check_can_vary(problem, problem.settings.parameter, problem.place("continuation", "parameter"))
        _check_box_stays_open(problem)


def check_can_vary(problem: Problem, name: str, place: str) -> None:
    if name not in problem.parameters:
        raise InputError(f"{place}: {quoted(name)} is not a parameter.{suggestion(name, problem.parameters)}")
    if name in problem.shape_parameters:
        raise InputError(
            f"{place}: {quoted(name)} sets the domain's cells or their degree, which cannot change along a branch. "
            "Give them a number of their own."
        )
    in_box = {symbol for ends in problem.box_ends for end in ends for symbol in end.free_symbols}
    in_mass = problem.symbols_in([equation.mass for equation in problem.equations])  # moves no state, but its stability
    if problem.symbols.parameters[name] not in problem.steady_symbols | in_box | in_mass:
        raise InputError(
            f"{place}: no equation or boundary condition uses {quoted(name)}, so no steady state changes as it "
            "varies. Use it in an equation, or vary another parameter."
        )


def notes_on(problem: Problem, unused: Sequence[Entry]) -> tuple[str, ...]:
    """Remarks on what is allowed but may be a slip. An unused name that `--set` made up is refused."""
    notes: list[str] = []
    for entry in unused:
        table, name = entry.keys
        if problem.source.is_overridden(table, name):
            in_file = replace(problem.source, overrides=()).tables().get(table, {})
            if isinstance(in_file, dict) and name not in in_file:
                raise entry.error(f"the file has no {quoted(name)}, and nothing uses it.{suggestion(name, in_file)}")
        if table == "parameters" and problem.source.diagram and len(notes) < _MOST_NOTES:
            notes.append(f"{entry.place}: nothing uses this parameter.")
    low, high = problem.settings.range
    if outside := [f"{value:g}" for value in problem.settings.at if not low <= value <= high]:
        notes.append(
            f"{problem.place('continuation', 'at')}: no branch reaches {', '.join(outside)}, outside the range."
        )
    central = [field for field in range(len(problem.fields)) if field not in problem.upwind]
    carried = [problem.fields[field] for field in central if _is_only_advected(problem, field)]
    notes += [
        f"{problem.place('equations', name)}: {name} is advected but does not diffuse. With no upwinding, waves on the "
        "scale of a cell are not damped, and may give false Hopf points. Set upwind = true under [domain], or add a "
        f"small multiple of lap({name})."
        for name in carried[:_MOST_NOTES]
    ]
    return tuple(notes)


def _is_only_advected(problem: Problem, field: int) -> bool:
    if not problem.domain or is_zero((equation := problem.equations[field]).mass):
        return False
    symbols = problem.symbols
    in_fluxes = {symbol for term in equation.divergences for part in term.flux for symbol in part.free_symbols}
    moves = symbols.values[field] in in_fluxes or not equation.source.free_symbols.isdisjoint(symbols.gradients[field])
    return moves and in_fluxes.isdisjoint(symbols.slopes)


def _check_reductions(problem: Problem) -> None:
    uses: list[tuple[tuple[str, ...], Iterable[Expr]]] = [
        (("boundary", part.name if part.named else "all"), [*part.fixed.values(), *part.inflow.values()])
        for part in problem.boundaries
    ]
    for name, equation, guess in zip(problem.names, problem.equations, problem.start):
        uses.append((("equations" if name in problem.fields else "scalars", name), equation.expressions))
        uses.append((("start", name), [guess]))
    for keys, expressions in uses if problem.reductions else ():
        for reduction in problem.reductions_in(expressions):
            if reduction.kind != "integral":
                raise InputError(
                    f"{problem.place(*keys)}: {reduction.kind}(...) over the domain works only in measures and in "
                    "stop. Here use integral(...) or norm(...), or max(a, b) for the larger of two values."
                )


def _check_box_stays_open(problem: Problem) -> None:
    name = problem.settings.parameter
    for value in problem.settings.range if problem.box_ends else ():
        if not all(0 < high - low < math.inf for low, high in box_at(problem, {**problem.parameters, name: value})):
            raise InputError(
                f"{problem.place('continuation', 'range')}: at {name} = {value:g} the box is empty. Narrow the range, "
                "so that every side keeps a positive length."
            )


def _check_points(problem: Problem) -> None:
    for reduction in problem.reductions:
        point = reduction.point or tuple(value_at(part, problem, problem.parameters) for part in reduction.path)
        if reduction.kind == "at" and len(point) != problem.dimension:
            raise InputError(
                f"{reduction.place}: at(...) needs {problem.dimension} coordinate{'s' * (problem.dimension > 1)} "
                f"on this domain, not {len(point)}."
                + " A decimal number needs a point."
                * (len(point) > problem.dimension)
            )
        if isinstance(problem.domain, Box) and not problem.domain.contains(point):
            sides = " by ".join(f"[{low:g}, {high:g}]" for low, high in problem.domain.bounds)
            where = ", ".join(f"{coordinate:g}" for coordinate in point)
            raise InputError(f"{reduction.place}: the point ({where}) is outside the box's {sides}.")
