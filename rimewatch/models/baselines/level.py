"""The level of the power curve, which moves with the season and the air mass, as a relative gain in wind."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.series import Floats, or_else

# Memory runs only while there is something to learn from, so a level outlasts a long event or a calm.
MEMORY_H = 30
# The level that a window starts from counts as much as so many hours of running.
START_H = 10
# A row of typical running measures the level to within this.
TYPICAL_ERROR = 0.025


@dataclass(frozen=True)
class Level:
    """Each row's measurement of the level, and its weight in hours of typical running."""

    gain: Floats
    hours: Floats
    start: float

    @classmethod
    def of(
        cls, residual_kw: Floats, gain_kw: Floats, std_kw: Floats, clean_h: Floats, start: float
    ) -> "Level":
        """`clean_h` is each row's length, times the probability that nothing was wrong in it."""
        effect = or_else(TYPICAL_ERROR * gain_kw / std_kw + 0 * residual_kw, 0)
        surprise = np.clip(or_else((residual_kw - start * gain_kw) / std_kw, 0), -3, 3)
        gain = start + TYPICAL_ERROR * surprise / np.maximum(effect, 0.01)
        return cls(gain, clean_h * np.minimum(effect, 2) ** 2, start)

    def so_far(self) -> Floats:
        total, hours = self._faded(1)
        return self.start + total / (hours + START_H)

    def with_hindsight(self) -> Floats:
        total, hours = self._faded(1) + self._faded(-1)
        return self.start + total / (hours + START_H)

    def _faded(self, direction: int) -> Floats:
        hours, gain = self.hours[::direction], self.gain[::direction]
        growth = np.exp(np.minimum(hours.cumsum() / MEMORY_H, 600))
        return (np.cumsum(growth * hours * [gain - self.start, np.ones(len(gain))], axis=1) / growth)[
            :, ::direction
        ]
