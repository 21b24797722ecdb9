"""Find rows that a logger or a database made up: copies of the last row, straight lines and zeros.

Each function gives the interval that first showed a row to be made up, or NEVER. None looks more than
two days from the row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rimewatch.quality.anemometers import STANDSTILL_MS
from rimewatch.quality.grid import (
    MEASURED,
    NEVER,
    PRODUCING_SHARE,
    Counts,
    Floats,
    Grid,
    Mask,
    before,
    columns,
    run_length,
    shown_at,
)
from rimewatch.quality.stuck import resolves

# Hours for which a whole row may repeat, as (resolution finer than, hours). One impatient signal is enough.
REPEAT_PATIENCE_H = {
    "wind_speed_ms": ((0.05, 1), (0.25, 2), (np.inf, 12)),
    "temperature_c": ((0.05, 2), (0.25, 6), (np.inf, 24)),
    "power_kw": ((np.inf, 6),),
}
# A row of zeros can be real: a stop at 0 °C with an iced anemometer. It is reached gradually, and passes.
NEAR_ZERO_C = 1.5
LONGEST_REAL_ZEROS_H = 24
RESOLUTIONS = (1, 0.1, 0.01, 0.001)
_ANGLES = ("wind_direction_deg", "nacelle_direction_deg")


class Line(NamedTuple):
    """Real readings do not keep to a line for `hours` while they rise or fall by this many last digits."""

    hours: float
    wind_digits: int
    power_digits: int


LINES_IN_BOTH = (Line(1, 14, 14), Line(6, 4, 12), Line(24, 2, 6))
LINE_IN_ONE = Line(3, 18, 18)


def find_filled(grid: Grid) -> Iterator[tuple[str, str | None, Counts]]:
    """Yield the reason, the signal (None for the whole row) and when it showed."""
    shared = _shared_thermometer(grid["temperature_c"])
    zeros = _zeros(grid, shared)
    yield "zeros", None, zeros
    yield "repeated", None, np.where(zeros == NEVER, _repeated(grid, shared), NEVER)
    for signal, shown in _interpolated(grid):
        yield "interpolated", signal, shown


def _shared_thermometer(air_c: Floats) -> Mask:
    """Return where another turbine has the same reading. It then says nothing of this turbine's link."""
    order = np.argsort(air_c, axis=0)
    same = np.diff(np.take_along_axis(air_c, order, axis=0), axis=0) == 0
    shared = np.zeros(air_c.shape, bool)
    np.put_along_axis(shared, order, np.pad(same, ((1, 0), (0, 0))) | np.pad(same, ((0, 1), (0, 0))), axis=0)
    shared[:, 1:] &= shared[:, :-1].copy()
    return shared


def _zeros(grid: Grid, shared: Mask) -> Counts:
    air_c, blank = grid["temperature_c"], (grid["power_kw"] == 0) & (grid["wind_speed_ms"] == 0)
    if not blank.any():
        return np.full(grid.shape, NEVER, np.int32)
    for name in grid.exported.intersection(MEASURED) - {"temperature_c"}:
        blank &= ~(np.abs(grid[name]) > 0)
    faces_north = np.logical_or.reduce([grid[name] == 0 for name in _ANGLES])
    at_once = blank & faces_north & (shared | ~(np.abs(air_c) > 0) | (grid["pitch_deg"] == 0))

    blank &= air_c == 0
    length, longest = run_length(blank), grid.count(LONGEST_REAL_ZEROS_H)
    is_gradual = (np.abs(before(air_c)) <= NEAR_ZERO_C) & (
        before(grid["power_kw"]) <= PRODUCING_SHARE * grid.rated_power_kw
    )
    first = np.minimum(columns(blank) - length + 1, columns(blank))
    at_once |= blank & ~np.take_along_axis(is_gradual, first, axis=1)
    return np.where(at_once, columns(blank), shown_at(length >= longest, longest))


def _repeated(grid: Grid, shared: Mask) -> Counts:
    """A stop with an iced anemometer also repeats, so it takes a signal that has no reason to rest."""
    same = grid["power_kw"] == before(grid["power_kw"])
    for name in grid.exported.intersection(MEASURED) - {"power_kw"}:
        moved = np.abs(grid[name] - before(grid[name])) > 0
        same &= ~moved | shared if name == "temperature_c" else ~moved
    known = np.full(grid.shape, NEVER, np.int32)
    if run_length(same).max() < grid.count(1):
        return known
    wind_ms, power_kw, air_c = grid["wind_speed_ms"], grid["power_kw"], grid["temperature_c"]
    same &= wind_ms == before(wind_ms)
    restless = {
        "wind_speed_ms": wind_ms > STANDSTILL_MS,
        "temperature_c": air_c == before(air_c),
        "power_kw": power_kw % 1 != 0,
    }
    for name, tiers in REPEAT_PATIENCE_H.items():
        length, steps = run_length(same & restless[name]), np.abs(grid[name] - before(grid[name]))
        for resolution, hours in tiers:
            if length.max() < (needed := grid.count(hours)):
                break
            ends = (length >= needed) & resolves(steps, resolution, grid.count(tiers[-1][1]) + 1)
            if name == "temperature_c" and resolution < 1:
                # Means of a whole-degree thermometer look fine-grained, yet rest on whole degrees.
                ends &= air_c % 1 != 0
            known = np.minimum(known, shown_at(ends, needed))
    return known


def _interpolated(grid: Grid) -> Iterator[tuple[str | None, Counts]]:
    wind_ms, power_kw = grid["wind_speed_ms"], grid["power_kw"]
    # A set-point can ramp power along a line, and an anemometer that ices over can creep to a halt.
    wind_run = run_length(_is_straight(wind_ms, coarsest=0.1) & (wind_ms > STANDSTILL_MS))
    power_run = run_length(_is_straight(power_kw, coarsest=1) & ~grid.at_setpoint)

    def windows(run: Counts, line: Line) -> tuple[tuple[Counts, Counts], int]:
        steps = grid.count(line.hours) + 1
        row, last = np.nonzero(run >= steps - 1)
        return (row.astype(np.int32), last.astype(np.int32)), steps

    def shown(ends: tuple[Counts, Counts], drawn: Mask, steps: int) -> Counts:
        ends_window = np.zeros(grid.shape, bool)
        ends_window[ends] = drawn
        return shown_at(ends_window, steps)

    whole, both_run = np.full(grid.shape, NEVER, np.int32), np.minimum(wind_run, power_run)
    for line in LINES_IN_BOTH:
        ends, steps = windows(both_run, line)
        wind, power = _rise_in_digits(wind_ms, ends, steps), _rise_in_digits(power_kw, ends, steps)
        drawn = ((wind >= line.wind_digits) | (power >= line.power_digits)) & ~np.isnan(wind + power)
        whole = np.minimum(whole, shown(ends, drawn, steps))
    yield None, whole
    for name, run, digits in (
        ("wind_speed_ms", wind_run, LINE_IN_ONE.wind_digits),
        ("power_kw", power_run, LINE_IN_ONE.power_digits),
    ):
        ends, steps = windows(run, LINE_IN_ONE)
        drawn = _rise_in_digits(grid[name], ends, steps) >= digits
        if name == "power_kw":
            # A parked turbine's own consumption can drift evenly.
            drawn &= (power_kw > PRODUCING_SHARE * grid.rated_power_kw)[ends]
        yield name, shown(ends, drawn, steps)


def _is_straight(values: Floats, coarsest: float) -> Mask:
    """Return where a reading continues the line of the two before it, but for rounding."""
    straight = np.zeros(values.shape, bool)
    straight[:, 2:] = np.abs(np.diff(values, 2)) <= 1.01 * coarsest
    return straight


def _rise_in_digits(values: Floats, ends: tuple[Counts, Counts], steps: int) -> Floats:
    """Return by how many last digits each window rises or falls. NaN if it leaves its line by over one."""
    row, last = ends
    rise = np.abs(values[row, last] - values[row, last - steps])
    # Most candidates are a parked turbine's zeros, and a level window is judged by its ends and middle.
    is_level = (rise == 0) & (values[row, last] == values[row, last - steps // 2])
    found, sloped = np.zeros(len(row)), np.flatnonzero(~is_level)
    window = values[row[sloped, None], last[sloped, None] - np.arange(steps + 1)]
    digit = np.full(len(sloped), RESOLUTIONS[-1])
    for resolution in RESOLUTIONS[-2::-1]:
        scaled = window / resolution
        digit[(np.abs(scaled - scaled.round()) < 0.02).all(axis=1)] = resolution
    off_line = np.abs(window - np.linspace(window[:, 0], window[:, -1], steps + 1, axis=1)).max(axis=1)
    found[sloped] = np.where(off_line <= 1.01 * digit, (rise[sloped] / digit).round(), np.nan)
    return found
