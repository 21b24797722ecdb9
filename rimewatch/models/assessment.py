"""Take one window of a site through the stages, from the conditions to the events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.models.alarms import live, repeats
from rimewatch.models.alarms.causes import Reading, chances
from rimewatch.models.alarms.site import Borrowed, Model, Site, as_known, by_row, probability
from rimewatch.models.alarms.spells import Alarm
from rimewatch.models.alarms.states import STEP_H, Kind
from rimewatch.models.attribution import books
from rimewatch.models.baselines.expected import Expectation
from rimewatch.models.calendar import Window
from rimewatch.models.conditions.air import with_site_weather
from rimewatch.models.conditions.flow import site_inputs
from rimewatch.models.conditions.neighbours import nearest_neighbours
from rimewatch.models.conditions.operation import declared_mode
from rimewatch.models.detectors.interface import Cycle, Verdict
from rimewatch.models.detectors.panel import Panel
from rimewatch.models.detectors.view import for_detectors
from rimewatch.models.rows import rows_by_turbine
from rimewatch.models.series import Bools, Floats, Ints
from rimewatch.models.state import TurbineState


@dataclass(frozen=True)
class Watched:
    """One turbine as known at the time. `verdicts` begin with the cycle, and `voted` with the window."""

    cycle: Cycle
    detectors: dict[str, Any]
    verdicts: dict[str, Verdict]
    voted: Bools
    alarms: list[Alarm]


@dataclass(frozen=True)
class Assessed:
    """One turbine with hindsight. `belief` starts the next window, and `mode` indexes the modes."""

    expectation: Expectation
    borrowed: Borrowed
    estimate: books.Estimate
    books: books.Books
    belief: Floats
    visits: repeats.Visits
    mode: Ints


class Assessment:
    """A site's window as one set of observations shows it, with each turbine followed alone."""

    def __init__(
        self,
        states: Sequence[TurbineState],
        observations: pl.DataFrame,
        window: Window,
        fleet: Fleet,
        model: Model,
    ) -> None:
        self.states, self.window, self.fleet = states, window, fleet
        turbines, settings = fleet.turbines_at(window.site.id), fleet.analysis
        all_rows = rows_by_turbine(
            observations, [t.id for t in turbines], window.first, window.end, window.period_s
        )
        all_rows, local_time = with_site_weather(all_rows, window.site, turbines), window.local_time()
        shared = site_inputs(all_rows[0])
        self.expectations = [
            Expectation.of(rows.adding(**local_time), turbine, state.baseline, shared)
            for rows, turbine, state in zip(all_rows, turbines, states, strict=True)
        ]
        self.cold = [rows["coldest_c"] < settings.icing_below_c for rows in all_rows]
        self.modes = [declared_mode(each.rows, each.turbine, settings.modes) for each in self.expectations]
        self.visits = [
            repeats.visit(each, state.visits) for each, state in zip(self.expectations, states, strict=True)
        ]
        transfers, beliefs = [state.transfer for state in states], [state.belief for state in states]
        self.site = Site(
            self.expectations, nearest_neighbours(turbines), transfers, beliefs, settings.icing_below_c, model
        )
        self._repeats = [visits.by_design(with_hindsight=False) for visits in self.visits]
        passes = self.site.alone(self._by_design(self._repeats))
        self._live, self._alone = zip(*((each.live, each.hindsight()[0]) for each in passes), strict=True)

    def _by_design(self, repeating: Sequence[Bools]) -> list[Bools]:
        return [each | (mode >= 0) for each, mode in zip(repeating, self.modes, strict=True)]

    def for_detectors(self, k: int) -> Cycle:
        earlier = self.window.start - self.window.first
        return for_detectors(self.expectations[k].after(earlier), self.cold[k][earlier:])

    def watch(self) -> list[Watched]:
        """Run the detectors and raise the alarms, each row by the data up to it."""
        window, settings, panel = self.window, self.fleet.analysis, Panel(self.fleet.detectors)
        limit = live.alarm_limit(settings.false_alarms_per_turbine_year)
        ice_limit = limit if "deficit" in self.fleet.detectors.enabled else None
        earlier = window.start - window.first
        beliefs = self._live
        iced = np.array([probability(belief, Kind.ICED, Kind.ICE_STOP) for belief in beliefs])
        iced = live.with_support(iced, self.site.among_neighbours(iced**2))
        watched = []
        for k, (state, expectation) in enumerate(zip(self.states, self.expectations, strict=True)):
            cycle, detectors = self.for_detectors(k), dict(state.detectors)
            verdicts = panel.score(detectors, cycle)
            voted = np.r_[state.as_made.get("voted", np.zeros(earlier, bool)), panel.vote(verdicts, cycle)]
            wind_ms = live.live_wind_ms(expectation, beliefs[k], self.site.plain[k])
            available_kw = expectation.available_kw(wind_ms, state.baseline.level)
            others = chances(beliefs[k], expectation.rows, as_known)[1:]
            masks = self.modes[k] >= 0, self._repeats[k], voted
            reading = Reading(available_kw, as_known(iced[k], expectation.rows), *others, *masks)
            raised = live.watch(expectation, reading, self.cold[k], state.alarms, window.start, ice_limit)
            verdicts = {"deficit": raised.verdict, **verdicts}
            watched.append(Watched(cycle, detectors, verdicts, voted, raised.alarms))
        return watched

    def with_hindsight(self, watched: Sequence[Watched], boundary: int) -> list[Assessed]:
        """Keep the books. The next window starts at row `boundary`."""
        own = np.array([visits.by_design(with_hindsight=True) for visits in self.visits])
        # Modes are mostly set for a whole site, so what repeats at a neighbour is looked for here too.
        repeating = list(own | (self.site.among_neighbours(own) > 0))
        by_design, window = self._by_design(repeating), self.window
        passes, borrowed = self.site.together(self._alone, by_design)
        by_model, assessed = "deficit" in self.fleet.detectors.enabled, []
        for k, (state, expectation) in enumerate(zip(self.states, self.expectations, strict=True)):
            belief, carried = next(passes).hindsight(
                (boundary - window.first) // expectation.rows.count(STEP_H)
            )
            estimate = books.estimate(expectation, belief, borrowed[k], by_design[k], self.cold[k])
            estimate = books.with_weather(estimate, expectation, state.weather_wind)
            masks = self.modes[k] >= 0, repeating[k], watched[k].voted
            reading = Reading(estimate.available_kw, *chances(belief, expectation.rows, by_row), *masks)
            kept = books.keep(
                expectation, reading, state.events, watched[k].alarms, by_model, state.assessed_from or 0
            )
            assessed.append(
                Assessed(expectation, borrowed[k], estimate, kept, carried, self.visits[k], self.modes[k])
            )
        return assessed
