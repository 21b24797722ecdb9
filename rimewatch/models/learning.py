"""Learn from a finished cycle: first what each turbine's own rows teach, then what needs the whole site."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from rimewatch.fleet.config import Fleet
from rimewatch.models.alarms.causes import JOIN_H
from rimewatch.models.alarms.repeats import MEMORY_DAYS
from rimewatch.models.assessment import Assessed, Watched
from rimewatch.models.attribution.books import is_remarked
from rimewatch.models.attribution.events import carried_past
from rimewatch.models.baselines.baseline import Baseline
from rimewatch.models.baselines.pitch import PitchCurve
from rimewatch.models.baselines.renewal import Renewal, renew
from rimewatch.models.calendar import Window
from rimewatch.models.conditions.neighbours import sector_of
from rimewatch.models.conditions.operation import is_running
from rimewatch.models.detectors.panel import Panel
from rimewatch.models.health.reasons import COMPARED_DAYS
from rimewatch.models.health.symptoms import Symptoms
from rimewatch.models.series import Bools, Floats
from rimewatch.models.site_window import SiteWindow
from rimewatch.models.state import TurbineState
from rimewatch.models.underperformance.drift import Performance
from rimewatch.models.underperformance.reference import Reference, Waiting, network_examples


@dataclass(frozen=True)
class Learnt:
    """The next state, but for what needs the whole site, and the cycle as the reference will take it in."""

    state: TurbineState
    for_reference: Waiting | None


def learn(
    state: TurbineState,
    watched: Watched,
    assessed: Assessed,
    as_made: Mapping[str, Floats],
    window: Window,
    following: Window,
    fleet: Fleet,
) -> Learnt:
    earlier, closed = window.start - window.first, following.first - window.first
    rows, changed = assessed.expectation.rows.after(earlier), _last_change(assessed, window)
    renewal = _renewed(state.baseline, assessed, changed, window, following, fleet)
    baseline, training_rows = renewal.baseline, renewal.training_rows[-rows.length :]
    for_reference = None
    if renewal.sums and baseline.curve:
        examples = network_examples(rows, training_rows, assessed.expectation.turbine, fleet.health)
        days = changed or window.first_day.toordinal(), window.next_day.toordinal()
        for_reference = Waiting(*days, renewal.sums, examples)
    detectors = dict(watched.detectors)
    Panel(fleet.detectors).train(
        detectors, watched.cycle, training_rows, baseline.decision == "rebuilt", bool(changed)
    )
    trusted_ms = np.where(assessed.estimate.is_trusted[earlier:], rows["wind_speed_ms"], np.nan)
    is_afresh = changed or (following.first == window.first and renewal.sums)
    slack, days_seen = rows.count(JOIN_H), len(assessed.visits.verdicts) - following.earlier_days
    state = replace(
        state,
        weather_wind=state.weather_wind.learning(trusted_ms, rows),
        baseline=baseline,
        reference=Reference() if is_afresh else state.reference,
        detectors=detectors,
        belief=assessed.belief,
        events=carried_past(assessed.books.events, following.first, slack),
        alarms=[alarm for alarm in watched.alarms if alarm.until + slack >= following.first],
        visits=assessed.visits.verdicts[:days_seen][-MEMORY_DAYS:],
        as_made={name: values[closed:] for name, values in as_made.items()},
    )
    return Learnt(state, for_reference)


def _last_change(assessed: Assessed, window: Window) -> int | None:
    """Return the last day of the cycle on which the turbine was modified."""
    days = (
        day for day in assessed.expectation.turbine.changed_on if window.first_day <= day < window.next_day
    )
    return max((day.toordinal() for day in days), default=None)


def _renewed(
    baseline: Baseline,
    assessed: Assessed,
    changed: int | None,
    window: Window,
    following: Window,
    fleet: Fleet,
) -> Renewal:
    """A first model, and each one of a young site, learns afresh from the whole window."""
    expectation = assessed.expectation
    clean, skipped = assessed.estimate.is_clean & (assessed.books.event < 0), window.start - window.first
    if changed or baseline.sums is None or following.first == window.first:
        baseline = replace(baseline, sums=None, pitch=PitchCurve.unknown(), mild_h=0)
        clean, skipped = ~is_remarked(expectation) & (assessed.mode < 0), 0
        clean &= expectation.rows["date"] >= (changed or 0)
    had_ice = any(event.cause == "icing" and event.end > window.start for event in assessed.books.events)
    return renew(
        replace(expectation, baseline=baseline).after(skipped), clean[skipped:], had_ice, fleet.analysis
    )


def learn_together(
    learnt: Sequence[Learnt],
    trusted: Sequence[Bools],
    performances: Sequence[Performance],
    symptoms: Sequence[Symptoms],
    site: SiteWindow,
    window: Window,
    fleet: Fleet,
) -> list[TurbineState]:
    """Return the states at the start of the next cycle. `trusted` is where each anemometer was."""
    cycle, states = slice(window.start - window.first, None), []
    trusted_ms = np.where(trusted, [rows["wind_speed_ms"] for rows in site.rows.values()], np.nan)
    sector = sector_of(site.rows[0]["site_direction_deg"][cycle])
    for k, (own, performance) in enumerate(zip(learnt, performances, strict=True)):
        state, rows, drift = own.state, site.rows[k], performance.following
        own_ms = np.where(is_running(rows, site.turbines[k].rated_power_kw), trusted_ms[k], np.nan)
        sources_ms = site.sources_ms(k, trusted_ms.__getitem__)
        transfer = state.transfer.learning(
            own_ms[cycle], sources_ms[:, cycle], sector, site.wake_inputs[:, cycle], rows.period_h
        )
        reference = deepcopy(state.reference)
        if own.for_reference and state.baseline.curve:
            reference.learn(own.for_reference, state.baseline.curve, performance, fleet.health)
        first_day = min([drift.first_day, *(event.start for event in drift.events)])
        recent = symptoms[k].since(first_day - COMPARED_DAYS)
        states.append(replace(state, transfer=transfer, drift=drift, reference=reference, symptoms=recent))
    return _with_lent_models(states, site, fleet)


def _with_lent_models(states: Sequence[TurbineState], site: SiteWindow, fleet: Fleet) -> list[TurbineState]:
    """Give a turbine with no model that of its nearest sister."""
    turbines, lent = site.turbines, list(states)
    makes = [(turbine.rated_power_kw, turbine.rotor_diameter_m) for turbine in turbines]
    for k, state in enumerate(states):
        sisters = [j for j in site.neighbours[k] if states[j].baseline.sums and makes[j] == makes[k]]
        if state.baseline.training is None and sisters:
            sister, name, detectors = states[sisters[0]], turbines[sisters[0]].id, dict(state.detectors)
            Panel(fleet.detectors).lend(detectors, sister.detectors, name)
            lent[k] = replace(state, baseline=sister.baseline.lent(name), detectors=detectors)
    return lent
