"""Give each row at most one cause. The operator's records come first, and the model's belief after them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rimewatch.models.alarms.site import probability
from rimewatch.models.alarms.spells import Signs, runs
from rimewatch.models.alarms.states import Kind
from rimewatch.models.baselines.expected import Expectation
from rimewatch.models.conditions.operation import FULL_LOAD, JUDGED_ABOVE
from rimewatch.models.markov import Belief
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, Ints, first_true, latch, or_else

ROW_CAUSES = ("icing", "curtailment", "downtime")
# What decided a row's cause, the strongest first.
BASES = ("record", "declared", "repeats", "vote", "model")
# Ice and caps come and go with the wind, so spells this close are one.
JOIN_H = 3
# What is inferred becomes an event once it has lasted and cost this much.
LEAST_H, LEAST_FULL_LOAD_H = 0.5, 0.04


@dataclass(frozen=True)
class Reading:
    """By row: the power that could have been made, the probability of ice, of another stop, of a cap and of an
    unexplained shortfall, and where a mode is declared, where one repeats and where the detectors vote for ice."""

    available_kw: Floats
    iced: Floats
    stopped: Floats
    capped: Floats
    short: Floats
    declared: Bools
    repeats: Bools
    voted: Bools


@dataclass(frozen=True)
class Causes:
    """`cause` and `basis` are places in ROW_CAUSES and BASES; a cause of -1 is none."""

    cause: Ints
    basis: Ints
    ice_probability: Floats
    signs: list[Signs]


def chances(belief: Belief, rows: Rows, per_row: Callable[[Floats, Rows], Floats]) -> list[Floats]:
    """Return the four probabilities of a Reading."""
    kinds = (Kind.ICED, Kind.ICE_STOP), (Kind.OTHER_STOP,), (Kind.CAPPED,), (Kind.SHORTFALL,)
    return [per_row(probability(belief, *each), rows) for each in kinds]


def assign(expectation: Expectation, reading: Reading, ice_limit: float | None, is_alarm: bool) -> Causes:
    """Ice opens a spell when its probability passes `ice_limit`. With no limit, only a vote or a record does."""
    rows, rated_kw, voted = expectation.rows, expectation.turbine.rated_power_kw, reading.voted
    windy, short_kw = reading.available_kw > JUDGED_ABOVE * rated_kw, reading.available_kw - rows["power_kw"]
    standing, unknown = ~expectation.running, np.isnan(rows["power_kw"])
    logged_stop, logged_ice = rows.in_state("fault", "maintenance"), rows.in_state("icing")
    logged_ice |= rows.in_state("heating") & standing & ~unknown
    ordered = expectation.limited & (unknown | (windy & ~(reading.available_kw < rows["power_setpoint_kw"])))
    ordered &= ~(short_kw <= 0) | (rows["power_setpoint_kw"] < rated_kw)
    iced = (reading.iced > min(ice_limit or 1, 0.5)) | voted
    iced = iced if ice_limit else latch(voted, ~iced)
    by_design = reading.declared | reading.repeats
    stopped = standing & ((windy & ~unknown) | (reading.stopped > 0.5))
    stopped |= (reading.stopped > 0.5) & ~unknown
    held = (reading.capped + by_design * reading.short > 0.5) | (stopped & by_design)
    held |= reading.declared & windy & ~unknown
    ranked = (logged_stop, 2), (logged_ice, 0), (ordered, 1), (iced, 0), (held, 1), (stopped, 2)
    rank = first_true(dict(enumerate(holds for holds, _ in ranked)), len(ranked))
    cause, is_record = np.array([*(cause for _, cause in ranked), -1])[rank], rank < 3
    by_vote = (cause == 0) & voted & ~(reading.iced > 0.5) if ice_limit else cause == 0
    in_mode = [(cause == 1) & mode for mode in (reading.declared, reading.repeats)]
    basis = first_true(dict(enumerate([is_record, *in_mode, by_vote])), len(BASES) - 1)
    ice_probability = np.where(is_record, cause == 0, reading.iced)

    signs = []
    for number, name in enumerate(ROW_CAUSES):
        own, join = cause == number, 0 if name == "downtime" else rows.count(JOIN_H)
        holds, counts = own | iced if name == "icing" else own, own & (is_record | (windy & ~unknown))
        counts &= is_record | ~(rows["power_kw"] > FULL_LOAD * rated_kw)
        opens = counts & is_record
        for spell in runs(holds, join):
            lost_h = np.cumsum(or_else(short_kw[spell], 0) * counts[spell]) * rows.period_h / rated_kw
            opens[spell] |= (lost_h >= LEAST_FULL_LOAD_H) & (np.cumsum(counts[spell]) >= rows.count(LEAST_H))
        if name == "icing":
            decided = counts & (is_record | voted | (reading.iced > (ice_limit or 1)))
            opens = decided if is_alarm else opens
        chance = ice_probability if name == "icing" else 1 - ice_probability
        signs.append(Signs(name, rows.first, holds, counts, opens & counts, chance, join))
    return Causes(cause, basis, ice_probability, signs)
