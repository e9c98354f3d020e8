"""A ladder of windows read as one function."""

from collections.abc import Callable

import numpy as np

from engine.aggregation.fourier.ladder import Ladder
from engine.aggregation.fourier.reading import Doubt, Reading
from engine.aggregation.fourier.window import Window
from engine.arrays import Floats

HIGHEST_RUNG = 100


class Readings:
    """Some rows of a ladder, at any distance y above its origin."""

    def __init__(
        self, ladder: Ladder, window: Callable[[int], Window], rows: slice, doubt: Doubt
    ) -> None:
        self.ladder, self._window, self._rows, self._doubt = ladder, window, rows, doubt
        self._readings: dict[int, Reading] = {}

    def at(self, rung: int) -> Reading:
        if rung not in self._readings:
            self._readings[rung] = Reading(self._window(rung), self._rows, self._doubt)
        return self._readings[rung]

    def rungs(self, y: Floats) -> Floats:
        """The lowest rung that has each point in its first half."""
        with np.errstate(divide="ignore"):
            rungs = np.ceil(np.log2(y * (2 / self.ladder.length)) / 2 - 1e-9)
        return np.where(y > 0, np.clip(rungs, self.ladder.lowest, HIGHEST_RUNG), 0)

    def integral(self, order: int, y: Floats) -> Floats:
        """The survival function, or its integrals from the origin, at y of 0 or more."""
        return self.read(lambda reading, y, row: self._integral(reading, order, y, row), y)

    def read(
        self, figure: Callable[[Reading, Floats, np.ndarray | None], Floats], y: Floats
    ) -> Floats:
        if self.ladder.lowest == 0 and y.max(initial=0) <= self.ladder.length / 2:
            return figure(self.at(0), y, None)
        rungs = self.rungs(y)
        first, last = int(rungs.min(initial=HIGHEST_RUNG)), int(rungs.max(initial=-99))
        if first >= last:
            return figure(self.at(min(first, max(last, 0))), y, None)
        count = self.at(last).count
        y, rungs, row = np.broadcast_arrays(y, rungs, np.arange(count))
        values = np.empty(y.shape)
        for rung in np.unique(rungs).tolist():
            here = rungs == rung
            values[here] = figure(self.at(int(rung)), y[here], row[here])
        return values

    def _integral(self, reading: Reading, order: int, y: Floats, row: np.ndarray | None) -> Floats:
        """Next to a rough origin the series rings, so the last stretch is drawn straight."""
        plan = reading.plan
        y, near = np.minimum(y, plan.length / 2), plan.length / 9
        if not (plan.is_anchored and reading.window.has_series) or y.min(initial=near) >= near:
            return reading.integral(order, y, row)
        value = reading.integral(order, np.maximum(y, near), row)
        start = reading.at_origin(row) if order == 0 else 0.0
        return np.where(y < near, start + (value - start) * (y / near) ** max(order, 1), value)
