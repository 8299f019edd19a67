"""Kill runs at seeded random moments, resume them on other ranks and groups, and compare with an uninterrupted run.

python -m tests.runs.kills 100     does that many kills, spread over all kinds of problem.
"""

import os
import random
import re
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import numpy as np

from ahtbd_hpc.examples import example_path
from ahtbd_hpc.results import read_result
from tests import support

# Special points are located to solver accuracy.
SPECIAL_TOLERANCE = 1e-7
# Step lengths follow estimates that have a few digits only, so on other rank counts the regular points slide along
# their curve. They then lie off the reference's chords, by up to this share of the diagram's extent.
CHORD_TOLERANCE = 0.02
LONGEST_WAIT_SECONDS = 4.0  # before a kill, however slow the machine


def problem(name, *overrides):
    return [*support.AHTBD, "run", example_path(name), *(f"--set={entry}" for entry in overrides), "--resume", "-o"]


# Each command lacks only the result's path.
CASES = {
    "grid": problem("allen-cahn-square", "domain.cells=[12,12]"),
    "mesh": problem("bratu-disk", "domain.refine=0", "continuation.step=0.2"),
    "own": [sys.executable, Path(__file__).with_name("own_system.py")],
    "search": problem("seven-solutions", "domain.cells=[60]"),
    "hopf": problem("brusselator", "domain.cells=[60]", "continuation.step=0.03"),
    "branches": problem("allen-cahn-square", "domain.cells=[12,12]", "continuation.range=[0,80]"),
    "orbits": problem("brusselator", "domain.cells=[4]", "continuation.orbits=true", "continuation.range=[4,5.42]"),
}


def in_groups(command, groups):
    return [*command[:-1], f"--groups={groups}", command[-1]] if command[-1] == "-o" else command


def family(pid):
    """A process and its descendants. Open MPI puts each rank in a process group of its own."""
    children = [int(child) for task in Path(f"/proc/{pid}/task").glob("*") for child in _read(task / "children")]
    return [pid, *(member for child in children for member in family(child))]


def _read(path):
    with suppress(OSError):
        return path.read_text().split()
    return []


def kill(command, output, ranks, seconds, while_writing):
    """SIGKILL a run so many seconds into its tracing, or at its next write after that. Returns its log, or None."""
    with support.start([*command, output], ranks) as process:
        log = process.stdout.readline()
        members = family(process.pid)
        time.sleep(seconds)
        before = _written(output)
        while while_writing and process.poll() is None and _written(output) == before:
            time.sleep(1e-4)
        if process.poll() is not None:
            assert process.returncode == 0, log + "".join(process.communicate())
            return None
        for pid in reversed(members):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        log += process.stdout.read()
    return None if "complete" in log else log


def _written(output):
    with suppress(OSError):
        return {(path.name, path.stat().st_mtime_ns) for path in output.parent.glob(f"*{output.name}*")}
    return None


def saved_points(output):
    """All the points, as rows. Every stored solution must be readable too."""
    result = read_result(output)
    for branch in result.branches:
        for position in branch.stored.nonzero()[0][-1:]:
            assert all(np.isfinite(values).all() for values in branch.solution(int(position)).values())
    return {(branch.id, *point) for branch in result.branches for point in enumerate(branch.parameter)}


def assert_same_diagram(result, reference):
    def outline(diagram):
        return (
            diagram.complete,
            [(point.id, point.type, point.arms, point.branch) for point in diagram.special],
            [(branch.id, branch.parent, branch.end, story(branch)) for branch in diagram.branches],
            [doubt.message for doubt in diagram.doubts],
        )

    def story(branch):
        """The special points and the stability between them, in order."""
        return [key for key, _ in groupby(branch.special.get(*entry) for entry in enumerate(branch.unstable.tolist()))]

    assert outline(result) == outline(reference), f"{outline(result)}\n{outline(reference)}"
    for point, expected in zip(result.special, reference.special):
        np.testing.assert_allclose(point.parameter, expected.parameter, rtol=SPECIAL_TOLERANCE, atol=SPECIAL_TOLERANCE)
    extent = np.ptp(np.concatenate([curve(branch) for branch in reference.branches]), axis=0)
    extent[extent < SPECIAL_TOLERANCE] = 1
    for branch, expected in zip(result.branches, reference.branches):
        points, wanted = curve(branch) / extent, curve(expected) / extent
        regular = np.delete(points, [0, *branch.special], axis=0)  # a loop passes its special points again
        assert len(np.unique(regular.round(12), axis=0)) == len(regular), f"branch {branch.id} repeats a point"
        # `stop` ends a branch at its first point beyond the limit, wherever that falls.
        inner = slice(-1 if branch.end == "stop" else None)
        assert max(distance(points[inner], wanted), distance(wanted[inner], points)) < CHORD_TOLERANCE


def curve(branch):
    return np.column_stack([branch.parameter, *branch.measures.values()])


def distance(points, corners):
    """Of the farthest point from the polygon."""
    chords = np.diff(corners, axis=0, append=corners[-1:])
    offsets = points[:, None] - corners
    along = np.clip((offsets * chords).sum(2) / np.maximum((chords**2).sum(1), 1e-300), 0, 1)
    return np.linalg.norm(offsets - along[..., None] * chords, axis=2).min(1).max(initial=0)


def survive_kills(case, kills, folder, seed=0):
    """Returns how many kills came at each kind of moment."""
    command, chance, counts = CASES[case], random.Random(f"{case} {seed}"), Counter()
    support.run([*command, folder / "reference.h5"])
    reference = read_result(folder / "reference.h5")
    longest = min(reference.work["seconds"] / 2, LONGEST_WAIT_SECONDS)
    while counts["kills"] < kills:
        counts["diagrams"] += 1
        output, points, ranks = folder / f"killed-{counts['diagrams']}.h5", set(), 1
        while counts["kills"] < kills:
            ranks = chance.choice([count for count in (1, 2, 3) if count != ranks])
            while_writing = chance.random() < 0.5
            groups = 1 if case == "own" else chance.randint(1, ranks)
            log = kill(
                in_groups(command, groups),
                output,
                ranks,
                chance.uniform(0, longest),
                while_writing,
            )
            if log is None:
                break
            counts.update({"kills": 1, "while writing": while_writing, "in groups": groups > 1})
            reported = max((int(text.replace(",", "")) for text in re.findall(r"saved ([\d,]+) point", log)), default=0)
            before, points = points, saved_points(output) if output.exists() else set()
            assert len(points) >= reported and points >= before
        support.run([*command, output], ranks % 3 + 1)
        assert saved_points(output) >= points
        assert_same_diagram(read_result(output), reference)
    return counts


if __name__ == "__main__":
    for name in sys.argv[2:] or CASES:
        scratch = Path(tempfile.mkdtemp(prefix=f"kills-{name}-"))  # kept if the test fails
        print(name, dict(survive_kills(name, -(-int(sys.argv[1]) // len(CASES)), scratch)), flush=True)
        shutil.rmtree(scratch)
