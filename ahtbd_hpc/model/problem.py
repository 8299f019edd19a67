"""A problem as symbols: what a problem file says, with nothing left to interpret."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.model.file.source import Source
from ahtbd_hpc.model.symbols import AXES, Expr, Symbols, Vector

_ON_THE_EDGE = 1e-12  # how far, relative to a box, rounding may put a point outside it
# The axis and the end of each side that a box can have.
SIDES = {name + word: (axis, end) for axis, name in enumerate(AXES) for end, word in enumerate(("min", "max"))}


@dataclass(frozen=True)
class Box:
    bounds: tuple[tuple[float, float], ...]
    cells: tuple[int, ...]
    periodic: tuple[bool, ...]
    degrees: tuple[int, ...] | None = None  # of each field's elements; None means finite differences

    @property
    def sides(self) -> dict[str, tuple[int, int]]:
        """The axis and the end (0 or 1) of each side, by name. A periodic axis has none."""
        axes = [axis for axis, periodic in enumerate(self.periodic) if not periodic]
        return {name: place for name, place in SIDES.items() if place[0] in axes}

    def contains(self, point: Sequence[float]) -> bool:
        return all(max(low - x, x - high) <= _ON_THE_EDGE * (high - low) for x, (low, high) in zip(point, self.bounds))


@dataclass(frozen=True)
class MeshFile:
    path: Path
    refine: int
    degrees: tuple[int, ...]  # of each field's elements
    periodic: tuple[int, ...] | None = None  # the axes whose two ends are tied; None leaves that to the file


@dataclass(frozen=True)
class MeshOutline:
    """What expressions need to know of a mesh. A group that has a number is listed under that too, as text."""

    dimension: int  # the number of coordinates
    surface: bool = False  # whether the cells have fewer dimensions than that
    materials: tuple[str, ...] = ()  # the names of its groups of cells
    boundaries: tuple[str, ...] = ()  # the names of its groups of facets
    axes: tuple[int, ...] = ()  # the coordinates that vary over a flat mesh, if not all do


@dataclass(frozen=True)
class Divergence:
    """The term coefficient * div(flux). Both are pointwise expressions."""

    coefficient: Expr
    flux: Vector


@dataclass(frozen=True)
class Equation:
    """mass * du/dt = source + the sum of the divergences.

    A pointwise expression may hold coordinates, field values and gradients, scalars, parameters, and the symbols
    of integrals, of materials and of a surface's projector.
    All terms whose coefficient is uniform in space are merged into one, whose coefficient is 1.
    `dx(f)` is a divergence if f holds a gradient, and is otherwise expanded by the chain rule into the source.
    The equation of a scalar has no divergence and nothing pointwise. A mass holds no gradient and no integral.
    """

    source: Expr
    divergences: tuple[Divergence, ...]
    mass: Expr

    @property
    def expressions(self) -> list[Expr]:
        return [self.source, *(part for term in self.divergences for part in (term.coefficient, *term.flux))]


@dataclass(frozen=True)
class BoundaryPart:
    """Conditions on one part of the boundary, by the index of the field. A field with none has zero inflow.

    `fixed` values hold no field and no integral. `inflow` is a pointwise expression: the sum of
    coefficient * dot(flux, outward normal) over the equation's divergences, which is the weak form's boundary term.
    On a mesh both may hold the symbols of the normal.
    """

    name: str  # "all", a side of the box, or a mesh's group as the user wrote it
    fixed: Mapping[int, Expr]
    inflow: Mapping[int, Expr]
    named: bool  # False when it comes from [boundary.all]


@dataclass(frozen=True)
class Reduction:
    """The number `symbol` that is made from the pointwise `operand`, which may hold earlier reductions' symbols."""

    symbol: Expr
    kind: Literal["integral", "max", "min", "at"]
    operand: Expr
    point: tuple[float, ...] = ()  # of "at"
    place: str = ""  # where it was written, to begin an error message
    boundary: str | None = None  # of an integral that is not over the domain: a side, a mesh's group, or "all"
    path: Vector = ()  # in place of `point`, where its coordinates hold parameters


@dataclass(frozen=True)
class Problem:
    """`equations` and `start` have one entry for each of `names`: the fields, then the scalars.

    Without a domain the dimension is 0, each field is one number, and there are no reductions or boundaries.
    A mesh's dimension is a guess, and any unknown name is one of its materials, until `in_dimension` is called.

    In `boundaries` a later part overrides an earlier one, field by field, and named parts come last. On a box,
    `all` is already spread over the sides that do not override it. Where a fixed value meets a flux, it wins.

    Only integrals occur in equations, inflows and `start`; those in `start` hold no unknown. An integral in a
    fixed boundary value has become one more scalar. `stop` is nonzero where the condition holds.
    """

    source: Source
    title: str
    domain: Box | MeshFile | None
    dimension: int
    fields: tuple[str, ...]
    scalars: tuple[str, ...]
    parameters: Mapping[str, float]
    symbols: Symbols
    equations: tuple[Equation, ...]
    boundaries: tuple[BoundaryPart, ...]
    reductions: tuple[Reduction, ...]
    start: tuple[Expr, ...]
    measures: Mapping[str, Expr]
    stop: Expr | None
    settings: Settings
    vectors: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the fields that are each one's components
    materials: Mapping[Expr, str] = field(default_factory=dict)  # each symbol is 1 in that group of cells, else 0
    upwind: tuple[int, ...] = ()  # the fields whose advection is stabilised
    box_ends: tuple[tuple[Expr, Expr], ...] = ()  # of each axis, if any holds a parameter
    stretches: Vector = ()  # after `on_starting_box`: each axis's true length over its length in `domain`
    shape_parameters: frozenset[str] = frozenset()  # those that set only counts under [domain], and so cannot vary
    notes: tuple[str, ...] = ()  # for the user: what is allowed, but may be a slip

    @property
    def names(self) -> tuple[str, ...]:
        return self.fields + self.scalars

    @property
    def text(self) -> str:
        return self.source.text

    @property
    def overrides(self) -> tuple[str, ...]:
        return self.source.overrides

    @property
    def expressions(self) -> list[Expr]:
        """All that the steady equations and their boundary conditions are made of, outside integrals."""
        conditions = [value for part in self.boundaries for value in (*part.fixed.values(), *part.inflow.values())]
        return [part for equation in self.equations for part in equation.expressions] + conditions

    @cached_property
    def steady_symbols(self) -> set[Expr]:
        """The symbols that the residual depends on."""
        return self.symbols_in(self.expressions)

    @property
    def integrals(self) -> tuple[Reduction, ...]:
        """The reductions that the residual needs."""
        return self.reductions_in(self.expressions)

    def reductions_in(self, expressions: Iterable[Expr]) -> tuple[Reduction, ...]:
        """Those that the expressions need, in an order in which they can be evaluated."""
        needed = {symbol for expression in expressions for symbol in expression.free_symbols}
        for reduction in reversed(self.reductions):
            if reduction.symbol in needed:
                needed |= reduction.operand.free_symbols
        return tuple(reduction for reduction in self.reductions if reduction.symbol in needed)

    def symbols_in(self, expressions: Iterable[Expr]) -> set[Expr]:
        """The symbols that the expressions hold, inside their reductions too."""
        parts = list(expressions)
        parts += [reduction.operand for reduction in self.reductions_in(parts)]
        return {symbol for part in parts for symbol in part.free_symbols}

    def place(self, *keys: str) -> str:
        """The file, line and key of an entry, to begin an error message: `place("boundary", "inlet")`.

        A component that has no entry of its own gets that of its vector.
        """
        for name, components in self.vectors.items():
            if len(keys) == 2 and keys[1] in components and name in self.source.tables().get(keys[0], ()):
                return self.source.place(keys[0], name)
        return self.source.place(*keys)
