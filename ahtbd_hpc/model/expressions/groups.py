"""The named parts of a domain: its boundaries, and its materials, which are groups of a mesh's cells."""

import re
from collections.abc import Collection

import symengine

from ahtbd_hpc.model.expressions.spelling import canonical, listing, quoted, suggestion
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.problem import Box, MeshOutline
from ahtbd_hpc.model.symbols import MATERIAL, Expr

WHOLE_BOUNDARY = "all"


class DomainParts:
    """Finds a part by the name that an expression gives it. Before a mesh has been read, any name is accepted."""

    def __init__(self, domain: Box | MeshOutline | None = None, unread: bool = False) -> None:
        self.box = domain if isinstance(domain, Box) else None
        self.unread = unread
        self.on_mesh = unread or isinstance(domain, MeshOutline)
        self.materials: dict[Expr, str] = {}  # the groups of cells that have been used, by their symbols
        self._material_names = domain.materials if isinstance(domain, MeshOutline) else ()
        sides = domain.boundaries if isinstance(domain, MeshOutline) else domain.sides if domain else ()
        self._boundary_names = (WHOLE_BOUNDARY, *sides)
        self._symbols: dict[str, Expr] = {}

    @property
    def material_words(self) -> list[str]:
        """The materials as an expression spells them, without those that have only a number."""
        return [_as_word(name) for name in self._material_names if not name.isdigit()]

    def material(self, word: str) -> Expr | None:
        """The symbol that is 1 in this material and 0 elsewhere."""
        name = word if self.unread else _find(word, self._material_names)
        if name is None:
            return None
        symbol = self._symbols.setdefault(name, symengine.Symbol(f"{MATERIAL}{len(self._symbols)}"))
        self.materials[symbol] = name
        return symbol

    def boundary(self, word: str) -> str | None:
        return word if self.unread else _find(word, self._boundary_names)

    def unknown_material(self, word: str) -> ExpressionError:
        if not self.on_mesh:
            return ExpressionError("only a mesh has groups of cells. On a box, use a condition such as x < 0.5.")
        known = f"Its groups are {listing(self._material_names)}." if self._material_names else "It has none."
        return ExpressionError(f"the mesh has no group of cells {quoted(word)}. {known}")

    def unknown_part(self, word: str) -> ExpressionError:
        advice = suggestion(word, map(_as_word, (*self._boundary_names, *self._material_names)))
        advice = advice or f" The boundaries are {listing(self._boundary_names)}."
        if self._material_names:
            advice += f" The groups of cells are {listing(self._material_names)}."
        return ExpressionError(f"the domain has no part {quoted(word)}.{advice}")


def _as_word(name: str) -> str:
    return re.sub(r"\W", "_", canonical(name))


def _find(word: str, names: Collection[str]) -> str | None:
    if word in names:
        return word
    found = [name for name in names if _as_word(name) == word]
    if len(found) > 1:
        raise ExpressionError(f"{quoted(word)} could be any of the groups {listing(found)}. Rename one in the mesh.")
    return found[0] if found else None
