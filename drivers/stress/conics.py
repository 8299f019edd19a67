"""Problems with known diagrams: products of random curves in a plane, hidden by a change of variables and units."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from .trial import Trial, problem_text, random_settings

EDGE = 1.5  # of the range, before the parameter is rescaled


@dataclass
class Conic:
    """a x^2 + b(p) x + c(p) = 0: an ellipse, a parabola on its side, or the graph of a quadratic."""

    a: float
    b: Polynomial
    c: Polynomial

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Conic":
        kind, p = rng.integers(3), Polynomial([0, 1])
        if kind == 0:
            return cls(0.0, p**0, -Polynomial(rng.uniform(-1, 1, 3) * [0.7, 1.0, 0.6]))
        middle = Polynomial(rng.uniform(-0.7, 0.7, 2))
        if kind == 1:
            square = rng.choice([-1, 1]) * rng.uniform(0.3, 1) * (p - rng.uniform(-1, 1))
        else:
            square = rng.uniform(0.5, 2) * (rng.uniform(0.4, 1) ** 2 - (p - rng.uniform(-0.8, 0.8)) ** 2)
        return cls(1.0, -2 * middle, middle**2 - square)

    def xs(self, p: float) -> list[float]:
        roots = np.roots([self.a, self.b(p), self.c(p)])
        return list(roots[abs(roots.imag) < 1e-7].real)

    def folds(self) -> list[float]:
        return real_roots(self.b**2 - 4 * self.a * self.c) if self.a else []

    def meets(self, other: "Conic") -> list[tuple[float, float]]:
        """The crossings as (p, x), from the resultant in x."""
        if not self.a and not other.a:
            return [(p, -self.c(p)) for p in real_roots(self.c - other.c)]
        slope, rest = self.a * other.b - other.a * self.b, self.a * other.c - other.a * self.c
        resultant = rest**2 - slope * (self.b * other.c - other.b * self.c)
        return [(p, -rest(p) / slope(p)) for p in real_roots(resultant)]

    def text(self, x: str, p: str) -> str:
        def written(polynomial: Polynomial) -> str:
            return " + ".join(f"({float(c)!r})*{p}^{k}" if k else repr(float(c)) for k, c in enumerate(polynomial.coef))

        return f"({self.a}*{x}^2 + ({written(self.b)})*{x} + {written(self.c)})"


def real_roots(polynomial: Polynomial) -> list[float]:
    roots = polynomial.trim(1e-13).roots()
    return [float(root.real) for root in roots if abs(root.imag) < 1e-9 and abs(root.real) < EDGE]


def crossing_conics(rng: np.random.Generator) -> Trial:
    """Every curve is joined to the first by crossings within the range, so one start reaches them all."""
    while True:
        curves = [Conic.random(rng) for _ in range(rng.integers(2, 4))]
        p0, level = rng.uniform(-1.2, 1.2, 2)
        met = {(i, j): curves[i].meets(curves[j]) for i, j in combinations(range(len(curves)), 2)}
        if curves[0].xs(p0) and sum(map(bool, met.values())) >= len(curves) - 1:
            break
    known = {
        "fold": [p for curve in curves for p in curve.folds()],
        "branch": [p for points in met.values() for p, _ in points],
        "mark": [level for curve in curves for _ in curve.xs(level)],
    }
    return _hidden(rng, curves, p0, curves[0].xs(p0), (-EDGE, EDGE), known)


def zoomed_conics(rng: np.random.Generator) -> Trial:
    """One crossing or fold, in a range up to ten thousand times narrower."""
    while True:
        curves, half = [Conic.random(rng) for _ in range(2)], 10 ** rng.uniform(-4, -1.5)
        places = [("branch", p, x) for p, x in curves[0].meets(curves[1])]
        places += [("fold", p, -curves[0].b(p) / 2) for p in curves[0].folds()]
        if not places:
            continue
        kind, p, x = places[rng.integers(len(places))]
        p0, level = p + half * rng.uniform(0.1, 0.9, 2) * rng.choice([-1, 1])
        alone = sum(abs(other - p) < 2 * half for other in [*(place[1] for place in places), *curves[1].folds()]) == 1
        if alone and curves[0].xs(p0):
            break
    known = {"fold": [], "branch": [], "mark": [level, level]} | {kind: [p]}
    x0 = min(curves[0].xs(p0), key=lambda root: abs(root - x))
    return _hidden(rng, curves, p0, [x0], (p - half, p + half), known)


def _hidden(
    rng: np.random.Generator, curves: list[Conic], p0: float, starts: list, bounds: tuple[float, float], known: dict
) -> Trial:
    """The curves' product as a system of up to three equations, turned, shifted and in other units."""
    unit, size = 10.0 ** rng.integers(-6, 7), rng.integers(1, 4)
    names, units = "uvw"[:size], 10.0 ** rng.integers(-6, 7, size)
    turn, mix = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
    shift, lean = rng.uniform(-1, 1, (2, size))

    p = f"(p/{float(unit)!r})"
    plain = [
        "("
        + " + ".join(f"({float(t / s)!r})*{name}" for t, s, name in zip(row, units, names))
        + f" + ({a}) + ({b})*{p})"
        for row, a, b in zip(turn, shift.tolist(), lean.tolist())
    ]
    x = plain[0]
    sources = ["*".join(curve.text(x, p) for curve in curves), *(f"({y} - 0.5*sin({x} + {p}))" for y in plain[1:])]
    equations = {
        name: " + ".join(f"({float(m * s)!r})*{source}" for m, source in zip(row, sources))
        for name, row, s in zip(names, mix, units)
    }
    x0 = rng.choice(starts)
    state = np.array([x0, *[0.5 * np.sin(x0 + p0)] * (size - 1)])
    start = dict(zip(names, (units * (turn.T @ (state - shift - lean * p0))).tolist()))
    settings: dict[str, Any] = random_settings(rng, *bounds, unit) | {
        "at": [level * unit for level in known["mark"][:1]]
    }
    return Trial(problem_text(equations, start, p0 * unit, **settings), unit, known)
