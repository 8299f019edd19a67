"""Streamline-upwind Petrov-Galerkin stabilisation (SUPG; Brooks and Hughes, 1982).

Inside each cell, a field's equation mass du/dt = f is also tested with tau b . grad(w), where b is the velocity that
carries the field. The whole equation is tested, with its second derivatives and its time derivative, so an exact
solution still satisfies it, and steady states and eigenvalues keep their order of accuracy. With the node spacing h
and the diffusivity nu along the flow,

    tau = ((2 |b| / h)^2 + (12 nu / h^2)^2)^(-1/2),

which joins the optimal values h / (2 |b|) for strong advection and h^2 / (12 nu) for strong diffusion smoothly.
"""

from collections.abc import Callable, Mapping
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import symengine

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.discretization.fem.forms import Terms
from ahtbd_hpc.discretization.fem.mesh import INTERIOR
from ahtbd_hpc.discretization.fem.patches import Patch
from ahtbd_hpc.discretization.peclet import CellScales
from ahtbd_hpc.model.advection import diffusivity, time_direction, velocity
from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.derivatives import derivative, is_zero, space_derivative
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.symbols import METRIC, Expr, hessian_symbols, symmetric_tensor

_TINY = 1e-100  # keeps tau and its derivative finite where both the velocity and the diffusivity vanish
# Below this cell Péclet number the flow's direction fades out of tau, which would otherwise have a kink at rest.
_AT_REST = 0.1
_FLAT = 1e-14  # a cell's squared extent below this share of its largest is the thickness of a surface

_SIZE = symengine.Symbol(f"{METRIC}_size")  # a cell's mean squared radius, which is h^2 / 4 on an interval


def stabilising_terms(problem: Problem) -> Terms:
    """What is added to the residual."""
    return {
        (INTERIOR, (field,), (1 + axis,)): weight * residual
        for field in problem.upwind
        for residual in [_strong_residual(problem, field)]
        for axis, weight in _upwind_weights(problem, field).items()
    }


def stabilising_masses(problem: Problem) -> Terms:
    """What is added to the mass matrix."""
    return {
        (INTERIOR, (field, field), (1 + axis, 0)): weight * problem.equations[field].mass
        for field in problem.upwind
        for axis, weight in _upwind_weights(problem, field).items()
    }


def cell_scales(problem: Problem, field: int) -> CellScales:
    square, crossing, spreading = _along_the_flow(problem, field)
    return CellScales(2 * square**2 / (functions.apply("abs", spreading) * _root(crossing) + _TINY), crossing / 4)


def metric_symbols(dimension: int) -> Mapping[Expr, Callable[[Patch], Array]]:
    """How to evaluate the symbols for the cells' sizes."""
    known: WeakKeyDictionary[Patch, tuple[Array, Array]] = WeakKeyDictionary()

    def entry(index: tuple[int, ...] | None, patch: Patch) -> Array:
        if patch not in known:
            known[patch] = _metric(patch)
        metric, size = known[patch]
        return (size if index is None else metric[(slice(None), *index)])[:, None]

    symbols: Array = np.array(symmetric_tensor(METRIC, dimension))
    return {symbol: partial(entry, index) for index, symbol in np.ndenumerate(symbols)} | {_SIZE: partial(entry, None)}


def _metric(patch: Patch) -> tuple[Array, Array]:
    """The inverse G of the covariance of each cell's corners, and that covariance's trace.

    Along a unit vector e, e . G e is 4 / h^2. This holds for any type of cell, however its corners are numbered.
    """
    block = patch.block
    corners = block.cell.tabulate(block.cell.corners, block.geometry_degree)[0] @ block.geometry[patch.cells]
    corners = corners - corners.mean(axis=1, keepdims=True)
    covariance = corners.transpose(0, 2, 1) @ corners / corners.shape[1]
    return np.linalg.pinv(covariance, _FLAT, hermitian=True), np.trace(covariance, axis1=1, axis2=2)


def _along_the_flow(problem: Problem, field: int) -> tuple[Expr, Expr, Expr]:
    """|b|^2, (2 |b| / h)^2 and nu |b|^2."""
    b, metric = velocity(problem, field), symmetric_tensor(METRIC, problem.dimension)
    crossing = symengine.Add(
        *(first * entry * second for first, row in zip(b, metric) for entry, second in zip(row, b))
    )
    spreading = symengine.Add(*(nu * part**2 for nu, part in zip(diffusivity(problem, field), b)))
    return symengine.Add(*(part**2 for part in b)), _degree(problem, field) ** 2 * crossing, spreading


def _upwind_weights(problem: Problem, field: int) -> dict[int, Expr]:
    """tau b, by axis."""
    square, crossing, spreading = _along_the_flow(problem, field)
    nu = symengine.Add(*diffusivity(problem, field)) / problem.dimension
    size = _SIZE / _degree(problem, field) ** 2
    slow = (_AT_REST * nu) ** 2 / size  # a squared speed
    diffusion_rate = (spreading * crossing + slow**2 * nu / size) / (square**2 + slow**2 + _TINY)  # 4 nu / h^2
    tau = time_direction(problem, field) / _root(crossing + 9 * diffusion_rate**2 + _TINY)
    return {axis: tau * part for axis, part in enumerate(velocity(problem, field)) if not is_zero(part)}


def _strong_residual(problem: Problem, field: int) -> Expr:
    """The equation's right-hand side inside a cell, where the fields are smooth."""
    symbols, equation = problem.symbols, problem.equations[field]
    parts = [equation.source]
    for term in equation.divergences:
        for axis, flux in enumerate(term.flux):
            held = flux.free_symbols
            through_slopes = (
                derivative(flux, slope) * second
                for other, gradient in enumerate(symbols.gradients)
                for slope, second in zip(gradient, hessian_symbols(other, problem.dimension)[axis])
                if slope in held
            )
            parts.append(term.coefficient * symengine.Add(space_derivative(flux, axis, symbols), *through_slopes))
    return symengine.Add(*parts)


def _degree(problem: Problem, field: int) -> int:
    assert problem.domain is not None and problem.domain.degrees is not None
    return problem.domain.degrees[field]


def _root(value: Expr) -> Expr:
    return functions.power(value, functions.number(0.5))
