"""One turbine in a cycle: which wind each row uses, what the controller did, and which rows are clean."""

from dataclasses import dataclass

import numpy as np

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models import deficit, operation
from rimewatch.models.episodes import WARM
from rimewatch.models.expected import View
from rimewatch.models.operation import Mode
from rimewatch.models.series import Bools, Floats, delayed, or_else, trailing_mean
from rimewatch.models.signs import read_signs
from rimewatch.models.state import TurbineState

EVENT_MARGIN_H = 2
# The mean step between standardised residuals ten minutes apart. Rougher spells have heavier tails.
USUAL_ROUGHNESS = 0.6


@dataclass(frozen=True)
class Choice:
    """Expected power with its deviation, by whichever wind each row uses."""

    borrowed: Bools
    power_kw: Floats
    std_kw: Floats
    gain_kw: Floats


def choose(view: View, borrowed: Bools, wind_gain: Floats | float) -> Choice:
    own, other = view.own, view.borrowed
    if not borrowed.any():
        return Choice(borrowed, own.power_kw(wind_gain), own.std_kw, own.gain_kw)
    return Choice(
        borrowed,
        np.where(borrowed, other.power_kw(wind_gain), own.power_kw(wind_gain)),
        np.where(borrowed, other.std_kw, own.std_kw),
        np.where(borrowed, other.gain_kw, own.gain_kw),
    )


class Watch:
    """One turbine's progress through a window, whose first `tail` rows belong to the cycle before.

    `plain` marks the rows that use a borrowed wind outside events, and `wary` those that do inside one.
    `watch_site` moves on the level, the unrest, the limit and the statistic.
    """

    def __init__(self, view: View, turbine: Turbine, state: TurbineState, tail: int, fleet: Fleet) -> None:
        rows, baseline, rated_kw = view.rows, state.baseline, turbine.rated_power_kw
        self.rows, self.view, self.turbine, self.tail = rows, view, turbine, tail
        self.baseline, self.tracker = baseline, state.tracker
        self.level, self.unrest = baseline.level, baseline.unrest
        self.signs = read_signs(view, baseline.pitch_curve, rated_kw, fleet.analysis.icing_below_c)

        blind = np.isnan(view.own.wind_ms)
        self.wary = blind | view.doubts.suspect
        self.plain = np.where(operation.is_running(rows, rated_kw), blind | view.doubts.wrong, self.wary)
        look = self.first_look = choose(view, self.plain, self.level.wind_gain)
        self.mode = operation.classify(rows, rated_kw, baseline.pitch, look.power_kw, look.std_kw)
        self.sure_load = (look.power_kw - np.where(self.plain, look.std_kw, 0)) / rated_kw
        self.weight = deficit.onset_weight(or_else(look.power_kw, 0) / rated_kw)
        self.weight *= "deficit" in fleet.detectors.enabled

        judged = (self.mode == Mode.FREE) & ~self.plain
        standard = np.where(judged, (rows["power_kw"] - look.power_kw) / look.std_kw, np.nan)
        jumps = np.abs(standard - delayed(standard, rows.count(1 / 6))).clip(max=3)
        self.roughness = np.fmax(trailing_mean(jumps, rows.count(3)) / USUAL_ROUGHNESS, 1)
        self.base_limit = deficit.alarm_limit(fleet.analysis.false_alarms_per_turbine_year)
        self.limit = self.base_limit * self.signs.limit_factor
        self.wind_gain = np.full(rows.length, self.level.wind_gain)
        self.widening = np.full(rows.length, self.unrest.factor(baseline.own_noise.short_std))
        self.voted = np.zeros(rows.length, bool)
        self.statistic = np.zeros(rows.length)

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
