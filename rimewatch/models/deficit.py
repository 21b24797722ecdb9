"""The default ice statistic: a CUSUM of the log likelihood ratio of an iced rotor against a clean one."""

import math

import numpy as np

from rimewatch.models.noise import SHORT_BLOCK_H
from rimewatch.models.series import Bools, Floats

# The ice that the test is tuned to, as a share of wind speed lost: about a fifth of partial-load power.
ONSET_WIND_LOSS = 0.065
# An event goes on while a lighter ice than that is likelier than none.
LINGERING_WIND_LOSS = 0.05
# Near rated wind a loss of wind costs little, so ice must show as a loss of power of this many times that share.
LEAST_ELASTICITY = 2.4
MOST_SHIFT_STDS = 3.0
CLIP_STDS = 2.0
RECOVERY_LIMIT = 4.0
TAIL_FACTOR = 1.0


def evidence(
    residual_kw: Floats,
    std_kw: Floats,
    shift_kw: Floats,
    telling: Bools,
    short_std: Floats | float,
    period_h: float,
) -> Floats:
    """Return each row's log likelihood ratio for a fall of `shift_kw`.

    Rows are weighted so that three hours of them count as one independent observation with the
    deviation that three-hour means really have. Clipping keeps any one row from deciding.
    """
    std_kw = np.maximum(std_kw, shift_kw / MOST_SHIFT_STDS)
    shift = shift_kw / std_kw
    fall = np.clip(-residual_kw / std_kw, -CLIP_STDS, shift + CLIP_STDS)
    return np.where(telling, shift * (fall - shift / 2) * period_h / SHORT_BLOCK_H / short_std**2, 0)


def ice_shift_kw(expected_kw: Floats, gain_kw: Floats, wind_loss: float) -> Floats:
    return wind_loss * np.maximum(gain_kw, LEAST_ELASTICITY * expected_kw)


def alarm_limit(false_alarms_per_year: float) -> float:
    """Return the limit at which the statistic of a clean turbine gives this rate of alarms."""
    return TAIL_FACTOR * math.log(8766 / SHORT_BLOCK_H / false_alarms_per_year)
