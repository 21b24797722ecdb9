"""Walk a site through a cycle one day at a time: level the curves, weigh the evidence, track episodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models import deficit, operation
from rimewatch.models.episodes import STOP_BASES, WARM
from rimewatch.models.expected import Estimate, View
from rimewatch.models.operation import Mode
from rimewatch.models.series import Bools, Floats, delayed, last_known, or_else, trailing_mean, trailing_sum
from rimewatch.models.state import TurbineState

STEP_H = 24
# Ice must have had time to raise an alarm before its rows could be taken for normal.
LEVEL_LAG_H = 8
EVENT_MARGIN_H = 2
THAW_MARGIN_C = 3
SENSOR_MEMORY_H = 3
SUPPORT_H = 3
# Residuals of the day before carry over into the next hours by this share.
CARRY_H, CARRY_LAG_H, CARRY_SHARE = 16, 6, 0.45
USUAL_ROUGHNESS = 0.85
# A borrowed wind fails in just the weather that looks like ice: wakes and shallow jets.
BORROWED_CAUTION = 0.5
# Factors on the alarm limit: an ice sensor in alarm; all neighbours short too; air only just cold enough.
SENSOR_FACTOR, SUPPORT_FACTOR, MARGINAL_FACTOR = 0.4, 0.5, 1.6
MARGINAL_C = 2.5
ICED_ANEMOMETER_FACTOR, ICED_ANEMOMETER_LOOK = 0.35, 0.7
STOP_SUPPORT = 0.5


@dataclass(frozen=True)
class Choice:
    """Expected power with its deviation, by whichever wind each row uses."""

    borrowed: Bools
    power_kw: Floats
    std_kw: Floats
    gain_kw: Floats


def choose(view: View, borrowed: Bools, wind_gain: Floats | float, part: slice = slice(None)) -> Choice:
    own, other, borrowed = view.own, view.borrowed, borrowed[part]
    if not borrowed.any():
        return Choice(borrowed, own.power_kw(wind_gain, part), own.std_kw[part], own.gain_kw[part])
    return Choice(
        borrowed,
        np.where(borrowed, other.power_kw(wind_gain, part), own.power_kw(wind_gain, part)),
        np.where(borrowed, other.std_kw[part], own.std_kw[part]),
        np.where(borrowed, other.gain_kw[part], own.gain_kw[part]),
    )


class Watch:
    """One turbine's progress through a window, whose first `tail` rows belong to the cycle before.

    `plain` marks the rows that use a borrowed wind outside events, and `wary` those that do inside one.
    """

    def __init__(self, view: View, turbine: Turbine, state: TurbineState, tail: int, fleet: Fleet) -> None:
        rows, baseline, settings = view.rows, state.baseline, fleet.analysis
        self.rows, self.view, self.turbine, self.tail = rows, view, turbine, tail
        self.baseline, self.tracker = baseline, state.tracker
        self.level, self.unrest = baseline.level, baseline.unrest
        self.usual_std = baseline.own_noise.short_std
        self.borrowed_std = baseline.borrowed_noise.short_std
        self.tests_deficit = "deficit" in fleet.detectors.enabled

        running = operation.is_running(rows, turbine.rated_power_kw)
        self.wary = np.isnan(view.own.wind_ms) | view.doubts.suspect
        self.plain = np.where(running, np.isnan(view.own.wind_ms) | view.doubts.wrong, self.wary)
        look = self.first_look = choose(view, self.plain, self.level.wind_gain)
        self.mode = operation.classify(
            rows, turbine.rated_power_kw, baseline.pitch, look.power_kw, look.std_kw
        )
        self.sure_load = (look.power_kw - np.where(self.plain, look.std_kw, 0)) / turbine.rated_power_kw
        self.free = self.mode == Mode.FREE

        below_c = settings.icing_below_c - rows["coldest_c"]
        self.cold = below_c > 0
        self.out_of_service = rows.in_state("fault", "maintenance")
        self.sensed = trailing_sum(rows["ice_alarm"] == 1, rows.count(SENSOR_MEMORY_H)) > 0
        heating = rows.in_state("heating") | (rows["heating_on"] == 1)
        declared = rows.in_state("icing") | (heating & self.cold)
        self.thawing = (below_c < -THAW_MARGIN_C) & ~declared
        self.unremarked = ~(
            self.sensed | heating | self.out_of_service | rows.in_state("icing", "curtailment")
        )
        reasons = {
            "status": declared,
            "sensor": self.cold & self.sensed,
            "anemometer": self.cold & view.doubts.frozen,
        }
        self.stop_basis = np.select(list(reasons.values()), [STOP_BASES.index(name) for name in reasons])

        self.base_limit = deficit.alarm_limit(settings.false_alarms_per_turbine_year)
        marginal = np.where(self.cold, np.interp(below_c, [0, MARGINAL_C], [MARGINAL_FACTOR, 1]), 1)
        self.iced_anemometer = self.cold & view.doubts.proven_slow
        corroborated = [self.sensed, self.iced_anemometer]
        self.limit = self.base_limit * np.select(
            corroborated, [SENSOR_FACTOR, ICED_ANEMOMETER_FACTOR * marginal], marginal
        )
        self.last_look = 1.0 if self.tracker.ice and self.tracker.ice.cause == "icing" else np.nan
        self.voted = np.zeros(rows.length, bool)
        self.wind_gain = np.full(rows.length, self.level.wind_gain)
        self.widening = np.full(rows.length, self.unrest.factor(self.usual_std))
        self.standard = np.where(
            self.free & ~self.plain, (rows["power_kw"] - look.power_kw) / look.std_kw, np.nan
        )
        jumps = np.abs(self.standard - delayed(self.standard, rows.count(1 / 6))).clip(max=3)
        self.roughness = np.fmax(trailing_mean(jumps, rows.count(3)) / USUAL_ROUGHNESS, 1)
        self.onset, self.statistic = np.zeros((2, rows.length))
        self._weigh(slice(tail - rows.count(SUPPORT_H), tail))

    def untroubled(self, start: int, end: int) -> Bools:
        """Return the rows that are clear of events, of mounting evidence and of any sign of ice."""
        tracker, first = self.tracker, self.rows.first + start
        margin = self.rows.count(EVENT_MARGIN_H)
        spans = [
            (e.start - margin, e.end + margin) if e.cause == "icing" else (e.start, e.end)
            for e in tracker.episodes
            if e.cause != WARM
        ]
        if tracker.statistic > self.base_limit / 3 and not tracker.ice and tracker.cold_balance >= 0:
            spans.append((tracker.onset_row - margin, self.rows.first + end))
        clear = self.unremarked[start:end].copy()
        for span_start, span_end in spans:
            clear[max(span_start - first, 0) : max(span_end - first, 0)] = False
        return clear

    def prepare(self, part: slice) -> Floats:
        """Level these rows by the day before them, and return how iced they look, from 0 to 1."""
        rows, own = self.rows, self.view.own
        if part.start > self.tail:
            end = part.start - rows.count(LEVEL_LAG_H)
            past = slice(end - rows.count(STEP_H), end)
            clean = self.untroubled(past.start, past.stop) & ~np.isnan(self.standard[past])
            residual_kw = rows["power_kw"][past] - own.unlevelled_kw[past]
            self.level = self.level.learning(
                residual_kw, own.gain_kw[past], own.std_kw[past], clean, rows.period_h
            )
            self.unrest = self.unrest.learning(np.where(clean, self.standard[past], np.nan), rows.period_h)
        self.wind_gain[part] = self.level.wind_gain
        self.widening[part] = self.unrest.factor(self.usual_std)
        self._weigh(part)
        span = rows.count(SUPPORT_H)
        wider = slice(part.start - span, part.stop)
        look = np.clip(trailing_sum(self.onset[wider], span) / self.base_limit, 0, 1)
        look = np.fmax(look, self.iced_anemometer[wider] * ICED_ANEMOMETER_LOOK)
        # A turbine that has stopped looks as it did when it last ran.
        look = np.where(self.free[wider], look, np.nan)[span - 1 :]
        look[0] = self.last_look
        look = np.where(self.mode[part] > Mode.IDLE, last_known(look)[1:], np.nan)
        self.last_look = float(look[-1])
        return look

    def scan(self, part: slice, support: Floats) -> None:
        """Feed these rows to the tracker. `support` is how iced the neighbours look."""
        self.limit[part] *= 1 - (1 - SUPPORT_FACTOR) * support
        by_neighbours = (self.stop_basis[part] == 0) & self.cold[part] & (support > STOP_SUPPORT)
        eventful = (self.mode[part] >= Mode.STOPPED) | (self.onset[part] > 0) | self.voted[part]
        own, borrowed = self._evidence(part, deficit.LINGERING_WIND_LOSS, 0)
        # An anemometer that slows as the ice grows would otherwise pass for a recovery.
        own = np.where(self.view.doubts.lagging[part], np.maximum(own, np.minimum(borrowed, 0)), own)
        signs = (
            self.mode[part],
            self.onset[part],
            np.where(self.wary[part], borrowed, own),
            self.limit[part],
            self.sure_load[part],
            self.cold[part],
            self.thawing[part],
            self.voted[part],
            self.out_of_service[part],
            np.where(by_neighbours, STOP_BASES.index("neighbours"), self.stop_basis[part]),
        )
        self.statistic[part] = self.tracker.follow(self.rows.first + part.start, signs, eventful)

    def _weigh(self, part: slice) -> None:
        rows, view = self.rows, self.view
        residual_kw = rows["power_kw"][part] - view.own.power_kw(self.wind_gain[part], part)
        self.standard[part] = np.where(
            self.free[part] & ~self.plain[part], residual_kw / view.own.std_kw[part], np.nan
        )
        if not self.tests_deficit:
            return
        span, lag = rows.count(CARRY_H), rows.count(CARRY_LAG_H)
        start, end = part.start - lag - span, part.stop - lag
        earlier = np.where(self.untroubled(start, end), or_else(self.standard[start:end], 0), 0)
        carried = CARRY_SHARE * trailing_sum(np.clip(earlier, -2, 1), span)[span:] / span
        own, borrowed = self._evidence(part, deficit.ONSET_WIND_LOSS, carried * view.own.std_kw[part])
        own = np.where(self.wary[part], np.maximum(own, np.minimum(borrowed, 0)), own)
        caution = np.where(view.doubts.proven_slow[part], 1, BORROWED_CAUTION)
        self.onset[part] = np.where(self.plain[part], borrowed * caution, own)

    def _evidence(self, part: slice, wind_loss: float, carried_kw: Floats | float) -> tuple[Floats, Floats]:
        """Return the evidence for ice by the turbine's own wind, and by a borrowed one."""

        def by(estimate: Estimate, offset_kw: Floats | float, short_std: Floats | float) -> Floats:
            expected_kw = estimate.power_kw(self.wind_gain[part], part)
            return deficit.evidence(
                self.rows["power_kw"][part] - expected_kw - offset_kw,
                estimate.std_kw[part],
                deficit.ice_shift_kw(expected_kw, estimate.gain_kw[part], wind_loss),
                self.free[part] & ~np.isnan(expected_kw),
                short_std,
                self.rows.period_h,
            )

        own_std = self.usual_std * self.widening[part] * self.roughness[part]
        return by(self.view.own, carried_kw, own_std), by(self.view.borrowed, 0, self.borrowed_std)


def watch_site(watches: Sequence[Watch], neighbours: Sequence[list[int]]) -> None:
    """Run all turbines through the new rows together, since ice on one is evidence for the others."""
    rows = watches[0].rows
    step = rows.count(STEP_H)
    for start in range(watches[0].tail, rows.length, step):
        part = slice(start, min(start + step, rows.length))
        looks = np.array([watch.prepare(part) for watch in watches])
        heard, looks = ~np.isnan(looks), or_else(looks, 0)
        for watch, near in zip(watches, neighbours, strict=True):
            watch.scan(part, looks[near].sum(axis=0) / np.maximum(heard[near].sum(axis=0), 2))
