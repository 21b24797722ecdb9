"""A site's window as one set of observations shows it: each turbine's rows, and what all of them share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.alarms.drivers import stops_at_once
from rimewatch.models.calendar import Window
from rimewatch.models.conditions.air import wake_inputs, with_site_weather
from rimewatch.models.conditions.flow import site_inputs
from rimewatch.models.conditions.neighbours import nearest_neighbours
from rimewatch.models.rows import Rows, rows_by_turbine
from rimewatch.models.series import Bools, Floats


@dataclass(frozen=True)
class SiteWindow:
    """A turbine goes by its place in `turbines`. `at_once` marks the hours in which the site was stopped."""

    turbines: Sequence[Turbine]
    neighbours: Sequence[list[int]]
    rows: Mapping[int, Rows]
    weather_inputs: Floats
    wake_inputs: Floats
    at_once: Bools

    @classmethod
    def of(cls, observations: pl.DataFrame, turbines: Sequence[Turbine], window: Window) -> "SiteWindow":
        all_rows = rows_by_turbine(
            observations, [t.id for t in turbines], window.first, window.end, window.period_s
        )
        all_rows, local_time = with_site_weather(all_rows, window.site, turbines), window.local_time()
        return cls(
            turbines,
            nearest_neighbours(turbines),
            {k: rows.adding(**local_time) for k, rows in enumerate(all_rows)},
            site_inputs(all_rows[0]),
            wake_inputs(np.array([rows["wind_speed_ms"] for rows in all_rows]), all_rows[0]),
            stops_at_once(all_rows, turbines),
        )

    def around(self, numbers: Iterable[int]) -> "SiteWindow":
        """Keep the rows that bear on these turbines: their own, their neighbours' and those ones' too."""
        kept = set(numbers)
        for _ in range(2):
            kept |= {near for k in kept for near in self.neighbours[k]}
        return replace(self, rows={k: self.rows[k] for k in sorted(kept)})

    def side_by_side(self) -> list[int]:
        """Return all turbines, in an order in which neighbours come soon after each other."""
        order: dict[int, None] = {}
        for first in range(len(self.turbines)):
            reached = [first]
            for k in reached:
                if k not in order:
                    order[k] = None
                    reached += self.neighbours[k]
        return list(order)

    def sources_ms(self, k: int, reading_ms: Callable[[int], Floats]) -> Floats:
        """Return the readings of a turbine's neighbours, and then the mast's."""
        return np.array([*map(reading_ms, self.neighbours[k]), self.rows[k]["met_wind_speed_ms"]])

    def among_neighbours(self, k: int, values: Callable[[int], Floats]) -> Floats:
        """Return the mean over a turbine's neighbours. A single one counts half."""
        near = self.neighbours[k]
        return sum(map(values, near), np.zeros(len(values(k)))) / max(len(near), 2)
