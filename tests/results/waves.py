"""Results that hold the wave A cos(2 pi (x - t/T)), as orbits and as a simulation. No solver is involved."""

import dataclasses

import numpy as np

from ahtbd_hpc.core.events import BranchStarted, Orbit, PointFound, SpecialFound
from ahtbd_hpc.core.settings import Settings
from tests.results.fakes import DESCRIPTION, FakeSystem, checkpoint, grid, write
from tests.results.meshes import nodes

EVEN = np.arange(40) / 40
PHASES = EVEN + 0.05 * np.sin(2 * np.pi * EVEN)


def _system(space):
    return FakeSystem(spaces={"u": space}, profile=np.zeros(space.size))


def _state(system, amplitude, phase):
    return amplitude * np.cos(2 * np.pi * (nodes(system.spaces["u"])[:, 0] - phase))[system.layout.natural]


def _measures(amplitude, phase):
    return {"left": amplitude * np.cos(2 * np.pi * phase), "quarter": amplitude * np.sin(2 * np.pi * phase)}


def travelling_waves(path, space=None):
    """From a Hopf point at lam = 0, with A = sqrt(lam) and T = 2 + lam. The period doubles at lam = 1/4."""
    system = _system(space or grid(40, periodic=True))
    zero, calm = _state(system, 0, 0), _measures(0.0, 0.0)
    events = [BranchStarted(1), SpecialFound("HB1", "hopf", 1, 0.0, calm, zero, details={"frequency": np.pi})]
    for lam in (-1.0, 0.0, 1.0):
        spectrum = lam + np.pi * np.array([1j, -1j])
        events.append(PointFound(1, lam, calm, 2 * (lam > 0), spectrum, zero, special=None if lam else "HB1"))
    events.append(BranchStarted(2, 1, "HB1", "periodic"))
    for size in (0.0, 0.25, 0.5, 0.75, 1.0):
        lam, name, states = size**2, {0: "HB1", 0.5: "PD1"}.get(size), [_state(system, size, each) for each in PHASES]
        ends = [dict.fromkeys(calm, end) for end in (-size, size)]
        orbit = Orbit(2 + lam, *ends, PHASES, states, _measures(size, PHASES))
        if name == "PD1":
            events.append(SpecialFound(name, "period-doubling", 2, lam, calm, states[0], orbit=orbit))
        multipliers = np.array(sorted([1, -4 * lam, 0.3 + 0.4j, 0.3 - 0.4j], key=abs, reverse=True))
        events.append(PointFound(2, lam, calm, int(size > 0.5), multipliers, states[0], special=name, orbit=orbit))
    return write(path, system, [*events, checkpoint(system, 0)])


def simulated_wave(path, space=None):
    """Two periods with A = 1 and T = 3."""
    system, events = _system(space or grid(40, periodic=True)), [BranchStarted(1, kind="transient")]
    for phase in np.r_[PHASES, 1 + PHASES, 2].tolist():
        events.append(PointFound(1, 3 * phase, _measures(1, phase), 0, np.empty(0), _state(system, 1, phase)))
    description = dataclasses.replace(DESCRIPTION, settings=Settings("time", (0.0, 6.0), 0.1))
    return write(path, system, [*events, checkpoint(system, 0)], description)
