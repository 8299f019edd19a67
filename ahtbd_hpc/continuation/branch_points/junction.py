"""A branch point as the diagram keeps it: enough to tell along which arm a branch arrives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ahtbd_hpc.continuation.branch_points.tangent_cone import Cone
from ahtbd_hpc.continuation.detection.copies import symmetry_at
from ahtbd_hpc.continuation.tracking.curve import Curve
from ahtbd_hpc.continuation.tracking.fingerprint import Symmetry
from ahtbd_hpc.continuation.tracking.metric import total
from ahtbd_hpc.continuation.tracking.point import Point
from ahtbd_hpc.core.arrays import Array


@dataclass(frozen=True)
class Junction:
    z: Array
    cone: Cone
    rows: Array  # with `from_rows` and `width`, they give a state's reduced coordinates
    from_rows: Array
    width: float

    def pack(self) -> tuple[dict[str, Any], list[Array]]:
        data = {"cone": self.cone.to_json(), "from_rows": self.from_rows.tolist(), "width": self.width}
        return data, [self.z[:-1], *self.rows]

    @classmethod
    def unpack(cls, data: Mapping[str, Any], vectors: Sequence[Array]) -> "Junction":
        z, rows = np.append(vectors[0], data["p"]), np.array(vectors[1:])
        return cls(z, Cone.from_json(data["cone"]), rows, np.array(data["from_rows"]), data["width"])

    def arm_of(self, curve: Curve, point: Point) -> int | None:
        offset = point.z - self.z
        a = np.append(total(curve.layout, self.rows @ offset[:-1]), offset[-1] / self.width) @ self.from_rows
        arm = self.cone.arm_through(a)
        copies = symmetry_at(curve, point) in (Symmetry.DOMAIN, Symmetry.UNKNOWN)
        if arm is None and (copies or not self.cone.isolated.all()):
            return self.cone.arm_bending_like(float(a[-1]), curve.metric.norm(offset))
        return arm
