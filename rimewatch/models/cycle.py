"""Analyse one site for one cycle, and learn from it for the next.

The result depends only on the state at the cycle's start and on the window's data. A cycle that is
under way is simply analysed again from its start, so the order in which files arrive cannot matter.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.faults import contained
from rimewatch.models import results
from rimewatch.models.alarms.causes import JOIN_H
from rimewatch.models.alarms.repeats import MEMORY_DAYS
from rimewatch.models.alarms.site import Model
from rimewatch.models.assessment import Assessed, Assessment
from rimewatch.models.attribution.books import is_remarked
from rimewatch.models.attribution.events import carried_past
from rimewatch.models.baselines.pitch import PitchCurve
from rimewatch.models.baselines.renewal import Renewal, renew
from rimewatch.models.calendar import Window
from rimewatch.models.detectors.panel import Panel
from rimewatch.models.health.reasons import COMPARED_DAYS
from rimewatch.models.health.symptoms import COLUMNS, daily_symptoms
from rimewatch.models.results import CycleResult, Findings
from rimewatch.models.series import Floats, Ints
from rimewatch.models.state import TurbineState
from rimewatch.models.underperformance.drift import DriftModel, Performance, follow_site
from rimewatch.models.underperformance.reference import (
    Reference,
    Waiting,
    network_examples,
    reference_power,
    sum_days,
)


@dataclass(frozen=True)
class Models:
    """The constants of the analysis. Only `make fit` tries others."""

    ice: Model = field(default_factory=Model)
    drift: DriftModel = field(default_factory=DriftModel)


@dataclass(frozen=True)
class Analysed:
    """A window's results and, if another cycle has data, its window and the states at its start."""

    result: CycleResult
    following: tuple[Window, list[TurbineState]] | None


def analyse_cycle(
    states: Sequence[TurbineState],
    observations: pl.DataFrame,
    window: Window,
    fleet: Fleet,
    as_received: pl.DataFrame | None = None,
    models: Models | None = None,
) -> Analysed:
    """`as_received` are the observations with any values that only later rows showed to be doubtful."""
    models = models or Models()
    states = [
        _begun(state, observations, turbine.id, window)
        for state, turbine in zip(states, fleet.turbines_at(window.site.id), strict=True)
    ]
    following = window.following(_is_young(states, window))
    # This comes first, so that only one assessment is in memory at a time.
    live = [] if as_received is None else Assessment(states, as_received, window, fleet, models.ice).watch()
    assessment = Assessment(states, observations, window, fleet, models.ice)
    # The detectors learn from the rows that proved sound.
    watched = [replace(each, cycle=assessment.for_detectors(k)) for k, each in enumerate(live)]
    watched = watched or assessment.watch()
    assessed = assessment.with_hindsight(watched, following.first)
    references = [
        reference_power(state.reference, each.expectation)
        for state, each in zip(states, assessed, strict=True)
    ]
    references_kw, neighbours = [power_kw for power_kw, _ in references], assessment.site.neighbours
    edges = window.edges[window.earlier_days :]
    edges = edges[edges <= window.end] - window.first
    performances = _follow_drift(states, assessed, references_kw, neighbours, edges, window, models.drift)
    states = _with_symptoms(states, assessed, references_kw, neighbours, edges, window)
    findings = [
        Findings.of(*each) for each in zip(states, watched, assessed, references, performances, strict=True)
    ]
    result = results.collect(findings, window, fleet)
    if not window.is_followed:
        return Analysed(result, None)

    trusted_ms = np.where(
        [each.estimate.is_trusted for each in assessed], assessment.site.readings_ms, np.nan
    )
    learnt = [
        _learn(
            each,
            assessment.site.sources_ms(k, trusted_ms),
            assessment.site.wake_inputs,
            window,
            following,
            fleet,
        )
        for k, each in enumerate(findings)
    ]
    return Analysed(result, (following, _with_lent_models(learnt, neighbours, window, fleet)))


def _begun(state: TurbineState, observations: pl.DataFrame, turbine_id: str, window: Window) -> TurbineState:
    """Note a turbine's first row, and the first that it has a model for."""
    if state.first_row is None and (first := observations.filter(turbine_id=turbine_id)["time_utc"].min()):
        state = replace(state, first_row=int(first.timestamp()) // window.period_s)  # type: ignore[union-attr]
    if state.assessed_from is None and state.baseline.curve:
        state = replace(state, assessed_from=window.start)
    return state


def _is_young(states: Sequence[TurbineState], window: Window) -> bool:
    """A site's first days stay open until they have been assessed by a model of a whole cycle's length."""
    first_row = min((state.first_row for state in states if state.first_row is not None), default=window.end)
    has_cycle = first_row < window.row_of(window.first_day.toordinal() - window.days + 1)
    return window.first <= first_row and not (has_cycle and any(state.baseline.curve for state in states))


def _last_change(assessed: Assessed, window: Window) -> int | None:
    """Return the last day of the cycle on which the turbine was modified."""
    days = (
        day for day in assessed.expectation.turbine.changed_on if window.first_day <= day < window.next_day
    )
    return max((day.toordinal() for day in days), default=None)


def _follow_drift(
    states: Sequence[TurbineState],
    assessed: Sequence[Assessed],
    references_kw: Sequence[Floats],
    neighbours: Sequence[list[int]],
    edges: Ints,
    window: Window,
    model: DriftModel,
) -> list[Performance]:
    """Add the whole days. A part of a day could raise an alarm that the rest of it takes back."""
    first_day, new_days, changes = window.first_day.toordinal(), [], []
    for each, reference_kw in zip(assessed, references_kw, strict=True):
        clean = each.estimate.is_clean & (each.books.event < 0)
        changes.append({day.toordinal() for day in each.expectation.turbine.changed_on})
        if changed := min((day for day in changes[-1] if day >= first_day), default=None):
            clean &= each.expectation.rows["date"] < changed
        days = np.empty((0, 4))
        new_days.append(
            sum_days(each.expectation, reference_kw, each.borrowed.wind_ms, clean, edges)
            if len(edges) > 1
            else days
        )
    cycle = first_day, window.next_day.toordinal()
    return follow_site([state.drift for state in states], new_days, neighbours, changes, cycle, model)


def _with_symptoms(
    states: Sequence[TurbineState],
    assessed: Sequence[Assessed],
    references_kw: Sequence[Floats],
    neighbours: Sequence[list[int]],
    edges: Ints,
    window: Window,
) -> list[TurbineState]:
    """Symptoms only suggest a reason for a fall. Should they break, the health step says so."""
    all_rows, turbines = zip(
        *((each.expectation.rows, each.expectation.turbine) for each in assessed), strict=True
    )
    days = [np.full((len(edges) - 1, COLUMNS), np.nan)] * len(states)
    with contained({}, "symptoms"):
        days = (
            daily_symptoms(all_rows, turbines, references_kw, neighbours, edges) if len(edges) > 1 else days
        )
    first_day = window.first_day.toordinal()
    return [
        replace(s, symptoms=s.symptoms.adding(first_day, own)) for s, own in zip(states, days, strict=True)
    ]


def _renewed(found: Findings, window: Window, following: Window, fleet: Fleet) -> Renewal:
    """A first model, and each one of a young site, learns afresh from the whole window."""
    assessed, baseline = found.assessed, found.state.baseline
    expectation, changed = assessed.expectation, _last_change(assessed, window)
    clean, skipped = assessed.estimate.is_clean & (assessed.books.event < 0), window.start - window.first
    if changed or baseline.sums is None or following.first == window.first:
        baseline = replace(baseline, sums=None, pitch=PitchCurve.unknown(), mild_h=0)
        clean, skipped = ~is_remarked(expectation) & (assessed.mode < 0), 0
        clean &= expectation.rows["date"] >= (changed or 0)
    had_ice = any(event.cause == "icing" and event.end > window.start for event in assessed.books.events)
    return renew(
        replace(expectation, baseline=baseline).after(skipped), clean[skipped:], had_ice, fleet.analysis
    )


def _learn(
    found: Findings, sources_ms: Floats, wake_inputs: Floats, window: Window, following: Window, fleet: Fleet
) -> TurbineState:
    """Return a turbine's state at the start of the next cycle."""
    state, assessed, performance = found.state, found.assessed, found.performance
    earlier, closed = window.start - window.first, following.first - window.first
    expectation, changed = assessed.expectation.after(earlier), _last_change(assessed, window)
    rows, first_day, next_day = expectation.rows, window.first_day.toordinal(), window.next_day.toordinal()
    trusted_ms = np.where(assessed.estimate.is_trusted[earlier:], rows["wind_speed_ms"], np.nan)
    own_ms = np.where(expectation.running, trusted_ms, np.nan)
    transfer = state.transfer.learning(
        own_ms, sources_ms[:, earlier:], expectation.sector, wake_inputs[:, earlier:], rows.period_h
    )

    renewal = _renewed(found, window, following, fleet)
    baseline, training_rows = renewal.baseline, renewal.training_rows[-rows.length :]
    is_afresh = changed or (following.first == window.first and renewal.sums)
    reference = Reference() if is_afresh else deepcopy(state.reference)
    if renewal.sums and baseline.curve:
        examples = network_examples(rows, training_rows, expectation.turbine, fleet.health)
        reference.learn(
            Waiting(changed or first_day, next_day, renewal.sums, examples),
            baseline.curve,
            performance,
            fleet.health,
        )
    detectors = dict(found.watched.detectors)
    Panel(fleet.detectors).train(
        detectors, found.watched.cycle, training_rows, baseline.decision == "rebuilt", bool(changed)
    )

    drift, slack = performance.following, rows.count(JOIN_H)
    days_seen = len(assessed.visits.verdicts) - following.earlier_days
    return replace(
        state,
        transfer=transfer,
        weather_wind=state.weather_wind.learning(trusted_ms, rows),
        drift=drift,
        baseline=baseline,
        reference=reference,
        symptoms=state.symptoms.since(
            min([drift.first_day, *(event.start for event in drift.events)]) - COMPARED_DAYS
        ),
        detectors=detectors,
        belief=assessed.belief,
        events=carried_past(assessed.books.events, following.first, slack),
        alarms=[alarm for alarm in found.watched.alarms if alarm.until + slack >= following.first],
        visits=assessed.visits.verdicts[:days_seen][-MEMORY_DAYS:],
        as_made={name: values[closed:] for name, values in found.as_made.items()},
    )


def _with_lent_models(
    states: Sequence[TurbineState], neighbours: Sequence[list[int]], window: Window, fleet: Fleet
) -> list[TurbineState]:
    """Give a turbine with no model that of its nearest sister."""
    turbines, lent = fleet.turbines_at(window.site.id), list(states)
    makes = [(turbine.rated_power_kw, turbine.rotor_diameter_m) for turbine in turbines]
    for k, state in enumerate(states):
        sisters = [near for near in neighbours[k] if states[near].baseline.sums and makes[near] == makes[k]]
        if state.baseline.training is None and sisters:
            sister, name, detectors = states[sisters[0]], turbines[sisters[0]].id, dict(state.detectors)
            Panel(fleet.detectors).lend(detectors, sister.detectors, name)
            lent[k] = replace(state, baseline=sister.baseline.lent(name), detectors=detectors)
    return lent
