"""Find readings that have stopped changing where they should not.

Arrays are turbines by intervals, on a regular grid, with NaN where there is no reading. A verdict on one
interval uses only readings within REACH of it, so any stretch can be redone by itself.
"""

from collections.abc import Iterator, Mapping
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Counts = NDArray[np.int32]

# Hours that a reading may stay the same, as (resolution finer than, hours). A coarse sensor repeats for long.
PATIENCE_H: dict[str, tuple[tuple[float, float], ...]] = {
    "wind_speed_ms": ((0.05, 1), (0.25, 2), (np.inf, 12)),
    "power_kw": ((np.inf, 1),),
    "temperature_c": ((0.05, 3), (0.25, 8), (np.inf, 72)),
    "wind_direction_deg": ((0.5, 2), (2, 6), (np.inf, 72)),
    "yaw_error_deg": ((0.05, 2), (0.5, 6), (np.inf, 72)),
    "pitch_deg": ((0.05, 2), (np.inf, 12)),
    "rotor_speed_rpm": ((0.05, 3), (np.inf, 24)),
    "generator_speed_rpm": ((0.5, 3), (np.inf, 24)),
}
READS = (*PATIENCE_H, "power_setpoint_kw")
REACH = timedelta(hours=max(tiers[-1][1] for tiers in PATIENCE_H.values()))
WHOLE_DEGREE_PATIENCE_H = 24
FROZEN_LOGGER_H = 1
CALM_MS = 2.0
PRODUCING_SHARE = 0.02
RATED_SHARE = 0.95
# No turbine reaches rated power in less wind.
LEAST_RATED_WIND_MS = 8.5
NEVER = np.iinfo(np.int32).max


def find_stuck(
    readings: Mapping[str, Floats], rated_power_kw: Floats, period: timedelta
) -> Iterator[tuple[str, Counts]]:
    """Yield each signal with the interval that first showed a reading to be stuck, or NEVER.

    `readings` has all of READS, and `rated_power_kw` is a column with one row per turbine.
    """
    per_hour = timedelta(hours=1) / period
    steps = {name: np.abs(np.diff(readings[name], prepend=np.nan)) for name in PATIENCE_H}
    frozen = _frozen_logger(readings["wind_speed_ms"], steps, per_hour)
    for name, should_move in _should_move(readings, rated_power_kw).items():
        repeats = steps[name] == 0
        length = _run_length(repeats, should_move)
        known = _shown_at(_run_length(repeats, frozen), round(FROZEN_LOGGER_H * per_hour))
        memory = round(PATIENCE_H[name][-1][1] * per_hour)
        for resolution, hours in PATIENCE_H[name]:
            needed = round(hours * per_hour)
            if length.max(initial=0) < needed:
                break
            applies = _resolves(steps[name], resolution, memory)
            if name == "temperature_c" and hours < WHOLE_DEGREE_PATIENCE_H:
                # Means of a whole-degree thermometer look fine-grained, yet rest on whole degrees.
                whole = readings[name] % 1 == 0
                long_enough = round(WHOLE_DEGREE_PATIENCE_H * per_hour)
                known = np.minimum(known, _shown_at(length * (applies & whole), long_enough))
                applies &= ~whole
            known = np.minimum(known, _shown_at(length * applies, needed))
        yield name, known


def _should_move(readings: Mapping[str, Floats], rated_power_kw: Floats) -> dict[str, Mask]:
    """Return where a healthy sensor has no reason to repeat itself."""
    wind_ms, power_kw = readings["wind_speed_ms"], readings["power_kw"]
    share = power_kw / rated_power_kw
    producing, windy = share > PRODUCING_SHARE, wind_ms > CALM_MS
    at_setpoint = np.abs(power_kw - readings["power_setpoint_kw"]) <= 0.02 * rated_power_kw
    # A cap with no logged set-point shows as whole kilowatts, in wind that can sustain them.
    capped = (power_kw % 1 == 0) & ~(share > (wind_ms / LEAST_RATED_WIND_MS) ** 3)
    held = at_setpoint | capped

    def speed_varies(rpm: Floats) -> Mask:
        # In the upper half of the power range the controller holds the speed.
        return np.where(rpm < 1, producing, (share < 0.5) & ~at_setpoint)

    return {
        "wind_speed_ms": windy | producing,
        "power_kw": producing & (share < RATED_SHARE) & ~held,
        "temperature_c": np.ones_like(windy),
        "wind_direction_deg": producing,
        "yaw_error_deg": producing,
        "pitch_deg": producing & (readings["pitch_deg"] > 10),
        "rotor_speed_rpm": speed_varies(readings["rotor_speed_rpm"]),
        "generator_speed_rpm": speed_varies(readings["generator_speed_rpm"]),
    }


def _frozen_logger(wind_ms: Floats, steps: Mapping[str, Floats], per_hour: float) -> Mask:
    """Return where wind, power and temperature all repeat in wind. Then even rated power is suspect."""
    still = (steps["wind_speed_ms"] == 0) & (steps["power_kw"] == 0) & (steps["temperature_c"] == 0)
    memory = round(PATIENCE_H["wind_speed_ms"][-1][1] * per_hour)
    # The first row of a run repeats nothing, so it counts by the row after it.
    still |= np.pad(still[:, 1:], ((0, 0), (0, 1)))
    has_lasted = _run_length(steps["wind_speed_ms"] == 0, still) >= memory - 1
    return still & (wind_ms > CALM_MS) & (_resolves(steps["wind_speed_ms"], 0.25, memory) | has_lasted)


def _resolves(steps: Floats, resolution: float, memory: int) -> Mask:
    """Return where the sensor has made a step finer than `resolution` in the last `memory` intervals."""
    if np.isinf(resolution):
        return np.ones(steps.shape, bool)
    index = _index(steps)
    last = np.maximum.accumulate(np.where((steps > 0) & (steps < resolution), index, -memory - 1), axis=1)
    return index - last <= memory


def _run_length(repeats: Mask, counts: Mask) -> Counts:
    """Return how many equal readings in a row end at each interval, all of them where `counts` holds."""
    continues, lengths = repeats & counts, counts.astype(np.int32)
    continues[:, 0] = False
    continues[:, 1:] &= counts[:, :-1]
    # Sound readings seldom repeat, so only those that do are visited.
    places = np.flatnonzero(continues)
    order = np.arange(len(places))
    lengths.reshape(-1)[places] += (
        order + 1 - np.maximum.accumulate(order * (np.diff(places, prepend=-2) > 1))
    )
    return lengths


def _shown_at(length: Counts, needed: int) -> Counts:
    """Return the end of the first window of `needed` equal readings that holds each interval."""
    if length.max(initial=0) < needed:
        return np.full(length.shape, NEVER, np.int32)
    index = _index(length)
    following = np.minimum.accumulate(np.where(length >= needed, index, NEVER)[:, ::-1], axis=1)[:, ::-1]
    return np.where(following - index < needed, following, NEVER)


def _index(grid: NDArray[np.generic]) -> Counts:
    return np.arange(grid.shape[1], dtype=np.int32)
