"""The alert of a run that ended badly. It needs neither the warehouse nor Dagster, which may be the cause."""

import hashlib
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.settings.delivery import DeliverySettings, Recipient
from rimewatch.reports.delivery.channels.message import clipped
from rimewatch.reports.delivery.outbox import Outbox
from rimewatch.reports.delivery.transport import without_secrets
from rimewatch.reports.sent_log import open_record, passing_record

LONGEST_CAUSE = 2000


def alert_failure(
    folder: Path,
    settings: DeliverySettings,
    text: str,
    now: datetime | None = None,
    spell: str = "",
    logins_since: datetime | None = None,
) -> list[str]:
    """Tell those who asked that a run failed, and return a line for each alert that could not be sent.

    A cause is told once a day within one `spell` of trouble. `logins_since` is as for Outbox.
    """
    recipients = [recipient for recipient in settings.recipients if "failure" in recipient.send]
    if not recipients:
        return []
    now = now or datetime.now(UTC)
    cause = clipped(without_secrets(text, settings.url_variables), LONGEST_CAUSE)
    # The name of a file that could not be written may hold a time or a process id.
    kind_of_cause = re.sub(r"_\d{15,}|\.\d+\.partial", "", cause)
    item = f"{now.date()} {hashlib.sha256(f'{spell}{kind_of_cause}'.encode()).hexdigest()[:12]}"

    def send(outbox: Outbox, to: Iterable[Recipient]) -> list[str]:
        for recipient in to:
            outbox.send_owed_failures(recipient, folder)
            outbox.send_failure(recipient, folder, item, f"{now:%Y-%m-%d %H:%M} UTC: {cause}")
        outbox.try_again()
        return outbox.failed

    recorded = None
    try:
        with open_record(folder) as record:
            return send(recorded := Outbox(record, settings, now, logins_since), recipients)
    except (RimewatchError, OSError) as error:
        # A full disk is just when the alert is needed, so it goes out unrecorded.
        rest = [r for r in recipients if not (recorded and (r, item) in recorded.handed_over)]
        with passing_record() as record:
            return [f"The alert was not recorded: {error}", *send(Outbox(record, settings, now), rest)]
