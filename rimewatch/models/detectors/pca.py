"""Principal components with Hotelling's T² and the Q statistic (Karlsson 2013, eq. 20-34)."""

import math
from dataclasses import dataclass

import numpy as np

from rimewatch.fleet.settings.detectors import PcaSettings
from rimewatch.models.detectors.chart import Chart, ChartModel
from rimewatch.models.detectors.pausing import continued
from rimewatch.models.packing import packable
from rimewatch.models.series import Floats, trailing_sum

# An ice sensor is constant in ice-free rows, and the limits would be zero along it.
LEAST_STD, LEAST_EIGENVALUE = 0.1, 0.01
LEAST_SPARE_ROWS = 10


def t2_limit(components: int, rows: float, alpha: float) -> float:
    """Return the T² that a share alpha of new Gaussian rows exceeds.

    This is eq. 30 times (m + 1) / m, which allows for the error of the reference mean.
    """
    from scipy.special import fdtri

    scale = components * (rows**2 - 1) / (rows * (rows - components))
    return float(scale * fdtri(components, rows - components, 1 - alpha))


def q_limit(left_out: Floats, alpha: float) -> float:
    """Return the Q that a share alpha of Gaussian rows exceeds, from the eigenvalues left out (eq. 32-34).

    Eq. 34 is misprinted in the source. Where h0 is near zero or below, eq. 32 fails, and a chi-squared
    distribution with Q's mean and variance takes its place.
    """
    from scipy.special import chdtri, ndtri

    first, second, third = (float(np.sum(left_out**power)) for power in (1, 2, 3))
    h0 = 1 - 2 * first * third / (3 * second**2)
    if h0 < 0.01:
        return float(second / first * chdtri(first**2 / second, alpha))
    base = 1 + ndtri(1 - alpha) * h0 * math.sqrt(2 * second) / first + second * h0 * (h0 - 1) / first**2
    return float(first * base ** (1 / h0))


@packable
@dataclass(frozen=True)
class Components:
    """The scaling, the kept axes as columns with their variances, and the limits. One input has no Q."""

    mean: Floats
    std: Floats
    axes: Floats
    variances: Floats
    t2_limit: float
    q_limit: float | None

    @classmethod
    def of(cls, reference: Floats, explained: float, alpha: float, rows_per_sample: int = 1) -> "Components":
        """`rows_per_sample` says how many successive rows are worth one independent one."""
        mean, std = reference.mean(axis=0), np.maximum(reference.std(axis=0, ddof=1), LEAST_STD)
        scaled = (reference - mean) / std
        variances, axes = np.linalg.eigh(scaled.T @ scaled / (len(scaled) - 1))
        variances, axes = np.maximum(variances[::-1], LEAST_EIGENVALUE), axes[:, ::-1]
        kept = int(np.searchsorted(np.cumsum(variances), explained * variances.sum())) + 1  # eq. 25
        kept = max(min(kept, len(variances) - 1), 1)
        t2 = t2_limit(kept, max(len(scaled) / rows_per_sample, kept + LEAST_SPARE_ROWS), alpha)
        q = q_limit(variances[kept:], alpha) if kept < len(variances) else None
        return cls(mean, std, axes[:, :kept].copy(), variances[:kept], t2, q)

    def statistics(self, values: Floats) -> tuple[Floats, Floats]:
        """Return T² and Q (eq. 29 and 31)."""
        scaled = (values - self.mean) / self.std
        scores = scaled @ self.axes
        return scores**2 @ (1 / self.variances), np.sum((scaled - scores @ self.axes.T) ** 2, axis=1)


@dataclass(frozen=True)
class Pca(Chart):
    """The statistic is T² or Q over its limit: the greater for OR, the lesser for AND."""

    settings: PcaSettings

    def _spans(self, period_h: float) -> tuple[int, list[int]]:
        lags = {max(round(hours / period_h), 1) for hours in self.settings.lags_h}
        return max(round(self.settings.window_h / period_h), 1), [0, *sorted(lags)]

    def inputs(self, values: Floats, earlier: Floats | None, period_h: float) -> tuple[Floats, Floats]:
        """Return the window sums (as means) and their delayed copies, and the rows to carry on."""
        window, lags = self._spans(period_h)
        lead = window + lags[-1]
        joined, later = continued(earlier, values, lead)
        means = trailing_sum(joined.T, window).T / window
        return np.hstack([means[lead - lag : len(joined) - lag] for lag in lags]), later

    def fit(self, reference: Floats, period_h: float) -> Components:
        window, lags = self._spans(period_h)
        whole = self.inputs(reference, None, period_h)[0][window + lags[-1] - 1 :]
        return Components.of(whole, self.settings.explained_variance, self.settings.alpha, window)

    def limit(self, peaks: list[float]) -> float:
        """Real residuals have heavier tails than the Gaussian ones that the limits assume."""
        return max(1, *peaks) if self.settings.calibrate else 1

    def note(self, model: ChartModel) -> str:
        return "" if model.fitted.q_limit else "one input, so T² alone"

    def trace(
        self, fitted: Components, values: Floats, memory: Floats | None, period_h: float, limit: float
    ) -> tuple[Floats, Floats]:
        inputs, memory = self.inputs(values, memory, period_h)
        t2, q = fitted.statistics(inputs)
        if fitted.q_limit is None:
            return t2 / fitted.t2_limit, memory
        combine = np.minimum if self.settings.combine == "and" else np.maximum
        return combine(t2 / fitted.t2_limit, q / fitted.q_limit), memory
