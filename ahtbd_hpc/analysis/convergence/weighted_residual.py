"""Where the error in a special point's parameter comes from: the dual-weighted residual of its extended system.

The point solves F(u, p) = 0 and g = w J v = 0, with right and left critical modes v and w. Let (z, y) solve the
transposed extended system whose right side picks out p. For a coarse solution u_h with modes v_h,

    p - p_h = -(z - I z) F(u_h, p_h) - y (w - I w) J(u_h, p_h) v_h

to first order. I interpolates on the coarse mesh, where both residuals vanish. At a fold y = 0 and z is a multiple
of w; at a Hopf point J v_h stands for the residual of the pair. All is evaluated on a finer mesh. See Becker and
Rannacher, Acta Numerica 10 (2001).
"""

from collections.abc import Callable

import numpy as np

from ahtbd_hpc.analysis.convergence.refining import SolvedPoint, phase_border
from ahtbd_hpc.continuation.tracking.metric import total
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.solvers.interface import Border

WEIGHT_TOLERANCE = 1e-5  # the weights' surplus is a small part of them, and needs one or two digits


def error_shares(solved: SolvedPoint, surplus: Callable[[Array], Array]) -> Array:
    """Collective. Each fine unknown's share in the parameter's change from `solved.guess`, the coarse point.

    `surplus` takes a vector to itself less its interpolant. Raises `SolveFailed`.
    """
    extended, coarse = solved.extended, solved.guess
    frame, condition = extended.frame, extended.condition
    solver, layout = frame.solver, frame.layout
    extended.linearize(solved.x, coarse.state.parameters)
    border = _with_phase_conditions(solved)
    picks_parameter = np.eye(len(border.rows))[0]
    z, y = solver.solve(np.zeros(frame.local), border, picks_parameter, tolerance=WEIGHT_TOLERANCE, transpose=True)

    # The coarse modes, combined so that each stands for the fine one that its left mode belongs to.
    gram = frame.metric.mode_gram
    modes = gram(condition.right, coarse.modes) @ np.linalg.solve(gram(coarse.modes, coarse.modes), coarse.modes)
    frame.linearize(coarse.state)
    weights, residuals = np.array([*map(surplus, condition.left)]), np.array([*map(solver.apply, modes)])
    if coarse.kind == "hopf":
        tests, inertia = condition.left - weights, np.array([*map(solver.apply_mass, modes)])
        block = np.linalg.solve(total(layout, tests @ inertia.T), total(layout, tests @ residuals.T))
        residuals -= block.T @ inertia
    of_state = surplus(z) * frame.system.residual(coarse.state.u, coarse.state.parameters)
    return -of_state - y[0] * (weights * residuals).sum(axis=0)


def _with_phase_conditions(solved: SolvedPoint) -> Border:
    own, held = solved.extended.border(), phase_border(solved.extended)
    return Border([*own.columns, *held.columns], [*own.rows, *held.rows], np.pad(own.corner, (0, len(held.rows))))
