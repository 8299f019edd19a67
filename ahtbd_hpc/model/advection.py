"""How each field is carried and how it diffuses: what upwinding and the cell Péclet number are made from.

In its own field u, an equation's derivative terms are, to first order, sum over the axes of nu u_xx - b u_x.
"""

import symengine

from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.derivatives import derivative, is_zero
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.symbols import ONE, Expr, Vector


def velocity(problem: Problem, field: int) -> Vector:
    """b, from terms such as -b*dx(u) and -div(b*u)."""
    equation, value = problem.equations[field], problem.symbols.values[field]
    return tuple(
        -symengine.Add(
            derivative(equation.source, slope),
            *(term.coefficient * derivative(term.flux[axis], value) for term in equation.divergences),
        )
        for axis, slope in enumerate(problem.symbols.gradients[field])
    )


def diffusivity(problem: Problem, field: int) -> Vector:
    """nu along each axis."""
    terms = problem.equations[field].divergences
    return tuple(
        symengine.Add(*(term.coefficient * derivative(term.flux[axis], slope) for term in terms))
        for axis, slope in enumerate(problem.symbols.gradients[field])
    )


def time_direction(problem: Problem, field: int) -> Expr:
    """-1 where the mass is negative, which reverses both b and nu, and else 1."""
    mass = problem.equations[field].mass
    if mass.is_Number:
        return -ONE if mass.is_negative else ONE
    return 1 - 2 * functions.apply("less", mass, functions.number(0))


def is_advected(problem: Problem, field: int) -> bool:
    return not all(map(is_zero, velocity(problem, field)))
