"""Upwind differences, written as extra diffusion along each axis.

The upwind difference of b u_x is the central one plus a diffusivity |b| h / 2. Here each axis gets the diffusivity

    sqrt(nu^2 + (b h / 2)^2)

in place of nu. That is the upwind difference where the cell Péclet number |b| h / (2 nu) is large, and differs from
the central one only by O(h^2) where it is small. It is never below |b| h / 2, which is what keeps a solution free
of wiggles, and unlike a switch between the two it is smooth in b, so it puts no kinks into a branch. It stands in for
the exponential fitting of Il'in, and of Scharfetter and Gummel, which has the same two limits.
"""

from dataclasses import replace
from functools import partial, reduce

from ahtbd_hpc.discretization.peclet import CellScales
from ahtbd_hpc.model.advection import diffusivity, time_direction, velocity
from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.derivatives import is_zero
from ahtbd_hpc.model.problem import Box, Divergence, Equation, Problem
from ahtbd_hpc.model.symbols import ONE, ZERO, Expr

_TINY = 1e-100  # keeps the root's derivative finite where both the velocity and the diffusivity vanish


def upwinded(problem: Problem, box: Box) -> Problem:
    """With the extra flux in the equations of the fields that `upwind` names. None of it crosses a wall."""
    equations = list(problem.equations)
    for field in problem.upwind:
        extra = map(_extra_diffusivity, velocity(problem, field), diffusivity(problem, field), _steps(box))
        direction = time_direction(problem, field)
        flux = tuple(direction * part * slope for part, slope in zip(extra, problem.symbols.gradients[field]))
        if not all(map(is_zero, flux)):
            equations[field] = _with_flux(equations[field], flux)
    return replace(problem, equations=tuple(equations)) if problem.upwind else problem


def cell_scales(problem: Problem, box: Box, field: int) -> CellScales:
    """The Péclet number is the largest of those along the axes."""
    axes = list(zip(velocity(problem, field), diffusivity(problem, field), _steps(box)))
    numbers = [functions.apply("abs", b * h) / (functions.apply("abs", nu) + _TINY) for b, nu, h in axes]
    peclet = reduce(partial(functions.apply, "max"), numbers)
    return CellScales(peclet, sum((b / h) ** 2 for b, _, h in axes))


def _steps(box: Box) -> list[float]:
    return [(high - low) / cells for (low, high), cells in zip(box.bounds, box.cells)]


def _extra_diffusivity(speed: Expr, own: Expr, step: float) -> Expr:
    if is_zero(speed):
        return ZERO
    root = functions.power(own**2 + (speed * (step / 2)) ** 2 + _TINY, functions.number(0.5))
    return root - functions.apply("abs", own)


def _with_flux(equation: Equation, flux: tuple[Expr, ...]) -> Equation:
    others = [term for term in equation.divergences if term.coefficient != ONE]
    for term in equation.divergences:
        if term.coefficient == ONE:
            flux = tuple(old + new for old, new in zip(term.flux, flux))
    return replace(equation, divergences=(Divergence(ONE, flux), *others))
