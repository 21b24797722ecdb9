"""What a detector is given and what it returns."""

from dataclasses import dataclass
from typing import Any, Protocol

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.boosted import BoostedPair
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats


@dataclass(frozen=True)
class Cycle:
    """One turbine's rows from the start of a cycle, whole or so far.

    rows: the observations, and air_c, coldest_c, site_direction_deg, normalised_wind_ms, expected_power_kw,
        expected_std_kw, and the XGBoost residuals power_residual_kw and speed_residual_rpm.
    free: running on enough wind, with no fault, curtailment or start-up. Detection pauses elsewhere.
    cold: below the temperature at which ice can start.
    """

    turbine: Turbine
    rows: Rows
    free: Bools
    cold: Bools
    boosted: BoostedPair | None


@dataclass(frozen=True)
class Verdict:
    """One value a row. The statistic is NaN where the detector stands aside."""

    statistic: Floats
    limit: Floats | float
    alarm: Bools


class Detector(Protocol):
    """A detector keeps no state itself. Its state is any packable value, and None at first."""

    def score(self, state: Any, cycle: Cycle) -> tuple[Verdict | None, Any]:
        """Judge each row from it and earlier ones only. Return None to stand aside."""

    def train(self, state: Any, cycle: Cycle, clean: Bools, rebuilt: bool) -> Any:
        """Learn from a finished cycle's ice-free running rows. `rebuilt` is the baseline's decision."""
