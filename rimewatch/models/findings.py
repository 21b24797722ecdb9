"""Take each turbine of a window through all that needs only its neighbours, and keep what it showed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import get_args

import numpy as np

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.detectors import DetectorName
from rimewatch.models.alarms.live import MILD
from rimewatch.models.alarms.site import Model
from rimewatch.models.alarms.spells import Alarm
from rimewatch.models.assessment import Assessed, Assessment, Watched
from rimewatch.models.attribution.books import Books
from rimewatch.models.calendar import Window
from rimewatch.models.learning import Learnt, learn
from rimewatch.models.series import Bools, Floats, Ints
from rimewatch.models.site_window import SiteWindow
from rimewatch.models.state import TurbineState
from rimewatch.models.underperformance.reference import reference_power, sum_days

DETECTORS = get_args(DetectorName)
_UNIX_ORDINAL = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Part:
    """Some turbines of a site, with all that bears on them.

    `as_received` also has the values that only later rows showed to be doubtful, if there are any.
    """

    numbers: Sequence[int]
    states: Mapping[int, TurbineState]
    site: SiteWindow
    as_received: SiteWindow | None
    window: Window
    following: Window
    fleet: Fleet
    model: Model

    def narrowed_to(self, numbers: Sequence[int]) -> "Part":
        site, as_received = self.site.around(numbers), self.as_received and self.as_received.around(numbers)
        states = {k: self.states[k] for k in site.rows}
        return replace(self, numbers=numbers, states=states, site=site, as_received=as_received)


@dataclass(frozen=True)
class Findings:
    """What a window showed of one turbine.

    `intervals` and `scores` are columns of those tables, and `days` are the cycle's for the drift test.
    There is something `learnt` only if another cycle follows.
    """

    intervals: dict[str, Floats]
    scores: dict[str, Floats]
    books: Books
    mode: Ints
    alarms: list[Alarm]
    detector_notes: str | None
    reference_kw: Floats
    days: Floats
    is_trusted: Bools
    learnt: Learnt | None


def examine(part: Part) -> dict[int, Findings]:
    assessment = Assessment(part.states, part.site, part.window, part.fleet, part.model)
    live = part.as_received and Assessment(part.states, part.as_received, part.window, part.fleet, part.model)
    found = {}
    for k in part.numbers:
        alone = assessment.site.alone(k)
        if live:
            # The detectors learn from the rows that proved sound.
            watched = replace(live.watch(k, live.site.alone(k)), cycle=assessment.for_detectors(k))
        else:
            watched = assessment.watch(k, alone)
        assessed = assessment.with_hindsight(k, alone, watched, part.following.first)
        found[k] = _findings(part.states[k], watched, assessed, part)
        for each in (assessment, live) if live else (assessment,):
            each.forget(k)
    return found


def _findings(state: TurbineState, watched: Watched, assessed: Assessed, part: Part) -> Findings:
    window, reference = part.window, reference_power(state.reference, assessed.expectation)
    as_made = _as_made(state, watched, reference)
    learnt = None
    if window.is_followed:
        learnt = learn(state, watched, assessed, as_made, window, part.following, part.fleet)
    names = [name for name in DETECTORS if name in ("deficit", *part.fleet.detectors.enabled)]
    return Findings(
        intervals=_interval_columns(assessed, as_made),
        scores=_score_columns(watched, names, window),
        books=assessed.books,
        mode=assessed.mode,
        alarms=watched.alarms,
        detector_notes=watched.detectors.get("notes"),
        reference_kw=reference[0],
        days=_drift_days(assessed, reference[0], window),
        is_trusted=assessed.estimate.is_trusted,
        learnt=learnt,
    )


def _as_made(state: TurbineState, watched: Watched, reference: tuple[Floats, Bools]) -> dict[str, Floats]:
    """Return the series that hindsight does not revise."""
    length, alarms = len(watched.voted), np.zeros(len(watched.voted), np.int32)
    for name, verdict in watched.verdicts.items():
        alarms[length - len(verdict.alarm) :] |= verdict.alarm << np.int32(DETECTORS.index(name))
    made = {
        "reference_power_kw": reference[0].astype(np.float32),
        "is_outside_reference": reference[1],
        "alarms": alarms,
    }
    made = {
        name: np.concatenate([(old := state.as_made.get(name, new[:0])), new[len(old) :]])
        for name, new in made.items()
    }
    return {**made, "voted": watched.voted}


def _drift_days(assessed: Assessed, reference_kw: Floats, window: Window) -> Floats:
    """Sum the whole days. A part of a day could raise an alarm that the rest of it takes back."""
    if len(window.whole_days) < 2:
        return np.empty((0, 4))
    expectation, clean = assessed.expectation, assessed.estimate.is_clean & (assessed.books.event < 0)
    changes = (day for day in expectation.turbine.changed_on if day >= window.first_day)
    if changed := min(changes, default=None):
        clean &= expectation.rows["date"] < changed.toordinal()
    return sum_days(expectation, reference_kw, assessed.borrowed.wind_ms, clean, window.whole_days)


def _interval_columns(assessed: Assessed, as_made: Mapping[str, Floats]) -> dict[str, Floats]:
    expectation, rows, estimate = assessed.expectation, assessed.expectation.rows, assessed.estimate
    is_logged = np.where(rows.in_state("fault", "maintenance", "icing"), 1, np.nan)
    return {
        "day": (rows["date"] - _UNIX_ORDINAL).astype(np.int32),
        "power_kw": rows["power_kw"],
        "wind_speed_ms": rows["wind_speed_ms"],
        "temperature_c": rows["air_c"],
        "ice_alarm": rows["ice_alarm"],
        "heating_kwh": rows["heating_power_kw"] * rows.period_h,
        "is_stopped": np.where(np.isnan(rows["power_kw"]), is_logged, ~expectation.running),
        "baseline_power_kw": estimate.available_kw.round(2),
        "expected_std_kw": estimate.std_kw.round(2),
        "lasting_std_kw": estimate.lasting_std_kw.round(2),
        "expected_source": estimate.source,
        "neighbour_wind_ms": assessed.borrowed.wind_ms.round(2),
        "ice_probability": assessed.books.ice_probability.round(3),
        "reference_power_kw": as_made["reference_power_kw"].astype(float).round(1),
        "is_outside_reference": as_made["is_outside_reference"],
        "alarms": as_made["alarms"],
    }


def _score_columns(watched: Watched, names: Sequence[str], window: Window) -> dict[str, Floats]:
    unknown = np.full(window.end - window.start, np.nan, np.float32)
    columns: dict[str, Floats] = {"mild_alarm": np.zeros(len(unknown), bool)}
    for alarm in watched.alarms:
        if alarm.cause == MILD and alarm.raised >= window.start:
            columns["mild_alarm"][alarm.raised - window.start] = True
    for name in names:
        verdict = watched.verdicts.get(name)
        parts = (verdict.statistic, verdict.limit, verdict.alarm) if verdict else (unknown,) * 3
        for suffix, values in zip(("statistic", "limit", "alarm"), parts, strict=True):
            columns[f"{name}_{suffix}"] = column = np.empty(len(unknown), np.float32)
            column[:] = values
    return columns
