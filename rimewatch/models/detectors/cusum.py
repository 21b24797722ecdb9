"""High and low CUSUM charts of each input, combined into one (Karlsson 2013, eq. 11-12).

Sums are in deviation-hours, so that limits hold for any period, and they include the current row. Unlike in
the source they stop at a ceiling, without which recovery takes as long as the icing did.
"""

from dataclasses import dataclass

import numpy as np

from rimewatch.fleet.settings.detectors import CusumSettings
from rimewatch.models.compiling import compiled
from rimewatch.models.detectors.chart import Chart, ChartModel, limit_over_peaks
from rimewatch.models.series import Floats

CEILING_OVER_LIMIT = 1.5
LEAST_PEAK_STD_H = 1.0


@compiled
def bounded_cusum(steps: Floats, start: float, ceiling: float) -> Floats:
    """Return Page's (1954) cumulative sum, which here stays between zero and the ceiling."""
    trace, total = np.empty(len(steps)), start
    for k in range(len(steps)):
        trace[k] = total = min(max(total + steps[k], 0.0), ceiling)
    return trace


@dataclass(frozen=True)
class Cusum(Chart):
    """The memory holds the low sums, then the high ones."""

    settings: CusumSettings

    def fit(self, reference: Floats, period_h: float) -> None:
        """The residuals are normalised already."""

    def limit(self, peaks: list[float]) -> float:
        return limit_over_peaks(self.settings, peaks, LEAST_PEAK_STD_H)

    def note(self, model: ChartModel) -> str:
        return "one input, so no vote" if self.settings.combine == "vote" and len(model.names) == 1 else ""

    def trace(
        self, fitted: None, values: Floats, memory: Floats | None, period_h: float, limit: float
    ) -> tuple[Floats, Floats]:
        inputs = values.shape[1]
        steps = (np.vstack([-values.T, values.T]) - self.settings.allowance) * period_h
        starts = np.zeros(2 * inputs) if memory is None else memory
        # One input alone must be able to lift the mean over the limit.
        ceiling = CEILING_OVER_LIMIT * limit * (inputs if self.settings.combine == "mean" else 1)
        sums = np.array(
            [bounded_cusum(own, start, ceiling) for own, start in zip(steps, starts, strict=True)]
        )
        sides = sums.reshape(2, inputs, -1)
        if self.settings.combine == "mean":
            combined = sides.mean(axis=1).max(axis=0)
        elif self.settings.combine == "vote" and inputs > 1:
            combined = np.sort(sides.max(axis=0), axis=0)[-2]
        else:
            combined = sums.max(axis=0)
        return combined, sums[:, -1]
