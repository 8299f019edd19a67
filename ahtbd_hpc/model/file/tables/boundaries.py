"""Reads the [boundary.NAME] tables."""

from collections.abc import Mapping, Sequence

from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions.derivatives import is_zero, opaque_name
from ahtbd_hpc.model.expressions.spelling import quoted
from ahtbd_hpc.model.expressions.translation import Translator
from ahtbd_hpc.model.file.tables.vectors import unknowns_table
from ahtbd_hpc.model.problem import BoundaryPart, Box, Divergence, MeshFile
from ahtbd_hpc.model.symbols import AXES, DIVERGENCE, SLOPE, VALUE, ZERO, Expr, holds

_USUAL_NAMES = {"left": "xmin", "right": "xmax", "bottom": "ymin", "top": "ymax"}
_FORMS = ' Write u = 0 to fix a value, or u = { flux = "..." }; a flux may depend on u, for a Robin condition.'


def read_boundaries(
    table: Entry,
    domain: Box | MeshFile | None,
    terms: Mapping[str, Sequence[Divergence]],
    translator: Translator,
) -> tuple[BoundaryPart, ...]:
    """`terms` are each field's divergences, as they were written."""
    if domain is None:
        raise table.error("boundary conditions need a [domain] table.")
    for name, entry in table.table().items():
        if not isinstance(entry.value, dict) or name in (*terms, *translator.vectors) and "flux" in entry.value:
            raise entry.error("say where this holds: put it under [boundary.all], or under the name of a part.")
    parts = _sides(table, domain) if isinstance(domain, Box) else table.table()
    conditions = {name: unknowns_table(entry, terms, translator.vectors, "field") for name, entry in parts.items()}
    everywhere = conditions.pop("all", {})
    if isinstance(domain, MeshFile):
        inherited = {"all": everywhere}
    else:
        inherited = {
            side: {field: entry for field, entry in everywhere.items() if field not in conditions.get(side, {})}
            for side in domain.sides
        }
        for entry in everywhere.values():
            _condition(entry, translator)  # a fault must show even if every side overrides it
    return tuple(
        _part(name, entries, group is conditions, domain, terms, translator)
        for group in (inherited, conditions)
        for name, entries in group.items()
        if entries or group is conditions
    )


def _sides(table: Entry, box: Box) -> dict[str, Entry]:
    if not box.sides and table.value:
        raise table.error("every axis is periodic, so the box has no boundary. Remove these conditions.")
    advice = {name: f" Did you mean {quoted(side)}?" for name, side in _USUAL_NAMES.items() if side in box.sides}
    for axis, periodic in zip(AXES, box.periodic):
        if periodic:
            advice |= dict.fromkeys((axis + "min", axis + "max"), f" The box is periodic in {axis}.")
    known = ("all", *box.sides)
    for name in table.value:
        advice.setdefault(name, f" This box has {', '.join(known)}.")
    return table.table(known, "boundary", advice)


def _part(
    name: str,
    entries: Mapping[str, Entry],
    named: bool,
    domain: Box | MeshFile,
    terms: Mapping[str, Sequence[Divergence]],
    translator: Translator,
) -> BoundaryPart:
    fixed, inflows = {}, {}
    axis = domain.sides[name][0] if isinstance(domain, Box) else None
    for index, field in enumerate(terms):
        if field in entries:
            value = _condition(entries[field], translator)
            if isinstance(domain, Box):
                value = translator.operators.on_side(value, name)
            if isinstance(entries[field].value, dict):
                inflows[index] = _inflow(value, terms[field], axis, entries[field])
            else:
                fixed[index] = value
    return BoundaryPart(name, fixed, inflows, named)


def _condition(entry: Entry, translator: Translator) -> Expr:
    is_flux = isinstance(entry.value, dict)
    inside = entry.table(("flux",), advice=dict.fromkeys(entry.value, _FORMS)) if is_flux else {"flux": entry}
    if not inside:
        raise entry.error("the condition is empty." + _FORMS)
    value = translator.scalar(inside["flux"])
    if opaque_name(value) == "equal" and holds(value, VALUE + SLOPE):
        raise entry.error("a comparison with == is a condition, whose value is 0 or 1." + _FORMS)
    if holds(value, DIVERGENCE):
        raise entry.error("a boundary condition cannot hold a second derivative of a field.")
    if not is_flux and holds(value, VALUE + SLOPE):
        raise entry.error(
            "a fixed value cannot depend on a field's values at the boundary. To tie u to v there, use a stiff "
            'flux: u = { flux = "1e8*(v - u)" }.'
        )
    return value


def _inflow(flux: Expr, terms: Sequence[Divergence], axis: int | None, entry: Entry) -> Expr:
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
