"""One equation x' = p - R(x), whose diagram is the graph of R: with narrow S-bends, close folds and kinks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .trial import Trial, number, problem_text, random_settings, same_solutions

FINE = np.linspace(-1, 1, 4001)


def narrow_bends(rng: np.random.Generator) -> Trial:
    """A line or a gentle wave, with bends that are up to three thousand times narrower than the range."""
    count = rng.integers(1, 4)
    centres, widths = rng.uniform(-0.7, 0.7, count), 10 ** rng.uniform(-3.2, -1, count)
    heights, wave = widths * (1 + 10 ** rng.uniform(-1.5, 0.5, count)), rng.choice([0, 0.1])

    def graph(x: Any) -> Any:
        return x + wave * np.sin(3 * x) - np.tanh((np.asarray(x)[..., None] - centres) / widths) @ heights

    def slope(x: Any) -> Any:
        bends = 1 - np.tanh((np.asarray(x)[..., None] - centres) / widths) ** 2
        return 1 + 3 * wave * np.cos(3 * x) - bends @ (heights / widths)

    terms = [f"{number(h)}*tanh((X - {number(c)})/{number(w)})" for h, c, w in zip(heights, centres, widths)]
    grid = np.unique(np.concatenate([4 * FINE, *(c + 6 * w * FINE for c, w in zip(centres, widths))]))
    return _trial(rng, f"X + {wave}*sin(3*X) - {' - '.join(terms)}", graph, slope, grid)


def kinks(rng: np.random.Generator) -> Trial:
    """Smooth pieces that meet at corners, at some of which the branch turns back."""
    places = np.sort(rng.uniform(-0.8, 0.8, rng.integers(1, 4)))
    slopes = rng.choice([-1, 1], len(places) + 1) * 10 ** rng.uniform(-0.7, 0.5, len(places) + 1)
    jumps, mean, bend = np.diff(slopes) / 2, (slopes[0] + slopes[-1]) / 2, rng.choice([0, 0.3])

    def graph(x: Any) -> Any:
        return mean * x + bend * x**3 + abs(np.asarray(x)[..., None] - places) @ jumps

    def slope(x: Any) -> Any:
        return mean + 3 * bend * x**2 + np.sign(np.asarray(x)[..., None] - places) @ jumps

    terms = [f"{number(jump)}*abs(X - {number(place)})" for jump, place in zip(jumps, places)]
    grid = np.unique(np.concatenate([20 * FINE, FINE, places - 1e-9, places + 1e-9]))
    return _trial(rng, f"{number(mean)}*X + {bend}*X^3 + {' + '.join(terms)}", graph, slope, grid)


def _zeros(function: Callable, grid: np.ndarray) -> list[float]:
    values = function(grid)
    return [brentq(function, grid[i], grid[i + 1], xtol=1e-14) for i in np.flatnonzero(values[:-1] * values[1:] < 0)]


def _trial(rng: np.random.Generator, text: str, graph: Callable, slope: Callable, grid: np.ndarray) -> Trial:
    """The known part is the piece of the graph through the start, up to where it leaves the range."""
    start, size, unit = rng.uniform(-0.9, 0.9), 10.0 ** rng.integers(-5, 6), 10.0 ** rng.integers(-5, 6)
    p0 = float(graph(start))
    low, high = p0 - rng.choice([0, 1, 1]) * rng.uniform(0.3, 1.5), p0 + rng.uniform(0.3, 1.5)
    turns = _zeros(slope, grid)
    grid = np.unique(np.concatenate([grid, turns]))
    outside = grid[(graph(grid) < low) | (graph(grid) > high)]
    first, last = outside[outside < start].max(initial=grid[0]), outside[outside > start].min(initial=grid[-1])
    at = rng.uniform(low, high)
    roots = [np.array([x]) for x in _zeros(lambda x: graph(x) - at, grid) if first < x < last]
    equation = f"{number(size)}*(p/{number(unit)} - ({text.replace('X', f'(x/{number(size)})')}))"
    settings = random_settings(rng, low, high, unit)
    return Trial(
        problem_text({"x": equation}, {"x": start * size}, p0 * unit, at=[at * unit], **settings),
        unit,
        {"fold": [float(graph(x)) for x in turns if first < x < last], "branch": [], "hopf": []},
        lambda u, p: -np.atleast_2d(slope(u[0] / size)),
        lambda found: same_solutions([u / size for u in found.marks], roots),
    )
