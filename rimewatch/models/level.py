"""What the last few ice-free days say: the level of the power curve, and how restless the residuals are."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.noise import SHORT_BLOCK_H
from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats, block_means

# Memory runs only while there is something to learn from, so a level outlasts a long event or a calm.
MEMORY_H = 70
PRIOR_WEIGHT = 4000
CLIP_STDS = 2.5
PRIOR_BLOCKS = 10


@packable
@dataclass(frozen=True)
class Level:
    """A weighted mean of recent residuals, as a relative shift in wind speed."""

    total: float = 0
    weight: float = 0

    @property
    def wind_gain(self) -> float:
        return self.total / (self.weight + PRIOR_WEIGHT)

    def learning(
        self, residual_kw: Floats, gain_kw: Floats, std_kw: Floats, clean: Bools, period_h: float
    ) -> "Level":
        """Add the residuals of the unlevelled curve on clean rows."""
        residual_kw, gain_kw, std_kw = residual_kw[clean], gain_kw[clean], std_kw[clean]
        centre_kw = self.wind_gain * gain_kw
        residual_kw = np.clip(residual_kw, centre_kw - CLIP_STDS * std_kw, centre_kw + CLIP_STDS * std_kw)
        fading = np.exp(-np.arange(len(gain_kw), -1, -1) * period_h / MEMORY_H)
        pull = fading[1:] * period_h * gain_kw / std_kw**2
        return Level(
            float(self.total * fading[0] + pull @ residual_kw),
            float(self.weight * fading[0] + pull @ gain_kw),
        )


@packable
@dataclass(frozen=True)
class Unrest:
    """Recent three-hour means of the standardised residuals. Noisy weather comes in spells of days."""

    squares: float = 0
    blocks: float = 0

    def learning(self, standard: Floats, period_h: float) -> "Unrest":
        means = block_means(np.clip(standard, -4, 4), round(SHORT_BLOCK_H / period_h))
        kept = float(np.exp(-len(means) * SHORT_BLOCK_H / MEMORY_H))
        return Unrest(self.squares * kept + float(means @ means), self.blocks * kept + len(means))

    def factor(self, usual_std: float) -> float:
        """Return how much wider than usual the residuals run at present."""
        return ((self.squares / usual_std**2 + PRIOR_BLOCKS) / (self.blocks + PRIOR_BLOCKS)) ** 0.5
