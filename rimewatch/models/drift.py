"""Underperformance that lasts: a turbine's daily output against a long-term reference and its peers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats, known_median, ratio

MEMORY_DAYS = 150
BACKDATING_DAYS = 75
COMPARED_DAYS = 60
SMOOTHING_DAYS = 7
LEAST_HOURS = 3
# With peers and without: the shortfall that the test is tuned to, and the day-to-day wander that is normal.
SHIFT, WANDER = 0.047, 0.02
LONE_SHIFT, LONE_WANDER = 0.26, 0.09
ALARM_LIMIT, RECOVERY_LIMIT = 12.0, 8.0
MOST_DAY_STDS = 2.5
# It takes four bad days at least, so that a spell of ice that went unnoticed is not called a fault.
MOST_DAY_EVIDENCE = 3.5
PRIOR_DAYS = 10
# A turbine wanders a per cent or two about its reference, and part of where it stood lately persists.
# Little of a low standing is excused, or a slow decline would excuse itself.
PAR_DAYS, PAR_SHARE, PAR_RANGE = 45, 0.65, (-0.01, 0.02)
PEER_SPREAD = 0.02
# Turbines answer the seasons a little differently, which a reference learns only in its first year.
YOUNG_SHIFT, GROWN_UP_DAYS = 0.015, 365
RECOVERED_SHARE = 0.5
# The anemometer's daily standing among its neighbours wanders this much, in terms of power.
LEAST_ANEMOMETER_STD = 0.03
INDEPENDENT_AFTER_DAYS = 2


@dataclass(frozen=True)
class DaySums:
    """One turbine-day of event-free running below full load."""

    hours: float
    produced_kwh: float
    reference_kwh: float
    error_kwh: float
    gain_kwh: float
    anemometer_ratio: float

    @property
    def ratio(self) -> float:
        return self.produced_kwh / self.reference_kwh if self.hours >= LEAST_HOURS else np.nan


@packable
@dataclass
class Day:
    """ratio: output over reference. relative: that over the peers', less one. Days are ordinals."""

    day: int
    ratio: float
    relative: float
    std: float
    reference_kwh: float
    anemometer_ratio: float
    peer_wind_gain: float


@packable
@dataclass
class Shift:
    """A lasting fall, over days start to end (exclusive). It is an event once `detected` is set."""

    start: int
    end: int
    has_peers: bool
    noticed: int
    par: float
    detected: int | None = None
    is_open: bool = True
    fall: float = 0
    anemometer_rise: float = np.nan
    anemometer_std: float = np.nan

    @property
    def anemometer_explains(self) -> bool:
        return self.anemometer_rise > max(0.6 * self.fall, 1.5 * self.anemometer_std)

    @property
    def anemometer_share(self) -> float:
        """The part of the fall that is the anemometer's, once that is beyond doubt."""
        return (
            min(self.anemometer_rise / self.fall, 1)
            if self.anemometer_rise > 3 * self.anemometer_std and self.fall > 0
            else 0
        )


@packable
@dataclass
class Drift:
    """A turbine's recent days and its test."""

    days: list[Day] = field(default_factory=list)
    shifts: list[Shift] = field(default_factory=list)
    statistic: float = 0
    onset: int = 0
    par: float = 0
    recovery: float = 0
    last_low: int = 0
    squares: float = PRIOR_DAYS
    count: float = PRIOR_DAYS
    since: int = 0
    age_days: int = 0

    @property
    def open_shift(self) -> Shift | None:
        return self.shifts[-1] if self.shifts and self.shifts[-1].is_open else None

    def restart(self, day: int) -> None:
        """The turbine was changed: end what is open, and let earlier days count for nothing."""
        if shift := self.open_shift:
            shift.end, shift.is_open = day, False
        self.statistic, self.since, self.age_days = 0, day, 0

    def forget_before(self, day: int) -> None:
        self.days = [entry for entry in self.days if entry.day >= day]
        self.shifts = [shift for shift in self.shifts if shift.end > day]

    def shortfall(self, shift: Shift, day: int) -> tuple[float, float]:
        """Return the share of power lost around a day of a shift, and the deviation of that figure."""
        inside = [d for d in self.days if shift.start <= d.day < shift.end and not math.isnan(d.relative)]
        near = [d for d in inside if abs(d.day - day) <= SMOOTHING_DAYS] or inside[-SMOOTHING_DAYS:]
        fall = shift.par + _mean_fall(near) if near else shift.fall
        wander = WANDER if shift.has_peers else LONE_WANDER
        share = shift.anemometer_share
        std = float(np.hypot(0.6 * wander, shift.anemometer_std if share else 0))
        return float(np.clip(fall * (1 - share), 0, 0.9)), std

    def add(self, entry: Day, has_peers: bool) -> None:
        self.days.append(entry)
        shift = self.open_shift
        if shift:
            shift.end = entry.day + 1
        if math.isnan(entry.relative):
            return
        size, wander = (SHIFT, WANDER) if has_peers else (LONE_SHIFT, LONE_WANDER)
        self.age_days += 1
        size += YOUNG_SHIFT * max(1 - self.age_days / GROWN_UP_DAYS, 0)
        std = math.hypot(entry.std * math.sqrt(self.squares / self.count), wander)
        if not shift and self.statistic == 0:
            self.onset, self.par = entry.day, self._par(entry.day)
        depth = max(size, shift.fall) if shift else size
        fall = min(max(self.par - entry.relative, -MOST_DAY_STDS * std), depth + MOST_DAY_STDS * std)
        if shift:
            self._follow(
                shift, entry.day, size * (fall - max(0.4 * size, RECOVERED_SHARE * shift.fall)) / std**2
            )
            return
        self._learn_scatter(entry)
        self.statistic = max(self.statistic + min(size * (fall - size / 2) / std**2, MOST_DAY_EVIDENCE), 0)
        if self.statistic > ALARM_LIMIT:
            start = self._likeliest_start(max(self.onset, entry.day - BACKDATING_DAYS))
            self.shifts.append(Shift(start, entry.day + 1, has_peers, entry.day, self.par))
            self.recovery, self.last_low = 0, entry.day
            self._weigh(self.shifts[-1], entry.day)

    def _likeliest_start(self, earliest: int) -> int:
        """Return the day from which a step of unknown size explains the days best."""
        days = [d for d in reversed(self.days) if d.day >= earliest and not math.isnan(d.relative)]
        weights = np.array([1 / (d.std**2 + WANDER**2) for d in days])
        falls = np.cumsum(weights * [self.par - d.relative for d in days])
        return days[int(np.argmax(falls / np.sqrt(np.cumsum(weights))))].day

    def _par(self, day: int) -> float:
        first = max(day - PAR_DAYS, self.since, *(shift.end for shift in self.shifts))
        days = [d for d in self.days[-PAR_DAYS:] if first <= d.day < day and not math.isnan(d.relative)]
        par = -_mean_fall(days) * PAR_SHARE * min(len(days) / PRIOR_DAYS, 1) if days else 0
        return min(max(par, PAR_RANGE[0]), PAR_RANGE[1])

    def _learn_scatter(self, entry: Day) -> None:
        # Differences between days are blind to the very drift that is being looked for.
        before = self.days[-2] if len(self.days) > 1 else None
        if before and not math.isnan(before.relative):
            square = (entry.relative - before.relative) ** 2 / (entry.std**2 + before.std**2)
            self.squares = 0.995 * self.squares + min(square, 9 * self.squares / self.count)
            self.count = 0.995 * self.count + 1

    def _follow(self, shift: Shift, day: int, evidence: float) -> None:
        self.recovery = max(self.recovery - evidence, 0)
        if self.recovery == 0:
            self.last_low = day
            self._weigh(shift, day)
        elif self.recovery > RECOVERY_LIMIT:
            shift.end, shift.is_open = max(self.last_low + 1, day - BACKDATING_DAYS), False
            self.statistic = 0

    def _weigh(self, shift: Shift, day: int) -> None:
        """Tell a fall in power from an anemometer that has begun to read high."""
        shift.fall = shift.par + _mean_fall(
            [d for d in self.days if d.day >= shift.start and not math.isnan(d.relative)]
        )
        known = [
            d for d in self.days if d.day >= self.since and not math.isnan(d.anemometer_ratio + d.relative)
        ]
        before = [d.anemometer_ratio for d in known if shift.start - COMPARED_DAYS <= d.day < shift.start]
        during = [d.anemometer_ratio for d in known if d.day >= shift.start]
        if len(before) >= 10 and len(during) >= 3 and day - shift.start <= BACKDATING_DAYS:
            scatter = max(
                1.48 * float(np.median(np.abs(np.array(before) - np.median(before)))), LEAST_ANEMOMETER_STD
            )
            shift.anemometer_rise = float(np.median(during) - np.median(before))
            shift.anemometer_std = (
                scatter * (INDEPENDENT_AFTER_DAYS * (1 / len(before) + 1 / len(during))) ** 0.5
            )
        if shift.detected is None and not shift.anemometer_explains:
            shift.detected = day
            shift.start = max(shift.start, day - BACKDATING_DAYS)


def _mean_fall(days: Sequence[Day]) -> float:
    return -sum(d.relative * d.reference_kwh for d in days) / sum(d.reference_kwh for d in days)


def add_site_day(drifts: Sequence[Drift], day: int, sums: Sequence[DaySums]) -> None:
    """Set each turbine's day against the others, which carries the season and the weather."""
    ratios = np.array([entry.ratio for entry in sums])
    gains = np.array([(s.produced_kwh - s.reference_kwh) / s.gain_kwh if s.gain_kwh else 0 for s in sums])
    sound = ~np.isnan(ratios) & [drift.open_shift is None for drift in drifts]
    has_peers = len(drifts) > 1
    peer_ratios, peer_gains = _of_peers(ratios, gains, sound) if has_peers else ([1.0], [0.0])
    for drift, own, peer_ratio, peer_gain in zip(drifts, sums, peer_ratios, peer_gains, strict=True):
        std = own.error_kwh / own.reference_kwh * (0.1 + 1.5 / own.hours) ** 0.5 if own.hours else np.nan
        relative = own.ratio / peer_ratio - 1
        drift.add(
            Day(day, own.ratio, relative, std, own.reference_kwh, own.anemometer_ratio, peer_gain), has_peers
        )


def _of_peers(ratios: Floats, gains: Floats, sound: Bools) -> tuple[list[float], list[float]]:
    """Return, for each turbine, the other sound ones' mean ratio and median gain.

    In the mean, no peer counts further than PEER_SPREAD from the median.
    """
    is_peer = sound[:, None] & ~np.eye(len(sound), dtype=bool)
    middle, gain = (known_median(np.where(is_peer, each[:, None], np.nan)) for each in (ratios, gains))
    near = np.clip(ratios[:, None], middle - PEER_SPREAD, middle + PEER_SPREAD)
    return ratio(np.where(is_peer, near, 0).sum(axis=0), is_peer.sum(axis=0)).tolist(), gain.tolist()
