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
from rimewatch.models.signs import read_signs
from rimewatch.models.state import TurbineState

STEP_H = 24
# Ice must have had time to raise an alarm before its rows could be taken for normal.
LEVEL_LAG_H = 8
EVENT_MARGIN_H = 2
# The mean step between standardised residuals ten minutes apart. Rougher spells have heavier tails.
USUAL_ROUGHNESS = 0.6
# A borrowed wind fails in just the weather that looks like ice: wakes and shallow jets.
BORROWED_CAUTION = 0.3
# An alarm needs a shortfall in most of the last rows, so that a start, a stop or a new cap raises none.
SUSTAINED_H, SUSTAINED_WITHIN_H = 0.8, 1.5
# How iced a turbine looks, from 0 to 1, is its evidence of the last LOOK_H as a share of FULL_LOOK.
LOOK_H, FULL_LOOK, INDIRECT_LOOK = 2, 2.0, 0.7
# What is left of the alarm limit when all neighbours look iced, and the look that means icing weather.
SUPPORT_FACTOR, ICING_WEATHER_LOOK = 0.25, 0.5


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
        rows, baseline, rated_kw = view.rows, state.baseline, turbine.rated_power_kw
        self.rows, self.view, self.turbine, self.tail = rows, view, turbine, tail
        self.baseline, self.tracker = baseline, state.tracker
        self.level, self.unrest = baseline.level, baseline.unrest
        self.usual_std, self.borrowed_std = baseline.own_noise.short_std, baseline.borrowed_noise.short_std
        self.signs = read_signs(view, baseline.pitch_curve, rated_kw, fleet.analysis.icing_below_c)

        blind = np.isnan(view.own.wind_ms)
        self.wary = blind | view.doubts.suspect
        self.plain = np.where(operation.is_running(rows, rated_kw), blind | view.doubts.wrong, self.wary)
        look = self.first_look = choose(view, self.plain, self.level.wind_gain)
        self.mode = operation.classify(rows, rated_kw, baseline.pitch, look.power_kw, look.std_kw)
        self.free = self.mode == Mode.FREE
        self.sure_load = (look.power_kw - np.where(self.plain, look.std_kw, 0)) / rated_kw
        self.weight = deficit.onset_weight(or_else(look.power_kw, 0) / rated_kw)
        self.weight *= "deficit" in fleet.detectors.enabled

        self.judged = self.free & ~self.plain
        standard = np.where(self.judged, (rows["power_kw"] - look.power_kw) / look.std_kw, np.nan)
        jumps = np.abs(standard - delayed(standard, rows.count(1 / 6))).clip(max=3)
        self.roughness = np.fmax(trailing_mean(jumps, rows.count(3)) / USUAL_ROUGHNESS, 1)
        self.base_limit = deficit.alarm_limit(fleet.analysis.false_alarms_per_turbine_year)
        self.limit = self.base_limit * self.signs.limit_factor
        self.wind_gain = np.full(rows.length, self.level.wind_gain)
        self.widening = np.full(rows.length, self.unrest.factor(self.usual_std))
        self.voted = np.zeros(rows.length, bool)
        self.onset, self.weather_onset, self.creeping, self.lingering, self.statistic = np.zeros(
            (5, rows.length)
        )
        self.look = np.full(rows.length, np.nan)
        self._weigh(slice(tail - rows.count(STEP_H), tail))

    def untroubled(self, start: int, end: int) -> Bools:
        """Return the rows that are clear of events, of mounting evidence and of any sign of ice."""
        tracker, first = self.tracker, self.rows.first + start
        margin = self.rows.count(EVENT_MARGIN_H)
        spans = [
            (e.start - margin, e.end + margin) if e.cause == "icing" else (e.start, e.end)
            for e in tracker.episodes
            if e.cause != WARM
        ]
        for excursion, factor in ((tracker.fast, 1), (tracker.slow, deficit.SLOW_LIMIT_FACTOR)):
            if excursion.total > factor * self.base_limit / 3 and not tracker.ice and excursion.cause != WARM:
                spans.append((excursion.onset_row - margin, self.rows.first + end))
        clear = self.signs.unremarked[start:end].copy()
        for span_start, span_end in spans:
            clear[max(span_start - first, 0) : max(span_end - first, 0)] = False
        return clear

    def prepare(self, part: slice) -> Floats:
        """Level these rows by the day before them, and return how iced they look to the neighbours."""
        rows, own = self.rows, self.view.own
        # A model that was just rebuilt has its level from the same rows already.
        if part.start > self.tail or self.baseline.decision == "held":
            end = part.start - rows.count(LEVEL_LAG_H)
            past = slice(end - rows.count(STEP_H), end)
            clean = self.untroubled(past.start, past.stop) & self.judged[past]
            residual_kw = rows["power_kw"][past] - own.unlevelled_kw[past]
            gain_kw, std_kw = own.gain_kw[past], own.std_kw[past]
            standard = (residual_kw - self.wind_gain[past] * gain_kw) / std_kw
            self.level = self.level.learning(residual_kw, gain_kw, std_kw, clean, rows.period_h)
            self.unrest = self.unrest.learning(np.where(clean, standard, np.nan), rows.period_h)
        self.wind_gain[part] = self.level.wind_gain
        self.widening[part] = self.unrest.factor(self.usual_std)
        self._weigh(part)
        return np.where(self.mode[part] > Mode.IDLE, self.look[part], np.nan)

    def scan(self, part: slice, support: Floats) -> None:
        """Feed these rows to the tracker. `support` is how iced the neighbours look."""
        signs, cold = self.signs, self.signs.cold[part]
        unaided_limit = self.limit[part].copy()
        self.limit[part] *= 1 - (1 - SUPPORT_FACTOR) * support
        others_iced = cold & (support > ICING_WEATHER_LOOK)
        # In icing weather, an anemometer that falls behind is far likelier iced than in a wake.
        icing_weather = others_iced | (cold & signs.sensed[part])
        self.onset[part] = np.where(icing_weather, self.weather_onset[part], self.onset[part])
        low_rows = self._recent(self.onset > 0, SUSTAINED_WITHIN_H, part)
        # The neighbours' ice explains a stop only if the turbine did not run clean just before it.
        by_neighbours = others_iced & (signs.stop_basis[part] == 0) & ~(self.look[part] == 0)
        columns = (
            self.mode[part],
            self.onset[part],
            self.creeping[part],
            self.lingering[part],
            self.limit[part],
            unaided_limit,
            low_rows >= self.rows.count(SUSTAINED_H),
            self.sure_load[part],
            cold,
            signs.thawing[part],
            self.voted[part],
            signs.out_of_service[part],
            np.where(by_neighbours, STOP_BASES.index("neighbours"), signs.stop_basis[part]),
        )
        eventful = (
            (self.mode[part] >= Mode.STOPPED)
            | (self.creeping[part] > 0)
            | (self.onset[part] > 0)
            | self.voted[part]
        )
        self.statistic[part] = self.tracker.follow(self.rows.first + part.start, columns, eventful)

    def _weigh(self, part: slice) -> None:
        doubts, plain, wary = self.view.doubts, self.plain[part], self.wary[part]
        own_std = self.usual_std * np.sqrt(self.widening[part]) * self.roughness[part]
        own, lingering, creeping = self._evidence(self.view.own, own_std, part)
        onset = weather_onset = own
        if (plain | wary | doubts.lagging[part]).any():
            borrowed, borrowed_lingering, _ = self._evidence(self.view.borrowed, self.borrowed_std, part)
            # An anemometer that slows as the ice grows would otherwise pass for clean blades.
            onset = np.where(wary, np.maximum(own, np.minimum(borrowed, 0)), own)
            lingering = np.where(
                doubts.lagging[part], np.maximum(lingering, np.minimum(borrowed_lingering, 0)), lingering
            )
            onset = np.where(plain, borrowed * np.where(doubts.proven_slow[part], 1, BORROWED_CAUTION), onset)
            weather_onset = np.where(wary, borrowed, onset)
            lingering = np.where(wary, borrowed_lingering, lingering)
        self.onset[part], self.weather_onset[part] = (
            onset * self.weight[part],
            weather_onset * self.weight[part],
        )
        self.creeping[part] = np.where(plain | wary, 0, creeping) * self.weight[part]
        self.lingering[part] = np.where(self.signs.hidden[part], 0, lingering)

        # Zero means seen to be clean. A turbine that has stopped looks as it did when it last ran.
        least = self.signs.indirect[part] * INDIRECT_LOOK + 0.01 * (self.signs.hidden[part] | wary)
        look = np.minimum(np.maximum(self._recent(self.onset, LOOK_H, part) / FULL_LOOK, least), 1)
        self.look[part] = np.where(self.free[part], look, np.nan)
        self.look[part.start - 1 : part.stop] = last_known(self.look[part.start - 1 : part.stop])

    def _evidence(self, estimate: Estimate, short_std: Floats | float, part: slice) -> Floats:
        """Return the evidence for the onset of ice, for lingering and for creeping ice, by one estimate."""
        expected_kw = estimate.power_kw(self.wind_gain[part], part)
        wind_losses = np.array(
            [[deficit.ONSET_WIND_LOSS], [deficit.LINGERING_WIND_LOSS], [deficit.CREEPING_WIND_LOSS]]
        )
        shift_kw = deficit.ice_shift_kw(expected_kw, estimate.gain_kw[part], wind_losses)
        residual_kw = self.rows["power_kw"][part] - expected_kw
        ratios = deficit.evidence(residual_kw, estimate.std_kw[part], shift_kw, short_std, self.rows.period_h)
        return np.where(self.free[part] & ~np.isnan(expected_kw), ratios, 0)

    def _recent(self, values: Floats, hours: float, part: slice) -> Floats:
        span = self.rows.count(hours)
        return trailing_sum(values[part.start - span : part.stop], span)[span:]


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
