"""A change in the unit of power or wind puts a turbine on a scaled copy of its own power curve.

Ice, caps and stops also leave the curve, but they do not follow such a copy as the wind moves.
"""

from dataclasses import dataclass
from datetime import timedelta
from functools import cache, cached_property
from typing import Self

import numpy as np

from rimewatch.quality.grid import Floats, Mask
from rimewatch.quality.stuck import REACH
from rimewatch.quality.units.changes import OURS, Change, Unit, after_last, lead

POWER, WIND = "power_kw", "wind_speed_ms"
REACH_H = REACH / timedelta(hours=1)
# The slope of the curve, as bins of the share of rated power. Only there does power say what the wind was.
LOAD_EDGES = np.array([0.03, 0.06, 0.1, 0.16, 0.25, 0.4, 0.55, 0.7, 0.85])
_LOADS = np.sqrt(LOAD_EDGES[:-1] * LOAD_EDGES[1:])
# The wind that gives each load on a turbine of about 330 W/m², which serves until its own is known.
TYPICAL_MS = np.array([4.1, 4.7, 5.4, 6.1, 7.0, 8.0, 9.0, 10.0])
# How far, in logarithms, ten-minute winds lie from a turbine's own curve, and turbines from the typical.
OWN_SCATTER, TYPICAL_SCATTER = 0.11, 0.24
LEARNT_AFTER_H, MEMORY_H = 12, 300
FULL_LOAD, MOST_LOAD = 0.95, 1.25
KWH_LOAD = MOST_LOAD / 6
# Hours of evidence that a change takes if ice cannot look like it.
PLAIN_H = 3
# Otherwise they depend on how it began, as (in mild air, in frost). Ice grows by degrees, or at a standstill.
AFTER_STEP_H, AFTER_PAUSE_H, AFTER_SLIDE_H = (3, 6), (6, 18), (12, 72)
# A turbine that made no power for this long may have iced over unseen.
PAUSE_H = 3
# Ice lingers in a thaw, and nacelle thermometers read warm.
MILD_ABOVE_C = 5
# A row off the scaled curve, and one on the curve in force, undo this many rows of evidence.
OFF_CURVE, ON_OLD_CURVE = 2, 6
# A row that is further from a curve than this is no less at home on it.
FAR = 0.5
LEAST_CORRELATION = 0.8
# Factors of power in this span are also what ice or a cap can leave.
LIKE_A_LOSS = (0.03, 1)


@cache
def units_for(rated_power_kw: float, period: timedelta) -> tuple[Unit, ...]:
    hours = period / timedelta(hours=1)
    power = {
        "with the opposite sign": -1,
        "as if in kWh per interval": hours,
        "as if in kWh per ten minutes": 1 / 6,
        "as if in MW": 1e-3,
        "as if in MWh per interval": hours / 1000,
        "as if in W": 1000,
        "as if in Wh per interval": hours * 1000,
        "as a share of rated power": 1 / rated_power_kw,
        "as if in per cent of rated power": 100 / rated_power_kw,
        "a tenth of its size": 0.1,
        "a hundredth of its size": 0.01,
        "ten times its size": 10,
        "a hundred times its size": 100,
    }
    wind = {
        "as if in knots": 3600 / 1852,
        "as if in mph": 1 / 0.44704,
        "as if in km/h": 3.6,
        "ten times its size": 10,
        "as if it had been converted from km/h twice": 1 / 3.6,
        "a tenth of its size": 0.1,
    }
    return (
        OURS,
        *(Unit(POWER, words, factor) for words, factor in power.items() if not 0.3 < factor < 3),
        *(Unit(WIND, words, factor) for words, factor in wind.items()),
    )


@dataclass(frozen=True)
class Operation:
    """One turbine's rows. Load is NaN where a set-point or the pitch explains low power."""

    load: Floats
    wind_ms: Floats
    is_mild: Mask
    period_h: float

    @classmethod
    def of(cls, load: Floats, wind_ms: Floats, air_c: Floats, period_h: float) -> Self:
        return cls(load, np.where(wind_ms > 0, wind_ms, np.nan), air_c > MILD_ABOVE_C, period_h)

    def __getitem__(self, rows: slice | Mask) -> Self:
        return type(self)(self.load[rows], self.wind_ms[rows], self.is_mild[rows], self.period_h)


@dataclass(frozen=True)
class Curve:
    """For each bin of load, the logarithm of the wind over TYPICAL_MS, and the hours that say so."""

    shifts: tuple[float, ...] = (0,) * len(_LOADS)
    hours: tuple[float, ...] = (0,) * len(_LOADS)

    @property
    def is_learnt(self) -> bool:
        return sum(self.hours) >= LEARNT_AFTER_H

    @property
    def scatter(self) -> float:
        return OWN_SCATTER if self.is_learnt else TYPICAL_SCATTER

    @cached_property
    def _log_ms(self) -> Floats:
        seen = np.array(self.hours) >= 1
        if not self.is_learnt:
            return np.log(TYPICAL_MS)
        return np.log(TYPICAL_MS) + np.interp(_LOADS, _LOADS[seen], np.array(self.shifts)[seen])

    def surplus(self, load: Floats, wind_ms: Floats) -> Floats:
        """Return the logarithm of the wind over the wind that this load takes."""
        return np.log(wind_ms) - np.interp(load, _LOADS, self._log_ms)

    def learning(self, rows: Operation) -> "Curve":
        """Take in sound rows. Frost counts little, so that a winter's ice does not become the curve."""
        surplus = Curve().surplus(rows.load, rows.wind_ms)
        rows_used = _on_slope(rows.load) & (np.abs(surplus) < 1.5 * TYPICAL_SCATTER)
        bins = np.searchsorted(LOAD_EDGES[1:], rows.load[rows_used])
        weight = np.where(rows.is_mild[rows_used], 1, 0.25) * rows.period_h
        hours = np.bincount(bins, weight, len(_LOADS)) + self.hours
        sums = np.bincount(bins, weight * surplus[rows_used], len(_LOADS))
        shifts = (sums + np.multiply(self.shifts, self.hours)) / np.maximum(hours, 1e-9)
        return Curve(tuple(shifts.round(4).tolist()), tuple(hours.clip(0, MEMORY_H).round(2).tolist()))


def _on_slope(load: Floats) -> Mask:
    return (load > LOAD_EDGES[0]) & (load < LOAD_EDGES[-1])


class _Fit:
    """How rows lie against the curve when they are read in one unit. Rows at rest say nothing."""

    def __init__(self, rows: Operation, unit: Unit, curve: Curve) -> None:
        self.load, self.wind_ms = unit.to_ours(POWER, rows.load), unit.to_ours(WIND, rows.wind_ms)
        self.surplus = curve.surplus(self.load, self.wind_ms)
        self.impossible = (self.load > MOST_LOAD) | (self.load < -0.1)
        high = (self.load >= LOAD_EDGES[-1]) & ~self.impossible
        self.on_slope = _on_slope(self.load) & (np.abs(self.surplus) <= curve.scatter)
        self.at_rated = high & (self.load > FULL_LOAD) & (self.surplus > 0)
        self.on_curve = self.on_slope | (high & (self.surplus > -curve.scatter))
        self.off_curve = (
            (self.load > LOAD_EDGES[0]) & ~self.on_curve & ~np.isnan(self.surplus)
        ) | self.impossible

    @cached_property
    def residual(self) -> Floats:
        """The surplus, where the curve's flat ends allow only one side of it."""
        low, high = self.load <= LOAD_EDGES[0], self.load >= LOAD_EDGES[-1]
        surplus = np.select([low, high], [self.surplus.clip(min=0), self.surplus.clip(max=0)], self.surplus)
        return np.where(self.impossible, -FAR, surplus).clip(-FAR, FAR)


def next_change(
    rows: Operation, units: tuple[Unit, ...], curve: Curve, current: Unit, start: int
) -> Change | None:
    """Return the first change that the rows from `start` on show."""
    now = _Fit(rows, current, curve)
    strange = ~now.on_curve & (np.abs(rows.load) > 0)
    strange[:start] = False
    odd_rows, least_rows = rows[strange], PLAIN_H / rows.period_h
    found = []
    for unit in units:
        # Sound turbines seldom leave their curve, so few units get past these two counts.
        load = unit.to_ours(POWER, odd_rows.load)
        if unit == current or np.count_nonzero(load > LOAD_EDGES[0]) < least_rows:
            continue
        if unit != OURS and np.count_nonzero(_Fit(odd_rows, unit, curve).on_curve) < least_rows:
            continue
        if tested := _test(rows, now, unit, current, curve, start):
            found.append(tested)
    # Units that are near each other show at about the same time, and the closest fit names it.
    soon = min((change.shown for change, _ in found), default=0)
    return (
        min((pair for pair in found if pair[0].shown == soon), key=lambda pair: pair[1])[0] if found else None
    )


def _test(
    rows: Operation, now: _Fit, unit: Unit, current: Unit, curve: Curve, start: int
) -> tuple[Change, float] | None:
    """Return the change to one unit if the rows show it, and how far they lie from its curve."""
    new, per_hour = _Fit(rows, unit, curve), 1 / rows.period_h
    foreign = current if unit == OURS else unit
    like_a_loss = foreign.signal == WIND or LIKE_A_LOSS[0] < foreign.factor < LIKE_A_LOSS[1]
    # A cap looks like the top of a scaled curve, and an iced anemometer like a scaled one.
    supports = (new.on_slope if like_a_loss else new.on_slope | new.at_rated) & ~now.on_curve
    if (unit.signal == WIND and unit.factor < 1) or (like_a_loss and unit != OURS and not curve.is_learnt):
        supports &= rows.is_mild
    refutes = now.on_curve & ~new.on_curve
    scores = np.select([supports, refutes, new.off_curve], [1.0, -ON_OLD_CURVE, -OFF_CURVE], 0)
    if unit == OURS:
        scores[now.impossible & ~new.impossible] = 1
    scores[:start] = 0
    evidence = lead(scores)
    for shown in np.flatnonzero((evidence >= PLAIN_H * per_hour) & (scores > 0)).tolist():
        began = after_last(evidence == 0, shown)
        used = began + np.flatnonzero(~np.isnan(new.surplus[began : shown + 1]))
        used = used[new.load[used] > LOAD_EDGES[0]]
        is_undeniable = now.impossible[began : shown + 1].any()
        # A slowed anemometer also makes power look too high, but never higher than the turbine can give.
        if unit.signal == POWER and unit.factor > 1 and current == OURS and not is_undeniable:
            continue
        # The typical curve cannot tell knots from kWh, until power is higher than kWh can be.
        if (
            unit.signal == WIND
            and unit.factor > 1
            and not curve.is_learnt
            and new.load[used].max() < KWH_LOAD
        ):
            continue
        last_old, first_new, is_step = _boundary(now, new, max(began - round(REACH_H * per_hour), 0), shown)
        if like_a_loss and not is_undeniable:
            is_prompt = first_new - last_old < PAUSE_H * per_hour
            needed_h = (AFTER_STEP_H if is_prompt else AFTER_PAUSE_H) if is_step else AFTER_SLIDE_H
            in_mild_air, in_frost = AFTER_STEP_H if unit == OURS else needed_h
            if evidence[shown] < (in_mild_air if rows.is_mild[used].all() else in_frost) * per_hour:
                continue
        sloped = used[new.on_slope[used]]
        misfit = abs(float(np.median(new.surplus[sloped]))) if len(sloped) else 0
        if unit == OURS or _follows_wind(new, used, misfit, curve, like_a_loss):
            # Between the two the turbine stood. That is a stop in any unit of power, but wind stays in doubt.
            is_late = (foreign.signal == POWER) != (unit == OURS)
            return Change(shown, first_new if is_late else last_old + 1, unit), misfit
    return None


def _boundary(now: _Fit, new: _Fit, first: int, last: int) -> tuple[int, int, bool]:
    """Return the rows between which the unit most likely changed, and whether it did so in one step.

    Across a step the turbine is as far from the new curve as it just was from the old one.
    """
    rows = slice(first, last + 1)
    tells = (np.maximum(now.load[rows], new.load[rows]) > LOAD_EDGES[0]) & ~np.isnan(new.surplus[rows])
    places = first + np.flatnonzero(tells)
    if not len(places):
        return first - 1, last, True
    old, fresh = now.residual[places], new.residual[places]
    cut = int(np.argmin(np.r_[0, np.cumsum(np.abs(old) - np.abs(fresh))[:-1]]))
    if cut == 0:
        return first - 1, int(places[0]), True
    jump = np.median(old[max(cut - 3, 0) : cut]) - np.median(fresh[cut : cut + 3])
    return int(places[cut - 1]), int(places[cut]), bool(abs(jump) < 1.5 * OWN_SCATTER)


def _follows_wind(fit: _Fit, used: np.ndarray, misfit: float, curve: Curve, like_a_loss: bool) -> bool:
    """A cap in steady wind lies on a scaled curve too, as may the readings of a parked turbine's meter."""
    load, wind_ms = fit.load[used], fit.wind_ms[used]
    if not like_a_loss and fit.at_rated[used].all() and np.abs(fit.load[used] - 1).max() < 1 - FULL_LOAD:
        return np.ptp(load) > 0
    if misfit > 0.6 * curve.scatter or np.ptp(wind_ms) == 0 or load.std() < 0.1 * load.mean():
        return False
    return bool(np.corrcoef(load, wind_ms)[0, 1] >= LEAST_CORRELATION)
