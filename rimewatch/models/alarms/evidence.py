"""Turn a turbine's rows into what the model observes in each half-hour step."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.alarms.states import (
    FAILED,
    KINDS,
    ROTOR_SHARES,
    SLOWING,
    SOUND,
    STEP_H,
    Kind,
)
from rimewatch.models.baselines.expected import GRID_MS, Expectation, grid_place
from rimewatch.models.baselines.level import TYPICAL_ERROR
from rimewatch.models.conditions.operation import FULL_LOAD, JUDGED_ABOVE
from rimewatch.models.markov import Memory, PowerEvidence, WindEvidence
from rimewatch.models.rows import Rows
from rimewatch.models.series import (
    Bools,
    Floats,
    delayed,
    in_quadrature,
    logistic,
    or_else,
    ratio,
    trailing_mean,
)

# The winds on which the effect of ice is tabled are every so many of the grid's.
COARSER = 10


@dataclass(frozen=True)
class Errors:
    """The shape of the errors, whose size is learnt for each turbine. `make fit` sets those marked as fitted."""

    power_spread: float = 0.95  # fitted: a step's surprise, in deviations of a row
    power_memory: Memory = Memory(0.3, 0.77, 0.01, 0.02)  # fitted
    wind_spread: float = 0.8  # fitted
    wind_memory: Memory = Memory(0.58, 0.76, 0.01)  # fitted
    usual_roughness: float = 0.8  # the mean jump between rows, in deviations, on two farms
    ice_unevenness: float = 0.015  # fitted: how much of its share ice takes more or less from step to step
    wind_exponent: float = (
        0.4  # near rated wind, ice acts as a loss of wind of its share to this power; 1/3 in theory
    )
    slowing_std: float = 0.012  # from rounding the anemometer's slowing to a state
    stopped_wind_factor: float = 1.3  # a standing rotor changes the flow at its anemometer
    cap_ripple: float = 0.004  # of power held at a cap, as a share of rated
    pitched_out_deg: float = 8  # how far blades turn to hold power back
    pitch_say: float = 0.0
    least_load: float = 0.03
    narrowing: float = 0.3
    after_gap: float = 1.4
    unsigned_cap: float = 0.05  # the share of capped steps with neither level power nor extra pitch
    partial_stop: float = 0.02  # the share of a stop's steps that have some power in every row


def in_steps(values: Floats | Bools, rows: Rows) -> Floats:
    """Return the mean of the known values in each step."""
    span = rows.count(STEP_H)
    padded = np.full((*values.shape[:-1], -(-rows.length // span) * span), np.nan)
    padded[..., : rows.length] = values
    parts = padded.reshape(*values.shape[:-1], -1, span)
    known = ~np.isnan(parts)
    return ratio(
        np.einsum("...i->...", np.where(known, parts, 0)), np.einsum("...i->...", known, dtype=float)
    )


def power_evidence(
    expectation: Expectation, borrowed_ms: Floats, borrowed_std: Floats, errors: Errors
) -> PowerEvidence:
    """Set power against each anemometer state's wind. The neighbours' stands in for a failed or absent one."""
    rows, turbine, table = expectation.rows, expectation.turbine, expectation.table
    rated_kw, power_kw = turbine.rated_power_kw, rows["power_kw"]
    borrowed_ms = borrowed_ms * rows["wind_factor"]
    own_ms = or_else(rows["normalised_wind_ms"], borrowed_ms)
    known = (
        ~np.isnan(power_kw + own_ms + table.power_kw[0])
        & ~expectation.is_explained
        & (own_ms < turbine.cut_out_ms)
    )
    running_share = in_steps(np.where(known, expectation.running, np.nan), rows)
    running, stopped = running_share == 1, running_share == 0

    def means(values: Floats) -> Floats:
        return in_steps(np.where(known, values, np.nan), rows)

    own_ms, measured_kw = np.where(known, own_ms, np.nan), means(power_kw)
    step_ms, is_borrowed = means(own_ms), means(np.isnan(rows["normalised_wind_ms"])) > 0
    wind_ms = step_ms[:, None] * np.exp(SLOWING)
    wind_ms[:, FAILED] = or_else(means(borrowed_ms), step_ms)
    wind_ms[is_borrowed] = step_ms[is_borrowed, None]
    place, gusts_ms = grid_place(wind_ms), np.sqrt(np.maximum(means(own_ms**2) - step_ms**2, 0))[:, None]
    either_side_kw = (
        table.power_kw[grid_place(wind_ms + gusts_ms)] + table.power_kw[grid_place(wind_ms - gusts_ms)]
    )
    gain_kw, level = table.gain_kw[place], expectation.baseline.level
    expected_kw = (
        either_side_kw / 2 + table.slope[place] * means(expectation.shift_ms)[:, None] + level * gain_kw
    )
    wind_std = np.tile(errors.slowing_std * (SLOWING != 0), (len(step_ms), 1))
    wind_std[:, FAILED] = or_else(means(borrowed_std), 0.3)
    wind_std[is_borrowed] = wind_std[is_borrowed, FAILED:]
    std_kw = in_quadrature(table.std_kw[place] * means(expectation.sector_scale)[:, None], gain_kw * wind_std)

    # Near cut-in the controller starts and stops, and power says little.
    running &= np.maximum(measured_kw, expected_kw[:, SOUND]) > errors.least_load * rated_kw
    weight = np.ones((len(step_ms), len(Kind), len(SLOWING)))
    # A turbine that could make next to nothing may stand or turn, whatever its state.
    in_storm = wind_ms > 0.85 * turbine.cut_out_ms
    idle = (
        np.where(in_storm, 1, logistic((JUDGED_ABOVE * rated_kw - expected_kw) / (std_kw / 2)))[stopped]
        + 1e-4
    )
    weight[stopped, : Kind.ICE_STOP] = idle[:, None]
    any_less = 1 / np.maximum(expected_kw, 5 * std_kw)[running]
    any_less *= logistic((expected_kw - measured_kw[:, None]) / std_kw * 2 - 3)[running] + 1e-3
    more_pitch, less_pitch = _pitch_ratios(
        expectation, means(rows["pitch_deg"]), measured_kw, wind_ms, errors
    )
    level_power = _flatness_ratio(expectation, means(power_kw**2), measured_kw, gusts_ms[:, 0], errors)[
        :, None
    ]
    signs = (level_power * (0.3 + 0.7 * more_pitch) + more_pitch) / 2 + errors.unsigned_cap
    weight[running, Kind.CAPPED] = any_less * signs[running]
    weight[running, Kind.ICE_STOP :] = errors.partial_stop * any_less[:, None]
    weight[running, Kind.ICED] = less_pitch[running]
    kept, widening = _ice_tables(expectation, errors)
    return PowerEvidence(
        np.where(running, measured_kw, np.nan),
        expected_kw,
        std_kw,
        or_else(np.minimum(TYPICAL_ERROR * gain_kw / std_kw, 2), 0),
        errors.power_spread
        * _roughness(expectation, own_ms, errors)
        * np.where(np.r_[True, running[:-1]], 1, errors.after_gap),
        place // COARSER,
        kept,
        widening,
        KINDS,
        weight,
        errors.power_memory,
    )


def _ice_tables(expectation: Expectation, errors: Errors) -> tuple[Floats, Floats]:
    """Return, by wind and rotor state, the share of power that is left and the factor on its deviation.

    Ice takes its share at part load. In strong wind the rotor has power to spare, and still reaches rated.
    """
    table, wind_ms = expectation.table, GRID_MS[::COARSER, None]
    sound_kw = np.maximum(table.power_kw[::COARSER, None], 1)
    weakened_kw = table.power_kw[grid_place(wind_ms * (1 - ROTOR_SHARES) ** errors.wind_exponent)]
    spare = np.clip(weakened_kw / sound_kw, 1 - ROTOR_SHARES, 1)
    kept = np.where(KINDS == Kind.ICED, spare, 1 - ROTOR_SHARES)
    uneven = (
        errors.ice_unevenness * np.sqrt(ROTOR_SHARES * (1 - kept))
        + np.minimum(1 - kept, kept - 1 + ROTOR_SHARES) / 2
    )
    return kept, in_quadrature(
        1 - errors.narrowing * np.maximum(1 - kept, 0) * (KINDS == Kind.ICED),
        uneven * sound_kw / table.std_kw[::COARSER, None],
    )


def _roughness(expectation: Expectation, wind_ms: Floats, errors: Errors) -> Floats:
    """Return how much wider than usual the errors run, going by their jumps between rows, which ice leaves alone."""
    rows, place = expectation.rows, grid_place(wind_ms)
    power_kw = np.where(expectation.running, rows["power_kw"], np.nan)
    expected_kw, lag = np.maximum(expectation.power_kw(place), 1), rows.count(1 / 6)
    share = (power_kw + delayed(power_kw, lag)) / (expected_kw + delayed(expected_kw, lag))
    jump_kw = power_kw - delayed(power_kw, lag) - share * (expected_kw - delayed(expected_kw, lag))
    jumps = np.minimum(np.abs(jump_kw) / (expectation.std_kw(place) * np.maximum(share, 0.7)), 3)
    recent = trailing_mean(in_steps(jumps, rows), round(3 / STEP_H)) / errors.usual_roughness
    return np.sqrt(0.5 + 0.5 * or_else(recent, 1) ** 2)


def _flatness_ratio(
    expectation: Expectation, squares: Floats, power_kw: Floats, gusts_ms: Floats, errors: Errors
) -> Floats:
    """Return the likelihood ratio of a cap against a free rotor, by how much power moved within the step."""
    ripple_kw = errors.cap_ripple * expectation.turbine.rated_power_kw
    slope = expectation.table.slope[grid_place(expectation.curve.wind_for(power_kw))]
    free = (slope * (gusts_ms + 0.05)) ** 2 + ripple_kw**2
    moved = np.maximum(squares - power_kw**2, 0)
    odds = free / ripple_kw**2 * ((1 + moved / free) / (1 + moved / ripple_kw**2)) ** 2
    # One row alone cannot move.
    return np.where(gusts_ms > 1e-6, np.minimum(odds, 300), 1)


def _pitch_ratios(
    expectation: Expectation, pitch_deg: Floats, power_kw: Floats, wind_ms: Floats, errors: Errors
) -> tuple[Floats, Floats]:
    """Return the likelihood ratios of blades that hold power back, and of iced ones, against clean ones."""
    pitch = expectation.baseline.pitch
    normal_deg, std_deg = pitch.normal_deg(wind_ms)
    # At very low power the blades turn out, whatever the reason for it.
    at_power_deg, at_power_std = pitch.normal_deg(expectation.curve.wind_for(power_kw)[:, None])
    size = (pitch_deg[:, None] - np.maximum(normal_deg, at_power_deg)) / (
        std_deg := np.maximum(std_deg, at_power_std)
    )
    unusual = np.minimum((1 + size**2 / 3) ** 2 * std_deg / (0.37 * errors.pitched_out_deg), 30)
    at_full_load = power_kw[:, None] > FULL_LOAD * expectation.turbine.rated_power_kw
    less = np.where(at_full_load & (size < -1), (0.5 + unusual) ** errors.pitch_say, 1)
    return or_else(unusual * logistic(3 * size - 4), 0.3), less


def wind_evidence(
    expectation: Expectation, borrowed_ms: Floats, borrowed_std: Floats, errors: Errors
) -> WindEvidence:
    """Set each anemometer state's wind against the neighbours'."""
    rows = expectation.rows
    both = 0 * (rows["wind_speed_ms"] + borrowed_ms)
    std_ms = (
        borrowed_std
        * np.maximum(borrowed_ms, 3)
        * np.where(expectation.running, 1, errors.stopped_wind_factor)
    )
    own_ms, other_ms, std_ms = in_steps(np.array([rows["wind_speed_ms"], borrowed_ms, std_ms]) + both, rows)[
        ..., None
    ]
    # In a calm, sound cups stand still too.
    std_ms = np.where(np.maximum(own_ms, other_ms) > 3, errors.wind_spread * std_ms, np.nan)
    weight = np.exp(SLOWING) + 0 * std_ms
    weight[:, FAILED:] = std_ms / (other_ms + 1) * (2 * logistic(10 - 20 * own_ms / (other_ms + 0.1)) + 1e-4)
    error = (own_ms * np.exp(SLOWING) - other_ms) / std_ms
    weight = or_else(weight, 1)
    # With no other wind, a failed anemometer would explain anything.
    weight[np.isnan(other_ms[:, 0]) & ~np.isnan(in_steps(rows["wind_speed_ms"], rows)), FAILED] = 0.1
    return WindEvidence(error, weight, errors.wind_memory)
