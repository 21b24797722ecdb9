"""See a run to its end: one alert if it went badly, the heartbeat if it went well, and a note for `status`.

Nothing here imports Dagster, so it also covers a run in which Dagster cannot start.
"""

import tomllib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rimewatch.assets.session import Listener
from rimewatch.fleet.config import CONFIG_NAME, Fleet, load_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.settings.delivery import DeliverySettings
from rimewatch.orchestration.disk_errors import explain_os_error
from rimewatch.orchestration.last_run import back_off_notice, read_last_run, write_last_run
from rimewatch.orchestration.processes import claim_killed, sign_of_life
from rimewatch.reports.delivery.channels.message import SendError, clipped
from rimewatch.reports.delivery.failure_alerts import LONGEST_CAUSE, alert_failure
from rimewatch.reports.delivery.outbox import LOGIN_REST
from rimewatch.reports.delivery.transport import call_heartbeat, without_secrets
from rimewatch.warehouse.manifest import read_manifest

STOPPED = "The run was stopped. The next one takes up its work."
KILLED = (
    "An earlier run was killed before it could finish, as by a restart or a lack of memory. "
    "Nothing is lost: the next run takes up its work."
)
KILLED_AGAIN = (
    "Runs are killed again and again, so the sensor now backs off: it waits ten minutes before it starts "
    "another, and twice as long after each further kill. `rimewatch status` says until when. Look for "
    "a lack of memory in the system's log, and lower `workers` under [run]."
)


class Supervisor(Listener):
    """Passes on what a run says, and keeps the errors for its alert.

    The run sets `has_failed`, or `is_whole` if it brought everything up to date.
    """

    def __init__(self, folder: Path, listener: Listener, trigger: str, warn: Callable[[str], None]) -> None:
        self.folder, self._listener, self._warn = folder, listener, warn
        self.errors: list[str] = []
        self.has_failed = self.is_whole = False
        self.token = ""
        self.fleet: Fleet | None = None
        # The sensor may start a run every minute, and each would offer the same wrong password.
        self.logins_since = datetime.now(UTC) - LOGIN_REST * (trigger == "sensor")

    def working(self, text: str) -> None:
        self._listener.working(text)

    def done(self, text: str) -> None:
        self._listener.done(text)

    def warning(self, text: str) -> None:
        self._listener.warning(text)

    def error(self, text: str) -> None:
        self.errors.append(text)
        self._listener.error(text)

    def facts(self, **facts: Any) -> None:
        self._listener.facts(**facts)

    def report_kills(self) -> None:
        """Alert of the runs that were killed since anyone last looked."""
        if count := claim_killed(self.folder):
            kills = read_last_run(self.folder).kills + count
            cause = KILLED if kills == 1 else KILLED_AGAIN
            self._note(outcome="killed", ended_utc=datetime.now(UTC), cause=cause, kills=kills)
            self._warn(KILLED if kills == 1 else back_off_notice(read_last_run(self.folder)))
            self._alert(cause)

    def report_failure(self, cause: str) -> None:
        variables = self._delivery().url_variables
        cause = clipped(without_secrets(cause, variables), LONGEST_CAUSE)
        self._note(outcome="failed", ended_utc=datetime.now(UTC), cause=cause, kills=0)
        self._alert(cause)

    def report_success(self) -> None:
        now = datetime.now(UTC)
        self._note(outcome="good", ended_utc=now, cause=None, last_good_utc=now, kills=0)
        if self.fleet and (variable := self.fleet.run.heartbeat_url_env):
            try:
                call_heartbeat(variable)
            except SendError as error:
                self._warn(f"The heartbeat was not sent to {variable}: {error}")

    def _alert(self, cause: str) -> None:
        # A cause that returns after a good run is news, also on the same day.
        spell = str(read_last_run(self.folder).last_good_utc)
        for line in alert_failure(self.folder, self._delivery(), cause, None, spell, self.logins_since):
            self._warn(line)

    def _note(self, **changes: Any) -> None:
        last = read_last_run(self.folder).model_copy(update={**changes, "delivery": self._delivery()})
        write_last_run(self.folder, last)

    def _delivery(self) -> DeliverySettings:
        """Return whom to tell, even if the mistake is in fleet.toml."""
        with suppress(OSError, ValueError, KeyError):
            text = (self.folder / CONFIG_NAME).read_text(encoding="utf-8-sig")
            return DeliverySettings.model_validate(tomllib.loads(text)["delivery"])
        with suppress(RimewatchError):
            return load_fleet(self.folder).delivery
        return read_last_run(self.folder).delivery


@contextmanager
def supervised(
    folder: Path, listener: Listener, trigger: str, warn: Callable[[str], None]
) -> Iterator[Supervisor]:
    """Wrap a whole run. `warn` hears of earlier kills, and of trouble with the alert or the heartbeat."""
    supervisor = Supervisor(folder, listener, trigger, warn)
    # The sign of life outlasts the alert: if the process is killed before that is out, the kill is told.
    with ExitStack() as stack:
        try:
            supervisor.report_kills()
            supervisor.fleet = load_fleet(folder)
            read_manifest(folder / "warehouse")
            supervisor.token = stack.enter_context(sign_of_life(folder))
            for text in supervisor.fleet.delivery.warnings:
                warn(text)
            yield supervisor
        except BaseException as error:
            supervisor.report_failure("\n".join([*supervisor.errors, _describe(error)]))
            raise
        if supervisor.has_failed:
            supervisor.report_failure("\n".join(supervisor.errors))
        elif supervisor.is_whole:
            supervisor.report_success()


def _describe(error: BaseException) -> str:
    if not isinstance(error, Exception):
        return STOPPED
    if isinstance(error, RimewatchError):
        return str(error)
    return explain_os_error(error) or f"{type(error).__name__}: {error}"
