"""Small pictures of solutions and modes, as many as fit in the page."""

import base64
import io
import json
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import PIL.Image

from ahtbd_hpc.core.arrays import Array
from ahtbd_hpc.results.fields.slices import Image, Plane, Profile, colour_scale, dimension, view
from ahtbd_hpc.results.result import Result
from ahtbd_hpc.results.stored_arrays import Fields
from ahtbd_hpc.results.stored_solutions import StoredSolution, mode_names, stored_states

PIXELS = 200
PROFILE_POINTS = 400
SHADES = 96  # of a colour map; the next palette entry is transparent
MAX_PANELS = 12
MAX_NUMBERS = 40


def rounded(values: Array, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values.tolist()]


class Previews:
    def __init__(self, result: Result, slices: Sequence[Plane]) -> None:
        self._result = result
        self._numbers = [name for name, space in result.spaces.items() if dimension(space) == 0][:MAX_NUMBERS]
        planes = slices or [(axis, None) for axis in "zyx"]
        wanted = [
            (name, space, plane)
            for name, space in result.spaces.items()
            for plane in {0: [], 3: planes}.get(dimension(space), planes[:1])
        ]
        self._views = [(name, view(space, PIXELS, plane)) for name, space, plane in wanted[:MAX_PANELS]]
        self.panels = [_panel(name, shown) for name, shown in self._views]
        self.maps: dict[str, list[list[int]]] = {}

    def within(self, budget: int) -> dict[str, Any]:
        """Special points come first. The others come in ever finer strides, so any number of them is evenly spread."""
        states = {state.name: state for state in stored_states(self._result)}.values()
        ordinary = [state for state in states if not state.special]
        strides = sorted(range(len(ordinary)), key=lambda number: f"{number:032b}"[::-1])
        previews = {}
        for state in [*(state for state in states if state.special), *(ordinary[number] for number in strides)]:
            if budget < 0:
                break
            previews[state.name] = self._state(state)
            budget -= len(json.dumps(previews[state.name]))
        return previews

    def _state(self, state: StoredSolution) -> list[dict[str, Any]]:
        modes = state.modes()
        names = ["solution", *mode_names(state, len(modes))]
        return [self._vector(name, fields) for name, fields in zip(names, [state.solution(), *modes])]

    def _vector(self, caption: str, fields: Fields) -> dict[str, Any]:
        return {
            "caption": caption,
            "numbers": [[name, float(fields[name][0])] for name in self._numbers],
            "panels": [
                self._image(shown, fields[name]) if isinstance(shown, Image) else _profile(shown, fields[name])
                for name, shown in self._views
            ],
        }

    def _image(self, shown: Image, values: Array) -> dict[str, Any]:
        colours, low, high = colour_scale(values)
        palette = matplotlib.colormaps[colours](np.linspace(0, 1, SHADES), bytes=True)[:, :3]
        self.maps[colours] = palette[::5].tolist()
        pixels = shown.sample(values)[::-1]
        shades = np.where(np.isfinite(pixels), np.clip((pixels - low) / (high - low), 0, 1) * (SHADES - 1), SHADES)
        picture = PIL.Image.fromarray(np.round(shades).astype(np.uint8))
        picture.putpalette(palette.tobytes() + b"\xff\xff\xff")
        stream = io.BytesIO()
        picture.save(stream, "png", transparency=SHADES)
        return {"png": base64.b64encode(stream.getvalue()).decode(), "map": colours, "low": low, "high": high}


def _panel(name: str, shown: Profile | Image) -> dict[str, Any]:
    if isinstance(shown, Profile):
        return {"name": name, "labels": [shown.label, name], "x": rounded(_thinned(shown.x), 6)}
    caption = name + (f" at {shown.caption}" if shown.caption else "")
    return {"name": caption, "labels": shown.labels, "extent": shown.extent, "aspect": shown.aspect}


def _profile(shown: Profile, values: Array) -> dict[str, Any]:
    return {"y": rounded(_thinned(shown.sample(values)), 5)}


def _thinned(values: Array) -> Array:
    """The least and the greatest value of each run, in their order, so that no spike is lost."""
    if len(values) <= PROFILE_POINTS:
        return values
    runs = np.array_split(values, PROFILE_POINTS // 2)
    return np.concatenate([run[sorted([run.argmin(), run.argmax()])] for run in runs])
