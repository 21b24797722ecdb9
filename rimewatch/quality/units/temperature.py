"""Air does not jump. A reading that does, by just what another unit explains, is in that unit."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from rimewatch.quality.grid import Floats
from rimewatch.quality.units.changes import OURS, Change, Unit

AIR = "temperature_c"
FAHRENHEIT, TENTHS = Unit(AIR, "as if in °F", 1.8, 32), Unit(AIR, "as if in tenths of a degree", 10)
# Kelvin need no test: they are all out of range.
UNITS = (OURS, FAHRENHEIT, TENTHS)
LEAST_JUMP_C = {FAHRENHEIT: 10, TENTHS: 2}
MOST_AIR_C = 50
# Air moves by up to about this in an hour, and with the square root of longer times.
HOURLY_C = 1.5
LONGEST_GAP_H = 24
LASTING_H = {OURS: 0, FAHRENHEIT: 1, TENTHS: 6}
# Readings in tenths move ten times as much as before. Fronts and sunshine can do less than this.
ROUGHER = 3
# The mean movement in an hour that readings in tenths always pass over a day, and that air seldom does.
SMOOTH_C, ROUGH_C = 1.3, 2.4
# A thermometer agrees with the site's others within this.
AGREES_C = 3


def next_change(readings: Floats, site: Floats, current: Unit, start: int, period_h: float) -> Change | None:
    """Return the first change that the rows from `start` on show. `site` has all turbines' readings."""
    # What lies beyond this is a fault code in any unit.
    places = np.flatnonzero(np.abs(readings) <= MOST_AIR_C * TENTHS.factor)
    values, day = readings[places], round(24 / period_h)
    steps = np.abs(np.diff(values, prepend=values[:1]))
    moved = np.r_[0, np.cumsum(steps.clip(max=LEAST_JUMP_C[TENTHS]))]

    def hourly(first: np.ndarray, end: np.ndarray) -> Floats:
        return (moved[end] - moved[first]) / (end - first) / period_h

    lasting, first = round(LASTING_H[TENTHS] / period_h), int(np.searchsorted(places, start))
    rougher = np.zeros(len(values))
    middle = np.arange(max(first, day), len(values) - lasting + 1)
    after = hourly(middle + 1, middle + lasting)
    rougher[middle] = after / np.maximum(hourly(middle - day, middle), 1e-9)

    def is_air(k: Any, unit: Unit) -> bool:
        """Tell whether the next readings move like air in this unit, and not like a failing sensor."""
        following = steps[k + 1 : k + round(LASTING_H[unit] / period_h)]
        return not (following > 2 * HOURLY_C * unit.factor).any()

    def found() -> Iterator[tuple[Any, Any, Unit]]:
        if current == OURS:
            # Near 0 °C a change to tenths makes no jump, and shows when the readings leave the range.
            is_beyond = (np.abs(values[middle]) > MOST_AIR_C) & (steps[middle] < 5 * HOURLY_C)
            for k in islice((k for k in middle[is_beyond & (after > ROUGH_C)] if is_air(k, TENTHS)), 1):
                began = np.flatnonzero(rougher[: k + 1] > ROUGHER)
                began = began[began > k - 3 * day]
                yield k + lasting - 1, began[np.argmax(rougher[began])] if len(began) else k, TENTHS
        elif current == TENTHS:
            days = np.arange(first, len(values) - day + 1)
            is_smooth = (hourly(days, days + day) < SMOOTH_C) & (np.abs(values[days]) < MOST_AIR_C)
            for k in days[is_smooth][:1]:
                yield k + day - 1, k, OURS
        for k in first + np.flatnonzero(steps[first:] >= LEAST_JUMP_C[TENTHS]):
            unit = _after_jump(values[k - 1], values[k], (places[k] - places[k - 1]) * period_h, current)
            last = k + max(round(LASTING_H[unit] / period_h) - 1, 0)
            if unit == current or last >= len(values):
                continue
            is_spike = not is_air(k, unit)
            is_repair = _agrees(values[k], site[:, places[k]]) > _agrees(
                values[k - 1], site[:, places[k - 1]]
            )
            if unit == OURS or not (is_spike or is_repair or (unit == TENTHS and rougher[k] < ROUGHER)):
                yield last, k, unit
                return

    return min((Change(int(places[last]), int(places[k]), unit) for last, k, unit in found()), default=None)


def _after_jump(old: float, new: float, gap_h: float, current: Unit) -> Unit:
    """Return the unit in which the new reading goes on from the old one. Doubt favours ours."""
    air_c = (old - current.offset) / current.factor
    misses = {unit: abs((new - unit.offset) / unit.factor - air_c) for unit in UNITS}
    unit, jump = min(misses, key=lambda each: misses[each]), abs(new - old)
    if current != OURS or unit == OURS:
        return OURS if misses[OURS] < misses[current] / 2 else current
    drift_c = HOURLY_C * np.sqrt(max(gap_h, 1))
    is_clear = jump >= LEAST_JUMP_C[unit] + 2 * (drift_c - HOURLY_C) and misses[unit] <= min(
        drift_c, jump / 4
    )
    return unit if is_clear and gap_h <= LONGEST_GAP_H else current


def _agrees(reading: float, site: Floats) -> bool:
    return bool(abs(reading - np.nanmedian(site)) <= AGREES_C)
