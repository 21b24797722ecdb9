"""What the controller is doing: running freely, standing still, or holding power back."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.packing import packable
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, Ints, first_true, or_else, trailing_range, wrapped_deg

# Shares of rated power.
STOPPED_BELOW = 0.003
JUDGED_ABOVE = 0.03
STOP_COUNTS_ABOVE = 0.035
FULL_LOAD = 0.97

FLAT_H = 1
MOST_YAW_ERROR_DEG = 25
PITCH_BINS = 20
LEAST_PITCH_MARGIN_DEG = 1.5
FEATHERED_DEG = 25


class Mode:
    """Plain integers, as the tracker compares them row by row."""

    BLANK = 0  # power or expected power is unknown
    IDLE = 1  # standing, with too little wind to matter
    UNTELLING = 2  # running, but too lightly or too disturbed to judge
    FREE = 3
    STOPPED = 4  # standing in wind
    PITCHED = 5  # below expected power with the blades turned out
    FLAT = 6  # below expected power at a constant level
    LIMITED = 7  # at a set-point, or curtailed by status


@packable
@dataclass(frozen=True)
class PitchLimit:
    """The most pitch that is normal, by twentieth of rated power. NaN where nothing was seen."""

    limit_deg: Floats

    @classmethod
    def unknown(cls) -> "PitchLimit":
        return cls(np.full(PITCH_BINS, np.nan))

    def learning(self, load: Floats, pitch_deg: Floats) -> "PitchLimit":
        known = ~np.isnan(pitch_deg)
        pitch_deg, place = pitch_deg[known], (load[known] * PITCH_BINS).astype(int)
        limit_deg, counts = self.limit_deg.copy(), np.bincount(place, minlength=PITCH_BINS)
        ordered = np.argsort(pitch_deg)
        ordered = pitch_deg[ordered[np.argsort(place[ordered].astype(np.uint8), kind="stable")]]
        filled = np.flatnonzero(counts[:PITCH_BINS] >= 12)
        first, count = (np.cumsum(counts) - counts)[filled], counts[filled]
        low, middle = ordered[first + count // 6], ordered[first + count // 2]
        # The lower side gives the spread, since curtailment and stops fill the upper one.
        seen = middle + LEAST_PITCH_MARGIN_DEG + 4 * (middle - low)
        limit_deg[filled] = or_else((limit_deg[filled] + seen) / 2, seen)
        return PitchLimit(limit_deg)

    def excess_deg(self, load: Floats, pitch_deg: Floats) -> Floats:
        seen = ~np.isnan(self.limit_deg)
        if not seen.any():
            return np.full(len(load), np.nan)
        centres = (np.arange(PITCH_BINS) + 0.5) / PITCH_BINS
        # Gusts reach rated wind from about half load, and at full load any pitch is normal.
        gusts_deg = np.interp(load, [0.45, 0.9, FULL_LOAD], [0, 6, 90])
        return pitch_deg - np.interp(load, centres[seen], self.limit_deg[seen]) - gusts_deg


def is_running(rows: Rows, rated_kw: float) -> Bools:
    return rows["power_kw"] > STOPPED_BELOW * rated_kw


def is_limited(rows: Rows, rated_kw: float) -> Bools:
    """Return where a set-point binds, or the status says curtailment."""
    if "power_setpoint_kw" not in rows.signals:
        return rows.in_state("curtailment")
    setpoint_kw = rows["power_setpoint_kw"]
    near = rows["power_kw"] > setpoint_kw - np.maximum(0.015 * rated_kw, 0.05 * setpoint_kw)
    # Some controllers keep the set-point just above whatever they make, and others zero it when they stop.
    commanded = (trailing_range(setpoint_kw, rows.count(1 / 3)) < 0.002 * rated_kw) & is_running(
        rows, rated_kw
    )
    return rows.in_state("curtailment") | (near & commanded & (setpoint_kw < FULL_LOAD * rated_kw))


def is_flat(rows: Rows, rated_kw: float, expected_kw: Floats, hours: float = FLAT_H) -> Bools:
    """Return where power has kept level although the wind has not, or is above rated."""
    power_kw, span = rows["power_kw"], rows.count(hours)
    moved_kw = trailing_range(power_kw, span)
    level = (moved_kw < 0.004 * rated_kw + 0.025 * power_kw) & (power_kw > JUDGED_ABOVE * rated_kw)
    ignores_wind = trailing_range(expected_kw, span) * power_kw > 4 * moved_kw * expected_kw
    above_rated = (expected_kw > FULL_LOAD * rated_kw) & (moved_kw < 0.008 * rated_kw)
    return level & (ignores_wind | above_rated) & (power_kw < FULL_LOAD * rated_kw)


def classify(rows: Rows, rated_kw: float, pitch: PitchLimit, expected_kw: Floats, std_kw: Floats) -> Ints:
    """Return the Mode of each row."""
    power_kw, running = rows["power_kw"], is_running(rows, rated_kw)
    windy = expected_kw > STOP_COUNTS_ABOVE * rated_kw
    short, well_short = expected_kw - power_kw > std_kw, expected_kw - power_kw > 2 * std_kw
    excess_deg = pitch.excess_deg(power_kw / rated_kw, rows["pitch_deg"])
    held_back = (excess_deg > 0) & (excess_deg < FEATHERED_DEG) & (power_kw > 0.05 * rated_kw)
    askew = np.abs(wrapped_deg(rows["yaw_error_deg"])) > MOST_YAW_ERROR_DEG
    disturbed = (excess_deg > 0) | askew | rows.in_state("fault", "maintenance")
    disturbed |= is_flat(rows, rated_kw, expected_kw, FLAT_H / 2) & (power_kw > 0.08 * rated_kw)
    cases = {
        Mode.BLANK: np.isnan(power_kw + expected_kw),
        Mode.LIMITED: is_limited(rows, rated_kw) & short & windy,
        Mode.STOPPED: ~running & windy,
        Mode.IDLE: ~running,
        Mode.FLAT: is_flat(rows, rated_kw, expected_kw) & well_short & (power_kw < 0.95 * expected_kw),
        Mode.PITCHED: held_back & well_short,
        Mode.UNTELLING: disturbed | (expected_kw < JUDGED_ABOVE * rated_kw),
    }
    return first_true(cases, Mode.FREE)
