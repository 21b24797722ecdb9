"""Daily signs of the faults that cost a turbine power: its blades, its heading and any cap."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.conditions.operation import FULL_LOAD, is_limited
from rimewatch.models.packing import packable
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, Ints, known_median, or_else, ratio, wrapped_deg

BLADES = ("pitch_a_deg", "pitch_b_deg", "pitch_c_deg")
NEIGHBOURS = 3
# The columns of a day: each blade's pitch less the mean of the three, pitch at part load, the vane's
# reading, the cap as a share of rated power (1 if there was none), and the heading less each neighbour's.
BLADE_OFFSETS, PITCH, VANE, CAP, HEADINGS = slice(0, 3), 3, 4, 5, slice(6, 6 + NEIGHBOURS)
COLUMNS = 6 + NEIGHBOURS
LEAST_HOURS = 2
PART_LOAD = (0.05, 0.4)
MOST_WORKING_PITCH_DEG = 12
CAP_BAND, CAP_SHORTFALL, LEAST_CAPPED_H = 0.01, 0.03, 1
# Smaller departures are within what sound turbines show, and cost under one per cent.
LEAST_BLADE_SPREAD_DEG = 0.5
LEAST_TURN_DEG = 5


def daily_symptoms(
    all_rows: Sequence[Rows],
    turbines: Sequence[Turbine],
    references_kw: Sequence[Floats],
    neighbours: Sequence[list[int]],
    edges: Ints,
) -> list[Floats]:
    """Return each turbine's days by COLUMNS. `edges` are the days' first rows, and the last day's end."""
    headings = pointers(all_rows, turbines)
    return [
        turbine_symptoms(rows, turbine, headings[[k, *neighbours[k]]], references_kw[k], edges)
        for k, (rows, turbine) in enumerate(zip(all_rows, turbines, strict=True))
    ]


def pointers(all_rows: Sequence[Rows], turbines: Sequence[Turbine]) -> np.ndarray:
    """Return each turbine's heading as a complex number of size one; zero where it is unknown or idle."""
    headings = [
        np.where(
            _is_working(rows, turbine),
            or_else(rows["nacelle_direction_deg"], rows["wind_direction_deg"]),
            np.nan,
        )
        for rows, turbine in zip(all_rows, turbines, strict=True)
    ]
    # Single precision makes the sines several times faster.
    angles = np.radians(np.array(headings, np.float32))
    return or_else(np.cos(angles), 0) + 1j * or_else(np.sin(angles), 0)


def turbine_symptoms(
    rows: Rows, turbine: Turbine, headings: np.ndarray, reference_kw: Floats, edges: Ints
) -> Floats:
    """Return one turbine's days by COLUMNS. `headings` are its own pointers and then its neighbours'."""
    days, working = np.full((len(edges) - 1, COLUMNS), np.nan), _is_working(rows, turbine)
    free = working & ~is_limited(rows, turbine.rated_power_kw)
    load = rows["power_kw"] / turbine.rated_power_kw
    if all(rows.has(name) for name in BLADES):
        blades = np.array([rows[name] for name in BLADES])
        days[:, BLADE_OFFSETS] = day_means(blades - blades.mean(axis=0), working, edges, rows).T
    part_load = free & (load < PART_LOAD[1]) & (rows["pitch_deg"] < MOST_WORKING_PITCH_DEG)
    days[:, PITCH] = day_means(rows["pitch_deg"], part_load, edges, rows)
    days[:, VANE] = day_means(wrapped_deg(rows["yaw_error_deg"]), working, edges, rows)
    days[:, CAP] = _caps(np.where(free, load, 0), reference_kw / turbine.rated_power_kw, edges, rows)
    for column, near in enumerate(headings[1 : NEIGHBOURS + 1], HEADINGS.start):
        apart = day_sums(headings[0] * near.conj(), edges)
        enough = np.abs(apart) * rows.period_h >= LEAST_HOURS
        days[:, column] = np.where(enough, np.angle(apart, deg=True), np.nan)
    return days


def _is_working(rows: Rows, turbine: Turbine) -> Bools:
    return rows["power_kw"] > PART_LOAD[0] * turbine.rated_power_kw


def day_sums(values: np.ndarray, edges: Ints) -> np.ndarray:
    return np.add.reduceat(values[..., : edges[-1]], edges[:-1], axis=-1)


def day_means(values: Floats, counted: Bools, edges: Ints, rows: Rows) -> Floats:
    """Return the mean of the counted rows of each day; unknown with under LEAST_HOURS of them."""
    counted = counted & ~np.isnan(values)
    count = day_sums(counted, edges)
    return ratio(day_sums(np.where(counted, values, 0), edges), count * (count >= rows.count(LEAST_HOURS)))


def _caps(load: Floats, reference: Floats, edges: Ints, rows: Rows) -> Floats:
    """A day is capped if power sat at its top for a while, though the wind was good for more."""
    top = np.maximum.reduceat(load[: edges[-1]], edges[:-1])
    level, part = np.repeat(top, np.diff(edges)), slice(edges[0], edges[-1])
    held = (load[part] > (level - CAP_BAND).clip(0)) & (reference[part] > level + CAP_SHORTFALL)
    capped = day_sums(held, edges - edges[0]) >= rows.count(LEAST_CAPPED_H)
    return np.where(top >= FULL_LOAD, 1, np.where(capped, top, np.nan))


def usual_headings_deg(days: Floats) -> Floats:
    """Return the median heading against each neighbour, on the circle."""
    headings = days[:, HEADINGS]
    centre = np.angle(np.nansum(np.exp(1j * np.radians(headings)), axis=0), deg=True)
    return centre + known_median(wrapped_deg(headings - centre))


def turn_deg(headings_deg: Floats, usual_deg: Floats) -> Floats:
    """Return, for each row of headings, the turn that the neighbours agree on; unknown unless two see it.

    Of two that differ the lesser counts, since one of them may have turned itself.
    """
    turns = wrapped_deg(headings_deg - usual_deg).T
    heard = np.sum(~np.isnan(turns), axis=0)
    return np.where(heard >= 2, known_median(np.vstack([turns, np.where(heard == 2, 0, np.nan)])), np.nan)


@packable
@dataclass(frozen=True)
class Symptoms:
    """A turbine's recent days, from the ordinal `first_day` on."""

    first_day: int = 0
    days: Floats = field(default_factory=lambda: np.empty((0, COLUMNS), np.float32))

    def adding(self, first_day: int, days: Floats) -> "Symptoms":
        """Add the days that follow the last."""
        return Symptoms(first_day - len(self.days), np.vstack([self.days, days.astype(np.float32)]))

    def between(self, start: int, end: int) -> Floats:
        return self.days[max(start - self.first_day, 0) : max(end - self.first_day, 0)].astype(float)

    def since(self, day: int) -> "Symptoms":
        skipped = max(day - self.first_day, 0)
        return Symptoms(self.first_day + skipped, self.days[skipped:])
