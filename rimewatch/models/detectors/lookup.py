"""The look-up table as a detector of its own (Karlsson 2013, section 4.2)."""

from dataclasses import dataclass
from typing import ClassVar

from rimewatch.fleet.settings.detectors import LookupSettings
from rimewatch.models.detectors.interface import Cycle, Verdict
from rimewatch.models.detectors.pausing import continued
from rimewatch.models.series import Bools, Floats, trailing_sum


@dataclass(frozen=True)
class Lookup:
    """Alarms when power has been some bin deviations below the table, on average over a window.

    The source gives no alarm rule. This one has a fixed limit, so a seeded table can use it from day one.
    """

    settings: LookupSettings
    needs_residuals: ClassVar[bool] = True

    def score(self, model: None, memory: Floats | None, cycle: Cycle) -> tuple[Verdict, Floats]:
        assert cycle.residuals
        span = cycle.rows.count(self.settings.window_h)
        fall, memory = continued(memory, -cycle.residuals.signed[:, 0], span)
        statistic = cycle.residuals.steps.spread(trailing_sum(fall, span)[span:] / span)
        return Verdict.above(statistic, self.settings.limit, cycle.cold), memory

    def train(self, model: None, cycle: Cycle, clean: Bools) -> None:
        """The panel keeps the tables."""
