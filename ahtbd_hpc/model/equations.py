"""Splits an equation into its source and its divergences, and says what a flux condition means for it."""

from collections.abc import Sequence

from ahtbd_hpc.model.expressions import functions
from ahtbd_hpc.model.expressions.derivatives import derivative, is_zero
from ahtbd_hpc.model.expressions.operators import Operators
from ahtbd_hpc.model.file.entries import Entry
from ahtbd_hpc.model.problem import Divergence
from ahtbd_hpc.model.symbols import ONE, ZERO, Expr, is_pointwise


def split(expression: Expr, operators: Operators, entry: Entry) -> tuple[Expr, list[Divergence]]:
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


def merged(terms: Sequence[Divergence]) -> tuple[Divergence, ...]:
    """One divergence for each coefficient that varies in space, and one for all the others."""
    groups: dict[Expr, list[list[Expr]]] = {}
    for term in terms:
        outside, inside = (term.coefficient, ONE) if is_pointwise(term.coefficient) else (ONE, term.coefficient)
        groups.setdefault(outside, []).append([inside * component for component in term.flux])
    return tuple(Divergence(outside, tuple(map(functions.add, zip(*group)))) for outside, group in groups.items())


def inflow(flux: Expr, terms: Sequence[Divergence], axis: int | None, entry: Entry) -> Expr:
    """The boundary term for a given outward flux, on a side normal to `axis`, or on any boundary."""
    if is_zero(flux):
        return ZERO
    factors = {term.coefficient for term in terms if axis is None or not is_zero(term.flux[axis])}
    if not factors:
        raise entry.error("a flux is given, but this field's equation has no div or lap that crosses this boundary.")
    if len(factors) > 1:
        raise entry.error(
            "this field's equation has several div or lap terms with different factors, so it is unclear whose flux "
            "this is. Write them as one, such as div(a*grad(u) - b*u*grad(v)), and give the flux of that."
        )
    return factors.pop() * flux
