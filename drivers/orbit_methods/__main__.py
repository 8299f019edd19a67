"""Time three ways to correct a periodic orbit: python -m drivers.orbit_methods [PROBLEM]...

Each starts from an orbit of a branch, and finds the one a tenth of a step further on. Shooting is given collocation's
mesh in time. Harmonic balance is charged only for the fewest harmonics that reach the tolerance.
"""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

import ahtbd_hpc as ahtbd
from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.errors import SolveFailed
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.discretization import discretize
from ahtbd_hpc.orbits.collocation.metric import excursions
from ahtbd_hpc.orbits.family import Family
from ahtbd_hpc.orbits.problem import OrbitProblem
from ahtbd_hpc.orbits.tracking.curve import OrbitCurve
from drivers.benchmark.jobs import HERE
from drivers.benchmark.tables import markdown

from .rivals import Equations, harmonic_balance, shooting

PROBLEMS = ("brusselator-orbits", "ginzburg-landau", "tubular-reactor")
SAMPLED_ORBITS = 4
TIME_POINTS = (5, 9, 15, 25, 41, 65, 101, 161, 255)
Value = TypeVar("Value")


def timed(job: Callable[[], Value]) -> tuple[float, Value | None]:
    started = time.process_time()
    try:
        value = job()
    except SolveFailed:
        return np.inf, None
    return time.process_time() - started, value


def curve_at(problem: ahtbd.Problem, point: ahtbd.PointFound, centre: Array) -> tuple[OrbitCurve, Array]:
    """A curve that has solved nothing yet, and the point's orbit on it."""
    orbits = OrbitProblem(discretize(problem, ahtbd.MPI.COMM_SELF), problem.parameters, problem.settings, Work())
    curve, orbit = OrbitCurve(orbits, Family(centre, [], 0.0, 0.0), point.parameter), point.orbit
    assert orbit is not None
    space, stages = curve.space, curve.space.scheme.stages
    states = np.roll(orbit.states, -1, axis=0).reshape(-1, stages, space.local)
    z = space.join(states, np.log(orbit.period * np.diff(np.append(orbit.phases[::stages], 1))), point.parameter)
    curve.measure_with(excursions(space, states - centre), z)
    curve.held_directions(z)  # the search for symmetries is made once in a run
    return curve, z


def compare(problem: ahtbd.Problem, point: ahtbd.PointFound, p: float, centre: Array) -> list[float]:
    """The seconds of collocation, shooting, harmonic balance and the multipliers; and the number of harmonics."""
    curve, guess = curve_at(problem, point, centre)
    guess[-1] = p
    ours, found = timed(lambda: curve.correct(guess, None)[0])
    assert found is not None
    multipliers = timed(lambda: curve.observe(curve.uncorrected(found, found), None))[0]
    equations, period = Equations(curve, p), curve.space.period(found)

    def if_right(job: Callable[[], float]) -> float:
        seconds, answer = timed(job)
        return seconds if answer and abs(answer / period - 1) < curve.tolerance else np.inf

    shot, balanced = if_right(lambda: shooting(equations, guess)), np.inf
    for count in TIME_POINTS:
        if (balanced := if_right(lambda count=count: harmonic_balance(equations, guess, count))) < np.inf:  # type: ignore[misc]
            break
    return [ours, shot, balanced, multipliers, count // 2]


def row(name: str) -> list[str]:
    problem = ahtbd.load_problem(HERE / f"{name}.toml")
    points = [event for event in ahtbd.trace(problem, depth=1) if isinstance(event, ahtbd.PointFound) and event.orbit]
    # At a special point the equations are singular at a fixed parameter.
    pairs = [(a, b) for a, b in zip(points, points[1:]) if a.branch == b.branch and not (a.special or b.special)]
    chosen = [pairs[int(place)] for place in (np.arange(SAMPLED_ORBITS) + 0.5) * len(pairs) / SAMPLED_ORBITS]
    results = np.array(
        [compare(problem, a, 0.9 * a.parameter + 0.1 * b.parameter, points[0].solution) for a, b in chosen]
    )
    cells = []
    for seconds in results.T[:4]:
        failures = int(np.isinf(seconds).sum())
        mean = f"{seconds[np.isfinite(seconds)].mean():.2f}" if failures < len(seconds) else ""
        cells.append(", ".join(filter(None, [mean, f"{failures} of {len(seconds)} fail" * bool(failures)])))
    harmonics = " to ".join(dict.fromkeys(f"{count:.0f}" for count in (results[:, 4].min(), results[:, 4].max())))
    return [name, f"{len(points[0].solution):,}", *cells[:3], harmonics, cells[3]]


if __name__ == "__main__":
    header = "Problem", "Unknowns", "Collocation", "Shooting", "Harmonic balance", "Harmonics", "Multipliers"
    print(markdown(header, [row(name) for name in sys.argv[1:] or PROBLEMS]))
