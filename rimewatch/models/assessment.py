"""Take one window of a site through the stages, from the conditions to the events."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rimewatch.fleet.config import Fleet
from rimewatch.models.alarms import live, repeats
from rimewatch.models.alarms.causes import Reading, chances
from rimewatch.models.alarms.site import Alone, Borrowed, Model, Site, as_known, by_row
from rimewatch.models.alarms.spells import Alarm
from rimewatch.models.alarms.states import STEP_H
from rimewatch.models.attribution import books
from rimewatch.models.baselines.expected import Expectation
from rimewatch.models.calendar import Window
from rimewatch.models.conditions.operation import declared_mode
from rimewatch.models.detectors.interface import Cycle, Verdict
from rimewatch.models.detectors.panel import Panel
from rimewatch.models.detectors.view import for_detectors
from rimewatch.models.series import Bools, Floats, Ints
from rimewatch.models.site_window import SiteWindow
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
    """Assesses the turbines of a window one at a time, each of them once."""

    def __init__(
        self,
        states: Mapping[int, TurbineState],
        site: SiteWindow,
        window: Window,
        fleet: Fleet,
        model: Model,
    ) -> None:
        self.states, self.window, self.fleet = states, window, fleet
        settings = fleet.analysis
        self.expectations = {
            k: Expectation.of(rows, site.turbines[k], states[k].baseline, site.weather_inputs)
            for k, rows in site.rows.items()
        }
        self.cold = {k: rows["coldest_c"] < settings.icing_below_c for k, rows in site.rows.items()}
        self.modes = {
            k: declared_mode(rows, site.turbines[k], settings.modes) for k, rows in site.rows.items()
        }
        self._visits = {k: repeats.visit(each, states[k].visits) for k, each in self.expectations.items()}
        own = {k: visits.by_design(with_hindsight=True) for k, visits in self._visits.items()}
        # Modes are mostly set for a whole site, so hindsight also looks for what repeats at a neighbour.
        self._repeats = {
            k: (
                visits.by_design(with_hindsight=False),
                np.logical_or.reduce([own[near] for near in (k, *site.neighbours[k]) if near in own]),
            )
            for k, visits in self._visits.items()
        }
        self._by_design = {
            k: (live | (self.modes[k] >= 0), later | (self.modes[k] >= 0))
            for k, (live, later) in self._repeats.items()
        }
        transfers, beliefs = {k: states[k].transfer for k in own}, {k: states[k].belief for k in own}
        self.site = Site(
            site, self.expectations, transfers, beliefs, self._by_design, settings.icing_below_c, model
        )

    def forget(self, k: int) -> None:
        """Free the memory of a turbine that is done. Its neighbours need only what its first pass showed."""
        del self.expectations[k], self._visits[k]

    def for_detectors(self, k: int) -> Cycle:
        earlier = self.window.start - self.window.first
        return for_detectors(self.expectations[k].after(earlier), self.cold[k][earlier:])

    def watch(self, k: int, alone: Alone) -> Watched:
        """Run the detectors and raise the alarms, each row by the data up to it."""
        window, state, expectation = self.window, self.states[k], self.expectations[k]
        limit = live.alarm_limit(self.fleet.analysis.false_alarms_per_turbine_year)
        ice_limit = limit if "deficit" in self.fleet.detectors.enabled else None
        panel, cycle, detectors = Panel(self.fleet.detectors), self.for_detectors(k), dict(state.detectors)
        verdicts = panel.score(detectors, cycle)
        earlier = state.as_made.get("voted", np.zeros(window.start - window.first, bool))
        voted = np.concatenate([earlier, panel.vote(verdicts, cycle)])
        wind_ms = live.live_wind_ms(expectation, alone.live, alone.plain)
        reading = Reading(
            expectation.available_kw(wind_ms, state.baseline.level),
            as_known(self.site.iced_live(k), expectation.rows),
            *chances(alone.live, expectation.rows, as_known)[1:],
            self.modes[k] >= 0,
            self._repeats[k][0],
            voted,
        )
        raised = live.watch(expectation, reading, self.cold[k], state.alarms, window.start, ice_limit)
        return Watched(cycle, detectors, {"deficit": raised.verdict, **verdicts}, voted, raised.alarms)

    def with_hindsight(self, k: int, alone: Alone, watched: Watched, boundary: int) -> Assessed:
        """Keep the books. The next window starts at row `boundary`."""
        state, expectation = self.states[k], self.expectations[k]
        second, borrowed = self.site.together(k, alone)
        belief, carried = second.hindsight((boundary - self.window.first) // expectation.rows.count(STEP_H))
        estimate = books.estimate(expectation, belief, borrowed, self._by_design[k][1], self.cold[k])
        estimate = books.with_weather(estimate, expectation, state.weather_wind)
        masks = self.modes[k] >= 0, self._repeats[k][1], watched.voted
        reading = Reading(estimate.available_kw, *chances(belief, expectation.rows, by_row), *masks)
        by_model = "deficit" in self.fleet.detectors.enabled
        kept = books.keep(
            expectation, reading, state.events, watched.alarms, by_model, state.assessed_from or 0
        )
        return Assessed(expectation, borrowed, estimate, kept, carried, self._visits[k], self.modes[k])
