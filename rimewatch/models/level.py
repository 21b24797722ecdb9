"""What the last few ice-free days say: the level of the power curve, and how restless the residuals are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rimewatch.models.noise import SHORT_BLOCK_H
from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats, block_means, or_else

# Memory runs only while there is something to learn from, so a level outlasts a long event or a calm.
MEMORY_H = 70
PRIOR_WEIGHT = 4000
CLIP_STDS = 2.5
PRIOR_BLOCKS = 10


def _summed(terms: Floats) -> Any:
    """Return a number for one turbine's series, and a column for a site's."""
    return terms.sum(axis=-1, keepdims=terms.ndim > 1)


@packable
@dataclass(frozen=True)
class Level:
    """A weighted mean of recent residuals, as a relative shift in wind speed. It may be `stacked`."""

    total: Any = 0.0
    weight: Any = 0.0

    @property
    def wind_gain(self) -> Any:
        return self.total / (self.weight + PRIOR_WEIGHT)

    def learning(
        self, residual_kw: Floats, gain_kw: Floats, std_kw: Floats, clean: Bools, period_h: float
    ) -> "Level":
        """Add the residuals of the unlevelled curve on clean rows."""
        centre_kw = self.wind_gain * gain_kw
        residual_kw = np.clip(residual_kw, centre_kw - CLIP_STDS * std_kw, centre_kw + CLIP_STDS * std_kw)
        count = _summed(clean)
        fading = np.exp((clean.cumsum(axis=-1) - count) * (period_h / MEMORY_H))
        pull, kept = fading * period_h * gain_kw / std_kw**2, np.exp(-count * period_h / MEMORY_H)
        return Level(
            self.total * kept + _summed(np.where(clean, pull * residual_kw, 0)),
            self.weight * kept + _summed(np.where(clean, pull * gain_kw, 0)),
        )


@packable
@dataclass(frozen=True)
class Unrest:
    """Recent three-hour means of the standardised residuals, since noisy weather comes in spells of days.

    It may be `stacked`.
    """

    squares: Any = 0.0
    blocks: Any = 0.0

    def learning(self, standard: Floats, period_h: float) -> "Unrest":
        means = block_means(np.clip(standard, -4, 4), round(SHORT_BLOCK_H / period_h))
        count = _summed(~np.isnan(means))
        kept = np.exp(-count * SHORT_BLOCK_H / MEMORY_H)
        return Unrest(self.squares * kept + _summed(or_else(means, 0) ** 2), self.blocks * kept + count)

    def factor(self, usual_std: Floats | float) -> Any:
        """Return how much wider than usual the residuals run at present."""
        return np.sqrt((self.squares / usual_std**2 + PRIOR_BLOCKS) / (self.blocks + PRIOR_BLOCKS))
