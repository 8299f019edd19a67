"""Keeps expressions within the limits on their size, so that a mistake cannot take all the time or memory."""

from collections.abc import Mapping

from ahtbd_hpc.model.expressions.syntax import TOO_DEEP
from ahtbd_hpc.model.expressions.tensors import Value, components
from ahtbd_hpc.model.expressions.tokens import ExpressionError
from ahtbd_hpc.model.limits import DEEPEST_NESTING, LARGEST_EXPANSION, LARGEST_TOTAL_EXPANSION
from ahtbd_hpc.model.symbols import Expr, Vector


class SizeBudget:
    """`fluxes` tells what the symbol of each divergence stands for. `depth` is that of the translation under way."""

    def __init__(self, fluxes: Mapping[Expr, Vector]) -> None:
        self.depth = 0
        self._fluxes, self._total = fluxes, 0
        self._measured: dict[Expr, tuple[int, int]] = {}

    def spend(self, terms: int) -> None:
        self._total += terms
        if self._total > LARGEST_TOTAL_EXPANSION:
            raise ExpressionError(f"the file's expressions and derivatives exceed {LARGEST_TOTAL_EXPANSION:,} terms.")

    def size(self, value: Value) -> int:
        """The number of terms when all is written out. Refuses what is too large or too deep."""
        measured = [self._terms_and_depth(part) for part in components(value)]
        size = sum(size for size, _ in measured)
        if size > LARGEST_EXPANSION:
            raise ExpressionError(f"written out, with its definitions, this has more than {LARGEST_EXPANSION:,} terms.")
        if any(depth > DEEPEST_NESTING for _, depth in measured):
            raise ExpressionError(TOO_DEEP)
        return size

    def _terms_and_depth(self, root: Expr) -> tuple[int, int]:
        pending, measured = [root], self._measured
        while pending:
            node = pending.pop()
            if node in measured:
                continue
            parts = self._fluxes.get(node, node.args)
            if missing := [part for part in parts if part not in measured]:
                pending += [node, *missing]
            else:
                inner = [measured[part] for part in parts]
                measured[node] = 1 + sum(size for size, _ in inner), 1 + max((depth for _, depth in inner), default=0)
        return measured[root]
