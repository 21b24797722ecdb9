"""The long-term reference: a power model that the short cycle cannot teach a slow decline.

It takes in a cycle only after a delay, by which time a decline in it has been found. The cycle is then
corrected for that decline and for the season, which the peers show, so all references stay comparable.
The regression is always kept. A network, if one is chosen, takes over within the conditions it has seen.
"""

import math
from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np

from rimewatch.fleet.settings.health import HealthSettings
from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.conditions import WEATHER_INPUTS
from rimewatch.models.drift import DaySums, Drift
from rimewatch.models.expected import View
from rimewatch.models.health.filtering import KEPT, drop_reasons
from rimewatch.models.health.learner import Learner
from rimewatch.models.health.network import LAST_OUTPUT, LAST_WIND, OUTPUT, WIND, examples_of
from rimewatch.models.operation import FULL_LOAD
from rimewatch.models.packing import packable
from rimewatch.models.power_curve import KNOTS, TERMS, PowerCurve, Sums, solve
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, Ints

DELAY_DAYS = 45
YOUNG_DAYS = 45
MEMORY_DAYS = 730
LEAST_LOAD = 0.05
MOST_CYCLE_EXAMPLES = 1200
# The weather inputs that average zero within hours: swings of yaw error, and gusts.
FLUCTUATIONS = (0, 4, 5)


@packable
@dataclass
class Waiting:
    """A cycle not yet taken in. Days are ordinals, and `end` is exclusive."""

    start: int
    end: int
    sums: Sums
    examples: Floats | None = None


@packable
@dataclass
class Reference:
    sums: Sums | None = None
    curve: PowerCurve | None = None
    days_learnt: int = 0
    waiting: list[Waiting] = field(default_factory=list)
    learner: Learner = field(default_factory=Learner)

    def learn(self, cycle: Waiting, guide: PowerCurve, drift: Drift, settings: HealthSettings) -> None:
        """Queue a finished cycle, and take in those that have waited long enough."""
        self.waiting.append(cycle)
        while self.waiting and (
            self.days_learnt < YOUNG_DAYS or self.waiting[0].end <= cycle.end - DELAY_DAYS
        ):
            oldest = self.waiting.pop(0)
            corrections = _corrections(oldest, drift)
            sums = oldest.sums.corrected(*corrections)
            days = oldest.end - oldest.start
            self.sums = self.sums.plus(sums, float(np.exp(-days / MEMORY_DAYS))) if self.sums else sums
            self.days_learnt += days
            self.curve = solve(self.sums, guide)
            if oldest.examples is not None:
                self.learner.learn(_corrected(oldest.examples, guide, *corrections), days, settings)
        self.curve = self.curve and _with_recent_fluctuations(self.curve, guide)


def _with_recent_fluctuations(curve: PowerCurve, recent: PowerCurve) -> PowerCurve:
    """Fluctuations cannot hide a drift, so their effects are taken from the latest baseline."""
    terms = [*FLUCTUATIONS, *(k + TERMS - KNOTS - WEATHER_INPUTS for k in FLUCTUATIONS)]
    weather_ms = curve.weather_ms.copy()
    weather_ms[terms] = recent.weather_ms[terms]
    return replace(curve, weather_ms=weather_ms)


def network_examples(rows: Rows, clean: Bools, turbine: Turbine, settings: HealthSettings) -> Floats | None:
    """Return an even sample of a cycle's filtered rows, if a network is to learn from them."""
    if settings.reference == "regression":
        return None
    kept = drop_reasons(rows, turbine, settings.training_filter, {"disturbed": ~clean}) == KEPT
    examples = examples_of(rows, rows["power_kw"], kept)
    chosen = np.linspace(0, len(examples) - 1, min(len(examples), MOST_CYCLE_EXAMPLES)).astype(int)
    return examples[chosen].astype(np.float16)


def _corrected(examples: Floats, guide: PowerCurve, wind_gain: float, shortfall: float) -> Floats:
    examples = examples.astype(float)
    for power, wind in ((OUTPUT, WIND), (LAST_OUTPUT, LAST_WIND)):
        healthy_kw = examples[:, power] / (1 - shortfall) - wind_gain * guide.on(examples[:, wind]).gain_kw
        examples[:, power] = np.minimum(healthy_kw, np.maximum(examples[:, power], guide.rated_kw))
    return examples


def _corrections(cycle: Waiting, drift: Drift) -> tuple[float, float]:
    """Return the season's gain in wind and the known loss. Peers show the first from the start."""
    days = [d for d in drift.days if cycle.start <= d.day < cycle.end and not math.isnan(d.peer_wind_gain)]
    judged = [d for d in days if not math.isnan(d.relative)]
    if not judged:
        return float(np.mean([d.peer_wind_gain for d in days] or [0])), 0
    events = [shift for shift in drift.shifts if shift.detected is not None and not shift.anemometer_share]
    falls = [-d.relative if any(s.start <= d.day < s.end for s in events) else 0 for d in judged]
    weights = [d.std**-2 for d in judged]
    gain = fmean([d.peer_wind_gain for d in judged], weights)
    return gain, min(max(fmean(falls, weights), 0), 0.9)


def reference_power(reference: Reference, view: View) -> tuple[Floats, Bools]:
    """Return the reference's power on each row, and the rows outside the conditions it has seen.

    The power is unknown in stronger wind than it has seen. The regression stands in for a network elsewhere.
    """
    curve, wind_ms = reference.curve, view.own.wind_ms
    if curve is None:
        return np.full(len(wind_ms), np.nan), np.zeros(len(wind_ms), bool)
    power_kw, outside = curve.on(wind_ms).in_weather(view.weather), wind_ms > curve.seen_up_to_ms
    if reference.learner.network:
        network_kw, unseen = reference.learner.network.predict(view.rows)
        power_kw, outside = np.where(unseen, power_kw, network_kw), outside | unseen
    return np.where(wind_ms <= curve.seen_up_to_ms, power_kw, np.nan), outside


def sum_days(view: View, reference_kw: Floats, rated_kw: float, clean: Bools, edges: Ints) -> list[DaySums]:
    """Sum the clean rows of each day. `edges` are the days' first rows, and the last day's end."""
    power_kw, own = view.rows["power_kw"], view.own
    full_load = np.minimum(power_kw, reference_kw) > FULL_LOAD * rated_kw
    counted = clean & (reference_kw > LEAST_LOAD * rated_kw) & ~full_load
    paired = counted & ~np.isnan(view.borrowed.unlevelled_kw)
    terms = [
        np.where(counted, term, 0) for term in (1, power_kw, reference_kw, own.typical_std_kw, own.gain_kw)
    ]
    terms += [np.where(paired, each.unlevelled_kw, 0) for each in (own, view.borrowed)]
    totals = np.add.reduceat(np.array(terms, float)[:, : edges[-1]], edges[:-1], axis=1) * view.rows.period_h
    return [
        DaySums(hours, made, reference, error, gain, by_own / by_others if by_others > 0 else np.nan)
        for hours, made, reference, error, gain, by_own, by_others in totals.T.tolist()
    ]
