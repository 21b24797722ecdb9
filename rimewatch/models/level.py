"""The season's level of a power curve, as a relative shift in wind speed."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats

# Memory runs only while there is something to learn from, so a level outlasts a long event or a calm.
MEMORY_H = 70
PRIOR_WEIGHT = 4000
CLIP_STDS = 2.5


@packable
@dataclass(frozen=True)
class Level:
    """A weighted mean of recent ice-free residuals."""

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
