"""Hotelling's test as a daily check of one turbine, on ten-minute rows.

Raw signals would only test whether the weather was usual. So a sensor here is a signal's departure from its
norm at that wind, in deviations. Rows of one day are far from independent, so the day's mean scores are
set against the scatter of healthy days' means, and the limit comes from healthy days too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rimewatch.models.health.hotelling import Projection, calibrated_limit, unfold
from rimewatch.models.health.symptoms import day_sums
from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats, Ints, known_median, or_else, ratio

SENSORS = ("power", "pitch", "rotor speed", "yaw error", "wind speed", "temperature", "blade spread")
# These move with the season, on all turbines at once.
SEASONAL = np.isin(SENSORS, ("power", "pitch", "rotor speed", "yaw error"))
SAMPLES, COMPONENTS = 3, 12
WIDTH = len(SENSORS) * SAMPLES
LEAST_WINDOWS, LEAST_DAYS = 8, 12
MOST_STDS = 5
# In deviations of one row: a daily shift too small to matter, and the season's where no neighbours show it.
LEAST_SHIFT, SEASON_SHIFT = 0.25, 0.6
FULL_PEERS = 3
ALPHA = 0.005
CALIBRATING_DAYS = (30, 365)
# Until it is calibrated, the limit is χ² at ALPHA for twelve scores. It is never under χ² for one.
FIRST_LIMIT, LEAST_LIMIT = 28.3, 7.9
MEMORY_DAYS = 365
NAMED_SHARE = 0.2


@dataclass(frozen=True)
class Days:
    """A month's unfolded windows, zero where not `counted`, and their means by day."""

    windows: Floats
    counted: Bools
    edges: Ints
    count: Ints
    means: Floats

    @classmethod
    def of(cls, departures: Floats, usable: Bools, row_edges: Ints) -> "Days":
        """`departures` is SENSORS by time. A day's mean is unknown unless most windows have it."""
        edges = row_edges // SAMPLES
        counted = unfold(usable[None], SAMPLES).min(axis=1)
        windows = unfold(departures.clip(-MOST_STDS, MOST_STDS), SAMPLES)
        known = ~np.isnan(windows) & counted[:, None]
        windows = np.where(known, windows, 0)
        count, seen = day_sums(counted, edges), day_sums(known.T, edges)
        enough = (2 * seen > count) & (count >= LEAST_WINDOWS)
        return cls(windows, counted, edges, count, ratio(day_sums(windows.T, edges), seen * enough).T)

    @property
    def sensor_means(self) -> Floats:
        return self.means.reshape(len(self.means), len(SENSORS), SAMPLES).mean(axis=2)


def shared_departures(peers: Sequence[Floats], days: int) -> tuple[Floats, Bools]:
    """Return what the neighbours share of each day and sensor, and where too few of them tell."""
    table = np.array([*peers, np.full((days, len(SENSORS)), np.nan)])
    few = np.sum(~np.isnan(table), axis=0) < FULL_PEERS
    # With few neighbours "no change" gets a vote, or one faulty neighbour would set the norm.
    table[-1][few] = 0
    return known_median(table) * SEASONAL, few & SEASONAL


@dataclass(frozen=True)
class Verdicts:
    """By day. `shares` are the sensors' parts of the statistic, and `departures` their signed sizes."""

    statistic: Floats
    limit: float
    shares: Floats
    departures: Floats

    @classmethod
    def untested(cls, days: int) -> "Verdicts":
        return cls(np.full(days, np.nan), np.nan, *np.zeros((2, days, len(SENSORS))))

    def top_signals(self, day: int) -> str:
        shares = self.shares[day]
        named = [k for k in np.argsort(-shares)[:3] if shares[k] >= min(NAMED_SHARE, shares.max())]
        return ", ".join(f"{SENSORS[k]} {'high' if self.departures[day, k] > 0 else 'low'}" for k in named)


@packable
@dataclass
class Check:
    """Fading sums over healthy days, and their statistics as they came out at the time."""

    days: Floats = field(default_factory=lambda: np.zeros(WIDTH))
    total: Floats = field(default_factory=lambda: np.zeros(WIDTH))
    between: Floats = field(default_factory=lambda: np.zeros((WIDTH, WIDTH), np.float32))
    within: Floats = field(default_factory=lambda: np.zeros((WIDTH, WIDTH), np.float32))
    statistics: Floats = field(default_factory=lambda: np.zeros(0, np.float32))

    @property
    def limit(self) -> float:
        if len(self.statistics) < CALIBRATING_DAYS[0]:
            return FIRST_LIMIT
        return max(calibrated_limit(self.statistics, ALPHA), LEAST_LIMIT)

    def judge(self, days: Days, shared: Floats, lone: Bools) -> Verdicts:
        shares, departures = np.zeros((2, len(days.count), len(SENSORS)))
        active = self.days.reshape(-1, SAMPLES).min(axis=1) >= LEAST_DAYS
        if not active.any():
            return Verdicts.untested(len(shares))
        used, sensors = np.repeat(active, SAMPLES), int(active.sum())
        mean, both = self.total[used] / self.days[used], np.ix_(used, used)
        scale = np.outer(self.days[used], self.days[used]) ** 0.5
        between = self.between[both] / scale - np.outer(mean, mean)
        within = self.within[both] / scale
        variances, directions = np.linalg.eigh(between + within)
        root = (directions * np.sqrt(variances.clip(0))).T
        # A sensor that has never varied still counts, by the least shift that matters.
        steps = np.repeat(np.eye(sensors), SAMPLES, axis=1)
        loadings = Projection.of_spread(
            mean, np.vstack([root, LEAST_SHIFT * steps]), sensors, COMPONENTS
        ).loadings

        apart = (days.means - np.repeat(shared, SAMPLES, axis=1))[:, used] - mean
        tested = ~np.isnan(apart).all(axis=1)
        apart = or_else(apart, 0)
        shifts, wander = steps @ loadings, LEAST_SHIFT**2 + SEASON_SHIFT**2 * lone[:, active]
        covariance = loadings.T @ between @ loadings + (shifts.T * wander[:, None, :]) @ shifts
        covariance += loadings.T @ within @ loadings * (SAMPLES / days.count.clip(1))[:, None, None]
        pulled = np.linalg.solve(covariance, (apart @ loadings)[..., None])[..., 0] @ loadings.T
        shares[:, active], departures[:, active] = (apart * pulled) @ steps.T, apart @ steps.T
        statistic = np.where(tested, shares.sum(axis=1), np.nan)
        return Verdicts(statistic, self.limit, ratio(shares, statistic[:, None]), departures)

    def learn(self, days: Days, shared: Floats, verdicts: Verdicts, healthy: Bools) -> None:
        """Take in the healthy days. A lone alarm among them counts for the limit, but not for the norm."""
        fresh = verdicts.statistic[healthy & (verdicts.statistic > 0)]
        self.statistics = np.r_[self.statistics, fresh][-CALIBRATING_DAYS[1] :].astype(np.float32)
        healthy = healthy & ~(verdicts.statistic > verdicts.limit) & (days.count >= LEAST_WINDOWS)
        means = (days.means - np.repeat(shared, SAMPLES, axis=1))[healthy]
        day = np.repeat(np.arange(len(healthy)), np.diff(days.edges))
        chosen = np.flatnonzero(days.counted[: len(day)] & healthy[day])
        scatter = or_else(days.windows[chosen] - days.means[day[chosen]], 0)
        scatter /= np.sqrt(days.count[day[chosen], None])
        kept = np.exp(-len(means) / MEMORY_DAYS)
        self.days = self.days * kept + np.sum(~np.isnan(means), axis=0)
        means = or_else(means, 0)
        self.total = self.total * kept + means.sum(axis=0)
        self.between = (self.between * kept + means.T @ means).astype(np.float32)
        self.within = (self.within * kept + scatter.T @ scatter).astype(np.float32)
