"""Turn what the physical model says into a probability and a range, by how it has done at this site.

Both regressions start from "the model is right" and move away only as far as the site's record asks.
Losses are in hours at the site's rated power, and their cube roots are taken to be normal, as for rain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from rimewatch.models.series import Floats

# Less than this is no icing loss: it is six minutes at rated power.
LEAST_LOSS_H = 0.1
QUANTILES = np.array([0.05, 0.5, 0.95])
# The weights of a constant, the model's answer and the ice at the start, and the deviations of their priors.
UNCALIBRATED, CHANCE_PRIOR_STD, SIZE_PRIOR_STD = (
    np.array([0.0, 1, 0]),
    np.array([1, 0.4, 1.5]),
    np.array([0.4, 0.3, 0.4]),
)
# The deviation of a loss's cube root, and how many losses that belief is worth.
SIZE_STD, SIZE_STD_WEIGHT = 0.4, 5


def physical(losses_h: Floats) -> tuple[float, float]:
    """Return the members' chance of a loss, which is never quite certain, and its typical size."""
    sizes = np.cbrt([*losses_h[losses_h >= LEAST_LOSS_H], 2 * LEAST_LOSS_H])
    return (len(sizes) - 0.9) / (len(losses_h) + 0.2), float(sizes.mean() ** 3)


@dataclass(frozen=True)
class Calibration:
    chance_weights: Floats
    size_weights: Floats
    size_std: float

    @classmethod
    def fitted(cls, chance: Floats, size_h: Floats, iced: Floats, observed_h: Floats) -> "Calibration":
        """Fit earlier outlooks to what followed. With none, the physical answer stands."""
        happened = observed_h >= LEAST_LOSS_H
        inputs, precision, weights = (
            _inputs(logit(chance), iced),
            np.diag(CHANCE_PRIOR_STD**-2.0),
            UNCALIBRATED,
        )
        for _ in range(50):
            said = expit(inputs @ weights)
            slope = inputs.T @ (happened - said) - precision @ (weights - UNCALIBRATED)
            step = np.linalg.solve((inputs.T * said * (1 - said)) @ inputs + precision, slope)
            weights = weights + step / max(np.abs(step).max() / 0.5, 1)
            if np.abs(step).max() < 1e-6:
                break
        inputs, roots = _inputs(np.cbrt(size_h), iced)[happened], np.cbrt(observed_h[happened])
        precision = np.diag((SIZE_STD / SIZE_PRIOR_STD) ** 2)
        sizes = np.linalg.solve(inputs.T @ inputs + precision, inputs.T @ roots + precision @ UNCALIBRATED)
        squares = np.sum((roots - inputs @ sizes) ** 2) + SIZE_STD_WEIGHT * SIZE_STD**2
        return cls(weights, sizes, float(np.sqrt(squares / (len(roots) + SIZE_STD_WEIGHT))))

    def applied(self, chance: float, size_h: float, iced: float) -> tuple[float, Floats]:
        """Return the probability of a loss, and the QUANTILES of the loss."""
        probability = float(expit(np.array([1, logit(chance), iced]) @ self.chance_weights))
        centre = np.array([1, np.cbrt(size_h), iced]) @ self.size_weights
        beyond = ndtr((centre - np.cbrt(LEAST_LOSS_H)) / self.size_std)
        above = (1 - QUANTILES) / probability
        roots = centre - self.size_std * ndtri(np.minimum(above, 1 - 1e-9) * beyond)
        return probability, np.where(above < 1, roots**3, 0)


def _inputs(answer: Floats, iced: Floats) -> Floats:
    return np.column_stack([np.ones(len(answer)), answer, iced])
