"""When not to believe a nacelle anemometer.

An iced one reads low, which hides the loss. Two things give it away: the turbine makes more power than
the reading allows, and the neighbours see more wind. A wake or a lull also puts it behind its neighbours,
but then the power agrees with the reading.
"""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, latch, trailing_mean, trailing_sum

JUDGED_ABOVE_MS = 4
SURPLUS_STDS = 3.5
SURPLUS_SHARE = 0.25
# The reading as a share of what the neighbours say that it should be.
FAR_AHEAD, CAUGHT_UP, BEHIND, FAR_BEHIND, FROZEN = 1.3, 0.92, 0.85, 0.72, 0.6
LONG_BEHIND = 0.9
FROZEN_ABOVE_MS = 6
PROVEN_SURPLUS_H = 1
DOUBT_MEMORY_H = 24


@dataclass(frozen=True)
class Doubts:
    """What speaks against a reading, row by row."""

    lagging: Bools  # a little behind the neighbours just now
    suspect: Bools  # behind enough to be set aside in an event
    wrong: Bools  # contradicted, and set aside in any case
    proven_slow: Bools  # behind the neighbours, and too low for the power by a wide margin
    frozen: Bools  # further behind, and in more wind, than a wake or a lull could explain


def surplus(rows: Rows, expected_kw: Floats, std_kw: Floats) -> Bools:
    """Return where the turbine has lately made much more power than its own reading allows."""
    margin_kw = np.maximum(SURPLUS_STDS * std_kw, SURPLUS_SHARE * expected_kw)
    excess = np.clip((rows["power_kw"] - expected_kw) / margin_kw, -1, 2.5)
    return trailing_mean(excess, rows.count(0.5)) > 1


def shares_of(rows: Rows, other_ms: Floats, *hours: float) -> list[Floats]:
    """Return the turbine's wind as a share of another estimate, over each of these spans; unknown in calm."""
    own_ms = rows["wind_speed_ms"]
    both = ~np.isnan(own_ms + other_ms)
    totals, shares = np.where(both, [own_ms, other_ms, both], 0).cumsum(axis=1), []
    for span in map(rows.count, hours):
        own, other, count = sums = totals.copy()
        sums[:, span:] -= totals[:, :-span]
        is_judged = (np.maximum(own, other) > JUDGED_ABOVE_MS * count) & (other > 0)
        shares.append(own / np.where(is_judged, other, np.nan))
    return shares


def unfit_as_witness(rows: Rows, highest_ms: Floats, has_surplus: Bools, power_agrees: Bools) -> Bools:
    """Return where the reading should not be used to judge the neighbours.

    It is set against the highest of them, since most of a site's anemometers may be iced at once.
    """
    [share] = shares_of(rows, highest_ms, 0.5)
    turn_on = (has_surplus & ~(share > CAUGHT_UP)) | (share < FAR_BEHIND) | ((share < 0.8) & ~power_agrees)
    return _held(rows, turn_on, (share > BEHIND) | (np.isnan(highest_ms) & ~has_surplus))


def doubt(
    rows: Rows, neighbours_ms: Floats, has_surplus: Bools, power_agrees: Bools, power_fits_neighbours: Bools
) -> Doubts:
    """Judge a reading against the trusted neighbours and the turbine's own power."""
    share, slow_share, long_share = shares_of(rows, neighbours_ms, 0.5, 1.5, 4)
    alone = np.isnan(neighbours_ms)
    caught_up = ((share > CAUGHT_UP) | alone) & ~has_surplus
    too_low = (has_surplus & ((share < CAUGHT_UP) | alone)) | ((share < FAR_BEHIND) & ~power_agrees)
    slow = _held(rows, too_low, caught_up | (share > 1))
    fast = (share > FAR_AHEAD) & (slow_share > FAR_AHEAD) & power_fits_neighbours & ~power_agrees
    behind = _held(rows, (share < FAR_BEHIND) | ((share < BEHIND) & (slow_share < BEHIND)), caught_up)
    behind |= (long_share < LONG_BEHIND) & (slow_share < CAUGHT_UP) & (share < 1)
    proof = trailing_sum(has_surplus & (share < BEHIND), rows.count(2)) >= rows.count(PROVEN_SURPLUS_H)
    return Doubts(
        lagging=np.fmin(share, slow_share) < CAUGHT_UP,
        suspect=slow | behind,
        wrong=slow | fast,
        proven_slow=_held(rows, proof & slow, ~slow),
        frozen=(share < FROZEN) & (neighbours_ms > FROZEN_ABOVE_MS),
    )


def _held(rows: Rows, turn_on: Bools, turn_off: Bools) -> Bools:
    """Keep a doubt through calm, but not for ever without a fresh sign."""
    if not turn_on.any():
        return turn_on
    return latch(turn_on, turn_off | (trailing_sum(turn_on, rows.count(DOUBT_MEMORY_H)) == 0))
