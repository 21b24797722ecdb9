"""The threshold curve with which multi-model blade-icing detection compares itself (section 4.3).

The source fits it once, on three days. Here its bins roll on like the look-up tables.
"""

from dataclasses import dataclass
from typing import ClassVar

from rimewatch.fleet.settings.detectors import ThresholdCurveSettings
from rimewatch.models.detectors.bins import Bins, Grid
from rimewatch.models.detectors.interface import UNTRAINED, Cycle, StandAside, Verdict
from rimewatch.models.detectors.pausing import HOLD_H, Steps, run_lengths
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools

BIN_WIDTH_MS = 0.1
LEAST_BIN_H, MOST_BIN_H = 1, 24


def _grid(rows: Rows) -> Grid:
    return Grid(BIN_WIDTH_MS, rows.count(LEAST_BIN_H), rows.count(MOST_BIN_H))


@dataclass(frozen=True)
class ThresholdCurve:
    """The statistic is the hours for which every row has been cold and below the curve."""

    settings: ThresholdCurveSettings
    needs_residuals: ClassVar[bool] = False

    def score(self, model: Bins | None, memory: list[int] | None, cycle: Cycle) -> tuple[Verdict, list[int]]:
        if model is None:
            raise StandAside(UNTRAINED)
        rows, grid, (paused_rows, run_rows) = cycle.rows, _grid(cycle.rows), memory or (0, 0)
        place, table = grid.place(rows["wind_speed_ms"]), grid.table(model)
        curve_kw = place.mean(table[:1] - self.settings.deviations * table[1:])
        steps = Steps.pausing(cycle.free & (curve_kw == curve_kw), paused_rows, rows.count(HOLD_H))
        low = steps.judged & (rows["power_kw"] < curve_kw) & (rows["air_c"] < self.settings.below_c)
        runs = run_lengths(low[steps.taken], run_rows)
        by_row, needed = steps.spread(runs), rows.count(self.settings.duration_h)
        verdict = Verdict(by_row * rows.period_h, needed * rows.period_h, by_row >= needed)
        return verdict, [steps.paused_rows, int(runs[-1]) if len(runs) else run_rows]

    def train(self, model: Bins | None, cycle: Cycle, clean: Bools) -> Bins:
        grid = _grid(cycle.rows)
        return grid.learning(model, grid.place(cycle.rows["wind_speed_ms"]), cycle.rows["power_kw"], clean)
