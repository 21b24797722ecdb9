"""[source.fetch]: the service that a weather source gets its forecasts from."""

from typing import Literal, Self

from pydantic import Field, model_validator

from rimewatch.fleet.settings.delivery import check_names_a_variable
from rimewatch.fleet.settings.section import Section


class Fetch(Section):
    """Makes a weather source download forecasts into its folder. Without it, nothing is downloaded."""

    service: Literal["met_norway", "open_meteo"] = Field(description="The service.")
    contact: str | None = Field(
        None,
        pattern=r"^[!-~][ -~]*$",
        description="Your mail or web address, which is sent with each request. MET Norway requires it.",
    )
    api_key_env: str | None = Field(
        None, description="Name of the environment variable that holds your key for Open-Meteo."
    )
    non_commercial: bool = Field(
        False, description="Confirms that you may use Open-Meteo's free service, which is not for business."
    )
    url: str | None = Field(
        None, pattern=r"^https?://\S+$", description="Another address that answers as the service does."
    )
    every_hours: float = Field(6, ge=1, le=24, description="The least time between two downloads.")

    @model_validator(mode="after")
    def _keeps_the_terms(self) -> Self:
        check_names_a_variable("api_key_env", self.api_key_env)
        if self.service == "met_norway" and not self.contact:
            raise ValueError("expected contact, since MET Norway's terms ask who is calling")
        if self.service == "open_meteo" and not (self.api_key_env or self.non_commercial or self.url):
            raise ValueError("expected api_key_env, or non_commercial = true if that is true of your use")
        return self
