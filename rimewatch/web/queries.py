"""What a browser may ask for and send. Times with no offset are on the site's clock."""

from datetime import UTC, date, datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from rimewatch.readers.parsing.clock import EARLIEST
from rimewatch.readers.reviews.review_file import LATEST

MOST_AT_ONCE = 1000


def _in_living_memory(day: date) -> date:
    if not EARLIEST.year <= day.year < LATEST.year:
        raise ValueError(f"expected a year from {EARLIEST.year} to {LATEST.year - 1}")
    return day


Time = Annotated[datetime, AfterValidator(_in_living_memory)]
Day = Annotated[date, AfterValidator(_in_living_memory)]


def in_utc(time: datetime, timezone: str) -> datetime:
    return (time if time.tzinfo else time.replace(tzinfo=ZoneInfo(timezone))).astimezone(UTC)


class EventFilter(BaseModel):
    site: str | None = None
    turbine: str | None = None
    cause: Literal["icing", "underperformance", "downtime", "curtailment"] | None = None
    first: Day | None = None
    last: Day | None = None
    least_mwh: float | None = Field(None, allow_inf_nan=False)
    reviewed: Literal["yes", "no"] | None = None
    order: Literal["start_utc", "loss_kwh", "kwh_in_doubt"] = "start_utc"
    page: int = Field(1, ge=1, le=10**6)


class Look(BaseModel):
    """A turbine's span, and the event in it if that still has its id."""

    turbine: str
    start: Time
    end: Time
    id: str | None = None


class SiteSpan(BaseModel):
    site: str | None = None
    first: Day | None = None
    last: Day | None = None


class Saving(BaseModel):
    """One review: of `events`, of the span on `turbines`, or the undoing of another."""

    model_config = ConfigDict(extra="forbid")

    events: list[str] = Field([], max_length=MOST_AT_ONCE)
    turbines: list[str] = Field([], max_length=MOST_AT_ONCE)
    undo: str | None = None
    cause: str | None = None
    category: str | None = None
    comment: str | None = None
    author: str | None = None
    start: Time | None = None
    end: Time | None = None
