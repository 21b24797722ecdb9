"""Actual over reference power, by filtered and normalised wind (Khaliullin 2016, sections 4.4 and 5).

The source picks sustained falls by eye, and its eq. 5.1 sums ratios. Here the fall is one of energy over a
window, against a limit. Lidar rows of low availability have been dropped before they arrive here.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rimewatch.fleet.settings.detectors import PowerRatioSettings
from rimewatch.models.conditions.normalisation import in_sectors
from rimewatch.models.detectors.bins import Bins, Grid
from rimewatch.models.detectors.interface import UNTRAINED, Cycle, StandAside, Verdict
from rimewatch.models.detectors.pausing import continued
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, ratio, trailing_sum

BIN_WIDTH_MS = 0.5
LEAST_BIN_H, MOST_BIN_H = 2, 96
# Near cut-in the ratio is mostly noise. The source's generator-speed filter does the same, for one make.
LEAST_LOAD = 0.08
LEAST_WINDOW_SHARE = 2 / 3


def _grid(rows: Rows) -> Grid:
    return Grid(BIN_WIDTH_MS, rows.count(LEAST_BIN_H), rows.count(MOST_BIN_H))


@dataclass(frozen=True)
class PowerRatio:
    """The statistic is the share of the window's reference energy that was not produced."""

    settings: PowerRatioSettings
    needs_residuals: ClassVar[bool] = False

    def _wind_ms(self, cycle: Cycle) -> Floats:
        """Return the normalised wind, unknown on the rows that the filters reject."""
        rows, by_met = cycle.rows, self.settings.wind == "met"
        wind_ms = rows["met_wind_speed_ms"] * rows["wind_factor"] if by_met else rows["normalised_wind_ms"]
        rejected = in_sectors(
            rows["site_direction_deg"], cycle.chosen(self.settings.blocked_sectors_deg) or ()
        )
        if self.settings.least_generator_speed_rpm:
            rejected |= rows["generator_speed_rpm"] < self.settings.least_generator_speed_rpm
        return np.where(rejected, np.nan, wind_ms)

    def _note(self, cycle: Cycle) -> str:
        needs = {
            "generator_speed_rpm": ("generator speed", self.settings.least_generator_speed_rpm),
            "site_direction_deg": ("wind direction", cycle.chosen(self.settings.blocked_sectors_deg)),
        }
        lacking = [words for name, (words, wanted) in needs.items() if wanted and not cycle.rows.has(name)]
        return f"no {' or '.join(lacking)} to filter by" if lacking else ""

    def score(self, model: Bins | None, memory: Floats | None, cycle: Cycle) -> tuple[Verdict, Floats]:
        rows, grid = cycle.rows, _grid(cycle.rows)
        if self.settings.wind == "met" and not rows.has("met_wind_speed_ms"):
            raise StandAside("no wind from a mast or lidar")
        if model is None or not model.seen.any():
            raise StandAside(UNTRAINED)
        reference_kw = grid.place(self._wind_ms(cycle)).mean(grid.table(model))
        judged = cycle.free & (reference_kw > LEAST_LOAD * cycle.turbine.rated_power_kw)
        span = rows.count(self.settings.window_h)
        terms = np.where(judged, [rows["power_kw"], reference_kw, judged], 0)
        joined, memory = continued(memory, terms.T, span)
        actual, reference, count = trailing_sum(joined.T, span)[:, span:]
        statistic = np.where(
            judged & (count >= LEAST_WINDOW_SHARE * span), 1 - ratio(actual, reference), np.nan
        )
        return Verdict.above(statistic, self.settings.limit, cycle.cold, self._note(cycle)), memory

    def train(self, model: Bins | None, cycle: Cycle, clean: Bools) -> Bins:
        grid = _grid(cycle.rows)
        return grid.learning(model, grid.place(self._wind_ms(cycle)), cycle.rows["power_kw"], clean)
