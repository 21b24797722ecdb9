"""The default ice statistic: a CUSUM of the log likelihood ratio of an iced rotor against a clean one."""

import math

import numpy as np

from rimewatch.models.noise import SHORT_BLOCK_H
from rimewatch.models.series import Floats

# The ice that the test is tuned to, as a share of wind speed lost: about a quarter of part-load power.
ONSET_WIND_LOSS = 0.075
# An event goes on while a lighter ice than that is likelier than none.
LINGERING_WIND_LOSS = 0.05
# Near rated wind a loss of wind costs little, so the power must fall by at least this many times that share.
LEAST_ELASTICITY = 3.4
MOST_SHIFT_STDS = 6.0
CLIP_STDS = 4.0
RECOVERY_LIMIT = 4.0
# A second sum, tuned to a light ice, opens an event at a multiple of the limit.
CREEPING_WIND_LOSS, SLOW_LIMIT_FACTOR = 0.035, 3
# Light winds in stable air give the heaviest tails, and hold the least energy.
FULL_WEIGHT_LOAD, LEAST_WEIGHT = 0.17, 0.2
# Real residuals have heavier tails than Wald's theory allows, so the peaks of the statistic were counted
# in mild weather at La Haute Borne: about PEAKS_PER_YEAR · exp(-limit / PEAK_SCALE) pass a limit.
PEAKS_PER_YEAR, PEAK_SCALE = 115, 1.08


def evidence(
    residual_kw: Floats, std_kw: Floats, shift_kw: Floats, short_std: Floats | float, period_h: float
) -> Floats:
    """Return each row's log likelihood ratio for a fall of `shift_kw`.

    Rows are weighted so that three hours of them count as one independent observation, with the
    deviation `short_std` that such means really have.
    """
    std_kw = np.maximum(std_kw, shift_kw / MOST_SHIFT_STDS)
    shift = shift_kw / std_kw
    fall = np.minimum(np.maximum(-residual_kw / std_kw, -CLIP_STDS), shift + CLIP_STDS)
    return shift * (fall - shift / 2) * (period_h / SHORT_BLOCK_H) / short_std**2


def ice_shift_kw(expected_kw: Floats, gain_kw: Floats, wind_loss: Floats | float) -> Floats:
    return wind_loss * np.maximum(gain_kw, LEAST_ELASTICITY * expected_kw)


def onset_weight(load: Floats) -> Floats:
    """Return how much a row counts towards opening an event, by its expected share of rated power."""
    return np.clip(load / FULL_WEIGHT_LOAD, LEAST_WEIGHT, 1)


def alarm_limit(false_alarms_per_year: float) -> float:
    """Return the limit at which the statistic of a clean turbine gives this rate of alarms."""
    return PEAK_SCALE * math.log1p(PEAKS_PER_YEAR / false_alarms_per_year)
