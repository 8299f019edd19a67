"""Reads [equations], [scalars] and [mass]. An equation is split into its source and its divergences."""

from collections.abc import Mapping, Sequence

import symengine

from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.derivatives import CONDITIONS, derivative, has_jumps, is_zero, opaque_name
from ahtbd_hpc.model.expressions.operators import ONLY_ON_THE_BOUNDARY, Operators
from ahtbd_hpc.model.expressions.translation import Translator
from ahtbd_hpc.model.file.tables.measures import single_number
from ahtbd_hpc.model.problem import Divergence, Equation
from ahtbd_hpc.model.symbols import (
    DIVERGENCE,
    NORMAL,
    ONE,
    PROJECTOR,
    REDUCTION,
    SCALAR,
    SLOPE,
    VALUE,
    ZERO,
    Expr,
    holds,
    is_pointwise,
)

_UNKNOWN = VALUE + SLOPE + DIVERGENCE + SCALAR + REDUCTION


def read_equations(
    fields: Mapping[str, Entry], scalars: Mapping[str, Entry], mass_entries: Mapping[str, Entry], translator: Translator
) -> tuple[tuple[Equation, ...], dict[str, list[Divergence]]]:
    """The equations of the fields and the scalars, and each field's divergences as they were written."""
    masses = {name: _read_mass(entry, name in scalars, translator) for name, entry in mass_entries.items()}
    equations, written = [], {}
    for name, entry in fields.items():
        expression, mass = _not_a_comparison(translator.scalar(entry), entry), masses.get(name, ONE)
        if is_zero(mass):
            expression = _as_constraint(expression, translator.operators)
        source, written[name] = _split(expression, translator.operators, entry)
        equations.append(Equation(source, _merged(written[name]), mass))
        if any(holds(part, NORMAL) for part in equations[-1].expressions):
            raise entry.error(ONLY_ON_THE_BOUNDARY)
    for name, entry in scalars.items():
        equations.append(
            Equation(_not_a_comparison(single_number(entry, translator), entry), (), masses.get(name, ZERO))
        )
    return tuple(equations), written


def _read_mass(entry: Entry, is_scalar: bool, translator: Translator) -> Expr:
    mass = translator.scalar(entry)
    if holds(mass, NORMAL):
        raise entry.error(ONLY_ON_THE_BOUNDARY)
    if holds(mass, SLOPE + DIVERGENCE + REDUCTION):
        raise entry.error("a mass cannot hold a field's derivative or an integral.")
    if is_scalar and translator.operators.dimension and is_pointwise(mass):
        raise entry.error("a scalar is one number, so its mass cannot vary over the domain.")
    return mass


def _not_a_comparison(expression: Expr, entry: Entry) -> Expr:
    """A comparison is 0 or 1, so an equation that holds unknowns only inside comparisons has no derivative."""
    calls = [call for call in expression.atoms(symengine.FunctionSymbol) if opaque_name(call) in CONDITIONS]
    if calls and holds(expression, _UNKNOWN):
        masks = {call: symengine.Symbol(f"mask{index}") for index, call in enumerate(calls)}
        if not holds(expression.xreplace(masks), _UNKNOWN):
            raise entry.error(
                "a comparison such as == is a condition, whose value is 0 or 1. Give only the expression that must "
                'vanish: write "f" for f == 0, and "f - (g)" for f == g.'
            )
    return expression


def _as_constraint(expression: Expr, operators: Operators) -> Expr:
    """A constraint on a vector unknown, such as div(rho*velocity) = 0, implies nothing about the boundary.

    As a balance of fluxes it would seal every inlet and outlet, so it is worked out by the chain rule.
    """
    fluxes = {symbol: operators.fluxes[symbol] for symbol in expression.free_symbols if symbol in operators.fluxes}
    parts = [part for flux in fluxes.values() for part in flux]
    components = {component for vector in operators.vectors for component in vector}
    if all(part.free_symbols.isdisjoint(components) for part in parts):
        return expression
    if any(holds(part, SLOPE + PROJECTOR) or has_jumps(part) for part in parts):
        return expression
    return expression.xreplace({symbol: operators.by_chain_rule(flux) for symbol, flux in fluxes.items()})


def _split(expression: Expr, operators: Operators, entry: Entry) -> tuple[Expr, list[Divergence]]:
    """The source, and the divergences as they were written."""
    present = expression.free_symbols
    symbols = [symbol for symbol in operators.fluxes if symbol in present]
    terms = [Divergence(derivative(expression, symbol), operators.fluxes[symbol]) for symbol in symbols]
    switches = [part for term in terms for part in term.coefficient.free_symbols if part in operators.fluxes]
    if switches or any(is_zero(term.coefficient) for term in terms):
        raise entry.error(
            "second derivatives must enter linearly, as in a*lap(u). For anything else add a field: "
            'w = "lap(u) - w" under [equations], and w = 0 under [mass].'
        )
    return expression.xreplace(dict.fromkeys(symbols, ZERO)) if symbols else expression, terms


def _merged(terms: Sequence[Divergence]) -> tuple[Divergence, ...]:
    """One divergence for each coefficient that varies in space, and one for all the others."""
    groups: dict[Expr, list[list[Expr]]] = {}
    for term in terms:
        outside, inside = (term.coefficient, ONE) if is_pointwise(term.coefficient) else (ONE, term.coefficient)
        groups.setdefault(outside, []).append([inside * component for component in term.flux])
    return tuple(Divergence(outside, tuple(map(functions.add, zip(*group)))) for outside, group in groups.items())
