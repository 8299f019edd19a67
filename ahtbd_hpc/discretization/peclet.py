"""Warns where advection outruns diffusion within a cell.

Above a cell Péclet number |b| h / nu of 2, central differences and plain finite elements carry waves a few cells long
that the equation does not have. Their eigenvalues are complex and too weakly damped, so they can cross the imaginary
axis as false Hopf points.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import symengine

from ahtbd_hpc.core.arrays import Array, Parameters
from ahtbd_hpc.model.advection import diffusivity, is_advected, velocity
from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.derivatives import is_zero
from ahtbd_hpc.model.problem import Problem
from ahtbd_hpc.model.symbols import ONE, ZERO, Expr, Symbols

CRITICAL_PECLET = 2
# Below this share of the domain, a high number comes from a singular coefficient, such as 1/x in polar coordinates.
_NOTABLE_SHARE = 0.2
# The square of (wave number * node spacing) for a wave of 8 nodes. True modes are longer, and false ones have about 4.
_SHORT_WAVE = 0.6
_LARGEST_SHOWN = 1e6  # above this, the field has no diffusion along the flow

# Collective. Integrates expressions at a state, for some parameters. If a real mode is given, its fields follow the
# state's in the numbering of the symbols.
Integrate: TypeAlias = Callable[[Sequence[Expr], Array, Parameters, Array | None], Sequence[float]]


@dataclass(frozen=True)
class CellScales:
    """A field's pointwise expressions that depend on the size of the cells."""

    peclet: Expr
    crossing_rate_squared: Expr  # the square of the speed over the node spacing along the flow


class PecletWatch:
    """Gives each kind of warning once."""

    def __init__(self, problem: Problem, scales: Callable[[int], CellScales], integrate: Integrate) -> None:
        self._problem, self._scales, self._integrate = problem, scales, integrate
        self._warned: set[str] = set()

    def cautions(self, u: Array, parameters: Parameters, mode: Array | None = None) -> list[str]:
        """Collective. Without a mode, for the whole range. With one, for the Hopf point that it belongs to."""
        problem, kind = self._problem, "range" if mode is None else "hopf"
        fields = [
            field
            for field in range(len(problem.fields))
            if field not in problem.upwind
            and not is_zero(problem.equations[field].mass)
            and is_advected(problem, field)
        ]
        if not fields or kind in self._warned:
            return []
        found = self._in_range(fields, u, parameters) if mode is None else self._at_hopf(fields, u, parameters, mode)
        if not found:
            return []
        self._warned.add(kind)
        return [f"{found} Use smaller cells, or set upwind = true under [domain]."]

    def _in_range(self, fields: Sequence[int], u: Array, parameters: Parameters) -> str | None:
        """Only a velocity that is given can be judged beforehand. One without any diffusion has had its note."""
        problem, name = self._problem, self._problem.settings.parameter
        unknowns = problem.symbols.state.union(problem.symbols.scalars)
        for field in fields:
            spreading = diffusivity(problem, field)
            if all(map(is_zero, spreading)) or problem.symbols_in(velocity(problem, field)) & unknowns:
                continue
            peclet = self._scales(field).peclet
            for value in (parameters[name], *problem.settings.range) if name in parameters else (None,):
                there = parameters if value is None else {**parameters, name: value}
                integrands = [ONE, _where_high(peclet, ONE), _where_high(peclet, peclet)]
                volume, high, total = self._integrate(integrands, u, there, None)
                if high > _NOTABLE_SHARE * volume:
                    return (
                        f"{problem.place('equations', problem.fields[field])}: "
                        + ("" if value is None else f"at {name} = {value:g} ")
                        + f"the cell Péclet number of {problem.fields[field]} is {_shown(total / high)}. "
                        f"Above {CRITICAL_PECLET}, wiggles and false Hopf points are likely."
                    )
        return None

    def _at_hopf(self, fields: Sequence[int], u: Array, parameters: Parameters, mode: Array) -> str | None:
        """Whether the mode is made of short waves along the flow, in cells whose Péclet number is high."""
        problem, count = self._problem, len(self._problem.fields)
        doubled = Symbols.numbered(problem.dimension, 2 * count, 0, ())
        size = waves = weighted = ZERO
        for field in fields:
            scales, slopes = self._scales(field), doubled.gradients[count + field]
            along = symengine.Add(*(speed * slope for speed, slope in zip(velocity(problem, field), slopes)))
            short = _where_high(scales.peclet, along**2 / scales.crossing_rate_squared)
            size += doubled.values[count + field] ** 2
            waves, weighted = waves + short, weighted + _where_high(scales.peclet, short * scales.peclet)
        parts = [self._integrate([size, waves, weighted], u, parameters, part) for part in (mode.real, mode.imag)]
        size, waves, weighted = map(sum, zip(*parts))
        if not waves > _SHORT_WAVE * size:
            return None
        name = problem.settings.parameter
        return (
            f"the Hopf point at {name} = {parameters[name]:g} may be false, and so may others: its mode oscillates "
            f"within a few cells, where the cell Péclet number is {_shown(weighted / waves)}."
        )


def _where_high(peclet: Expr, value: Expr) -> Expr:
    return functions.apply("where", functions.apply("less", functions.number(CRITICAL_PECLET), peclet), value, ZERO)


def _shown(peclet: float) -> str:
    return f"about {peclet:.3g}" if peclet < _LARGEST_SHOWN else "unbounded"
