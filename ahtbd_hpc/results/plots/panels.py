"""Arrange the panels of a figure by their shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Lengths are in inches.
PAGE_WIDTH = 7.2  # a journal's two columns
PANEL_AREA = 5.0
NARROWEST, WIDEST, TALLEST = 0.2, 5.7, 4.2
BESIDE, ABOVE = 1.15, 0.5  # the room around a panel: tick labels and a colour bar; a title and tick labels
FRAME_WIDTH, FRAME_HEIGHT = 0.25, 0.55  # the room around all panels: the axes' names, and the figure's title
MOST_HEIGHT = 9.5  # of a page; a figure that would be taller gets more columns instead
PREFERRED_ASPECT = 0.6


@dataclass(frozen=True)
class Arrangement:
    count: int
    columns: int
    panel: tuple[float, float]  # width and height

    @property
    def rows(self) -> int:
        return ceil(self.count / self.columns)

    @property
    def size(self) -> tuple[float, float]:
        width, height = self.columns * (self.panel[0] + BESIDE), self.rows * (self.panel[1] + ABOVE)
        return max(width + FRAME_WIDTH, 3.0), height + FRAME_HEIGHT

    def axes(self, figure: Figure) -> list[Axes]:
        return [figure.add_subplot(self.rows, self.columns, number + 1) for number in range(self.count)]

    def is_outer(self, number: int) -> tuple[bool, bool]:
        """Whether a panel has none below it, and none to its left."""
        return number + self.columns >= self.count, number % self.columns == 0


def arrange(groups: int, each: int, aspect: float, size: Sequence[float] | None = None) -> Arrangement:
    """For `groups` solutions with `each` panels, of this height over width: long ones are stacked, tall ones in a row.

    The figure comes as near to a pleasant shape as it can without gaps, and without splitting rows unevenly.
    In a figure of a given `size`, the panels are as large as they can be.
    """
    count = groups * each
    width = min(np.sqrt(PANEL_AREA * (1.6 if count == 1 else 1) / aspect), WIDEST, TALLEST / aspect)
    width = WIDEST if aspect < 1 / 3 else width
    choices = [
        Arrangement(count, columns, (float(width), float(width * aspect)))
        for columns in range(1, count + 1)
        if groups == 1 or columns % each == 0 or columns == 1
    ]
    if size:
        return max((_fitted(choice, aspect, size) for choice in choices), key=lambda choice: choice.panel)

    def cost(choice: Arrangement) -> float:
        across, down = choice.size
        gaps = choice.rows * choice.columns / count - 1
        overflow = max(0, across / PAGE_WIDTH - 1) + max(0, down / MOST_HEIGHT - 1)
        return abs(np.log(down / across / PREFERRED_ASPECT)) + 4 * gaps + overflow

    return min(choices, key=cost)


def _fitted(choice: Arrangement, aspect: float, size: Sequence[float]) -> Arrangement:
    across, down = (size[0] - FRAME_WIDTH) / choice.columns - BESIDE, (size[1] - FRAME_HEIGHT) / choice.rows - ABOVE
    width = max(min(across, down / aspect), NARROWEST)
    return replace(choice, panel=(width, width * aspect))
