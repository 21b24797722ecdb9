"""What a turbine's anemometer should read, going by its neighbours or a mast.

Only their wind is used, never their power, so it does not matter if they are iced or curtailed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.packing import packable
from rimewatch.models.series import Floats, Ints, or_else, ratio

MOST_NEIGHBOURS = 6
SECTORS = 36
LEAST_WIND_MS = 3.5
LEAST_HOURS = 12
KEPT_PER_YEAR = 0.3
# A sector leans on the all-round figure until it has about this much data of its own.
PRIOR_HOURS = 3
OUTLIER_RATIO = 1.6


def nearest_neighbours(turbines: Sequence[Turbine]) -> list[list[int]]:
    """Return each turbine's nearest neighbours by index. With no positions, those next to it by id."""
    if any(turbine.latitude is None or turbine.longitude is None for turbine in turbines):
        places = np.arange(len(turbines), dtype=complex)
    else:
        north, east = np.array([(turbine.latitude, turbine.longitude) for turbine in turbines]).T
        places = east * np.cos(np.radians(north.mean())) + 1j * north
    order = np.argsort(np.abs(places[:, None] - places), axis=1, kind="stable")
    return [[int(k) for k in near if k != own][:MOST_NEIGHBOURS] for own, near in enumerate(order)]


def sector_of(direction_deg: Floats) -> Ints:
    """Return the sector of each row; SECTORS where the direction is unknown."""
    sector = np.floor(direction_deg * (SECTORS / 360))
    return or_else(sector - SECTORS * np.floor(sector / SECTORS), SECTORS).astype(int)


@packable
@dataclass(frozen=True)
class WindTransfer:
    """Sums by source and sector: hours, own wind, the source's wind, and squared error."""

    sums: Floats

    @classmethod
    def empty(cls, sources: int) -> "WindTransfer":
        return cls(np.zeros((4, sources, SECTORS + 1), np.float32))

    def learning(self, own_ms: Floats, sources_ms: Floats, sector: Ints, period_h: float) -> "WindTransfer":
        """Add rows. The caller blanks the readings that it doubts."""
        factor = or_else(self._pooled[0], 1).take(sector, axis=1)
        gap = ratio(own_ms, sources_ms * factor)
        usable = (own_ms + sources_ms > 2 * LEAST_WIND_MS) & (gap < OUTLIER_RATIO) & (gap > 1 / OUTLIER_RATIO)
        cell = (np.arange(len(usable))[:, None] * (SECTORS + 1) + sector)[usable]
        own = np.broadcast_to(own_ms, usable.shape)[usable]
        terms = (None, own, sources_ms[usable], np.log(gap[usable]) ** 2)
        added = np.array([np.bincount(cell, term, self.sums[0].size) for term in terms]) * period_h
        kept = KEPT_PER_YEAR ** (len(own_ms) * period_h / 8766)
        return WindTransfer((self.sums * kept + added.reshape(self.sums.shape)).astype(np.float32))

    def estimates(self, sources_ms: Floats, sector: Ints) -> tuple[Floats, Floats]:
        """Return each source's estimate of the own wind, and the variance of its logarithm."""
        factors, variances = self._pooled
        return sources_ms * factors.take(sector, axis=1), variances.take(sector, axis=1)

    @cached_property
    def _pooled(self) -> tuple[Floats, Floats]:
        """The ratio and the variance, by source and sector."""
        sums = self.sums.astype(float)
        all_round = sums.sum(axis=2, keepdims=True)
        ring = sums[:, :, :SECTORS]
        sums[:, :, :SECTORS] = ring + 0.3 * (np.roll(ring, 1, axis=2) + np.roll(ring, -1, axis=2))
        sums += all_round * PRIOR_HOURS / np.where(all_round[0] >= LEAST_HOURS, all_round[0], np.nan)
        return ratio(sums[1], sums[2]), ratio(sums[3], sums[0]) + 1e-4


def combine(estimates_ms: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the weighted mean of the known estimates, and the relative deviation of its error."""
    weight = np.where(np.isnan(estimates_ms), 0, or_else(1 / (variances * variances), 0))
    total = weight.sum(axis=0)
    wind_ms = ratio((weight * or_else(estimates_ms, 0)).sum(axis=0), total)
    variance = ratio((weight * or_else(variances, 0)).sum(axis=0), total)
    # Half of a pair's error is the turbine's own local wind, which no number of neighbours averages out.
    return wind_ms, np.sqrt(variance * (0.5 + 0.5 * ratio((weight**2).sum(axis=0), total**2)))
