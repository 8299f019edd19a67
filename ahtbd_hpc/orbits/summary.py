"""What a result keeps of an orbit: its states, and each measure's mean, least and greatest value."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Orbit
from ahtbd_hpc.orbits.collocation.equations import OrbitEquations
from ahtbd_hpc.orbits.collocation.space import OrbitSpace

GRID = np.linspace(0, 1, 33)
ZOOMS = 3  # each narrows the place of an extremum 16 times
KINKED = 1e-3  # of a measure's range: if interpolation misses its value by more, it has a kink there
KINK_ROUNDS = 3
KINK_PARTS = 4  # each interval is cut into so many for the mean of such a measure, which gains a factor of 16


def summarize(equations: OrbitEquations, z: Array) -> tuple[dict[str, float], Orbit]:
    """The means, and the rest. Collective."""
    space, period = equations.space, equations.space.period(z)
    times, shares = space.node_times(space.durations(z)), space.time_shares(z)
    series = equations.measures(space.rows(z), z[-1])
    peaks = {(name, sign): _peak(equations, z, name, sign, series[name]) for name in series for sign in (-1, 1)}
    minimum, maximum = ({name: sign * peaks[name, sign][0] for name in series} for sign in (-1, 1))
    means = {name: shares.ravel() @ values for name, values in series.items()}
    if any(kinked for _, kinked in peaks.values()):
        durations = space.durations(z)[:, None]
        starts = times[:, -1:] - durations
        parts = [starts + durations * (part + space.scheme.nodes) / KINK_PARTS for part in range(KINK_PARTS)]
        finer = [equations.measures(space.at_times(z, part.ravel()), z[-1]) for part in parts]
        means = {name: np.mean([shares.ravel() @ values[name] for values in finer]) for name in series}
    orbit = Orbit(
        period,
        minimum,
        maximum,
        np.append(0.0, times.ravel()[:-1]) / period,
        list(np.roll(space.rows(z), 1, axis=0)),
        {name: np.roll(values, 1) for name, values in series.items()},
    )
    return {name: float(np.clip(mean, minimum[name], maximum[name])) for name, mean in means.items()}, orbit


@np.errstate(all="ignore")
def _peak(equations: OrbitEquations, z: Array, name: str, sign: int, values: Array) -> tuple[float, bool]:
    """The greatest value of `sign` times a measure, which has these `values` at the nodes; and whether it is a kink.

    Interpolation finds when it is reached, and the state at that time gives the value, so that it cannot overshoot.
    """
    space, values = equations.space, sign * values
    if not np.ptp(values) > 0:
        return float(values.max()), False

    def measured(time: float) -> float:
        return float(sign * equations.measures(space.at_times(z, np.array([time % space.period(z)])), z[-1])[name][0])

    time, foreseen = _interpolated_peak(space, z, values)
    found = measured(time)
    if not abs(found - foreseen) > KINKED * np.ptp(values):
        return max(found, float(values.max())), False
    # A measure such as |u| has its least value in a corner, which lies where the slopes from both sides meet.
    times = space.node_times(space.durations(z)).ravel()
    known = {t + lap * space.period(z): value for lap in (-1, 0, 1) for t, value in zip(times, values)} | {time: found}
    for _ in range(KINK_ROUNDS):
        t, v = np.array(sorted(known.items())).T
        best = int(np.where((t > 0) & (t <= times[-1]), v, -np.inf).argmax())
        corners = [_corner(t[first : first + 4], v[first : first + 4]) for first in (best - 2, best - 1)]
        if (corner := max(corners))[0] <= v[best]:
            break
        known[corner[1]] = measured(corner[1])
    return float(max(known.values())), True


def _interpolated_peak(space: OrbitSpace, z: Array, values: Array) -> tuple[float, float]:
    durations, places = space.durations(z), GRID
    values = values.reshape(len(durations), -1)
    values = np.hstack([np.roll(values[:, -1:], 1, axis=0), values])
    interval = int((values @ space.scheme.interpolation(GRID).T).max(axis=1).argmax())
    for _ in range(ZOOMS):
        curve = space.scheme.interpolation(places) @ values[interval]
        best = int(curve.argmax())
        place, (low, high) = places[best], places[[max(best - 1, 0), min(best + 1, len(GRID) - 1)]]
        places = low + (high - low) * GRID
    return float(durations[:interval].sum() + place * durations[interval]), float(curve[best])


def _corner(times: Array, values: Array) -> tuple[float, float]:
    """The value and the time at which the lines through the first two and the last two points meet between them."""
    rise, _, fall = np.diff(values) / np.diff(times)
    time = times[1] + (values[2] - values[1] - fall * (times[2] - times[1])) / (rise - fall)
    return (values[1] + rise * (time - times[1]), time) if times[1] < time < times[2] else (-np.inf, 0.0)
