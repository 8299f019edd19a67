"""Orbits as memos, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.orbits.collocation.space import OrbitSpace
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve


def pack_orbit(curve: OrbitCurve, point: Point, scales: Array) -> tuple[dict[str, Any], list[Array]]:
    """An orbit and its tangent as states of the system itself, which a result file can spread over any ranks."""
    space, (data, vectors) = curve.space, curve.family.pack()
    data |= {
        "p": point.p,
        "rise": float(point.tangent[-1]),
        "period": space.period(point.z),
        "logs": [space.logs(point.z).tolist(), space.logs(point.tangent).tolist()],
        "scales": scales.tolist(),
    }
    return data, [*vectors, *space.rows(point.z), *space.rows(point.tangent)]


def unpack_orbit(space: OrbitSpace, data: Mapping[str, Any], vectors: Sequence[Array]) -> tuple[Array, Array]:
    """The orbit and its tangent. `vectors` may begin with others."""
    shape = (2, len(data["logs"][0]), space.scheme.stages, space.local)
    states = np.array(vectors[-int(np.prod(shape[:-1])) :]).reshape(shape)
    return space.join(states[0], data["logs"][0], data["p"]), space.join(states[1], data["logs"][1], data["rise"])
