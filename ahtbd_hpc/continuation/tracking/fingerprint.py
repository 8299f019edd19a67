"""A few numbers that tell solutions apart, the same on any number of ranks."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.metric import Metric, field_sums, total
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.random import seeded_bits
from ahtbd_hpc.core.system import Layout

BUCKETS = 8  # enough random projections that two solutions all but never agree in them by chance


class Symmetry(Enum):
    NONE = auto()
    WEAK = auto()  # none, but the place along a weak mode is blurred
    DOMAIN = auto()  # shifts and rotations of the domain or among the fields, which keep a fingerprint's "orbit"
    UNKNOWN = auto()  # may turn fields into each other, and is only trusted to keep their joint size


def project(layout: Layout, u: Array) -> Array:
    """Seeded random projections, a row for each field, that roughly keep its root mean square (a count sketch)."""
    bits = seeded_bits(layout, 0)
    bucket = layout.field.astype(np.int64) * BUCKETS + ((bits >> np.uint64(8)) % np.uint64(BUCKETS)).astype(np.int64)
    signed = np.where(bits >> np.uint64(63), -1.0, 1.0) * np.sqrt(layout.weight) * u
    return total(layout, np.bincount(bucket, signed, BUCKETS * len(layout.names)).astype(float)).reshape(-1, BUCKETS)


def moments(layout: Layout, u: Array) -> Array:
    """Each field's mean and root mean square, which a shift or a rotation of the domain leaves alone."""
    return np.column_stack([field_sums(layout, layout.weight * u), np.sqrt(field_sums(layout, layout.weight * u * u))])


def in_scale(metric: Metric, rows: Array) -> Array:
    """Rows of per-field numbers as one vector in the metric's units."""
    heard = ~metric.silent
    return (rows[heard] / metric.scales[heard, None]).ravel() / max(1, heard.sum()) ** 0.5


def fingerprint(metric: Metric, z: Array) -> dict[str, Any]:
    layout = metric.layout
    return {
        "p": float(z[-1]),
        "scales": metric.scales.tolist(),
        "projections": project(layout, z[:-1]).tolist(),
        "moments": moments(layout, z[:-1]).tolist(),
    }


def separation(
    one: Mapping[str, Any], other: Mapping[str, Any], width: float, scales: Array, up_to: Symmetry = Symmetry.NONE
) -> float:
    """About the distance between two fingerprinted states. A field that is silent in both does not count."""
    heard = scales > 0
    if up_to is Symmetry.UNKNOWN:
        sizes = [np.linalg.norm(np.array(state["moments"])[:, 1]) for state in (one, other)]
        apart = np.array(sizes[0] - sizes[1]) / (np.linalg.norm(scales) or 1.0)
    else:
        orbit = "orbit" if "orbit" in one and "orbit" in other else "moments"
        key = orbit if up_to is Symmetry.DOMAIN else "projections"
        apart = (np.array(one[key]) - np.array(other[key]))[heard] / scales[heard, None] / max(1, heard.sum()) ** 0.5
    return float(np.hypot(np.linalg.norm(apart), (one["p"] - other["p"]) / width))


def opposed(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two patterns wind or travel in different ways. No shift or rotation maps one onto the other then."""
    differences = (a - b for key in ("twists", "drifts") for a, b in zip(one.get(key, ()), other.get(key, ())))
    return any(abs(difference) > 0.5 for difference in differences)
