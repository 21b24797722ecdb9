"""Follow each turbine's units from one month into the next.

A change is dated back by at most REACH from when it showed, so a month needs no rows beyond that.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from rimewatch.quality.grid import Grid, Mask
from rimewatch.quality.stuck import REACH
from rimewatch.quality.units import pitch, power, temperature
from rimewatch.quality.units.changes import OURS, Change, Unit

# Until a turbine's own curve is known, it is brought up to date this often.
LEARNING_STEP_H = 48


class InForce(NamedTuple):
    """A unit, when it began, and when that first showed."""

    unit: Unit
    since: datetime
    shown: datetime


@dataclass(frozen=True)
class TurbineUnits:
    """`foreign` holds the units that are not ours, by the test that found them."""

    curve: power.Curve = field(default_factory=power.Curve)
    foreign: dict[str, InForce] = field(default_factory=dict)


class Spell(NamedTuple):
    """The columns of a grid in which one turbine's signal is in a foreign unit."""

    row: int
    first: int
    end: int
    found: InForce


STATES = TypeAdapter(dict[str, TurbineUnits])


def track_units(
    grid: Grid, made_up: Mask, states: Mapping[str, TurbineUnits], start: datetime, end: datetime
) -> tuple[list[Spell], dict[str, TurbineUnits]]:
    """Return the spells from `start` to `end`, and the states at `end`. The grid has REACH on both sides."""
    spells, later = [], {}
    for row, turbine in enumerate(grid.turbines):
        state = states.get(turbine.id, TurbineUnits())
        found, later[turbine.id] = _track(
            grid, row, made_up[row], state, grid.column(start), grid.column(end)
        )
        spells += found
    return spells, later


def _track(
    grid: Grid, row: int, made_up: Mask, state: TurbineUnits, start: int, end: int
) -> tuple[list[Spell], TurbineUnits]:
    turbine, period_h = grid.turbines[row], grid.period / timedelta(hours=1)
    load, wind_ms, air_c, pitch_deg = (
        np.where(made_up, np.nan, grid[name][row])
        for name in (power.POWER, power.WIND, temperature.AIR, pitch.PITCH)
    )
    load /= turbine.rated_power_kw
    foreign, spells = dict(state.foreign), list[Spell]()

    def follow(test: str, search: Callable[[Unit, int], Change | None], first: int, end: int) -> list[Spell]:
        found = []
        for begin, stop, now in _spells(grid, search, foreign.pop(test, None), first, end):
            found.append(Spell(row, begin, stop, now))
            if stop == end:
                foreign[test] = now
        spells.extend(found)
        return found

    if temperature.AIR in grid.exported:
        search = partial(temperature.next_change, air_c, grid[temperature.AIR], period_h=period_h)
        for spell in follow("air", search, start, end):
            air_c[spell.first : spell.end] = np.nan
    is_shedding = (pitch_deg > pitch.WORKING_DEG) & (load > 0) & (load < power.FULL_LOAD)
    is_held = is_shedding | (grid.at_setpoint[row] & (load < power.FULL_LOAD))
    rows = power.Operation.of(np.where(is_held, np.nan, load), wind_ms, air_c, period_h)
    units, curve, first = power.units_for(turbine.rated_power_kw, grid.period), state.curve, start
    while first < end:
        stop = end if curve.is_learnt else min(first + grid.count(LEARNING_STEP_H), end)
        seen, is_sound = rows[: stop + REACH // grid.period], np.zeros(len(load), bool)
        is_sound[first:stop] = True
        for spell in follow("curve", partial(power.next_change, seen, units, curve), first, stop):
            is_sound[spell.first : spell.end] = False
        curve, first = curve.learning(rows[is_sound]), stop
    if pitch.PITCH in grid.exported:
        # Power and wind in other units, in this month or at its edges, say nothing of what pitch should be.
        for spell in spells:
            if spell.found.unit.signal in (power.POWER, power.WIND):
                load[0 if spell.first == start else spell.first : None if spell.end == end else spell.end] = (
                    np.nan
                )
        follow("pitch", partial(pitch.next_change, pitch_deg, load, wind_ms, period_h=period_h), start, end)
    return spells, TurbineUnits(curve, foreign)


def _spells(
    grid: Grid, search: Callable[[Unit, int], Change | None], now: InForce | None, first: int, end: int
) -> Iterator[tuple[int, int, InForce]]:
    """Yield the first column, the end and the unit of each foreign spell."""
    start = first if now is None else max(first, grid.column(now.shown))
    while change := search(now.unit if now else OURS, start):
        onset = max(change.onset, change.shown - REACH // grid.period + 1, first)
        if onset >= end:
            break
        if now:
            yield first, onset, now
        shown = grid.time(change.shown)
        if now and now.unit.signal == change.unit.signal:
            now = InForce(change.unit, now.since, shown)
        else:
            now = None if change.unit == OURS else InForce(change.unit, grid.time(onset), shown)
        first, start = onset, change.shown + 1
    if now:
        yield first, end, now
