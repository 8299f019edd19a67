"""The constants of the file format, which docs/result-format.md describes."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

FORMAT = "ahtbd_hpc result"
VERSION = 2
ABSENT = -1  # in a column that holds row numbers

POINT = np.dtype(
    [
        ("branch", "<i4"),
        ("parameter", "<f8"),
        ("unstable", "<i4"),
        ("certain", "u1"),
        ("special", "<i4"),
        ("solution", "<i8"),
    ]
)

STEADY, PERIODIC, TRANSIENT = "steady", "periodic", "transient"  # the kinds of branch

SOLUTIONS = "solutions"
MEMO_VECTORS = "resume/memo_vectors"
CURSOR_VECTORS = "resume/cursor_vectors"


def encode(document: Any) -> str:
    """ASCII JSON, in which every float keeps its exact value."""
    return json.dumps(document, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a result file cannot hold a {type(value).__name__} as JSON: {value!r}")
