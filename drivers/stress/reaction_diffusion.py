"""Small reaction-diffusion systems on an interval with fixed ends, whose finite differences are written out here."""

from collections.abc import Callable, Iterator

import numpy as np

from .trial import Traced, Trial, number, problem_text, random_settings

SOLVED = 1e-6  # the largest residual, over the Laplacian's diagonal


def _laplacian(cells: int) -> np.ndarray:
    return cells**2 * (np.eye(cells - 1, k=1) + np.eye(cells - 1, k=-1) - 2 * np.eye(cells - 1))


def _tables(cells: int, length: float, fields: str) -> str:
    walls = "\n".join(f"{field} = 0" for field in fields)
    return f"[domain]\nbox = [[0, {float(length)!r}]]\ncells = [{cells}]\n[boundary.all]\n{walls}"


def _judge(residual: Callable, cells: int, on_trivial: dict[str, list[float]]) -> Callable[[Traced], Iterator[str]]:
    def judge(found: Traced) -> Iterator[str]:
        if max(abs(residual(u, p)).max() for u, p, _ in found.points) > SOLVED * cells**2:
            yield "a point is no solution"
        for kind, values in on_trivial.items():
            for p in values:
                if not np.isclose(found.special.get(kind, []), p, 1e-7).any():
                    yield f"the trivial branch's {kind} point at {p:.7g} is missing"

    return judge


def one_field(rng: np.random.Generator) -> Trial:
    """u' = u'' + p u + a u² + b u³ - u⁵, twice, with other units, steps, starts and marks."""
    cells, a, b = int(rng.choice([6, 9, 16, 40, 110])), rng.choice([0, 1]) * rng.normal() * 3, rng.uniform(-3, 6)
    laplacian, low, high = _laplacian(cells), -20.0, rng.uniform(15, 60)

    def variant() -> tuple[Trial, float]:
        size, length, unit = 10.0 ** rng.integers(-4, 5, 3)
        u = f"(u/{number(size)})"
        reaction = f"p/{number(unit)}*{u} + {number(a)}*{u}^2 + {number(b)}*{u}^3 - {u}^5"
        equations = {"u": f"{number(length**2)}*lap(u) + {number(size)}*({reaction})"}
        start, at = rng.uniform(low, high, 2) * unit
        settings = random_settings(rng, low, high, unit)
        return Trial(problem_text(equations, {}, start, _tables(cells, length, "u"), at=[at], **settings), unit), size

    def residual(u: np.ndarray, p: float) -> np.ndarray:
        u = u / size
        return laplacian @ u + p * u + a * u**2 + b * u**3 - u**5

    def jacobian(u: np.ndarray, p: float) -> np.ndarray:
        u = u / size
        return laplacian + np.diag(p + 2 * a * u + 3 * b * u**2 - 5 * u**4)

    (trial, size), (trial.twin, _) = variant(), variant()
    trial.jacobian = jacobian
    trial.judge = _judge(residual, cells, {"branch": [p for p in -np.linalg.eigvalsh(laplacian) if p < high]})
    return trial


def two_fields(rng: np.random.Generator) -> Trial:
    """An activator u and an inhibitor v, with Turing and Hopf points; twice, with other steps, starts and marks."""
    cells, low, high = int(rng.choice([5, 8, 14])), 0.0, rng.uniform(1.5, 3)
    slow, fast, feedback = rng.uniform(0.01, 0.05), 10 ** rng.uniform(-1.5, -0.3), rng.uniform(1, 4)
    a, laplacian, one = rng.choice([0, 1]) * rng.normal(), _laplacian(cells), np.eye(cells - 1)
    equations = {
        "u": f"{number(slow)}*lap(u) + p*u + {number(a)}*u^2 - u^3 - v",
        "v": f"{number(fast)}*lap(v) + {number(feedback)}*u - v",
    }

    def variant() -> Trial:
        start, at = rng.uniform(low, high, 2)
        settings = random_settings(rng, low, high, 1.0) | {"depth": 1}
        return Trial(problem_text(equations, {}, start, _tables(cells, 1.0, "uv"), at=[at], **settings))

    def residual(state: np.ndarray, p: float) -> np.ndarray:
        u, v = state.reshape(2, -1)
        return np.append(slow * laplacian @ u + p * u + a * u**2 - u**3 - v, fast * laplacian @ v + feedback * u - v)

    def jacobian(state: np.ndarray, p: float) -> np.ndarray:
        u = state[: cells - 1]
        own = slow * laplacian + np.diag(p + 2 * a * u - 3 * u**2)
        return np.block([[own, -one], [feedback * one, fast * laplacian - one]])

    # Each sine has a 2 by 2 block, whose determinant or trace vanishes.
    squares = -np.linalg.eigvalsh(laplacian)
    decay = 1 + fast * squares
    turing, hopf = slow * squares + feedback / decay, (slow * squares + decay)[decay**2 < feedback]
    trial = variant()
    trial.twin, trial.jacobian = variant(), jacobian
    trial.judge = _judge(residual, cells, {"branch": list(turing[turing < high]), "hopf": list(hopf[hopf < high])})
    return trial
