"""Small pictures of solutions, modes and orbits, as many as fit in the page."""

import base64
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import PIL.Image

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.display.diagram_data import check_limits
from ahtbd_hpc.results.fields.colours import ColourScale, colour_scale, spanned
from ahtbd_hpc.results.fields.history import orbit_history, parameters_at
from ahtbd_hpc.results.fields.quantities import Parameters, Quantities, Quantity
from ahtbd_hpc.results.fields.slices import Image, Limits, Plane, Profile, dimension, view
from ahtbd_hpc.results.result import Branch, Result, SpecialPoint
from ahtbd_hpc.results.stored_arrays import Fields, StoredSpace
from ahtbd_hpc.results.stored_solutions import StoredSolution, mode_names, stored_states

PIXELS = 240
PROFILE_POINTS = 400
SHADES = 96  # of a colour map; the next palette entry is transparent
MAX_PANELS = 12
MAX_NUMBERS = 40
FRAMES = 32  # of an orbit: enough for smooth motion


@dataclass(frozen=True)
class Framing:
    """The caller's wishes for the pictures of fields."""

    fields: Sequence[str]
    slices: Sequence[Plane]
    window: tuple[Limits, Limits]
    angles: Sequence[float] | None
    clim: Limits


def rounded(values: Array, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values.tolist()]


class Previews:
    """`panels` are the axes of the pictures, and `maps` their colours. Previews refer to both."""

    def __init__(self, result: Result, framing: Framing) -> None:
        for name, limits in (("zoom", framing.window[0]), ("zoom", framing.window[1]), ("clim", framing.clim)):
            check_limits(name, limits)
        self._result, self._framing, self._known = result, framing, Quantities(result)
        quantities = self._known.scalars(framing.fields)
        self._numbers = [each for each in quantities if dimension(each.space) == 0][:MAX_NUMBERS]
        planes = framing.slices or [(axis, None) for axis in ("z" if framing.angles else "zyx")]
        self._wanted = [
            (each, plane) for each in quantities for plane in {0: [], 3: planes}.get(dimension(each.space), planes[:1])
        ][:MAX_PANELS]
        self._views: dict[tuple[int, Plane], tuple[StoredSpace, Profile | Image, int]] = {}
        self.panels: list[dict[str, Any]] = []
        self.maps: dict[str, list[list[int]]] = {}

    def within(self, budget: int, branches: Sequence[Branch], points: Sequence[SpecialPoint]) -> dict[str, Any]:
        """Special points come first. The others come in ever finer strides, so any number of them is evenly spread."""
        states = {state.name: state for state in stored_states(self._result)}.values()
        ordinary = [state for state in states if not state.special and state.branch in branches]
        strides = sorted(range(len(ordinary)), key=lambda number: f"{number:032b}"[::-1])
        previews = {}
        for state in [*(state for state in states if state.special in points), *(ordinary[n] for n in strides)]:
            if budget < 0:
                break
            known = len(self.panels)
            previews[state.name] = self._steady(state) if state.orbit() is None else [self._orbit(state)]
            budget -= len(json.dumps([previews[state.name], self.panels[known:]]))
        return previews

    def _steady(self, state: StoredSolution) -> list[dict[str, Any]]:
        modes, parameters = state.modes(), parameters_at(self._result, state)
        names = ["solution", *mode_names(state, len(modes))]
        return [
            {"caption": name} | self._frames([fields], parameters)
            for name, fields in zip(names, [state.solution(), *modes])
        ]

    def _orbit(self, state: StoredSolution) -> dict[str, Any]:
        history = orbit_history(self._result, state)
        numbers = (
            list(dict.fromkeys(history.evenly(FRAMES))) if len(history.times) > FRAMES else range(len(history.times))
        )
        return {
            "caption": "orbit",
            "period": history.period,
            "times": rounded(history.times[numbers], 6),
            "seriesTimes": rounded(history.series_times, 6),
            "series": [[name, rounded(values, 5)] for name, values in history.series.items()],
        } | self._frames(map(history.state, numbers), history.parameters)

    def _frames(self, states: Iterable[Fields], parameters: Parameters) -> dict[str, Any]:
        """Each number and each panel, with a frame for each state. A panel's frames share their scale."""
        views = [self._view(quantity, plane, parameters) for quantity, plane in self._wanted]
        numbers, samples = [], [list[tuple[Array, Array]]() for _ in views]
        for fields in states:
            numbers.append([each.values(fields, parameters)[0] for each in self._numbers])
            for (quantity, _), (shown, _), some in zip(self._wanted, views, samples):
                frame = shown.sample(nodal := quantity.values(fields, parameters))
                some.append((frame, spanned(nodal, frame, any(self._framing.window) or quantity.has_derivatives)))
        panels = []
        for (quantity, _), (shown, axes), some in zip(self._wanted, views, samples):
            panel = {"name": quantity.name + (f" at {shown.caption}" if shown.caption else ""), "axes": axes}
            frames, spans = zip(*some)
            if isinstance(shown, Profile):
                panel["frames"] = [rounded(_thinned(frame), 5) for frame in frames]
            else:
                scale = colour_scale(np.concatenate(spans), quantity.has_derivatives, self._framing.clim)
                panel |= scale._asdict() | {"passed": scale.is_passed(np.concatenate(spans))}
                panel["frames"] = [self._png(shown, frame, scale) for frame in frames]
            panels.append(panel)
        columns = zip(self._numbers, np.transpose(numbers))
        return {"numbers": [[each.name, rounded(values, 9)] for each, values in columns], "panels": panels}

    def _view(self, quantity: Quantity, plane: Plane, parameters: Parameters) -> tuple[Profile | Image, int]:
        """The view, and the number of its axes in `panels`."""
        space, key = self._known.shapes.at(quantity.space, parameters), (id(quantity.space), plane)
        if key not in self._views or self._views[key][0] is not space:
            shown = view(space, PIXELS, plane, self._framing.window, self._framing.angles)
            self._views[key] = space, shown, len(self.panels)
            if isinstance(shown, Profile):
                self.panels.append({"label": shown.label, "x": rounded(_thinned(shown.x), 6)})
            else:
                self.panels.append({"labels": shown.labels, "extent": shown.extent, "aspect": shown.aspect})
        return self._views[key][1:]

    def _png(self, shown: Image, pixels: Array, scale: ColourScale) -> str:
        palette = matplotlib.colormaps[scale.colours](np.linspace(0, 1, SHADES), bytes=True)[:, :3]
        self.maps[scale.colours] = palette[::5].tolist()
        shares = np.clip((pixels - scale.low) / (scale.high - scale.low), 0, 1)
        shades = np.round(np.where(np.isfinite(pixels), shares * (SHADES - 1), SHADES)).astype(np.uint8)
        stream = io.BytesIO()
        if shown.light is None:
            picture = PIL.Image.fromarray(shades[::-1])
            picture.putpalette(palette.tobytes() + b"\xff\xff\xff")
            picture.save(stream, "png", transparency=SHADES)
        else:
            colours = palette[np.minimum(shades, SHADES - 1)] * shown.light[..., None]
            layers = np.dstack([colours, np.full(shades.shape, 255)]) * (shades < SHADES)[..., None]
            PIL.Image.fromarray(layers.astype(np.uint8)[::-1]).save(stream, "png")
        return base64.b64encode(stream.getvalue()).decode()


def _thinned(values: Array) -> Array:
    """The least and the greatest value of each run, in their order, so that no spike is lost."""
    if len(values) <= PROFILE_POINTS:
        return values
    runs = np.array_split(values, PROFILE_POINTS // 2)
    return np.concatenate([run[sorted([run.argmin(), run.argmax()])] for run in runs])
