"""The solver's doubts for the page: each kind once, with all of its places."""

import re
from typing import Any

import numpy as np

from ahtbd_hpc.core.events import Doubt
from ahtbd_hpc.results.result import Result

NUMBER = re.compile(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")


def grouped_doubts(result: Result) -> list[list[dict[str, Any]]]:
    """Doubts are of one kind when their messages differ only in numbers. A failed branch is a doubt at its end."""
    entries = [
        {"message": f"Branch {branch.id} failed. {branch.reason}".strip(), "branch": branch.id}
        | ({"parameter": float(branch.parameter[-1]), "position": len(branch) - 1} if len(branch) else {})
        for branch in result.branches
        if branch.end == "failed"
    ]
    entries += [vars(doubt) | {"position": _position(result, doubt)} for doubt in dict.fromkeys(result.doubts)]
    kinds: dict[str, list[dict[str, Any]]] = {}
    for entry in entries:
        kinds.setdefault(NUMBER.sub("#", str(entry["message"])), []).append(entry)
    return list(kinds.values())


def _position(result: Result, doubt: Doubt) -> int | None:
    """The nearest point of its branch. If the branch passes that parameter twice, an unsure point is meant."""
    branch = next((branch for branch in result.branches if branch.id == doubt.branch and len(branch)), None)
    if branch is None or doubt.parameter is None:
        return None
    return int(np.lexsort([branch.certain, np.abs(branch.parameter - doubt.parameter)])[0])
