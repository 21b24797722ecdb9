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
from rimewatch.models.series import Bools, Floats, Ints, first_true, last_known, latch, or_else, trailing_max

ROW_CAUSES = ("icing", "curtailment", "downtime")
# What decided a row's cause, the strongest first.
BASES = ("record", "declared", "repeats", "vote", "model")
# Ice and caps come and go with the wind, so spells this close are one.
JOIN_H = 3
# What is inferred becomes an event once it has lasted and cost this much.
LEAST_H, LEAST_FULL_LOAD_H, LEAST_SHARE = 0.5, 0.04, 0.04
# Ice that a sensor shows, or that is this likely, may take any share.
PLAIN_ICE = 0.98
# Gusts reach a cap from this share of it, in the turbulence of an inland site.
GUSTS_REACH = 0.78
Chances = tuple[Floats, Floats, Floats, Floats]


@dataclass(frozen=True)
class Reading:
    """What the model reads from each row.

    After the power that could have been made come the probabilities of ice, of another stop, of a cap and of
    an unexplained shortfall. The masks say where a mode is declared or repeats, and where detectors see ice.
    """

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


def chances(belief: Belief, rows: Rows, per_row: Callable[[Floats, Rows], Floats]) -> Chances:
    """Return the four probabilities of a Reading."""
    kinds = (Kind.ICED, Kind.ICE_STOP), (Kind.OTHER_STOP,), (Kind.CAPPED,), (Kind.SHORTFALL,)
    iced, stopped, capped, short = (per_row(probability(belief, *each), rows) for each in kinds)
    return iced, stopped, capped, short


def assign(expectation: Expectation, reading: Reading, ice_limit: float | None, is_alarm: bool) -> Causes:
    """Ice opens a spell at the probability `ice_limit`. With no limit, only a vote or a record does."""
    rows, rated_kw, voted = expectation.rows, expectation.turbine.rated_power_kw, reading.voted
    power_kw, available_kw, setpoint_kw = rows["power_kw"], reading.available_kw, rows["power_setpoint_kw"]
    unknown = np.isnan(power_kw)
    windy, standing = (available_kw > JUDGED_ABOVE * rated_kw) & ~unknown, ~expectation.running & ~unknown
    logged_ice = rows.in_state("icing") | (rows.in_state("heating") & standing)
    allowed_kw = np.where(setpoint_kw < FULL_LOAD * rated_kw, setpoint_kw, power_kw)
    ordered = expectation.limited & (unknown | (windy & (available_kw > allowed_kw)))
    iced = (reading.iced > min(ice_limit or 1, 0.5)) | voted
    if not is_alarm:
        # Light ice is too faint for the model, but a sensor shows how long it lasted.
        iced |= _spells_with(((rows["ice_alarm"] == 1) & ~standing) | iced, iced, is_alarm)
    iced = iced if ice_limit else latch(voted, ~iced)
    by_design, stopped = reading.declared | reading.repeats, (standing & windy) | (reading.stopped > 0.5)
    is_shown = (reading.capped + by_design * reading.short > 0.5) | (stopped & by_design)
    held = (
        is_shown
        | near_cap(rows, available_kw, reading.capped, is_alarm)
        | _spells_with(reading.declared, is_shown, is_alarm)
    )
    ranked = (
        (rows.in_state("fault", "maintenance"), 2),
        (logged_ice, 0),
        (ordered, 1),
        (iced, 0),
        (held, 1),
        (stopped, 2),
    )
    rank = first_true(dict(enumerate(holds for holds, _ in ranked)), len(ranked))
    cause, is_record = np.array([*(cause for _, cause in ranked), -1])[rank], rank < 3
    in_mode = [(cause == 1) & mode for mode in (reading.declared, reading.repeats)]
    by_vote = (cause == 0) & ((voted & ~(reading.iced > 0.5)) | (not ice_limit))
    basis = first_true(dict(enumerate([is_record, *in_mode, by_vote])), len(BASES) - 1)
    ice_probability = np.where(is_record, cause == 0, reading.iced)

    signs, telling = [], is_record | (windy & (power_kw < FULL_LOAD * rated_kw))
    for number, name in enumerate(ROW_CAUSES):
        holds, counts = (cause == number) | (iced & (name == "icing")), (cause == number) & telling
        join = 0 if name == "downtime" else rows.count(JOIN_H)
        if is_alarm and name == "icing":
            opens = voted | (reading.iced > (ice_limit or 1))
        else:
            is_plain = (rows["ice_alarm"] == 1) | (reading.iced > PLAIN_ICE)
            opens = _matters(expectation, available_kw, list(runs(holds, join)), counts, is_plain, is_alarm)
        chance = ice_probability if name == "icing" else 1 - ice_probability
        signs.append(Signs(name, rows.first, holds, counts, counts & (opens | is_record), chance, join))
    return Causes(cause, basis, ice_probability, signs)


def _spells_with(holds: Bools, shown: Bools, is_alarm: bool) -> Bools:
    """Return the rows of each spell from the first that is shown and, with hindsight, before it too."""
    ways = (1,) if is_alarm else (1, -1)
    return np.logical_or.reduce([latch(holds[::way] & shown[::way], ~holds[::way])[::way] for way in ways])


def near_cap(rows: Rows, available_kw: Floats, capped: Floats, is_alarm: bool) -> Bools:
    """Return the rows whose gusts reach a cap. It stands from when it binds until the turbine makes more."""
    near = np.zeros(rows.length, bool)
    for way in () if capped.max() <= 0.5 else (1,) if is_alarm else (1, -1):
        power_kw, binds = rows["power_kw"][::way], capped[::way] > 0.5
        highest_kw = trailing_max(or_else(power_kw, 0) * binds, rows.count(24))
        cap_kw = last_known(np.where(binds, highest_kw, np.nan))
        stands = latch(binds, power_kw > (2 - FULL_LOAD) * cap_kw)
        near[::way] |= stands & (np.minimum(power_kw, available_kw[::way]) > GUSTS_REACH * cap_kw)
    return near


def _matters(
    expectation: Expectation,
    available_kw: Floats,
    spells: list[slice],
    counts: Bools,
    is_plain: Bools,
    is_alarm: bool,
) -> Bools:
    """Return the rows by which a spell has lasted and cost enough. The books judge the spell as a whole."""
    rows, matters = expectation.rows, np.zeros(len(counts), bool)
    least_kw = LEAST_FULL_LOAD_H * expectation.turbine.rated_power_kw / rows.period_h
    for spell in (spell for spell in spells if spell.stop - spell.start >= rows.count(LEAST_H)):
        series = np.ones(spell.stop - spell.start), available_kw[spell], rows["power_kw"][spell]
        count, expected, made = np.where(counts[spell], or_else(np.array(series), 0), 0).cumsum(axis=1)
        least_share = LEAST_SHARE * (np.cumsum(is_plain[spell]) == 0)
        enough = (count >= rows.count(LEAST_H)) & (
            expected - made >= np.maximum(least_kw, least_share * expected)
        )
        matters[spell] = enough if is_alarm else enough[-1]
    return matters
