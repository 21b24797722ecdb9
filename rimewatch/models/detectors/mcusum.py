"""A CUSUM of the Mahalanobis distance (Karlsson 2013, eq. 16-17), bounded like the plain CUSUM.

The source sets K by hand for each case. Here it is an allowance above the mean distance of ice-free rows,
so that one setting serves any number of inputs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rimewatch.fleet.settings.detectors import McusumSettings
from rimewatch.models.detectors.chart import Chart, limit_over_peaks, squared_distance
from rimewatch.models.detectors.cusum import CEILING_OVER_LIMIT, LEAST_PEAK_STD_H, bounded_cusum
from rimewatch.models.detectors.residuals import second_moments
from rimewatch.models.series import Floats


@dataclass(frozen=True)
class Mcusum(Chart):
    """The memory is the sum."""

    settings: McusumSettings

    def fit(self, reference: Floats, period_h: float) -> dict[str, Any]:
        precision = np.linalg.inv(second_moments(reference))
        return {
            "precision": precision,
            "usual": float(np.sqrt(squared_distance(reference, precision)).mean()),
        }

    def limit(self, peaks: list[float]) -> float:
        return limit_over_peaks(self.settings, peaks, LEAST_PEAK_STD_H)

    def trace(
        self, fitted: dict[str, Any], values: Floats, memory: float | None, period_h: float, limit: float
    ) -> tuple[Floats, float]:
        distance = np.sqrt(squared_distance(values, fitted["precision"]))
        steps = (distance - fitted["usual"] - self.settings.allowance) * period_h
        sums = bounded_cusum(steps, memory or 0.0, CEILING_OVER_LIMIT * limit)
        return sums, float(sums[-1])
