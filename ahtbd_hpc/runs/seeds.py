"""From a special point in a result file to the start of a new computation."""

import numpy as np

from ahtbd_hpc.analysis.extended.condition import State
from ahtbd_hpc.analysis.extended.seed import Seed
from ahtbd_hpc.continuation.tracking.metric import field_sizes
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.results import Result, SpecialPoint
from ahtbd_hpc.results.hdf5.restart import read_special
from ahtbd_hpc.results.hdf5.snapshot import read_snapshot, records

FOLLOWED = "followed point"  # in the origin of a two-parameter curve


def refuse_curves(result: Result, action: str) -> None:
    if FOLLOWED in result.origin:
        raise InputError(f"{result.path} is a curve in two parameters; {action} the diagram that it came from.")


def read_seed(result: Result, point: SpecialPoint, layout: Layout) -> Seed:
    """Collective."""
    if layout.size != result.unknowns:
        raise InputError(f"{result.path} has {result.unknowns:,} unknowns, and this system has {layout.size:,}.")
    u, modes = read_special(result, point.id, layout)
    state = State(u, {**result.parameters, result.parameter: point.parameter})
    scales = on_first_rank(layout.comm, lambda: _scales(result, point))
    multiplicity = point.details.get("multiplicity" if point.type == "hopf" else "kernel", 1)
    sizes = field_sizes(layout, u) if scales is None else np.array(scales, float)
    return Seed(point.type, state, np.array(modes), sizes, int(multiplicity), point.details.get("frequency", 0.0))


def _scales(result: Result, point: SpecialPoint) -> list[float] | None:
    """The tracker's own, which tell a field that passes through zero from one that is small in the user's units."""
    memos = read_snapshot(result.path, lambda file: records(file, "resume/memos"))
    return next((memo["data"].get("scales") for memo in memos if memo["data"].get("id") == point.id), None)
