"""How the latest runs ended. It is kept apart from the warehouse and Dagster's databases, which can fail."""

from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime, BaseModel

from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.settings.delivery import DeliverySettings
from rimewatch.orchestration.processes import HOME_NAME, killed
from rimewatch.warehouse.manifest import write_whole

FIRST_PAUSE = timedelta(minutes=10)
LONGEST_PAUSE = timedelta(hours=12)
# A day between scheduled runs, an hour for the change of the clocks, and an hour for the run.
OVERDUE_AFTER = timedelta(hours=26)
# The file has room to spare, so that it can be overwritten in place when the disk is full.
SPARE_BYTES = 4096


class LastRun(BaseModel, frozen=True):
    """`kills` counts the killed runs since one ended by itself. `delivery` serves if fleet.toml breaks."""

    outcome: Literal["good", "failed", "killed"] | None = None
    ended_utc: AwareDatetime | None = None
    cause: str | None = None
    last_good_utc: AwareDatetime | None = None
    kills: int = 0
    delivery: DeliverySettings = DeliverySettings()

    @property
    def restart_at(self) -> datetime | None:
        """When the sensor starts anew after a kill: at once, then after pauses that double."""
        if self.outcome != "killed" or self.ended_utc is None:
            return None
        pause = min(FIRST_PAUSE * 2 ** min(self.kills - 2, 10), LONGEST_PAUSE)
        return self.ended_utc + (pause if self.kills > 1 else timedelta(0))


def read_last_run(folder: Path) -> LastRun:
    try:
        return LastRun.model_validate_json(_path(folder).read_bytes())
    except (OSError, ValueError):
        return LastRun()


def write_last_run(folder: Path, last: LastRun) -> None:
    """A folder in which no run has begun is left as it is."""
    path = _path(folder)
    if not path.parent.is_dir():
        return
    content = last.model_dump_json(by_alias=True, exclude_defaults=True).encode()
    try:
        write_whole(path, content + b" " * SPARE_BYTES)
    except RimewatchError:
        with suppress(OSError), path.open("r+b") as file:
            file.write(content.ljust(path.stat().st_size))


def run_problems(folder: Path, last: LastRun, now: datetime) -> list[str]:
    """Return what a monitor should know about the runs."""
    problems = []
    if killed(folder) or last.outcome == "killed":
        problems.append("The last run was killed.")
        if last.kills > 1:
            problems.append(back_off_notice(last))
    elif last.outcome == "failed":
        problems.append(f"The last run failed: {last.cause}")
    if last.last_good_utc is None:
        problems.append("No good run is on record.")
    elif now - last.last_good_utc > OVERDUE_AFTER:
        since = f"{last.last_good_utc:%Y-%m-%d %H:%M} UTC"
        problems.append(
            f"There has been no good run since {since}. Check that the daemon or cron is running."
        )
    return problems


def back_off_notice(last: LastRun) -> str:
    until = f"{last.restart_at:%Y-%m-%d %H:%M} UTC"
    return f"{last.kills} runs in a row were killed, so the sensor starts none before {until}."


def _path(folder: Path) -> Path:
    return folder / HOME_NAME / "last_run.json"
