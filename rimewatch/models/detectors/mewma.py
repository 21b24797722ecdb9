"""The multivariate exponentially weighted moving average chart (Karlsson 2013, eq. 13-15).

The chart never restarts, so eq. 15 is taken at its limit for large t.
"""

from dataclasses import dataclass

import numpy as np

from rimewatch.fleet.settings.detectors import MewmaSettings
from rimewatch.models.detectors.chart import Chart, limit_over_peaks, squared_distance
from rimewatch.models.detectors.pausing import smoothed, smoothing_weight
from rimewatch.models.detectors.residuals import second_moments
from rimewatch.models.series import Floats

LEAST_PEAK = 1.0


@dataclass(frozen=True)
class Mewma(Chart):
    """The fit is the inverse covariance of the inputs, and the memory their averages."""

    settings: MewmaSettings

    def fit(self, reference: Floats, period_h: float) -> Floats:
        return np.linalg.inv(second_moments(reference))

    def limit(self, peaks: list[float]) -> float:
        return limit_over_peaks(self.settings, peaks, LEAST_PEAK)

    def trace(
        self, fitted: Floats, values: Floats, memory: Floats | None, period_h: float, limit: float
    ) -> tuple[Floats, Floats]:
        weight = smoothing_weight(period_h, self.settings.memory_h)
        starts = np.zeros(values.shape[1]) if memory is None else memory
        averages = np.array([smoothed(own, weight, at) for own, at in zip(values.T, starts, strict=True)]).T
        return squared_distance(averages, fitted) * (2 - weight) / weight, averages[-1]
