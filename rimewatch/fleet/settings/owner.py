"""[availability] and [heating]: the terms of an owner's contracts and plans."""

from collections import Counter
from typing import Literal, Self

from pydantic import Field, model_validator

from rimewatch.fleet.categories import Category
from rimewatch.fleet.settings.section import Section

CategoryOrCalm = Category | Literal["calm"]
Cause = Literal["icing", "underperformance", "downtime", "curtailment"]
Preset = Literal["operational", "technical"]


class View(Section):
    """A contract's own way to count availability."""

    name: str = Field(min_length=1, description="Its name in the tables and reports.")
    sites: tuple[str, ...] = Field((), description="The ids of the sites that it is for. Default: all.")
    based_on: Preset = Field("technical", description="The view that counts whatever is not listed here.")
    available: tuple[CategoryOrCalm, ...] = Field(
        (), description="Time that counts as up, and loss that is excused."
    )
    unavailable: tuple[CategoryOrCalm, ...] = Field(
        (), description="Time that counts as down, and loss that counts."
    )
    excluded: tuple[CategoryOrCalm, ...] = Field((), description="Time and energy that are left out.")
    partial_losses: tuple[Cause, ...] | None = Field(
        None, description="The causes whose loss counts while the turbine runs. Default: as in based_on."
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        listed = Counter([*set(self.available), *set(self.unavailable), *set(self.excluded)])
        if twice := sorted(name for name, count in listed.items() if count > 1):
            raise ValueError(f"expected {twice[0]} in only one of available, unavailable and excluded")
        if "information_unavailable" in self.available:
            raise ValueError("expected information_unavailable not to be available: missing data never is")
        if self.name in ("operational", "technical"):
            raise ValueError(f"expected another name than {self.name}, which is built in")
        return self


class AvailabilitySettings(Section):
    """Views of availability, beside the operational and the technical one."""

    views: tuple[View, ...] = Field((), alias="view")

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({view.name for view in self.views}) < len(self.views):
            raise ValueError("expected each view to have a name of its own")
        return self


class HeatingSettings(Section):
    """What blade heating does, and what it would cost. Money is in each site's currency."""

    recovery_share: float | None = Field(
        None,
        gt=0,
        le=1,
        description="The share of icing loss that new heating would win back, after its own use.",
    )
    cost_per_turbine: float | None = Field(None, gt=0, description="What it would cost to install.")
    yearly_cost_per_turbine: float = Field(0, ge=0, description="What it would cost to keep.")
    power_is_net: bool = Field(
        False, description="Whether the heating's own use is already taken off power_kw."
    )

    @model_validator(mode="after")
    def _cost_has_a_gain(self) -> Self:
        if self.cost_per_turbine and not self.recovery_share:
            raise ValueError("expected recovery_share too, since cost_per_turbine is given")
        return self
