"""Analyse one site for one cycle.

The result depends only on the state at the cycle's start and on the window's data. A cycle that is
under way is simply analysed again from its start, so the order in which files arrive cannot matter.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models import results
from rimewatch.models.baseline import Lesson, lend, renew
from rimewatch.models.calendar import TAIL_DAYS, Window
from rimewatch.models.conditions import with_site_weather
from rimewatch.models.detectors.interface import Cycle
from rimewatch.models.detectors.panel import Panel
from rimewatch.models.drift import MEMORY_DAYS, add_site_day
from rimewatch.models.episodes import Tracker
from rimewatch.models.expected import view_site
from rimewatch.models.health.reasons import first_day_needed
from rimewatch.models.health.symptoms import daily_symptoms
from rimewatch.models.neighbours import WindTransfer, nearest_neighbours, sector_of
from rimewatch.models.operation import Mode, is_running
from rimewatch.models.reference import Reference, Waiting, network_examples, reference_power, sum_days
from rimewatch.models.rows import rows_by_turbine
from rimewatch.models.series import Bools, Floats
from rimewatch.models.site_watch import watch_site
from rimewatch.models.state import TurbineState
from rimewatch.models.watch import Watch


def first_states(turbines: Sequence[Turbine], period_h: float) -> list[TurbineState]:
    return [
        TurbineState(Tracker(period_h), WindTransfer.empty(len(near) + 1))
        for near in nearest_neighbours(turbines)
    ]


def analyse_cycle(
    states: list[TurbineState], observations: pl.DataFrame, window: Window, fleet: Fleet
) -> results.CycleResult:
    """Return the window's results. If another cycle follows, `states` are advanced to its start."""
    turbines = fleet.turbines_at(window.site.id)
    neighbours = nearest_neighbours(turbines)
    panel = Panel(fleet.detectors)
    tail = window.start - window.first
    all_rows = rows_by_turbine(
        observations, [t.id for t in turbines], window.first, window.end, window.period_s
    )
    all_rows = with_site_weather(all_rows, window.site, turbines)
    views = view_site(
        all_rows, turbines, [s.baseline for s in states], [s.transfer for s in states], neighbours
    )

    watches, cycles, verdicts = [], [], []
    for state, view, turbine in zip(states, views, turbines, strict=True):
        if state.first_row is None and view.rows.has("present"):
            state.first_row = window.first + int(np.nanargmax(view.rows["present"]))
        watch = Watch(view, turbine, state, tail, fleet)
        watches.append(watch)
        cycles.append(_for_detectors(watch))
        verdicts.append(panel.score(state.detectors, cycles[-1]))
        watch.voted[tail:] = panel.vote(verdicts[-1], cycles[-1])
    watch_site(watches, neighbours)
    untroubled = [watch.untroubled(0, watch.rows.length) for watch in watches]
    references = [reference_power(state.reference, view) for state, view in zip(states, views, strict=True)]
    _follow_drift(states, watches, untroubled, [kw for kw, _ in references], neighbours, window)
    result = results.collect(states, watches, verdicts, references, window, panel.names)

    if window.is_followed:
        for state, watch, clean, cycle in zip(states, watches, untroubled, cycles, strict=True):
            free = _learn(state, watch, clean, window, fleet)
            rebuilt = state.baseline.decision == "rebuilt"
            changed = state.drift.since >= window.first_day.toordinal()
            panel.train(state.detectors, cycle, free, rebuilt, changed)
        _lend_models(states, turbines, neighbours, panel)
    return result


def _for_detectors(watch: Watch) -> Cycle:
    tail, boosted = watch.tail, watch.baseline.boosted
    rows = watch.rows.adding(
        expected_power_kw=watch.first_look.power_kw, expected_std_kw=watch.first_look.std_kw
    ).after(tail)
    free = watch.mode[tail:] == Mode.FREE
    if boosted:
        rows = rows.adding(power_residual_kw=boosted.power.residuals(rows, free))
    if boosted and boosted.speed:
        rows = rows.adding(speed_residual_rpm=boosted.speed.residuals(rows, free))
    return Cycle(watch.turbine, rows, free, watch.signs.cold[tail:], boosted)


def _follow_drift(
    states: list[TurbineState],
    watches: list[Watch],
    untroubled: list[Bools],
    references_kw: list[Floats],
    neighbours: list[list[int]],
    window: Window,
) -> None:
    """Add the whole days. A part of a day could raise an alarm that the rest of it takes back."""
    edges = window.edges[TAIL_DAYS:]
    edges = edges[edges <= window.end] - window.first
    if len(edges) < 2:
        return
    sums = [
        sum_days(
            watch.view,
            reference_kw,
            watch.turbine.rated_power_kw,
            clean & (watch.mode == Mode.FREE) & ~watch.plain,
            edges,
        )
        for reference_kw, watch, clean in zip(references_kw, watches, untroubled, strict=True)
    ]
    all_rows, turbines = [watch.rows for watch in watches], [watch.turbine for watch in watches]
    symptoms = daily_symptoms(all_rows, turbines, references_kw, neighbours, edges)
    for state, days in zip(states, symptoms, strict=True):
        state.symptoms.add(window.first_day.toordinal(), days)
    changes = [{day.toordinal() for day in watch.turbine.changed_on} for watch in watches]
    for day, day_sums in enumerate(zip(*sums, strict=True), window.first_day.toordinal()):
        for state, changed_on in zip(states, changes, strict=True):
            if day in changed_on:
                state.reference = Reference()
                state.drift.restart(day)
        unjudged = [state.reference.curve is None for state in states]
        entries = [replace(s, hours=0) if blind else s for s, blind in zip(day_sums, unjudged, strict=True)]
        add_site_day([state.drift for state in states], day, entries)


def _learn(state: TurbineState, watch: Watch, untroubled: Bools, window: Window, fleet: Fleet) -> Bools:
    """Advance a turbine's state past a finished cycle, and return the rows that were fit to learn from."""
    view, tail, turbine = watch.view, watch.tail, watch.turbine
    rows = view.rows.after(tail)
    has_model = state.baseline.curve is not None
    trusted = ~view.doubts.wrong[tail:] | (not has_model)
    own_ms = np.where(trusted & is_running(rows, turbine.rated_power_kw), rows["wind_speed_ms"], np.nan)
    sources_ms = (view.witnesses_ms if has_model else view.sources_ms)[:, tail:]
    state.transfer = state.transfer.learning(
        own_ms, sources_ms, sector_of(rows["site_direction_deg"]), rows.period_h
    )

    clean = untroubled[tail:] & trusted
    clean[: max(window.row_of(state.drift.since) - window.start, 0) if state.drift.since else 0] = False
    baseline = replace(state.baseline, level=watch.level, unrest=watch.unrest)
    if baseline.sums is not None:
        counted = clean & (watch.mode[tail:] == Mode.FREE)
        noises = {}
        for name, estimate in (("own_noise", view.own), ("borrowed_noise", view.borrowed)):
            residual_kw = view.rows["power_kw"] - estimate.power_kw(watch.wind_gain)
            relative = np.where(counted, (residual_kw / estimate.typical_std_kw)[tail:], np.nan)
            noises[name] = getattr(baseline, name).learning(rows, estimate.wind_ms[tail:], relative)
        baseline = replace(baseline, own_noise=noises["own_noise"], borrowed_noise=noises["borrowed_noise"])
    first_day = window.first_day.toordinal()
    had_ice = any(e.cause == "icing" and e.end > window.start for e in state.tracker.episodes)
    lesson = Lesson(rows, view.weather[:, tail:], clean, had_ice, was_changed=state.drift.since >= first_day)
    state.baseline, sums, free = renew(baseline, lesson, turbine, fleet.analysis)
    if sums is not None and state.baseline.curve is not None:
        examples = network_examples(rows, free, turbine, fleet.health)
        waiting = Waiting(max(first_day, state.drift.since), first_day + window.days, sums, examples)
        state.reference.learn(waiting, state.baseline.curve, state.drift, fleet.health)
    state.tracker.forget_before(window.following.first)
    state.drift.forget_before(first_day + window.days - MEMORY_DAYS)
    state.symptoms.forget_before(first_day_needed(state.drift, first_day + window.days))
    return free


def _lend_models(
    states: list[TurbineState], turbines: Sequence[Turbine], neighbours: list[list[int]], panel: Panel
) -> None:
    for state, turbine, near in zip(states, turbines, neighbours, strict=True):
        make = (turbine.rated_power_kw, turbine.rotor_diameter_m)
        sisters = [
            k
            for k in near
            if states[k].baseline.sums and (turbines[k].rated_power_kw, turbines[k].rotor_diameter_m) == make
        ]
        if state.baseline.training is None and sisters:
            state.baseline = lend(states[sisters[0]].baseline, turbines[sisters[0]].id)
            panel.lend(state.detectors, states[sisters[0]].detectors, turbines[sisters[0]].id)
