"""Walk a site through a cycle one day at a time: level the curves, weigh the evidence, track episodes.

All turbines go together, since ice on one is evidence for the others. Arrays have one row a turbine.
"""

from collections.abc import Sequence

import numpy as np

from rimewatch.models import deficit
from rimewatch.models.episodes import STOP_BASES
from rimewatch.models.expected import Estimate
from rimewatch.models.level import Level, Unrest
from rimewatch.models.operation import Mode
from rimewatch.models.series import Bools, Floats, last_known, or_else, stacked, trailing_sum
from rimewatch.models.watch import Watch

STEP_H = 24
# Ice must have had time to raise an alarm before its rows could be taken for normal.
LEVEL_LAG_H = 8
# A borrowed wind fails in just the weather that looks like ice: wakes and shallow jets.
BORROWED_CAUTION = 0.3
# An alarm needs a shortfall in most of the last rows, so that a start, a stop or a new cap raises none.
SUSTAINED_H, SUSTAINED_WITHIN_H = 0.8, 1.5
# How iced a turbine looks, from 0 to 1, is its evidence of the last LOOK_H as a share of FULL_LOOK.
LOOK_H, FULL_LOOK, INDIRECT_LOOK = 2, 2.0, 0.7
# What is left of the alarm limit when all neighbours look iced, and the look that means icing weather.
SUPPORT_FACTOR, ICING_WEATHER_LOOK = 0.25, 0.5
_WIND_LOSSES = np.reshape(
    [deficit.ONSET_WIND_LOSS, deficit.LINGERING_WIND_LOSS, deficit.CREEPING_WIND_LOSS], (3, 1, 1)
)

Part = tuple[slice, slice]


def watch_site(watches: Sequence[Watch], neighbours: Sequence[list[int]]) -> None:
    """Run the turbines through the new rows. Each Watch is left with what was found."""
    site, rows, near = _Site(watches), watches[0].rows, np.array(neighbours, int)
    tail, step = watches[0].tail, rows.count(STEP_H)
    site.weigh(np.s_[:, tail - step : tail])
    # A model that was just rebuilt has its level from the same rows already.
    learners = np.array([watch.baseline.decision == "held" for watch in watches])
    for start in range(tail, rows.length, step):
        part = np.s_[:, start : min(start + step, rows.length)]
        site.relevel(part, learners | (start > tail))
        site.weigh(part)
        looks = np.where(site.mode[part] > Mode.IDLE, site.look[part], np.nan)
        heard = (~np.isnan(looks))[near].sum(axis=1)
        site.scan(part, or_else(looks, 0)[near].sum(axis=1) / np.maximum(heard, 2))
    site.hand_back()


class _Site:
    def __init__(self, watches: Sequence[Watch]) -> None:
        def of_each(name: str) -> Floats:
            return np.array([getattr(watch, name) for watch in watches])

        self.watches, self.rows = watches, watches[0].rows
        views, baselines = [watch.view for watch in watches], [watch.baseline for watch in watches]
        self.own, self.borrowed = stacked([v.own for v in views]), stacked([v.borrowed for v in views])
        self.doubts, self.signs = stacked([v.doubts for v in views]), stacked([w.signs for w in watches])
        self.level, self.unrest = stacked([w.level for w in watches]), stacked([w.unrest for w in watches])
        self.usual_std = np.c_[[baseline.own_noise.short_std for baseline in baselines]]
        self.borrowed_std = np.c_[[baseline.borrowed_noise.short_std for baseline in baselines]]
        self.power_kw = np.array([view.rows["power_kw"] for view in views])
        self.mode, self.plain, self.wary, self.voted = map(of_each, ("mode", "plain", "wary", "voted"))
        self.sure_load, self.weight, self.roughness = map(of_each, ("sure_load", "weight", "roughness"))
        self.limit, self.wind_gain, self.widening = map(of_each, ("limit", "wind_gain", "widening"))
        self.free = self.mode == Mode.FREE
        self.onset, self.weather_onset, self.creeping, self.lingering, self.statistic = np.zeros(
            (5, *self.mode.shape)
        )
        self.look = np.full(self.mode.shape, np.nan)

    def relevel(self, part: Part, learners: Bools) -> None:
        """Level these rows by the day before them."""
        rows, end = self.rows, part[1].start - self.rows.count(LEVEL_LAG_H)
        start = end - rows.count(STEP_H)
        past = np.s_[:, start:end]
        clean = np.array([watch.untroubled(start, end) for watch in self.watches])
        clean &= learners[:, None] & self.free[past] & ~self.plain[past]
        residual_kw = self.power_kw[past] - self.own.unlevelled_kw[past]
        gain_kw, std_kw = self.own.gain_kw[past], self.own.std_kw[past]
        standard = (residual_kw - self.wind_gain[past] * gain_kw) / std_kw
        self.level = self.level.learning(residual_kw, gain_kw, std_kw, clean, rows.period_h)
        self.unrest = self.unrest.learning(np.where(clean, standard, np.nan), rows.period_h)
        self.wind_gain[part] = self.level.wind_gain
        self.widening[part] = self.unrest.factor(self.usual_std)

    def weigh(self, part: Part) -> None:
        """Work out each row's evidence, and how iced the turbine looks to its neighbours."""
        doubts, plain, wary = self.doubts, self.plain[part], self.wary[part]
        own_std = self.usual_std * np.sqrt(self.widening[part]) * self.roughness[part]
        own, lingering, creeping = self._evidence(self.own, own_std, _WIND_LOSSES, part)
        borrowed, borrowed_lingering = self._evidence(
            self.borrowed, self.borrowed_std, _WIND_LOSSES[:2], part
        )
        # An anemometer that slows as the ice grows would otherwise pass for clean blades.
        onset = np.where(wary, np.maximum(own, np.minimum(borrowed, 0)), own)
        lingering = np.where(
            doubts.lagging[part], np.maximum(lingering, np.minimum(borrowed_lingering, 0)), lingering
        )
        onset = np.where(plain, borrowed * np.where(doubts.proven_slow[part], 1, BORROWED_CAUTION), onset)
        self.onset[part] = onset * self.weight[part]
        self.weather_onset[part] = np.where(wary, borrowed, onset) * self.weight[part]
        self.creeping[part] = np.where(plain | wary, 0, creeping) * self.weight[part]
        hidden = self.signs.hidden[part]
        self.lingering[part] = np.where(hidden, 0, np.where(wary, borrowed_lingering, lingering))

        # Zero means seen to be clean. A turbine that has stopped looks as it did when it last ran.
        least = self.signs.indirect[part] * INDIRECT_LOOK + 0.01 * (hidden | wary)
        recent = self._recent(self.onset[self._with_lead(part, LOOK_H)], LOOK_H)
        look = np.minimum(np.maximum(recent / FULL_LOOK, least), 1)
        self.look[part] = np.where(self.free[part], look, np.nan)
        joined = self._with_lead(part, 0)
        self.look[joined] = last_known(self.look[joined])

    def scan(self, part: Part, support: Floats) -> None:
        """Feed these rows to the trackers. `support` is how iced the neighbours look."""
        signs, cold = self.signs, self.signs.cold[part]
        unaided_limit = self.limit[part].copy()
        self.limit[part] *= 1 - (1 - SUPPORT_FACTOR) * support
        others_iced = cold & (support > ICING_WEATHER_LOOK)
        # In icing weather, an anemometer that falls behind is far likelier iced than in a wake.
        icing_weather = others_iced | (cold & signs.sensed[part])
        self.onset[part] = np.where(icing_weather, self.weather_onset[part], self.onset[part])
        is_low = self.onset[self._with_lead(part, SUSTAINED_WITHIN_H)] > 0
        # The neighbours' ice explains a stop only if the turbine did not run clean just before it.
        by_neighbours = others_iced & (signs.stop_basis[part] == 0) & ~(self.look[part] == 0)
        columns = (
            self.mode[part],
            self.onset[part],
            self.creeping[part],
            self.lingering[part],
            self.limit[part],
            unaided_limit,
            self._recent(is_low, SUSTAINED_WITHIN_H) >= self.rows.count(SUSTAINED_H),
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
        for watch, wakes, trace, *own in zip(
            self.watches, eventful, self.statistic[part], *columns, strict=True
        ):
            watch.tracker.follow(self.rows.first + part[1].start, own, wakes, trace)

    def hand_back(self) -> None:
        for k, watch in enumerate(self.watches):
            watch.level = Level(self.level.total.item(k), self.level.weight.item(k))
            watch.unrest = Unrest(self.unrest.squares.item(k), self.unrest.blocks.item(k))
            watch.wind_gain, watch.widening = self.wind_gain[k], self.widening[k]
            watch.limit, watch.statistic = self.limit[k], self.statistic[k]

    def _evidence(self, estimate: Estimate, short_std: Floats, wind_losses: Floats, part: Part) -> Floats:
        """Return the evidence for each of these sizes of ice, by one estimate."""
        expected_kw = estimate.power_kw(self.wind_gain[part], part)
        shift_kw = deficit.ice_shift_kw(expected_kw, estimate.gain_kw[part], wind_losses)
        residual_kw = self.power_kw[part] - expected_kw
        ratios = deficit.evidence(residual_kw, estimate.std_kw[part], shift_kw, short_std, self.rows.period_h)
        return np.where(self.free[part] & ~np.isnan(expected_kw), ratios, 0)

    def _with_lead(self, part: Part, hours: float) -> Part:
        """Return the rows with so many hours before them; one row at least."""
        return np.s_[:, part[1].start - self.rows.count(hours) : part[1].stop]

    def _recent(self, with_lead: Floats, hours: float) -> Floats:
        span = self.rows.count(hours)
        return trailing_sum(with_lead, span)[:, span:]
