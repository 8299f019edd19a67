"""A fixed boundary value that holds an integral of a field is implicit: the integral covers the boundary too."""

from dataclasses import replace

from ahtbd_hpc.model.problem import Equation, Problem
from ahtbd_hpc.model.symbols import SCALAR, ZERO, series


def with_scalars_for_boundary_integrals(problem: Problem) -> Problem:
    """Makes each such integral one more scalar, whose equation says that it equals the integral."""
    held = {symbol for part in problem.boundaries for value in part.fixed.values() for symbol in value.free_symbols}
    integrals = [reduction.symbol for reduction in problem.reductions if reduction.symbol in held]
    if not integrals:
        return problem
    count = len(problem.scalars)
    symbols = replace(problem.symbols, scalars=series(SCALAR, count + len(integrals)))
    stand_ins = dict(zip(integrals, symbols.scalars[count:]))
    names = []
    for index in range(len(integrals)):
        name = f"boundary_integral_{index + 1}"
        while name in problem.names:
            name += "_"
        names.append(name)
    return replace(
        problem,
        scalars=(*problem.scalars, *names),
        symbols=symbols,
        equations=(*problem.equations, *(Equation(old - new, (), ZERO) for old, new in stand_ins.items())),
        boundaries=tuple(
            replace(part, fixed={field: value.xreplace(stand_ins) for field, value in part.fixed.items()})
            for part in problem.boundaries
        ),
        start=problem.start + (ZERO,) * len(integrals),
    )
