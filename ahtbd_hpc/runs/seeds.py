"""From a point in a result file to the start of a new computation."""

import numpy as np

from ahtbd_hpc.analysis.extended.condition import State
from ahtbd_hpc.analysis.extended.seed import Seed
from ahtbd_hpc.continuation.tracking.metric import field_sizes
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import InputError
from ahtbd_hpc.core.parallel import on_first_rank
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.results import Result, SpecialPoint
from ahtbd_hpc.results.hdf5.restart import read_special
from ahtbd_hpc.results.hdf5.snapshot import read_snapshot, records
from ahtbd_hpc.results.stored_solutions import StoredSolution

FOLLOWED = "followed point"  # in the origin of a two-parameter curve


def refuse_curves(result: Result, action: str) -> None:
    if result.is_simulation:
        raise InputError(f"{result.path} is a simulation, and has no special points; {action} a diagram.")
    if FOLLOWED in result.origin:
        raise InputError(f"{result.path} is a curve in two parameters; {action} the diagram that it came from.")


def read_seed(result: Result, point: SpecialPoint, layout: Layout) -> Seed:
    """Collective."""
    if layout.size != result.unknowns:
        raise InputError(f"{result.path} has {result.unknowns:,} unknowns, and this system has {layout.size:,}.")
    u, modes = read_special(result, point.id, layout)
    state = State(u, {**result.parameters, result.parameter: point.parameter})
    scales = on_first_rank(layout.comm, field_scales, result, point)
    multiplicity = point.details.get("multiplicity" if point.type == "hopf" else "kernel", 1)
    sizes = field_sizes(layout, u) if scales is None else scales
    frequency = point.details.get("frequency", 0.0)
    return Seed(point.type, state, np.array(modes), sizes, int(multiplicity), frequency, measures=point.measures)


def parameters_at(result: Result, point: StoredSolution) -> dict[str, float]:
    """Every parameter's value at a stored point."""
    values = dict(result.parameters)
    if FOLLOWED in result.origin:
        # Along a curve the diagram's parameter is solved for, and comes first among the measures.
        values[result.measures[0]] = point.measures[result.measures[0]]
    return values if result.is_simulation else values | {result.parameter: point.parameter}


def field_scales(result: Result, point: SpecialPoint | None = None) -> Array | None:
    """The tracker's sizes of the fields at a special point, or else the greatest in the diagram, if it left any.

    They tell a field that passes through zero from one that is small in the user's units.
    """
    memos = [memo["data"] for memo in read_snapshot(result.path, lambda file: records(file, "resume/memos"))]
    found = [memo["scales"] for memo in memos if "scales" in memo and (point is None or memo.get("id") == point.id)]
    found = [scales for scales in found if len(scales) == len(result._vectors.blocks)]
    return np.max(np.array(found, float), axis=0) if found else None
