"""A box whose ends depend on a parameter is stored at its starting size, and drawn at its true one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.spaces import GridSpace, PlainSpace
from ahtbd_hpc.results.display.diagram_data import SAME
from ahtbd_hpc.results.fields.resample import closed_axes
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.stored_arrays import StoredSpace

Ends = tuple[tuple[float, float], ...]


class Shapes:
    """The domain of one result, at any values of the parameters."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._last: tuple[StoredSpace, Ends, StoredSpace] | None = None

    def at(self, space: StoredSpace, parameters: Mapping[str, float]) -> StoredSpace:
        """`space` itself, unless the box has another size there."""
        if isinstance(space, PlainSpace) or self._box_at is None:
            return space
        ends = self._box_at(parameters)
        if not (self._last and self._last[0] is space and self._last[1] == ends):
            self._last = space, ends, _stretched(space, ends)
        return self._last[2]

    @cached_property
    def _box_at(self) -> Callable[[Mapping[str, float]], Ends] | None:
        if self._result.problem_text is None or self._result.mesh_digest is not None:
            return None
        from ahtbd_hpc.model import box_at, parse_problem  # loads SymEngine, which a mesh file's pictures do without

        try:
            problem = parse_problem(self._result.problem_text, overrides=self._result.overrides)
        except InputError:  # a later release's checks may refuse the problem, and its result must still be drawn
            return None
        return partial(box_at, problem) if problem.box_ends else None


def _stretched(space: StoredSpace, ends: Ends) -> StoredSpace:
    assert not isinstance(space, PlainSpace)
    coordinates = closed_axes(space) if isinstance(space, GridSpace) else space.points.T
    old, new = np.array([(values.min(), values.max()) for values in coordinates]), np.array(ends)
    if not np.isfinite(new).all() or np.abs(new - old).max() <= SAME * np.abs(old).max():
        return space
    factors = np.diff(new)[:, 0] / np.diff(old)[:, 0]
    shifts = new[:, 0] - factors * old[:, 0]
    if isinstance(space, GridSpace):
        return replace(
            space, axes=tuple(axis * factor + shift for axis, factor, shift in zip(space.axes, factors, shifts))
        )
    return replace(space, points=space.points * factors + shifts)
