"""What can be told about the discrete problem from its symbols."""

from ahtbd_hpc.model.problem import Box, Problem
from ahtbd_hpc.model.weak_form import is_symmetric


def has_symmetric_jacobian(problem: Problem) -> bool:
    """Slopes at nodes, and along faces, are one-sided at walls: terms that hold them are not exactly self-adjoint."""
    symbols = problem.symbols
    for equation in problem.equations:
        if equation.source.free_symbols & symbols.slopes:
            return False
        for term in equation.divergences:
            for axis, flux in enumerate(term.flux):
                if not flux.free_symbols & symbols.state <= {gradient[axis] for gradient in symbols.gradients}:
                    return False
    return is_symmetric(problem)


def shift_axes(problem: Problem, box: Box) -> list[int]:
    """The periodic axes whose coordinate the equations do not hold."""
    coordinates = problem.symbols.coordinates
    return [a for a, periodic in enumerate(box.periodic) if periodic and coordinates[a] not in problem.steady_symbols]
