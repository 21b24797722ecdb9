"""An output's daily and 10-day errors, and its fault indicator (Karlsson 2015, equations 5.7-5.13)."""

from dataclasses import dataclass, field

import numpy as np

from rimewatch.models.health.symptoms import day_sums
from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats, Ints, or_else, ratio, trailing_sum

LONG_DAYS = 10
LEAST_ROWS = 300
NORMAL_STDS = 2


@packable
@dataclass
class Errors:
    """Sums over healthy rows: products of (1, error, output), and of (1, distance, distance²).

    `recent` holds the last days' sums for the 10-day means.
    """

    moments: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    distances: Floats = field(default_factory=lambda: np.zeros(3))
    recent: Floats = field(default_factory=lambda: np.zeros((4, LONG_DAYS - 1)))

    def _normal(self) -> tuple[Floats, Floats]:
        mean = self.moments[0, 1:] / self.moments[0, 0]
        return mean, self.moments[1:, 1:] / self.moments[0, 0] - np.outer(mean, mean) + 1e-6 * np.eye(2)

    def distance(self, error: Floats, output: Floats) -> Floats:
        """Return the Mahalanobis distance of error and output from the healthy rows' (equation 5.12)."""
        if self.moments[0, 0] < LEAST_ROWS:
            return np.full(len(error), np.nan)
        mean, covariance = self._normal()
        (a, b), (_, c) = np.linalg.inv(covariance).tolist()
        error, output = error - mean[0], output - mean[1]
        return np.sqrt(np.abs(error * (a * error + 2 * b * output) + c * output**2))

    def follow(self, error: Floats, output: Floats, edges: Ints) -> dict[str, Floats]:
        """Return the figures of each day, and move on past these days. Errors are NaN where not compared."""
        distance, compared = self.distance(error, output), ~np.isnan(error)
        terms = compared, or_else(error, 0), ~np.isnan(distance), or_else(distance, 0)
        sums = np.array([day_sums(term, edges) for term in terms])
        joined = np.hstack([self.recent, sums])
        self.recent = joined[:, -(LONG_DAYS - 1) :]
        long = trailing_sum(joined, LONG_DAYS)[:, LONG_DAYS - 1 :]
        normal_range = fault_limit = np.nan
        if self.distances[0]:
            mean, square = self.distances[1:] / self.distances[0]
            fault_limit = mean + NORMAL_STDS * np.sqrt(max(square - mean**2, 0))
            normal_range = NORMAL_STDS * np.sqrt(self._normal()[1][0, 0])
        return {
            "rows": sums[0],
            "rows_10d": long[0],
            "error": ratio(sums[1], sums[0]),
            "error_10d": ratio(long[1], long[0]),
            "normal_range": np.full(len(sums[0]), normal_range),
            "fault_indicator": ratio(sums[3], sums[2]),
            "fault_indicator_10d": ratio(long[3], long[2]),
            "fault_limit": np.full(len(sums[0]), fault_limit),
        }

    def learn(self, error: Floats, output: Floats, healthy: Bools, kept: float) -> None:
        healthy = healthy & ~np.isnan(error)
        if not healthy.any():
            return
        terms = np.array([np.ones(healthy.sum()), error[healthy], output[healthy]])
        self.moments = self.moments * kept + terms @ terms.T
        if self.moments[0, 0] >= LEAST_ROWS:
            distance = self.distance(terms[1], terms[2])
            self.distances = self.distances * kept + [len(distance), distance.sum(), distance @ distance]
