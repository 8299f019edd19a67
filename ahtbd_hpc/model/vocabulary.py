"""A problem's names, for reading expressions that are not part of it, such as a field to plot."""

from collections.abc import Sequence
from pathlib import Path

from ahtbd_hpc.model.entries import Entry
from ahtbd_hpc.model.expressions.names import built_in_names
from ahtbd_hpc.model.expressions.operators import Operators
from ahtbd_hpc.model.expressions.spelling import canonical
from ahtbd_hpc.model.expressions.tensors import Value
from ahtbd_hpc.model.expressions.translation import Translator
from ahtbd_hpc.model.file.source import Source
from ahtbd_hpc.model.file.tables.vectors import read_vectors
from ahtbd_hpc.model.symbols import Symbols


class Vocabulary:
    """`source` supplies the definitions and the vectors. No mesh is read, so its groups are unknown names."""

    def __init__(
        self,
        fields: Sequence[str],
        scalars: Sequence[str],
        parameter_names: Sequence[str],
        dimension: int,
        source: Source | None = None,
        surface: bool = False,
    ) -> None:
        tables = Entry(source, (), source.tables()).table() if source else {}
        self.symbols = symbols = Symbols.numbered(
            dimension, len(fields), len(scalars), parameter_names, surface=surface
        )
        self.vectors = read_vectors(tables["vectors"].table(), fields) if "vectors" in tables else {}
        own = dict(zip((*fields, *scalars), symbols.values + symbols.scalars)) | symbols.parameters
        self.operators = Operators(symbols, vectors=[[own[part] for part in parts] for parts in self.vectors.values()])
        entries = tables["definitions"].table() if "definitions" in tables else {}
        definitions = {canonical(name): entry for name, entry in entries.items()}
        names = {name: value for name, value in built_in_names(self.operators).items() if name not in definitions}
        names |= {canonical(name): symbol for name, symbol in own.items()}
        self._translator = Translator(self.operators, names, definitions, self.vectors)

    def value(self, text: str, place: str) -> Value:
        """A number, a vector or a tensor. The message of an `InputError` begins with `place`."""
        return self._translator.value(Entry(Source("", place, Path(), ()), (), text))
