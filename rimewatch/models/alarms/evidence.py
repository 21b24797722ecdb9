"""Turn a turbine's rows into what the model observes in each half-hour step."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.alarms.states import FAILED, KINDS, ROTOR_SHARES, SLOWING, SOUND, STEP_H, Kind
from rimewatch.models.baselines.expected import GRID_MS, Expectation, grid_place
from rimewatch.models.baselines.level import TYPICAL_ERROR
from rimewatch.models.compiling import compiled
from rimewatch.models.conditions.operation import JUDGED_ABOVE
from rimewatch.models.markov import Memory, PowerEvidence, WindEvidence
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, delayed, in_quadrature, logistic, or_else, trailing_mean

# The effect of ice is tabled on every so many winds of the grid.
COARSER = 10


@dataclass(frozen=True)
class Errors:
    """The shape of the errors, whose size each turbine learns. `make fit` sets those marked as fitted."""

    power_spread: float = 0.95  # fitted: a step's surprise, in deviations of a row
    power_memory: Memory = Memory(0.3, 0.77, 0.01)  # fitted
    wind_spread: float = 0.8  # fitted
    wind_memory: Memory = Memory(0.58, 0.76, 0.01)  # fitted
    usual_jump: float = 0.8  # between rows, in deviations, as measured on two farms
    narrowing: float = 0.3  # fitted: how far the errors shrink with the power that ice leaves
    wind_exponent: float = 0.27  # fitted: near rated, ice acts as a loss of wind to this power; 1/3 in theory
    knee_doubt: float = 0.3  # fitted: the error of that, as a share of its effect
    local_flow: float = 0.07  # fitted: the share of the neighbours' other wind that the rotor feels
    usual_lasting: float = 0.36  # the share of the error that lasts for hours, as measured on two farms
    lasting_exponent: float = 0.8  # fitted: how a step's surprise grows with that share
    slowing_std: float = 0.012  # from rounding the anemometer's slowing to a state
    stopped_wind_factor: float = 1.3  # a standing rotor changes the flow at its anemometer
    doubted_wind: float = 0.3  # the relative error of a neighbour's anemometer that is not sound
    cap_ripple: float = 0.004  # of power held at a cap, as a share of rated
    pitched_out_deg: float = 8  # how far blades turn to hold power back
    unsigned: float = 0.03  # the share of a cap's steps with no sign of it, and of a stop's with some power


def in_steps(values: Floats | Bools, rows: Rows) -> Floats:
    """Return the mean of the known values in each step."""
    series = np.asarray(values, float).reshape(-1, rows.length)
    return _step_means(series, rows.count(STEP_H)).reshape(*values.shape[:-1], -1)


@compiled
def _step_means(series: Floats, span: int) -> Floats:
    means = np.empty((len(series), -(-series.shape[1] // span)))
    for k, step in np.ndindex(means.shape):
        total, count = 0.0, 0
        for row in range(step * span, min((step + 1) * span, series.shape[1])):
            if not np.isnan(series[k, row]):
                total, count = total + series[k, row], count + 1
        means[k, step] = total / count if count else np.nan
    return means


@dataclass(frozen=True)
class Steps:
    """Means over the rows of each step that no record explains. `wind_ms` is borrowed if it must be.

    The two `moved` are mean squares of ten minutes' changes, and `jump` is the residual's, in deviations.
    """

    running: Floats
    power_kw: Floats
    wind_ms: Floats
    is_borrowed: Floats
    borrowed_ms: Floats
    borrowed_std: Floats
    shift_ms: Floats
    sector_scale: Floats
    pitch_deg: Floats
    power_moved: Floats
    wind_moved: Floats
    jump: Floats

    @classmethod
    def of(cls, expectation: Expectation, borrowed_ms: Floats, borrowed_std: Floats) -> "Steps":
        rows, lag = expectation.rows, expectation.rows.count(1 / 6)
        own_ms, borrowed_ms = rows["normalised_wind_ms"], borrowed_ms * rows["wind_factor"]
        wind_ms, power_kw = or_else(own_ms, borrowed_ms), rows["power_kw"]
        place = grid_place(wind_ms)
        expected_kw = np.where(expectation.running, np.maximum(expectation.power_kw(place), 1), np.nan)
        now = np.array([power_kw, wind_ms, expected_kw])
        change, both = now - delayed(now, lag), now + delayed(now, lag)
        # Ice scales the power, so a jump is taken about the share that is being made.
        share = both[0] / both[2]
        jump = np.abs(change[0] - share * change[2]) / (expectation.std_kw(place) * np.maximum(share, 0.7))
        series = {
            "running": expectation.running,
            "power_kw": power_kw,
            "wind_ms": wind_ms,
            "is_borrowed": np.isnan(own_ms),
            "borrowed_ms": borrowed_ms,
            "borrowed_std": borrowed_std,
            "shift_ms": expectation.shift_ms,
            "sector_scale": expectation.sector_scale,
            "pitch_deg": rows["pitch_deg"],
            "power_moved": change[0] ** 2,
            "wind_moved": change[1] ** 2,
            "jump": np.minimum(jump, 3),
        }
        known = ~np.isnan(power_kw + expectation.table.power_kw[place]) & ~expectation.is_explained
        known &= wind_ms < expectation.turbine.cut_out_ms
        return cls(
            **dict(zip(series, in_steps(np.where(known, list(series.values()), np.nan), rows), strict=True))
        )


def power_evidence(expectation: Expectation, steps: Steps, errors: Errors) -> PowerEvidence:
    """Set power against each anemometer state's wind. The neighbours' stands in for a missing one."""
    table, rated_kw = expectation.table, expectation.turbine.rated_power_kw
    is_borrowed = np.isnan(SLOWING) | (steps.is_borrowed[:, None] > 0)
    borrowed_ms, borrowed_std = or_else(steps.borrowed_ms, steps.wind_ms), or_else(steps.borrowed_std, 0.3)
    wind_ms = np.where(is_borrowed, borrowed_ms[:, None], steps.wind_ms[:, None] * np.exp(SLOWING))
    wind_std = np.where(is_borrowed, borrowed_std[:, None], errors.slowing_std * (SLOWING != 0))
    place, gusts_ms = grid_place(wind_ms), np.sqrt(or_else(steps.wind_moved, 0) / 3)[:, None]
    gain_kw = table.gain_kw[place]
    # The curve is bent, so the mean power in a changing wind is not the power at the mean wind.
    expected_kw = sum(table.power_kw[grid_place(wind_ms + side * gusts_ms)] / 2 for side in (-1, 1))
    shift_ms = steps.shift_ms[:, None] + errors.local_flow * np.clip(
        borrowed_ms[:, None] - wind_ms, -1, 1
    ) * ~np.isnan(steps.borrowed_ms[:, None])
    expected_kw += table.slope[place] * shift_ms + expectation.baseline.level * gain_kw
    std_kw = in_quadrature(table.std_kw[place] * steps.sector_scale[:, None], gain_kw * wind_std)
    # Errors vanish above rated wind, and a slow anemometer must not seem likelier for claiming to be there.
    std_kw = np.maximum(std_kw, std_kw[:, [SOUND]] * (SLOWING > 0))

    # Near cut-in the controller starts and stops, and power says little.
    running = (steps.running == 1) & (
        np.maximum(steps.power_kw, expected_kw[:, SOUND]) > JUDGED_ABOVE * rated_kw
    )
    stopped, weight = steps.running == 0, np.ones((len(Kind), *place.shape))
    idle = logistic(2 * (JUDGED_ABOVE * rated_kw - expected_kw[stopped]) / std_kw[stopped]) + 1e-4
    weight[: Kind.ICE_STOP, stopped] = np.where(
        wind_ms[stopped] > 0.85 * expectation.turbine.cut_out_ms, 1, idle
    )
    # A cap, or a stop that takes part of a step, may leave any power below the expected.
    any_less = logistic(2 * (expected_kw - steps.power_kw[:, None]) / std_kw - 3) + 1e-3
    any_less = (any_less / np.maximum(expected_kw, 5 * std_kw))[running]
    more_pitch = _pitch_ratio(expectation, steps, wind_ms, running, errors)
    level_power = _flatness_ratio(expectation, steps, errors)[running, None]
    weight[Kind.CAPPED, running] = any_less * (
        (level_power * (0.3 + more_pitch) + more_pitch) / 2 + errors.unsigned
    )
    weight[Kind.ICE_STOP :, running] = errors.unsigned * any_less

    # Rough spells have wider errors of every kind, and the jumps between rows show them, ice or no ice.
    roughness = or_else(trailing_mean(steps.jump, round(3 / STEP_H)) / errors.usual_jump, 1)
    persistence = expectation.baseline.noise.lasting_share / errors.usual_lasting
    spread = persistence**errors.lasting_exponent * errors.power_spread * np.sqrt(0.5 + 0.5 * roughness**2)
    kept, widening = _ice_tables(expectation, errors)
    return PowerEvidence(
        measured=np.where(running, steps.power_kw, np.nan),
        expected=expected_kw,
        std=std_kw,
        level_effect=or_else(np.minimum(TYPICAL_ERROR * gain_kw / std_kw, 2), 0),
        spread=spread,
        place=place // COARSER,
        kept=kept,
        widening=widening,
        kind=KINDS,
        weight=weight,
        memory=errors.power_memory._replace(level_gain=errors.power_memory.level_gain * persistence**2),
    )


def _ice_tables(expectation: Expectation, errors: Errors) -> tuple[Floats, Floats]:
    """Return, by wind and rotor state, the share of power that is left and the factor on its deviation.

    Ice takes its share at part load. In strong wind the rotor has power to spare, and still reaches rated.
    """
    table, wind_ms, least = expectation.table, GRID_MS[::COARSER, None], 1 - ROTOR_SHARES
    sound_kw = np.maximum(table.power_kw[::COARSER, None], 1)
    weakened_kw = table.power_kw[grid_place(wind_ms * least**errors.wind_exponent)]
    kept = np.where(KINDS == Kind.ICED, np.minimum(np.maximum(weakened_kw / sound_kw, least), 1), least)
    doubt_kw = errors.knee_doubt * np.minimum(1 - kept, kept - least) * sound_kw
    return kept, in_quadrature(1 - errors.narrowing * (1 - kept), doubt_kw / table.std_kw[::COARSER, None])


def _flatness_ratio(expectation: Expectation, steps: Steps, errors: Errors) -> Floats:
    """Return the likelihood ratio of a cap against a free rotor, by how much power moved with the wind."""
    capped = (errors.cap_ripple * expectation.turbine.rated_power_kw) ** 2 * 2
    slope = expectation.table.slope[grid_place(expectation.curve.wind_for(steps.power_kw))]
    free = slope**2 * (steps.wind_moved + 0.01) + capped
    odds = free / capped * ((1 + steps.power_moved / free) / (1 + steps.power_moved / capped)) ** 2
    return or_else(np.minimum(odds, 300), 1)


def _pitch_ratio(
    expectation: Expectation, steps: Steps, wind_ms: Floats, running: Bools, errors: Errors
) -> Floats:
    """Return the likelihood ratio of blades that hold power back, against free ones."""
    pitch, power_kw = expectation.baseline.pitch, steps.power_kw[running, None]
    # At very low power the blades turn out, whatever the reason for it.
    by_wind = pitch.normal_deg(wind_ms[running])
    by_power = pitch.normal_deg(expectation.curve.wind_for(power_kw))
    normal_deg, std_deg = map(np.maximum, by_wind, by_power)
    size = (steps.pitch_deg[running, None] - normal_deg) / std_deg
    unusual = np.minimum((1 + size**2 / 3) ** 2 * std_deg / (0.37 * errors.pitched_out_deg), 30)
    return or_else(unusual * logistic(3 * size - 4), 0.3)


def wind_evidence(
    expectation: Expectation, borrowed_ms: Floats, borrowed_std: Floats, errors: Errors
) -> WindEvidence:
    """Set each anemometer state's wind against the neighbours'."""
    rows = expectation.rows
    std_ms = borrowed_std * np.maximum(borrowed_ms, 3)
    std_ms *= np.where(expectation.running, 1, errors.stopped_wind_factor)
    series = np.array([rows["wind_speed_ms"], borrowed_ms, errors.wind_spread * std_ms])
    own_ms, other_ms, std_ms = in_steps(series + 0 * (series[0] + series[1]), rows)
    # In a calm, sound cups stand still too.
    is_judged = np.maximum(own_ms, other_ms) > 3
    weight = np.where(is_judged[:, None], np.exp(SLOWING), 1)
    far_too_low = std_ms / (other_ms + 1) * (2 * logistic(10 - 20 * own_ms / (other_ms + 0.1)) + 1e-4)
    # With no other wind to go by, a failed anemometer would explain anything.
    weight[:, FAILED] = np.where(is_judged, far_too_low, np.where(np.isnan(other_ms), 0.1, 1))
    error = (own_ms[:, None] * np.exp(SLOWING) - other_ms[:, None]) / np.where(is_judged, std_ms, np.nan)[
        :, None
    ]
    return WindEvidence(error, weight, errors.wind_memory)
