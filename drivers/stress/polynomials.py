"""Polynomial systems with all their roots in closed form."""

from itertools import product

import numpy as np
from numpy.polynomial import Polynomial

from .trial import Trial, number, problem_text, random_settings, same_solutions

EDGE = 1.0  # of the range


def competing_modes(rng: np.random.Generator) -> Trial:
    """x_i' = x_i (r_i (p - s_i) - Σ a_ij x_j^k): Lotka and Volterra's for k = 1, and amplitude equations for k = 2.

    The thresholds s_i may be as close as 1e-5, like those of a multiple point that a mesh has split.
    """
    size, power = int(rng.choice([2, 2, 3])), int(rng.integers(1, 3))
    thresholds = rng.uniform(-0.5, 0.2) + 10 ** rng.uniform(-4.5, -0.3) * (np.arange(size) + rng.uniform(0, 0.7, size))
    rates = rng.uniform(0.5, 1.5, size)
    while True:
        a = rng.uniform(-0.4, 2, (size, size))
        a = (a + a.T) / 2 if size > 2 or power == 1 else a  # symmetric, so that there are few Hopf points
        np.fill_diagonal(a, rng.uniform(0.6, 1.4, size))
        supports = [np.flatnonzero(mask) for mask in product((0, 1), repeat=size)]
        if all(abs(np.linalg.det(a[np.ix_(s, s)])) > 0.15 for s in supports):
            break

    def powers(support: np.ndarray, p: float) -> np.ndarray:
        y = np.zeros(size)
        y[support] = np.linalg.solve(a[np.ix_(support, support)], (rates * (p - thresholds))[support])
        return y

    def roots(support: np.ndarray, p: float) -> list[np.ndarray]:
        y = powers(support, p)
        y[abs(y) < 1e-12] = 0
        if power == 1:
            return [y]
        signs = product(*[(1, -1) if value else (1,) for value in y])
        return [np.sqrt(y) * sign for sign in signs] if (y >= 0).all() else []

    # A curve meets one with a smaller support where a component vanishes. Follow these links from the trivial branch.
    links = []
    for support in supports:
        for index in support:
            base, rise = powers(support, 0)[index], (powers(support, 1) - powers(support, 0))[index]
            if abs(p := -base / rise) < EDGE and roots(support, p):
                links.append((tuple(support), tuple(i for i in support if i != index), p))
    reached: set[tuple[int, ...]] = {()}
    for _ in supports:
        reached |= {end for link in links if reached & set(link[:2]) for end in link[:2]}
    crossings = [p for wide, _, p in links if wide in reached for _ in roots(np.array(wide), p)]

    def jacobian(x: np.ndarray, p: float) -> np.ndarray:
        x = x / units
        return np.diag(rates * (p - thresholds) - a @ x**power) - power * x[:, None] * a * x ** (power - 1)

    units, unit, at = 10.0 ** rng.integers(-3, 4, size), 10.0 ** rng.integers(-4, 5), rng.uniform(0.3, EDGE)
    names, known = "xyz"[:size], [x for support in reached for x in roots(np.array(support, int), at)]
    equations = {}
    for name, rate, threshold, row in zip(names, rates, thresholds, a):
        crowding = " + ".join(f"{number(c)}*({other}/{number(s)})^{power}" for c, other, s in zip(row, names, units))
        equations[name] = f"{name}*({number(rate)}*(p/{number(unit)} - {number(threshold)}) - ({crowding}))"
    settings = random_settings(rng, -EDGE, EDGE, unit)
    return Trial(
        problem_text(equations, {}, rng.uniform(-EDGE, EDGE) * unit, at=[at * unit], **settings),
        unit,
        {"fold": [], "branch": crossings},
        jacobian,
        lambda found: same_solutions([u / units for u in found.marks], known),
    )


def disconnected_roots(rng: np.random.Generator) -> Trial:
    """x' = A(x) + p B(x) + p² with random polynomials, and `search`. Every real root at a searched value is known."""
    a, b = Polynomial.fromroots(rng.uniform(-1.5, 1.5, rng.integers(3, 6))), Polynomial(rng.normal(size=2))

    def roots(p: float) -> list[np.ndarray]:
        return [np.array([x.real]) for x in (a + p * b + p**2).roots() if not x.imag]

    def written(polynomial: Polynomial) -> str:
        return " + ".join(f"{number(c)}*x^{k}" if k else number(c) for k, c in enumerate(polynomial.coef))

    at, start = 0.02 * EDGE, rng.choice([-0.9, -0.5, 0.6]) * EDGE  # the mark lies where the search looks
    settings = random_settings(rng, -EDGE, EDGE, 1.0)
    guess = {"x": roots(start)[0][0] if roots(start) else 0.0}
    return Trial(
        problem_text({"x": f"{written(a)} + p*({written(b)}) + p^2"}, guess, start, at=[at], search=True, **settings),
        special={"branch": []},
        jacobian=lambda u, p: np.atleast_2d((a + p * b).deriv()(u[0])),
        judge=lambda found: same_solutions(found.marks, roots(at)),
    )
