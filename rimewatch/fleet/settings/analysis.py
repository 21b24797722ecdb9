"""[analysis]: baselines and alarms."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.fleet.settings.section import Section

Hour = Annotated[float, Field(ge=0, le=24)]
Degrees = Annotated[float, Field(ge=0, le=360)]


class Mode(Section):
    """A time when turbines make less power or stop by design, such as a noise mode or a sector stop.

    What they lose then is curtailment. All the conditions that are given must hold at once.
    """

    name: str = Field(min_length=1, description="What the mode is called in an event's evidence.")
    at: tuple[str, ...] = Field((), description="The ids of its sites or turbines; by default all.")
    hours: tuple[Hour, Hour] | None = Field(
        None, description="From and to, on the site's clock. `[22, 6]` is the night."
    )
    dates: tuple[date, date] | None = Field(None, description="The first and the last day.")
    sector_deg: tuple[Degrees, Degrees] | None = Field(
        None, description="Wind directions, clockwise from the first to the second."
    )

    def applies_to(self, turbine: Turbine) -> bool:
        return not self.at or turbine.id in self.at or turbine.site in self.at

    @model_validator(mode="after")
    def _is_limited(self) -> Self:
        if not (self.hours or self.dates or self.sector_deg):
            raise ValueError("expected hours, dates or sector_deg, to say when the mode holds")
        if self.hours and self.hours[0] == self.hours[1]:
            raise ValueError("expected two different hours; leave hours out for the whole day")
        if self.dates and self.dates[0] > self.dates[1]:
            raise ValueError("expected the first of dates to be no later than the second")
        return self


class AnalysisSettings(Section):
    """How baselines are kept and when alarms are raised."""

    cycle_days: int = Field(15, ge=5, le=60, description="Days between baseline rebuilds.")
    after_icing: Literal["hold", "retrain"] = Field(
        "hold", description="After a cycle with ice, keep the old model or retrain on the ice-free rows."
    )
    grid_search: bool = Field(False, description="Tune the XGBoost models by k-fold grid search. Slow.")
    false_alarms_per_turbine_year: float = Field(
        2, gt=0, le=100, description="Icing alarms that a turbine with no ice may raise in a year of frost."
    )
    icing_below_c: float = Field(
        2, ge=-10, le=50, description="Ice can start only below this reading. Nacelle thermometers read warm."
    )
    modes: tuple[Mode, ...] = Field((), alias="mode")
