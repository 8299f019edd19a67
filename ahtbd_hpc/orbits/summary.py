"""What a result keeps of an orbit: its states, and each measure's mean, least and greatest value."""

import numpy as np

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.core.events import Orbit
from ahtbd_hpc.orbits.collocation.equations import OrbitEquations
from ahtbd_hpc.orbits.collocation.space import OrbitSpace

GRID = np.linspace(0, 1, 33)
ZOOMS = 3  # each narrows the place of an extremum 16 times


def summarize(equations: OrbitEquations, z: Array) -> tuple[dict[str, float], Orbit]:
    """The means, and the rest. Collective."""
    space, period = equations.space, equations.space.period(z)
    times, shares = space.node_times(space.durations(z)), space.time_shares(z)
    series = equations.measures(space.rows(z), z[-1])
    # Interpolation finds when a measure is extreme, and the state at that time gives its value. So a measure with
    # a kink, such as a maximum over the domain, cannot overshoot.
    peaks = [_peak_time(space, z, sign * values.reshape(times.shape)) for values in series.values() for sign in (-1, 1)]
    extremes = equations.measures(space.at_times(z, np.array(peaks)), z[-1]) if peaks else {}
    orbit = Orbit(
        period,
        {name: float(np.append(values, extremes[name]).min()) for name, values in series.items()},
        {name: float(np.append(values, extremes[name]).max()) for name, values in series.items()},
        np.append(0.0, times.ravel()[:-1]) / period,
        list(np.roll(space.rows(z), 1, axis=0)),
        {name: np.roll(values, 1) for name, values in series.items()},
    )
    means = {name: float(shares.ravel() @ values) for name, values in series.items()}
    return {name: float(np.clip(mean, orbit.minimum[name], orbit.maximum[name])) for name, mean in means.items()}, orbit


def _peak_time(space: OrbitSpace, z: Array, values: Array) -> float:
    values, durations = np.nan_to_num(np.hstack([np.roll(values[:, -1:], 1, axis=0), values])), space.durations(z)
    with np.errstate(all="ignore"):
        interval, places = int((values @ space.scheme.interpolation(GRID).T).max(axis=1).argmax()), GRID
        for _ in range(ZOOMS):
            best = int((space.scheme.interpolation(places) @ values[interval]).argmax())
            place, (low, high) = places[best], places[[max(best - 1, 0), min(best + 1, len(GRID) - 1)]]
            places = low + (high - low) * GRID
    return float(durations[:interval].sum() + place * durations[interval])
