"""What a detector is given and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.baselines.boosted import BoostedPair
from rimewatch.models.detectors.pausing import Steps
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats

_Value = TypeVar("_Value")
UNTRAINED = "no ice-free rows to learn from yet"


@dataclass(frozen=True)
class Residuals:
    """Normalised residuals of the look-up tables: one row a step, one column a name. Ice lowers each.

    `signed` is `values` before the sign filter.
    """

    names: list[str]
    values: Floats
    signed: Floats
    steps: Steps


@dataclass(frozen=True)
class Cycle:
    """One turbine's rows from the start of a cycle, whole or so far.

    rows: the observations, and air_c, coldest_c, site_direction_deg, normalised_wind_ms, expected_power_kw,
        expected_std_kw, and the XGBoost residuals power_residual_kw and speed_residual_rpm.
    free: running on enough wind, with no fault, curtailment or start-up. Detection pauses elsewhere.
    cold: below the temperature at which ice can start.
    residuals: added by the panel for the detectors that need them; in training, of the ice-free rows only.
    """

    turbine: Turbine
    rows: Rows
    free: Bools
    cold: Bools
    boosted: BoostedPair | None
    residuals: Residuals | None = None

    def chosen(self, by_place: Mapping[str, _Value]) -> _Value | None:
        """Return a setting's entry for this turbine, or else for its site."""
        return by_place.get(self.turbine.id, by_place.get(self.turbine.site))


@dataclass(frozen=True)
class Verdict:
    """One value a row. The statistic is NaN where the detector pauses. `note` names any fallback."""

    statistic: Floats
    limit: Floats | float
    alarm: Bools
    note: str = ""

    @classmethod
    def above(cls, statistic: Floats, limit: float, allowed: Bools, note: str = "") -> "Verdict":
        return cls(statistic, limit, np.greater(statistic, limit) & allowed, note)


class StandAside(Exception):
    """The detector cannot judge this cycle. The message tells the user why."""


class Detector(Protocol):
    """A detector keeps nothing itself. Its model and memory are any packable values, and None at first.

    The model is what it has learnt, and can be lent to a sister turbine. The memory carries its running
    statistic into the next cycle. Neither argument may be changed in place.
    """

    needs_residuals: ClassVar[bool]

    def score(self, model: Any, memory: Any, cycle: Cycle) -> tuple[Verdict, Any]:
        """Judge each row from it and earlier ones only, and return the new memory; or raise StandAside."""

    def train(self, model: Any, cycle: Cycle, clean: Bools) -> Any:
        """Return the next model, from a finished cycle's ice-free running rows."""
