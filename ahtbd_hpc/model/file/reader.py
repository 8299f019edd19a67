"""Reads a whole problem file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.model.checks.consistency import check_problem, notes_on
from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions.groups import DomainParts
from ahtbd_hpc.model.expressions.names import built_in_names, check_names, taken_for_material
from ahtbd_hpc.model.expressions.operators import Operators
from ahtbd_hpc.model.expressions.spelling import canonical, printable
from ahtbd_hpc.model.expressions.translation import Translator
from ahtbd_hpc.model.file.source import Source
from ahtbd_hpc.model.file.tables.boundaries import read_boundaries
from ahtbd_hpc.model.file.tables.boundary_integrals import with_scalars_for_boundary_integrals
from ahtbd_hpc.model.file.tables.continuation import CONTINUATION_KEYS, read_settings
from ahtbd_hpc.model.file.tables.domain import DOMAIN_KEYS, read_box_ends, read_domain, read_upwind
from ahtbd_hpc.model.file.tables.equations import read_equations
from ahtbd_hpc.model.file.tables.measures import read_measures, read_stop
from ahtbd_hpc.model.file.tables.parameters import Constants, read_parameters
from ahtbd_hpc.model.file.tables.start import read_start
from ahtbd_hpc.model.file.tables.vectors import by_component, read_vectors, unknowns_table
from ahtbd_hpc.model.limits import MOST_UNKNOWNS
from ahtbd_hpc.model.problem import Box, MeshFile, MeshOutline, Problem
from ahtbd_hpc.model.symbols import AXES, Symbols

_NAMING = ("equations", "scalars", "parameters", "definitions", "vectors")
_TOP_LEVEL = ("title", "domain", *_NAMING, "mass", "boundary", "start", "measures", "continuation")
_IN_TIME = Settings("time", (0.0, 1.0), 1.0)  # stands in where there is no diagram
_MISPLACED = {
    **dict.fromkeys(DOMAIN_KEYS, " It belongs under [domain]."),
    **dict.fromkeys(CONTINUATION_KEYS[1:], " It belongs under [continuation]."),
    **dict.fromkeys(("initial", "guess", "init"), " Did you mean 'start'?"),
    **dict.fromkeys(("bc", "bcs"), " Did you mean 'boundary'?"),
}


def read_problem(source: Source, outline: MeshOutline | None = None) -> Problem:
    """Without its `outline`, a problem on a mesh is read in the first dimension in which it makes sense."""
    file = _ProblemFile(source)
    if not isinstance(file.domain, MeshFile):
        return file.problem(len(file.domain.cells) if file.domain else 0, DomainParts(file.domain))
    if outline:
        return file.problem(outline.dimension, DomainParts(outline), outline.surface, outline.axes)
    errors = []
    lengths = [len(parts) for parts in file.vectors.values() if len(parts) <= len(AXES)]
    guesses: list[tuple[int, tuple[int, ...]]] = [(count, ()) for count in (*lengths, *range(len(AXES), 0, -1))]
    guesses += [(len(AXES), tuple(range(count))) for count in lengths]  # a flat mesh in another plane
    for dimension, axes in dict.fromkeys(guesses):
        groups = DomainParts(unread=True)
        try:
            return file.problem(dimension, groups, axes=axes)
        except InputError as error:
            errors.append(f"{error}{taken_for_material(groups.materials.values(), file.own_names, dimension)}")
    raise InputError(errors[0])


class _ProblemFile:
    """The tables of a file. What does not depend on the dimension is read at once."""

    def __init__(self, source: Source) -> None:
        root = Entry(source, (), source.tables())
        with_keys = [(name, table) for name, table in root.value.items() if name in _NAMING and isinstance(table, dict)]
        misplaced = {key: f" Did you mean {name}.{printable(key)}?" for name, table in with_keys for key in table}
        self.source, self.given = source, root.table(_TOP_LEVEL, "table or key", misplaced | _MISPLACED)
        self.tables = {name: self.given.get(name, Entry(source, (name,), {})) for name in _TOP_LEVEL}
        self.named = named = {name: self.tables[name].table() for name in _NAMING}
        if not named["equations"]:
            raise root.error(
                'there are no equations. Add a table [equations] with a line such as u = "lap(u) + lam*u".'
            )
        self.vectors = read_vectors(named["vectors"], named["equations"])
        named["equations"] = by_component(named["equations"], self.vectors)
        self.fields, self.scalars = tuple(named["equations"]), tuple(named["scalars"])
        if len(self.fields + self.scalars) > MOST_UNKNOWNS:
            cause = f"there are more than {MOST_UNKNOWNS} unknowns. The Python API has no limit."
            raise self.tables["equations"].error(cause)
        self._declared = [item for table in named.values() for item in table.items()]
        self.own_names = [name for name, _ in self._declared]
        check_names(self._declared, 0)

        self.parameters = read_parameters(named["parameters"])
        self.constants = constants = Constants(self.parameters, named["definitions"])
        self.domain: Box | MeshFile | None = None
        if "domain" in self.given:
            self.domain = read_domain(self.tables["domain"], self.fields, self.vectors, constants)
        self._in_domain = frozenset(name for name in self.parameters if canonical(name) in constants.used)
        self.settings = _IN_TIME
        if source.diagram:
            self.settings = read_settings(self.tables["continuation"], self.parameters, constants)

    def problem(self, dimension: int, groups: DomainParts, surface: bool = False, axes: Sequence[int] = ()) -> Problem:
        check_names(self._declared, 0 if groups.unread else dimension)
        tables, given, fields, scalars, vectors = self.tables, self.given, self.fields, self.scalars, self.vectors
        symbols = Symbols.numbered(dimension, len(fields), len(scalars), tuple(self.parameters), surface)
        own = dict(zip(fields + scalars, symbols.values + symbols.scalars)) | symbols.parameters
        operators = Operators(symbols, groups, [[own[part] for part in parts] for parts in vectors.values()], axes)
        definitions = {canonical(name): entry for name, entry in self.named["definitions"].items()}
        names = {name: value for name, value in built_in_names(operators).items() if name not in definitions}
        names |= {canonical(name): symbol for name, symbol in own.items()}
        translator = Translator(operators, names, definitions, vectors)
        for name in definitions:
            translator.define(name)

        masses = unknowns_table(tables["mass"], fields + scalars, vectors, "unknown", shared=True)
        equations, written = read_equations(self.named["equations"], self.named["scalars"], masses, translator)
        guesses = unknowns_table(tables["start"], fields + scalars, vectors, "unknown")
        box_ends = read_box_ends(tables["domain"], translator) if groups.box and self._in_domain else ()
        stretching = {symbol for ends in box_ends for end in ends for symbol in end.free_symbols}
        stop = tables["continuation"].table(CONTINUATION_KEYS).get("stop") if self.source.diagram else None
        problem = Problem(
            source=self.source,
            title=given["title"].text() if "title" in given else PurePath(self.source.name).stem,
            domain=self.domain,
            dimension=dimension,
            fields=fields,
            scalars=scalars,
            parameters=self.parameters,
            symbols=symbols,
            equations=equations,
            boundaries=read_boundaries(given["boundary"], self.domain, written, translator)
            if "boundary" in given
            else (),
            start=read_start(guesses, fields + scalars, names, definitions, translator),
            measures=read_measures(tables["measures"].table(), fields, scalars, translator),
            stop=read_stop(stop, translator) if stop else None,
            # These two come after all the expressions, which add to them.
            reductions=operators.reductions,
            materials=groups.materials,
            settings=self.settings,
            vectors=vectors,
            upwind=read_upwind(tables["domain"], fields, vectors),
            box_ends=box_ends if stretching else (),
            shape_parameters=frozenset(n for n in self._in_domain if symbols.parameters[n] not in stretching),
        )
        notes = notes_on(problem, _unused(self.named, translator.used | self.constants.used))
        problem = with_scalars_for_boundary_integrals(problem)
        check_problem(problem, not groups.unread)
        return replace(problem, notes=notes)


def _unused(named: Mapping[str, Mapping[str, Entry]], used: set[str]) -> Sequence[Entry]:
    entries = {**named["parameters"], **named["definitions"]}
    return [entry for name, entry in entries.items() if canonical(name) not in used]
