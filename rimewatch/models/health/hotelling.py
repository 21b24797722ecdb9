"""Unfolded, group-scaled PCA and Hotelling's test of the mean scores (Pozo, Vidal and Acho, section 3)."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.series import Floats, quantiles

# Against the widest direction. Sums are kept in single precision, which leaves a third of this as noise.
LEAST_SPREAD = 1e-3


def unfold(signals: Floats, samples: int) -> Floats:
    """Turn sensors by time into one row per window: each sensor's samples in turn (equation 5)."""
    sensors, windows = len(signals), signals.shape[1] // samples
    cut = signals[:, : windows * samples].reshape(sensors, windows, samples)
    return cut.transpose(1, 0, 2).reshape(windows, sensors * samples)


@dataclass(frozen=True)
class Projection:
    """`loadings` takes a centred, unfolded row to its scores. The group scaling is part of it."""

    mean: Floats
    loadings: Floats

    @classmethod
    def of_rows(cls, rows: Floats, sensors: int, components: int) -> "Projection":
        mean = rows.mean(axis=0)
        return cls.of_spread(mean, (rows - mean) / np.sqrt(len(rows)), sensors, components)

    @classmethod
    def of_spread(cls, mean: Floats, root: Floats, sensors: int, components: int) -> "Projection":
        """Fit from the columns' means and any matrix whose root.T @ root is their covariance (eq. 7-16)."""
        variance = (root**2).sum(axis=0).reshape(sensors, -1).mean(axis=1) + mean.reshape(sensors, -1).var(1)
        scale = np.repeat(np.sqrt(np.where(variance > 0, variance, 1)), len(mean) // sensors)
        _, spreads, directions = np.linalg.svd(root / scale, full_matrices=False)
        # Constant, coarse or copied sensors span fewer directions, and a score that never varies has no test.
        directions = directions[spreads > LEAST_SPREAD * spreads[0]][:components]
        return cls(mean, (directions / scale).T)

    def scores(self, rows: Floats) -> Floats:
        return (rows - self.mean) @ self.loadings


def t_squared(scores: Floats) -> float:
    """Return Hotelling's T² for the hypothesis that the scores' mean is zero, the baseline's."""
    mean = scores.mean(axis=0)
    return float(len(scores) * mean @ np.linalg.solve(np.atleast_2d(np.cov(scores.T)), mean))


def published_limit(rows: int, components: int, alpha: float) -> float:
    """Return the limit of equation 22, which takes the baseline's mean as exact and rows as independent."""
    from scipy.special import fdtri

    return float(
        (rows - 1) * components / (rows - components) * fdtri(components, rows - components, 1 - alpha)
    )


def calibrated_limit(healthy: Floats, alpha: float) -> float:
    """Return the limit that a share alpha of healthy statistics would pass.

    A log-normal is fitted to their median and upper sixth, so that a few faulty ones do not move it.
    """
    from scipy.special import ndtri

    middle, upper = np.log(quantiles(healthy, 0.5, 0.8413))
    return float(np.exp(middle + ndtri(1 - alpha) * (upper - middle)))
