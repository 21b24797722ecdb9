"""[[source]]: where exports are, and how to read them."""

from typing import Literal

from pydantic import Field

from rimewatch.fleet.settings.section import Section, Timezone


class Source(Section):
    """A set of files that share a layout."""

    kind: Literal["scada", "ice_sensor", "status", "met"] = Field(description="What the files hold.")
    site: str = Field(description="The id of their site.")
    files: str = Field(description="A glob, relative to the fleet folder.")
    turbine: str | None = Field(None, description="The turbine, where a file holds only one.")
    timezone: Timezone | None = Field(None, description="For times with no offset. Default: the site's.")
    time_format: str | None = Field(None, description="A strftime pattern.")
    timestamp_marks: Literal["start", "end"] = Field("start", description="Which end of the interval.")
    columns: dict[str, str] = Field({}, description="Our signal names mapped to the file's column names.")
