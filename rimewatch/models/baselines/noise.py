"""How large a turbine's ice-free residuals are, and how much of them lasts through an event."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rimewatch.models.baselines.power_curve import KNOTS, KNOTS_MS, nearest_knot
from rimewatch.models.conditions.neighbours import SECTORS, around_the_compass
from rimewatch.models.packing import packable
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, Ints, block_means

KEPT_PER_YEAR = 0.1
PRIOR_HOURS = 12
MOST_STDS = 4
SEEN_AFTER_H = 4
# Errors are averaged over blocks as long as a typical event. The prior stands in until there are some.
BLOCK_H, PRIOR_BLOCKS, PRIOR_LASTING_SHARE = 12, 10, 0.5


@packable
@dataclass(frozen=True)
class Noise:
    """Counts and sums of squared residuals: by knot, relative to the typical error; by sector, relative to
    the knot's; and of the means of blocks, in deviations."""

    by_knot: Floats
    by_sector: Floats
    blocks: Floats

    @classmethod
    def unknown(cls) -> "Noise":
        return cls(np.zeros((2, KNOTS)), np.zeros((2, SECTORS + 1)), np.zeros(2))

    def widened(self, factor: float) -> "Noise":
        return replace(self, by_knot=self.by_knot * [[1], [factor**2]])

    def at_wind(self, wind_ms: Floats) -> Floats:
        """Return the residuals' deviation as a multiple of the typical error."""
        return np.interp(wind_ms, KNOTS_MS, _scales(*self.by_knot))

    def in_sector(self, sector: Ints) -> Floats:
        return self._sector_scales[sector]

    def has_seen(self, sector: Ints) -> Bools:
        """Return where the wind is from a direction that the models have been trained on."""
        return (around_the_compass(self.by_sector[0]) >= SEEN_AFTER_H)[sector]

    @cached_property
    def _sector_scales(self) -> Floats:
        return _scales(*around_the_compass(self.by_sector))

    @property
    def lasting_share(self) -> float:
        """The share of a row's deviation that does not average out in an event."""
        count, squares = self.blocks
        return float(np.sqrt((squares + PRIOR_BLOCKS * PRIOR_LASTING_SHARE**2) / (count + PRIOR_BLOCKS)))

    def learning(self, rows: Rows, wind_ms: Floats, sector: Ints, relative: Floats) -> "Noise":
        """Add residuals, given relative to the typical error and NaN on rows that do not count."""
        known = ~np.isnan(relative + wind_ms)
        kept = KEPT_PER_YEAR ** (known.sum() * rows.period_h / 8766)

        def added(sums: Floats, place: Ints, values: Floats) -> Floats:
            terms = [np.bincount(place, term, sums.shape[1]) for term in (None, values[known] ** 2)]
            return sums * kept + np.array(terms) * rows.period_h

        bound = MOST_STDS * self.at_wind(wind_ms)
        relative = np.clip(relative, -bound, bound)
        learnt = replace(self, by_knot=added(self.by_knot, nearest_knot(wind_ms[known]), relative))
        standard = relative / learnt.at_wind(wind_ms)
        learnt = replace(learnt, by_sector=added(self.by_sector, sector[known], standard))
        means = block_means(standard / learnt.in_sector(sector), rows.count(BLOCK_H))
        return replace(learnt, blocks=self.blocks * kept + [np.sum(~np.isnan(means)), np.nansum(means**2)])


def _scales(hours: Floats, squares: Floats) -> Floats:
    overall = (squares.sum() + PRIOR_HOURS) / (hours.sum() + PRIOR_HOURS)
    return np.sqrt((squares + PRIOR_HOURS * overall) / (hours + PRIOR_HOURS)).clip(0.1)
