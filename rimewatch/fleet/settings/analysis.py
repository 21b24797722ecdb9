"""[analysis]: baselines and alarms."""

from typing import Literal

from pydantic import Field

from rimewatch.fleet.settings.section import Section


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
