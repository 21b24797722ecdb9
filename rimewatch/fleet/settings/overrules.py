"""[[overrule]]: data that the user knows to be sound."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from rimewatch.fleet.settings.section import Section
from rimewatch.fleet.signals import SCADA_SIGNALS


class Overrule(Section):
    """Lifts flags and failed verdicts that are wrong, so that the values are used as they were exported."""

    site: str = Field(description="The id of the site.")
    turbine: str | None = Field(None, description="The id of one turbine. Without it, all of the site's.")
    first_day: date = Field(description="The first local day.")
    last_day: date | None = Field(None, description="The last local day. Without it, there is no end.")
    reason: (
        Literal[
            "out_of_range",
            "stuck",
            "conflicting_duplicate",
            "repeated",
            "interpolated",
            "zeros",
            "unit_changed",
            "stray_time",
            "failed_day",
        ]
        | None
    ) = Field(None, description="Lift only the flags with this reason. `failed_day` lifts verdicts.")
    signal: str | None = Field(None, description="Lift only what was found in this signal.")

    @field_validator("signal")
    @classmethod
    def _is_a_signal(cls, name: str | None) -> str | None:
        if name is not None and name not in SCADA_SIGNALS:
            raise ValueError(f"expected one of {', '.join(SCADA_SIGNALS)}")
        return name

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.last_day and self.last_day < self.first_day:
            raise ValueError("expected last_day to be no earlier than first_day")
        return self
