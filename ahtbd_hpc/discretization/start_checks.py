"""Explains a start at which the equations cannot even be evaluated."""

import numpy as np

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.petsc import MPI
from ahtbd_hpc.core.system import Layout, System
from ahtbd_hpc.model.problem import Problem

_CAUSES = "Look for a division by zero, an overflow, or the log or root of a number that is not positive."


def checked_start(problem: Problem, system: System, guess: Array, parameters: Parameters) -> Array:
    """Collective. Gives `guess` back if it, the residual and the Jacobian are finite."""
    if name := _first_not_finite(system.layout, guess):
        raise InputError(f"{problem.place('start', name)}: the guess is not finite everywhere. {_CAUSES}")
    fault = "this equation, or a boundary value in it,"
    if not (name := _first_not_finite(system.layout, system.residual(guess, parameters))):
        sums = system.jacobian(guess, parameters).sparse.getRowSum()
        fault, name = "the derivative of this equation", _first_not_finite(system.layout, sums.array_r)
        sums.destroy()
    if name:
        varied = problem.settings.parameter
        where = f", where {varied} = {parameters[varied]:g}" if problem.source.diagram else ""
        raise InputError(
            f"{problem.place('equations' if name in problem.fields else 'scalars', name)}: {fault} is not finite at "
            f"the start{where}. {_CAUSES} An unknown starts at 0 unless [start] gives a guess."
        )
    return guess


def _first_not_finite(layout: Layout, values: Array) -> str | None:
    first = layout.comm.allreduce(int(layout.field[~np.isfinite(values)].min(initial=len(layout.names))), MPI.MIN)
    return layout.names[first] if first < len(layout.names) else None
