"""[run]: when and where the work is done."""

from datetime import timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rimewatch.fleet.settings.delivery import check_names_a_variable
from rimewatch.fleet.settings.section import Section, Timezone


def _clock_time(value: object) -> str:
    hour, _, rest = str(value).partition(":")
    minute = rest.removesuffix(":00") if rest.count(":") else rest
    if not (hour.isdecimal() and minute.isdecimal() and int(hour) < 24 and int(minute) < 60):
        raise ValueError('expected a time of day such as "06:00"')
    return f"{int(hour):02}:{int(minute):02}"


def _scheduler_address(address: str) -> str:
    if not address.rpartition(":")[2].isdecimal():
        raise ValueError('expected an address such as "tcp://scheduler:8786"')
    return address


class RunSettings(Section):
    """When and where the work is done."""

    daily_at: Annotated[str, BeforeValidator(_clock_time)] = Field(
        "06:00", description="Time of the scheduled run under `rimewatch ui`."
    )
    timezone: Timezone | None = Field(None, description="The clock of daily_at. Default: the first site's.")
    workers: int | None = Field(
        None,
        ge=1,
        le=256,
        description="Processes that share out the sites. Default: one per core, and none for little work.",
    )
    dask_scheduler: Annotated[str, AfterValidator(_scheduler_address)] | None = Field(
        None, description="Address of a dask.distributed scheduler to use in place of local processes."
    )
    keep_old_files_hours: float = Field(
        24,
        ge=0,
        le=100_000,
        description="How long replaced files stay, for readers that are still connected.",
    )
    keep_runs_days: float = Field(30, gt=0, le=1e5, description="How long Dagster keeps a run's record.")
    max_wait_minutes: float = Field(
        60,
        gt=0,
        le=100_000,
        description="How long a run waits for another run, or for workers that show no progress.",
    )
    heartbeat_url_env: str | None = Field(
        None, description="Name of the environment variable that holds a URL to call after each good run."
    )

    @property
    def max_wait(self) -> timedelta:
        return timedelta(minutes=self.max_wait_minutes)

    @model_validator(mode="after")
    def _keeps_the_url_out(self) -> Self:
        check_names_a_variable("heartbeat_url_env", self.heartbeat_url_env)
        return self
