"""Walk a site through a cycle one day at a time: level the curves, weigh the evidence, track episodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rimewatch.fleet.settings.analysis import AnalysisSettings
from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models import deficit, operation
from rimewatch.models.baseline import Baseline
from rimewatch.models.episodes import WARM, Sign, Tracker
from rimewatch.models.expected import View
from rimewatch.models.operation import Mode
from rimewatch.models.series import Bools, Floats, trailing_sum

STEP_H = 24
# Ice must have had time to raise an alarm before its rows could be taken for normal.
LEVEL_LAG_H = 8
EVENT_MARGIN_H = 2
THAW_MARGIN_C = 3
SENSOR_MEMORY_H = 3
SUPPORT_H = 3
# What is left of the alarm limit when an ice sensor alarms, and when all neighbours fall short too.
SENSOR_LIMIT_SHARE = 0.4
SUPPORT_LIMIT_SHARE = 0.5
STOP_BASES = ("", "status", "sensor", "anemometer", "neighbours")


@dataclass(frozen=True)
class Choice:
    """Expected power with its deviation, by whichever wind a row uses."""

    borrowed: Bools
    power_kw: Floats
    std_kw: Floats
    gain_kw: Floats


def choose(view: View, borrowed: Bools, wind_gain: Floats | float, part: slice = slice(None)) -> Choice:
    own, other, borrowed = view.own, view.borrowed, borrowed[part]
    return Choice(
        borrowed,
        np.where(borrowed, other.power_kw(wind_gain, part), own.power_kw(wind_gain, part)),
        np.where(borrowed, other.std_kw[part], own.std_kw[part]),
        np.where(borrowed, other.gain_kw[part], own.gain_kw[part]),
    )


class Watch:
    """One turbine's progress through a window, whose first `tail` rows belong to the cycle before."""

    def __init__(
        self,
        view: View,
        turbine: Turbine,
        baseline: Baseline,
        tracker: Tracker,
        tail: int,
        settings: AnalysisSettings,
    ) -> None:
        rows = self.rows = view.rows
        self.view, self.turbine, self.baseline, self.tracker, self.tail = (
            view,
            turbine,
            baseline,
            tracker,
            tail,
        )
        self.level = baseline.level
        running = operation.is_running(rows, turbine.rated_power_kw)
        self.wary = np.isnan(view.own.wind_ms) | view.doubts.suspect
        self.plain = np.where(running, np.isnan(view.own.wind_ms) | view.doubts.wrong, self.wary)
        self.first_look = choose(view, self.plain, self.level.wind_gain)
        self.mode = operation.classify(
            rows, turbine.rated_power_kw, baseline.pitch, self.first_look.power_kw, self.first_look.std_kw
        )
        self.cold = rows["coldest_c"] < settings.icing_below_c
        self.thawing = rows["coldest_c"] > settings.icing_below_c + THAW_MARGIN_C
        self.out_of_service = rows.in_state("fault", "maintenance")
        self.sensed = trailing_sum(rows["ice_alarm"] == 1, rows.count(SENSOR_MEMORY_H)) > 0
        self.base_limit = deficit.alarm_limit(settings.false_alarms_per_turbine_year)
        self.short_std = baseline.own_noise.short_std, baseline.borrowed_noise.short_std
        self.voted = np.zeros(rows.length, bool)
        self.wind_gain = np.full(rows.length, self.level.wind_gain)
        self.onset = self._evidence(self.plain, deficit.ONSET_WIND_LOSS, slice(None))
        self.statistic = np.zeros(rows.length)
        self.limit = np.full(rows.length, self.base_limit)

    def untroubled(self, start: int, end: int) -> Bools:
        """Return the rows that are clear of events, of mounting evidence and of any sign of ice."""
        rows, tracker, part = self.rows, self.tracker, slice(start, end)
        spans = [(e.start, e.end) for e in tracker.episodes if e.cause == "icing"]
        if tracker.statistic > self.base_limit / 3 and not tracker.ice and tracker.cold_balance >= 0:
            spans.append((tracker.onset_row, rows.first + end))
        margin = rows.count(EVENT_MARGIN_H)
        spans = [(first - margin, last + margin) for first, last in spans]
        spans += [(e.start, e.end) for e in tracker.episodes if e.cause not in ("icing", WARM)]
        clear = ~(self.sensed[part] | (rows["heating_on"][part] == 1))
        clear &= ~rows.in_state("icing", "heating", "fault", "maintenance", "curtailment")[part]
        for first, last in spans:
            clear[max(first - rows.first - start, 0) : max(last - rows.first - start, 0)] = False
        return clear

    def relevel(self, part: slice) -> None:
        """Set the level for these rows from the day before them."""
        end = part.start - self.rows.count(LEVEL_LAG_H)
        past, own = slice(end - self.rows.count(STEP_H), end), self.view.own
        if part.start > self.tail:
            clean = (
                self.untroubled(past.start, past.stop) & (self.mode[past] == Mode.FREE) & ~self.plain[past]
            )
            residual_kw = self.rows["power_kw"][past] - own.unlevelled_kw[past]
            self.level = self.level.learning(
                residual_kw, own.gain_kw[past], own.std_kw[past], clean, self.rows.period_h
            )
        self.wind_gain[part] = self.level.wind_gain
        self.onset[part] = self._evidence(self.plain, deficit.ONSET_WIND_LOSS, part)

    def shortfall(self, part: slice) -> Floats:
        """Return how iced the last hours look, from 0 to 1; unknown where the turbine tells nothing."""
        span = self.rows.count(SUPPORT_H)
        wider = slice(part.start - span, part.stop)
        share = np.clip(trailing_sum(self.onset[wider], span) / self.base_limit, 0, 1)
        told = trailing_sum(self.mode[wider] == Mode.FREE, span) > 0
        return np.where(told, share, np.nan)[span:]

    def scan(self, part: slice, support: Floats) -> None:
        """Feed these rows to the tracker. `support` is the neighbours' mean shortfall."""
        rows, cold = self.rows, self.cold[part]
        self.limit[part] *= np.where(
            self.sensed[part], SENSOR_LIMIT_SHARE, 1 - (1 - SUPPORT_LIMIT_SHARE) * support
        )
        heating = rows.in_state("heating")[part] | (rows["heating_on"][part] == 1)
        reasons = [
            rows.in_state("icing")[part] | (heating & cold),
            cold & self.sensed[part],
            cold
            & self.view.doubts.wrong[part]
            & (self.view.own.wind_ms[part] < 0.65 * self.view.borrowed.wind_ms[part]),
            cold & (support > 0.6),
        ]
        columns = (
            self.mode[part],
            self.onset[part],
            self._evidence(self.wary, deficit.LINGERING_WIND_LOSS, part),
            self.limit[part],
            self.first_look.power_kw[part] / self.turbine.rated_power_kw,
            cold,
            self.thawing[part] & ~reasons[0],
            self.voted[part],
            self.out_of_service[part],
            np.array(STOP_BASES)[np.select(reasons, range(1, len(STOP_BASES)))],
        )
        tracker, trace = self.tracker, []
        signs = map(Sign._make, zip(*(column.tolist() for column in columns), strict=True))
        for row, sign in enumerate(signs, rows.first + part.start):
            tracker.step(row, sign)
            trace.append(tracker.statistic)
        self.statistic[part] = trace

    def _evidence(self, borrowed: Bools, wind_loss: float, part: slice) -> Floats:
        choice = choose(self.view, borrowed, self.wind_gain[part], part)
        return deficit.evidence(
            self.rows["power_kw"][part] - choice.power_kw,
            choice.std_kw,
            deficit.ice_shift_kw(choice.power_kw, choice.gain_kw, wind_loss),
            (self.mode[part] == Mode.FREE) & ~np.isnan(choice.power_kw),
            np.where(choice.borrowed, self.short_std[1], self.short_std[0]),
            self.rows.period_h,
        )


def watch_site(watches: Sequence[Watch], neighbours: Sequence[list[int]]) -> None:
    """Run all turbines through the new rows together, since ice on one is evidence for the others."""
    rows = watches[0].rows
    step = rows.count(STEP_H)
    for start in range(watches[0].tail, rows.length, step):
        part = slice(start, min(start + step, rows.length))
        for watch in watches:
            watch.relevel(part)
        shortfalls = np.array([watch.shortfall(part) for watch in watches])
        for watch, near in zip(watches, neighbours, strict=True):
            heard = np.sum(~np.isnan(shortfalls[near]), axis=0)
            watch.scan(part, np.nansum(shortfalls[near], axis=0) / np.maximum(heard, 2))
