"""Orbits as memos, and back. Their vectors are states of the system itself, which a file can spread over any ranks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.orbits.collocation.space import OrbitSpace
from ahtbd_hpc.orbits.linear.interface import Multipliers
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve, OrbitSample


def pack_orbit(curve: OrbitCurve, sample: OrbitSample, scales: Array) -> tuple[dict[str, Any], list[Array]]:
    """The vectors are the family's, the Floquet modes, the orbit's states, and the tangent's."""
    space, point, multipliers, (data, vectors) = curve.space, sample.point, sample.multipliers, curve.family.pack()
    data |= {
        "p": point.p,
        "rise": float(point.tangent[-1]),
        "period": space.period(point.z),
        "logs": [space.logs(point.z).tolist(), space.logs(point.tangent).tolist()],
        "scales": scales.tolist(),
        "multipliers": in_parts(multipliers.values),
        "trivial": in_parts(multipliers.trivial),
        "converged": multipliers.converged.tolist(),
        "doubt": multipliers.doubt,
    }
    return data, [*vectors, *multipliers.vectors, *space.rows(point.z), *space.rows(point.tangent)]


def unpack_orbit(space: OrbitSpace, data: Mapping[str, Any], vectors: Sequence[Array]) -> tuple[Array, Array]:
    """The orbit and its tangent."""
    shape = (2, len(data["logs"][0]), space.scheme.stages, space.local)
    states = np.array(vectors[-int(np.prod(shape[:-1])) :]).reshape(shape)
    return space.join(states[0], data["logs"][0], data["p"]), space.join(states[1], data["logs"][1], data["rise"])


def unpack_sample(curve: OrbitCurve, data: Mapping[str, Any], vectors: Sequence[Array]) -> OrbitSample:
    """`vectors` are those after the family's. Also takes up the orbit's metric."""
    z, tangent = unpack_orbit(curve.space, data, vectors)
    curve.measure_with(np.array(data["scales"]), z)
    values, trivial = from_parts(data["multipliers"]), from_parts(data["trivial"])
    modes, converged = curve.space.vectors.stack(vectors[: len(values)]), np.array(data["converged"], bool)
    multipliers = Multipliers(values, modes, curve.tolerance, converged, trivial, data["doubt"])
    return OrbitSample(curve.uncorrected(z, tangent), multipliers)


def in_parts(values: Array) -> list[list[float]]:
    return [values.real.tolist(), values.imag.tolist()]


def from_parts(parts: Sequence[Sequence[float]]) -> Array:
    return np.array(parts[0]) + 1j * np.array(parts[1])
