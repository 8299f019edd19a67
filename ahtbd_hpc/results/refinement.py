"""What `refine` has found, as values, JSON and a table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.results.display.escaping import printable
from ahtbd_hpc.results.display.tables import aligned, finite


@dataclass(frozen=True)
class RefinedPoint:
    """A special point in the limit of fine meshes. Where there is no limit, `error` is infinite."""

    id: str
    type: str
    parameter: float
    error: float
    status: str  # converged, unchecked, unexpected-order, unconverged, runs-away, vanishes or failed
    order: float | None  # as observed on the three finest meshes
    values: Sequence[float]  # of the parameter on each mesh where the point was found, coarsest first
    note: str = ""
    frequency: float | None = None
    frequency_error: float | None = None
    unknowns: int | None = None  # of the finest mesh that `values` has


@dataclass(frozen=True)
class Refinement:
    """The special points of a result, extrapolated from finer meshes or found on an adapted one."""

    parameter: str
    unknowns: Sequence[int]  # on each mesh, coarsest first
    expected_order: int | None
    special: Sequence[RefinedPoint]
    notes: Sequence[str]
    tolerance: float | None = None  # that the meshes were adapted to, if they were

    def point(self, id: str) -> RefinedPoint:
        """The point with this id, in any letter case."""
        for point in self.special:
            if point.id.upper() == id.strip().upper():
                return point
        raise InputError(f"no point {id!r} was refined, only {', '.join(p.id for p in self.special) or 'none'}")

    def __str__(self) -> str:
        lines = []
        if self.special and len(self.unknowns) > 1 and self.tolerance is None:
            lines += [*aligned(list(self._meshes())), ""]
        if self.special:
            lines += [*aligned(list(self._limits())), ""]
        lines += [f"{point.id}: {point.note}" for point in self.special if point.note]
        return "\n".join(map(printable, [*lines, *self.notes])).rstrip()

    def _meshes(self) -> Iterator[list[str]]:
        yield ["unknowns", *(f"{count:,}" for count in self.unknowns)]
        for point in self.special:
            missing = len(self.unknowns) - len(point.values)
            yield [point.id, *(f"{value:.10g}" for value in point.values), *["-"] * missing]

    def _limits(self) -> Iterator[list[str]]:
        frequencies = any(point.frequency is not None for point in self.special)
        detail = "order" if self.tolerance is None else "unknowns"
        yield ["point", "type", self.parameter, "error", detail, "status", "frequency" * frequencies]
        for point in self.special:
            shown, frequency = "-" if point.order is None else f"{point.order:.2f}", ""
            if self.tolerance is not None:
                shown = f"{point.unknowns or 0:,}"
            if point.frequency is not None and point.frequency_error is not None:
                frequency = " +- ".join(_with_error(point.frequency, point.frequency_error))
            yield [point.id, point.type, *_with_error(point.parameter, point.error), shown, point.status, frequency]


def as_json(refinement: Refinement) -> dict[str, Any]:
    """What `refine --json` prints. An infinite error becomes None."""
    found: dict[str, Any] = finite(asdict(refinement))
    for point in found["special"]:
        if point["type"] != "hopf":
            del point["frequency"], point["frequency_error"]
    return found


def _with_error(value: float, error: float) -> tuple[str, str]:
    """The value to one digit more than its error shows, and the error rounded up."""
    if not 0 < error < math.inf:
        return f"({value:.6g})", "-"
    unit = 10.0 ** (math.floor(math.log10(error)) - 1)
    digits = max(1, math.floor(math.log10(max(abs(value), unit) / unit)) + 1)
    return f"{value:#.{digits}g}".rstrip("."), f"{math.ceil(error / unit + 0.5) * unit:.1e}"
