"""Mean distance to the nearest ice-free rows (Karlsson 2013, eq. 35-38).

Eq. 35 is read as exponential smoothing, as the source's table 5 implies. The reference is thinned evenly,
which bounds checkpoints and time.
"""

from dataclasses import dataclass

import numpy as np

from rimewatch.fleet.settings.detectors import KnnSettings
from rimewatch.models.detectors.chart import Chart
from rimewatch.models.detectors.pausing import smoothed, smoothing_weight
from rimewatch.models.series import Floats

MOST_REFERENCE_ROWS = 600
LEAST_LIMIT = 0.25
MINKOWSKI_ORDER = {"cityblock": 1, "euclidean": 2, "chebyshev": np.inf}


def mean_distance(reference: Floats, values: Floats, neighbours: int, metric: str, skip: int = 0) -> Floats:
    """Return each row's mean distance to its nearest reference rows, passing over the `skip` nearest."""
    from scipy.spatial import KDTree

    ranks = list(range(skip + 1, skip + neighbours + 1))
    return KDTree(reference).query(values, ranks, p=MINKOWSKI_ORDER[metric])[0].mean(axis=1)


@dataclass(frozen=True)
class Knn(Chart):
    """The fit is the trimmed reference, and the memory the smoothed distance."""

    settings: KnnSettings

    def fit(self, reference: Floats, period_h: float) -> Floats:
        thinned = reference[:: -(-len(reference) // MOST_REFERENCE_ROWS)]
        distance = mean_distance(thinned, thinned, self.settings.neighbours, self.settings.metric, skip=1)
        return thinned[distance <= np.quantile(distance, 1 - self.settings.trim_share)].astype(np.float32)

    def peak(self, fitted: Floats, reference: Floats, period_h: float) -> float:
        trace, _ = self.trace(fitted, reference, None, period_h, np.inf)
        return float(np.quantile(trace, self.settings.limit_quantile))

    def limit(self, peaks: list[float]) -> float:
        return max(*peaks, LEAST_LIMIT)

    def trace(
        self, fitted: Floats, values: Floats, memory: float | None, period_h: float, limit: float
    ) -> tuple[Floats, float]:
        distance = mean_distance(fitted, values, self.settings.neighbours, self.settings.metric)
        trace = smoothed(distance, smoothing_weight(period_h, self.settings.memory_h), memory or 0.0)
        return trace, float(trace[-1])
