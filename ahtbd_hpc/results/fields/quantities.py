"""What can be drawn of a solution: its fields, and expressions of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.spaces import PlainSpace
from ahtbd_hpc.results.errors import ResultError
from ahtbd_hpc.results.fields.common_nodes import common_nodes
from ahtbd_hpc.results.fields.stretching import Shapes
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.stored_arrays import Fields, StoredSpace

if TYPE_CHECKING:
    from ahtbd_hpc.results.fields.expressions import Expressions

Parameters = Mapping[str, float]
VectorWish = bool | str | Sequence[str]  # True for the problem's first vector, an expression, or one for each component


@dataclass(frozen=True, eq=False)
class Quantity:
    """`values` gives a value for each node of `space`, or for a vector a row of components."""

    name: str
    space: StoredSpace
    values: Callable[[Fields, Parameters], Array]
    has_derivatives: bool = False

    def length(self) -> "Quantity":
        def values(fields: Fields, parameters: Parameters) -> Array:
            return np.linalg.norm(self.values(fields, parameters), axis=1)

        return Quantity(f"|{self.name}|", self.space, values, self.has_derivatives)


class Quantities:
    """Those of one result. All fields of a domain are given on the same nodes."""

    def __init__(self, result: Result) -> None:
        self._result, self.shapes = result, Shapes(result)
        self._domains, self.numbers = common_nodes(result.spaces)

    def scalars(self, wishes: Sequence[str]) -> list[Quantity]:
        """A wish is a field, an expression, or NAME=EXPRESSION. A vector stands for its length. Default: all."""
        return [self._scalar(wish) for wish in wishes or self._result.spaces]

    def vector(self, wish: VectorWish) -> Quantity:
        if wish is True:
            if not self._result.vectors:
                raise InputError(
                    f"{self._result.path}: the problem has no [vectors]; name the components, such as u v, "
                    "or give an expression, such as grad(u)"
                )
            wish = next(iter(self._result.vectors))
        assert not isinstance(wish, bool)
        name = wish if isinstance(wish, str) else wish[0] if len(wish) == 1 else f"({', '.join(wish)})"
        texts = self._result.vectors.get(name) or ([wish] if isinstance(wish, str) else wish)
        if len(texts) == 1:
            quantity, is_vector = self._expressions.quantity(name, texts[0])
            if not is_vector:
                raise InputError(f"{name!r} is no vector; name each component, such as u v")
            return quantity
        parts = [self._scalar(text) for text in texts]
        if len(parts) not in (2, 3) or any(part.space is not parts[0].space for part in parts):
            raise InputError(f"{name}: a vector to draw has two or three components, which are fields on one domain")

        def values(fields: Fields, parameters: Parameters) -> Array:
            return np.column_stack([part.values(fields, parameters) for part in parts])

        return Quantity(name, parts[0].space, values, any(part.has_derivatives for part in parts))

    def _scalar(self, wish: str) -> Quantity:
        if wish in self.numbers:
            return Quantity(wish, PlainSpace(), lambda fields, _: fields[wish])
        if domain := next((domain for domain in self._domains if wish in domain.fields), None):
            lift = domain.fields[wish]
            return Quantity(wish, domain.space, lambda fields, _: lift(fields[wish]))
        name, equals, text = (part.strip() for part in wish.partition("="))
        if not (equals and name.isidentifier()) or text.startswith("="):
            name, text = wish, wish
        try:
            quantity, is_vector = self._expressions.quantity(name, text)
        except InputError as error:
            if not text.isidentifier() or "unknown name" not in str(error):
                raise
            known = ", ".join([*self._result.spaces, *self._result.vectors])
            advice = ". Write it as an expression, such as 'dx(v) - dy(u)'" * (text == "vorticity")
            raise ResultError(f"{self._result.path}: there is no field {text!r}; it has {known}{advice}") from None
        return quantity.length() if is_vector else quantity

    @cached_property
    def _expressions(self) -> "Expressions":
        from ahtbd_hpc.results.fields.expressions import Expressions  # loads SymEngine, which plain fields do without

        return Expressions(self._result, self._domains[0] if self._domains else None, self.numbers, self.shapes)
