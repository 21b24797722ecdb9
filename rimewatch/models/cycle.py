"""Analyse one site for one cycle, and learn from it for the next.

The result depends only on the state at the cycle's start and on the window's data. A cycle that is
under way is simply analysed again from its start, so the order in which files arrive cannot matter.
"""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.faults import contained
from rimewatch.models import results
from rimewatch.models.alarms.site import Model
from rimewatch.models.calendar import Window
from rimewatch.models.findings import Findings, Part, examine
from rimewatch.models.health.symptoms import COLUMNS, daily_symptoms
from rimewatch.models.learning import learn_together
from rimewatch.models.results import CycleResult
from rimewatch.models.rows import Rows
from rimewatch.models.sharing import UNSHARED, Sharing
from rimewatch.models.site_window import SiteWindow
from rimewatch.models.state import TurbineState
from rimewatch.models.underperformance.drift import DriftModel, Performance, follow_site


@dataclass(frozen=True)
class Models:
    """The constants of the analysis. Only `make fit` tries others."""

    ice: Model = field(default_factory=Model)
    drift: DriftModel = field(default_factory=DriftModel)


class Analysed(NamedTuple):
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
    sharing: Sharing = UNSHARED,
) -> Analysed:
    """`as_received` are the observations with any values that only later rows showed to be doubtful."""
    models, turbines = models or Models(), fleet.turbines_at(window.site.id)
    site = SiteWindow.of(observations, turbines, window)
    states = [_begun(state, site.rows[k], window) for k, state in enumerate(states)]
    following = window.following(_is_young(states, window))
    numbered, live = dict(enumerate(states)), None
    if as_received is not None:
        live = SiteWindow.of(as_received, turbines, window)
    findings = _examined(
        Part(site.side_by_side(), numbered, site, live, window, following, fleet, models.ice), sharing
    )
    performances = _follow_drift(states, findings, site, window, models.drift)
    states, later = _with_symptoms(states, findings, site, window), None
    if window.is_followed:
        learnt = [found.learnt for found in findings if found.learnt]
        trusted, symptoms = [found.is_trusted for found in findings], [state.symptoms for state in states]
        later = following, learn_together(learnt, trusted, performances, symptoms, site, window, fleet)
    del site, live
    return Analysed(results.collect(states, findings, performances, window, fleet), later)


def _examined(whole: Part, sharing: Sharing) -> list[Findings]:
    shares = np.array_split(whole.numbers, min(sharing.parts, len(whole.numbers)))
    found = ChainMap(*sharing.map(examine, [whole.narrowed_to(each.tolist()) for each in shares]))
    return [found[k] for k in sorted(found)]


def _begun(state: TurbineState, rows: Rows, window: Window) -> TurbineState:
    """Note a turbine's first row, and the first that it has a model for."""
    if state.first_row is None and rows.has("present"):
        state = replace(state, first_row=rows.first + int(np.argmax(rows["present"] == 1)))
    if state.assessed_from is None and state.baseline.curve:
        state = replace(state, assessed_from=window.start)
    return state


def _is_young(states: Sequence[TurbineState], window: Window) -> bool:
    """A site's first days stay open until they have been assessed by a model of a whole cycle's length."""
    first_row = min((state.first_row for state in states if state.first_row is not None), default=window.end)
    has_cycle = first_row < window.row_of(window.first_day.toordinal() - window.days + 1)
    return window.first <= first_row and not (has_cycle and any(state.baseline.curve for state in states))


def _follow_drift(
    states: Sequence[TurbineState],
    findings: Sequence[Findings],
    site: SiteWindow,
    window: Window,
    model: DriftModel,
) -> list[Performance]:
    changes = [{day.toordinal() for day in turbine.changed_on} for turbine in site.turbines]
    drifts, new_days = [state.drift for state in states], [found.days for found in findings]
    cycle = window.first_day.toordinal(), window.next_day.toordinal()
    return follow_site(drifts, new_days, site.neighbours, changes, cycle, model)


def _with_symptoms(
    states: Sequence[TurbineState], findings: Sequence[Findings], site: SiteWindow, window: Window
) -> list[TurbineState]:
    """Symptoms only suggest a reason for a fall. Should they break, the health step says so."""
    edges, first_day = window.whole_days, window.first_day.toordinal()
    days = [np.full((len(edges) - 1, COLUMNS), np.nan)] * len(states)
    if len(edges) > 1:
        with contained({}, "symptoms"):
            references_kw = [found.reference_kw for found in findings]
            days = daily_symptoms([*site.rows.values()], site.turbines, references_kw, site.neighbours, edges)
    return [
        replace(s, symptoms=s.symptoms.adding(first_day, own)) for s, own in zip(states, days, strict=True)
    ]
