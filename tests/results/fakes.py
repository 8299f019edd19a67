"""A system and a run that need no solver, so that every stored number is known."""

import argparse
import dataclasses
from types import SimpleNamespace

import numpy as np

from ahtbd_hpc.core.events import (
    BranchEnded,
    BranchStarted,
    Checkpoint,
    Doubt,
    Memo,
    Orbit,
    PointFound,
    SpecialFound,
)
from ahtbd_hpc.core.settings import Settings
from ahtbd_hpc.core.spaces import GridSpace, Piece, PlainSpace
from ahtbd_hpc.core.system import Layout
from ahtbd_hpc.core.work import Work
from ahtbd_hpc.results.hdf5.writer import Description, ResultWriter

SETTINGS = Settings("lam", (-2.0, 2.0), 0.1, at=(0.5,))
DESCRIPTION = Description("A parabola", SETTINGS, {"lam": 0.0, "a": 2.0}, 'title = "λ"\n', ("parameters.a=2",))


# One rank, which sends no messages.
ALONE = SimpleNamespace(rank=0, size=1, bcast=lambda value: value, allreduce=lambda value: value)


def grid(*nodes, periodic=False):
    axes = tuple(np.linspace(0, 1 + axis, count, endpoint=not periodic) for axis, count in enumerate(nodes))
    return GridSpace(axes, (periodic,) * len(nodes))


class FakeSystem:
    """The first stored value is a boundary value, equal to the parameter. The others are dealt out in a jumble."""

    def __init__(self, comm=ALONE, spaces=None, profile=None):
        self.spaces = spaces or {"u": grid(5, 4), "c": PlainSpace()}
        self.total = sum(space.size for space in self.spaces.values())
        self.profile = np.arange(self.total) if profile is None else profile
        self.fixed = int(profile is None)
        natural = np.random.default_rng(0).permutation(np.arange(self.fixed, self.total))[comm.rank :: comm.size]
        ones = np.ones(len(natural))
        self.layout = Layout(comm, self.total - self.fixed, tuple(self.spaces), 0 * natural, ones, natural)

    def vector(self, seed):
        return self.profile[self.layout.natural] + 0.25 * seed

    def stored(self, seed, boundary):
        return np.r_[[boundary] * self.fixed, self.profile[self.fixed :] + 0.25 * seed]

    def expand(self, u, parameters):
        extra = self.fixed if self.layout.comm.rank == 0 else 0
        index = np.r_[self.layout.natural, [0] * extra].astype(int)
        return Piece(index, np.r_[u, [parameters["lam"] if parameters else 0.0] * extra], self.total)


def point(system, step, branch=1, **changes):
    """On lam = 1 - s^2, which folds at step 4."""
    s = (step - 4) / 4
    values = {
        "parameter": 1 - s * s,
        "measures": {"s": s, "twice": 2 * s},
        "unstable": int(s > 0),
        "eigenvalues": np.array([s, -1 + 2j, -1 - 2j, -5][: 3 + step % 2]),
        "solution": system.vector(step),
    }
    return PointFound(branch, **values | changes)


def checkpoint(system, step):
    return Checkpoint(Memo({"step": step}, [system.vector(100 + step), system.vector(200 + step)]))


def parabola(system, first=0, steps=9):
    yield BranchStarted(1)
    for step in range(first, steps):
        event = point(system, step, special="LP1" if step == 4 else None, certain=step != 7)
        if step == 4:
            modes = [system.vector(-1)]
            yield SpecialFound("LP1", "fold", 1, 1.0, event.measures, event.solution, modes, 2, {"kernel": np.int64(1)})
            yield Memo({"at": "LP1", "far": float("inf")}, [system.vector(-2)])
        if step == 7:
            yield Doubt("an eigenvalue did not converge", 1, event.parameter)
        yield event
        yield checkpoint(system, step)
    yield BranchEnded(1, "range")
    yield Checkpoint(Memo({"step": steps}))


def cycle(system, step, branch=2, turns=1, **changes):
    """An orbit with `step` + 3 uneven phases. State k is `system.vector(10 * step + k)`."""
    phases = (np.arange(step + 3) / (step + 3)) ** 2
    states = [system.vector(10 * step + k) for k in range(len(phases))]
    orbit = Orbit(
        turns * (6.0 + step), {"s": -step, "twice": -2 * step}, {"s": step, "twice": 2 * step}, phases, states
    )
    orbit = dataclasses.replace(orbit, series={"s": step * np.cos(2 * np.pi * phases)})
    values = {"parameter": 0.1 * step, "eigenvalues": np.array([-step / 2, 0.1]), "unstable": int(step > 2)}
    values |= {"measures": {"s": 0.0, "twice": 0.0}, "solution": states[0], "orbit": orbit}
    return point(system, step, branch, **values | changes)


def with_orbits(system):
    """The parabola, a periodic branch from a Hopf point, and another from its period doubling."""
    yield from parabola(system)
    yield SpecialFound("HB1", "hopf", 1, 0.0, {"s": 0.0, "twice": 0.0}, system.vector(0), details={"frequency": 1.0})
    yield BranchStarted(2, 1, "HB1", "periodic")
    for step in range(5):
        event = cycle(system, step, special={0: "HB1", 2: "PD1"}.get(step))
        if step == 2:
            yield SpecialFound("PD1", "period-doubling", 2, 0.2, event.measures, event.solution, orbit=event.orbit)
        yield event
        yield checkpoint(system, step)
    yield BranchEnded(2, "range")
    yield BranchStarted(3, 2, "PD1", "periodic")
    yield cycle(system, 2, 3, turns=2, special="PD1")
    yield cycle(system, 3, 3, turns=2)
    yield BranchEnded(3, "range")
    yield checkpoint(system, 0)


def write(path, system=None, events=None, description=DESCRIPTION, **options):
    system = system or FakeSystem()
    with ResultWriter(path, system, description, Work(steps=9), **options) as writer:
        for event in parabola(system) if events is None else events:
            writer.add(event)
        writer.commit(complete=True)
    return path


def flat(fields):
    return np.concatenate([values.ravel() for values in fields.values()])


def command(module, *words):
    """Run a command in this process."""
    parser = argparse.ArgumentParser()
    module.add_arguments(parser)
    return module.main(parser.parse_args([str(word) for word in words]))


def hostile(path, text):
    """A result in which every title, name and message is `text`."""
    system = FakeSystem(spaces={text: grid(5, 4)})
    events = [
        BranchStarted(1),
        point(system, 0, measures={text: -1.0}),
        SpecialFound(text, text, 1, 1.0, {text: 0.0}, system.vector(1), [system.vector(2)], 2, {"criticality": text}),
        point(system, 4, measures={text: 0.0}, special=text),
        Doubt(text),
        BranchEnded(1, "failed", text),
        checkpoint(system, 0),
    ]
    return write(path, system, events, dataclasses.replace(DESCRIPTION, title=text))
