"""Reads a whole problem file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath

from ahtbd_hpc.model.checks.consistency import check_problem, notes_on
from ahtbd_hpc.model.equations import merged, split
from ahtbd_hpc.model.expressions.names import built_in_names, check_names
from ahtbd_hpc.model.expressions.operators import Operators
from ahtbd_hpc.model.expressions.spelling import canonical, printable
from ahtbd_hpc.model.expressions.translation import Translator
from ahtbd_hpc.model.file.entries import Entry
from ahtbd_hpc.model.file.source import Source
from ahtbd_hpc.model.file.tables.boundaries import read_boundaries
from ahtbd_hpc.model.file.tables.boundary_integrals import with_scalars_for_boundary_integrals
from ahtbd_hpc.model.file.tables.continuation import CONTINUATION_KEYS, read_settings
from ahtbd_hpc.model.file.tables.domain import DOMAIN_KEYS, read_domain
from ahtbd_hpc.model.file.tables.measures import read_measures, read_stop, single_number
from ahtbd_hpc.model.file.tables.parameters import Constants, read_parameters
from ahtbd_hpc.model.file.tables.start import read_start
from ahtbd_hpc.model.limits import MOST_UNKNOWNS
from ahtbd_hpc.model.problem import Box, Equation, Problem
from ahtbd_hpc.model.symbols import AXES, ONE, ZERO, Expr, Symbols, is_pointwise

_NAMING = ("equations", "scalars", "parameters", "definitions")
_TOP_LEVEL = ("title", "domain", *_NAMING, "mass", "boundary", "start", "measures", "continuation")
_MISPLACED = {
    **dict.fromkeys(DOMAIN_KEYS, " It belongs under [domain]."),
    **dict.fromkeys(CONTINUATION_KEYS[1:], " It belongs under [continuation]."),
    **dict.fromkeys(("initial", "guess", "init"), " Did you mean 'start'?"),
    **dict.fromkeys(("bc", "bcs"), " Did you mean 'boundary'?"),
}


def read_problem(source: Source, mesh_dimension: int | None = None) -> Problem:
    root = Entry(source, (), source.tables())
    tables_with_keys = [
        (name, table) for name, table in root.value.items() if name in _NAMING and isinstance(table, dict)
    ]
    misplaced = {key: f" Did you mean {name}.{printable(key)}?" for name, table in tables_with_keys for key in table}
    given = root.table(_TOP_LEVEL, "table or key", misplaced | _MISPLACED)
    tables = {name: given.get(name, Entry(source, (name,), {})) for name in _TOP_LEVEL}
    named = {name: tables[name].table() for name in _NAMING}
    fields, scalars = tuple(named["equations"]), tuple(named["scalars"])
    if not fields:
        raise root.error('there are no equations. Add a table [equations] with a line such as u = "lap(u) + lam*u".')
    if len(fields + scalars) > MOST_UNKNOWNS:
        raise tables["equations"].error(f"there are more than {MOST_UNKNOWNS} unknowns. The Python API has no limit.")
    declared = [entry for table in named.values() for entry in table.values()]
    check_names(declared, 0)

    parameters = read_parameters(named["parameters"])
    constants = Constants(parameters, named["definitions"])
    domain = read_domain(tables["domain"], fields, constants) if "domain" in given else None
    shape_parameters = frozenset(name for name in parameters if canonical(name) in constants.used)
    settings = read_settings(tables["continuation"], parameters, constants)
    known_dimension = len(domain.cells) if isinstance(domain, Box) else mesh_dimension if domain else 0
    dimension = len(AXES) if known_dimension is None else known_dimension
    check_names(declared, known_dimension or 0)

    symbols = Symbols.numbered(dimension, len(fields), len(scalars), tuple(parameters))
    operators = Operators(symbols)
    definitions = {canonical(name): entry for name, entry in named["definitions"].items()}
    names = {name: value for name, value in built_in_names(operators).items() if name not in definitions}
    own = [*zip(fields + scalars, symbols.values + symbols.scalars), *symbols.parameters.items()]
    names |= {canonical(name): symbol for name, symbol in own}
    translator = Translator(operators, names, definitions)
    for name in definitions:
        translator.define(name)

    masses = _read_masses(tables["mass"].table(fields + scalars, "unknown"), scalars, translator)
    parts = {name: split(translator.scalar(entry), operators, entry) for name, entry in named["equations"].items()}
    equations = [Equation(rest, merged(terms), masses.get(name, ONE)) for name, (rest, terms) in parts.items()]
    equations += [Equation(single_number(e, translator), (), masses.get(n, ZERO)) for n, e in named["scalars"].items()]
    written = {name: terms for name, (_, terms) in parts.items()}
    boundaries = read_boundaries(tables["boundary"], domain, written, translator) if "boundary" in given else ()
    guesses = tables["start"].table(fields + scalars, "unknown")
    start = read_start(guesses, fields + scalars, names, definitions, translator)
    measures = read_measures(tables["measures"].table(), fields, scalars, translator)
    stop_entry = tables["continuation"].table(CONTINUATION_KEYS).get("stop")
    stop = read_stop(stop_entry, translator) if stop_entry else None

    problem = Problem(
        source=source,
        title=given["title"].text() if "title" in given else PurePath(source.name).stem,
        domain=domain,
        dimension=dimension,
        fields=fields,
        scalars=scalars,
        parameters=parameters,
        symbols=symbols,
        equations=tuple(equations),
        boundaries=boundaries,
        reductions=operators.reductions,
        start=start,
        measures=measures,
        stop=stop,
        settings=settings,
        shape_parameters=shape_parameters,
    )
    unused = [entry for entry in declared[len(fields + scalars) :] if _is_unused(entry, translator, constants)]
    notes = notes_on(problem, unused)
    problem = with_scalars_for_boundary_integrals(problem)
    check_problem(problem, known_dimension is not None)
    return replace(problem, notes=notes)


def _is_unused(entry: Entry, translator: Translator, constants: Constants) -> bool:
    name = canonical(entry.keys[-1])
    return name not in translator.used and name not in constants.used


def _read_masses(entries: Mapping[str, Entry], scalars: tuple[str, ...], translator: Translator) -> dict[str, Expr]:
    symbols = translator.operators.symbols
    allowed = {*symbols.coordinates, *symbols.values, *symbols.scalars, *symbols.parameters.values()}
    masses = {name: translator.scalar(entry) for name, entry in entries.items()}
    for name, mass in masses.items():
        if not mass.free_symbols <= allowed:
            raise entries[name].error("a mass cannot hold a field's derivative or an integral.")
        if name in scalars and symbols.coordinates and is_pointwise(mass):
            raise entries[name].error("a scalar is one number, so its mass cannot vary over the domain.")
    return masses
