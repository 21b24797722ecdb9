"""Who is owed which message, and the record that makes each go out once."""

import hashlib
import sqlite3
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.settings.delivery import Kind, Recipient
from rimewatch.reports import wording
from rimewatch.reports.changes import changes_since, note_told
from rimewatch.reports.messages import failure_message, icing_message, summary_message
from rimewatch.reports.record import open_record, undelivered
from rimewatch.reports.site_data import SiteData
from rimewatch.reports.summary_pages import Summaries, is_complete
from rimewatch.reports.transport import Message, SendError, transmit, without_secrets

PAUSE_S = 2.0
FIRST_RETRY_AFTER = timedelta(minutes=10)
GIVE_UP_AFTER = timedelta(days=3)
INCOMPLETE = " incomplete"


@dataclass(frozen=True)
class Parcel:
    """A message for one recipient. `items` are the days, events or failures that it settles."""

    recipient: Recipient
    kind: Kind
    items: list[str]
    label: str
    message: Message
    text: str | None = None
    on_sent: Callable[[], None] = lambda: None


def audience(recipient: Recipient) -> str:
    """The same address may get several sites' summaries, one each."""
    return repr([recipient.name, *sorted(set(recipient.sites))])


class Outbox:
    """Sends parcels and records each outcome at once, so that a killed run repeats nothing that it noted."""

    def __init__(self, record: sqlite3.Connection, fleet: Fleet, now: datetime) -> None:
        self.record, self.settings, self.now = record, fleet.delivery, now
        self.sent: list[str] = []
        self.failed: list[str] = []
        self._second_tries: list[Parcel] = []
        self._tried: set[tuple[str, str, str]] = set()

    def has_sent(self, recipient: Recipient, kind: Kind, item: str) -> bool:
        query = "SELECT 1 FROM deliveries WHERE audience = ? AND kind = ? AND item = ? AND state = 'sent'"
        return bool(self.record.execute(query, [audience(recipient), kind, item]).fetchone())

    def is_due(self, recipient: Recipient, kind: Kind, item: str) -> bool:
        return (audience(recipient), kind, item) not in self._tried and not self.has_sent(
            recipient, kind, item
        )

    def owed(self, recipient: Recipient, kind: Kind) -> list[sqlite3.Row]:
        """Return what failed before and is still worth sending."""
        query = (
            "SELECT * FROM deliveries WHERE state = 'failed' "
            "AND audience = ? AND kind = ? AND first_tried_utc > ?"
        )
        values = [audience(recipient), kind, (self.now - GIVE_UP_AFTER).isoformat()]
        return self.record.execute(query, values).fetchall() if kind in recipient.send else []

    def send(self, parcel: Parcel, is_last_try: bool = False) -> None:
        cause = None
        try:
            transmit(parcel.message, parcel.recipient, self.settings)
        except SendError as error:
            cause = str(error)
            if error.may_pass and not is_last_try:
                self._second_tries.append(parcel)
            else:
                self.failed.append(f"{parcel.label} was not sent to {parcel.recipient.name}: {cause}")
        for item in parcel.items:
            key = (audience(parcel.recipient), parcel.kind, item)
            self._tried.add(key)
            self.record.execute(
                "INSERT INTO deliveries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET "
                "state = excluded.state, error = excluded.error, last_tried_utc = excluded.last_tried_utc "
                "WHERE state != 'sent'",
                [*key, parcel.recipient.name, "failed" if cause else "sent", cause, parcel.text]
                + [self.now.isoformat()] * 2,
            )
        if cause is None:
            self.sent.append(f"{parcel.label} was sent to {parcel.recipient.name}.")
            parcel.on_sent()

    def send_failure(self, recipient: Recipient, fleet_name: str, item: str, cause: str) -> None:
        if self.is_due(recipient, "failure", item):
            message = failure_message(fleet_name, cause)
            self.send(Parcel(recipient, "failure", [item], "The alert of a failed run", message, cause))

    def try_again(self) -> None:
        """Give a passing fault one more chance. Later runs do the rest."""
        parcels, self._second_tries = self._second_tries, []
        if parcels:
            time.sleep(PAUSE_S)
        for parcel in parcels:
            self.send(parcel, is_last_try=True)

    def drop_the_untried(self) -> None:
        """Give up what a whole round no longer owes: too old, overtaken, or for a recipient now gone."""
        for key in self.record.execute(
            "SELECT audience, kind, item FROM deliveries WHERE state = 'failed'"
        ).fetchall():
            if tuple(key) not in self._tried:
                query = "UPDATE deliveries SET state = 'dropped' WHERE audience = ? AND kind = ? AND item = ?"
                self.record.execute(query, tuple(key))


class Courier(Outbox):
    """Makes summaries and icing alerts for recipients, and sends those that they have not had."""

    def __init__(self, summaries: Summaries, now: datetime) -> None:
        super().__init__(summaries.record, summaries.fleet, now)
        self.summaries = summaries
        self._pictures: dict[tuple[date, tuple[str, ...]], Callable[[], dict[str, bytes]]] = {}

    def sites_of(self, recipient: Recipient) -> list[SiteData]:
        return [
            data for data in self.summaries.sites if not recipient.sites or data.site.id in recipient.sites
        ]

    def days_owed(self, recipient: Recipient) -> set[date]:
        return {
            date.fromisoformat(row["item"].removesuffix(INCOMPLETE))
            for row in self.owed(recipient, "summary")
        }

    def message(self, recipient: Recipient, day: date, is_update: bool = False) -> Message:
        sites = self.sites_of(recipient)
        self.summaries.write(day)
        summary = self.summaries.summary(
            sites, day, changes_since(self.record, audience(recipient), sites, day)
        )
        message = summary_message(summary, self.summaries.reports, self.settings.reports_url, is_update)
        shared = self._pictures.setdefault((day, tuple(summary.timezones)), message.pictures)
        return replace(message, pictures=shared)

    def send_summary(self, recipient: Recipient, day: date, again: bool = False) -> bool:
        """Send a day, and return whether it was due. One that went out incomplete is due once complete."""
        sites = self.sites_of(recipient)
        complete = is_complete(sites, day)
        item = f"{day}{'' if complete else INCOMPLETE}"
        had_complete = self.has_sent(recipient, "summary", str(day))
        if not again and (had_complete or not self.is_due(recipient, "summary", item)):
            return False
        is_update = complete and self.has_sent(recipient, "summary", f"{day}{INCOMPLETE}")

        def on_sent() -> None:
            note_told(self.record, audience(recipient), sites, day, complete)

        label, message = f"The summary of {day}", self.message(recipient, day, is_update)
        self.send(Parcel(recipient, "summary", [item], label, message, on_sent=on_sent))
        return True

    def send_icing_alert(self, recipient: Recipient) -> None:
        """Send one alert for all open icing events that the recipient has not heard of."""
        sites = self.sites_of(recipient)
        iced = (e for data in sites for e in data.events.filter(pl.col("is_open"), cause="icing").to_dicts())
        if events := [event for event in iced if self.is_due(recipient, "icing", event["event_id"])]:
            zones = {data.site.id: data.site.timezone for data in sites}
            message = icing_message(events, zones, self.summaries.reports, self.settings.reports_url)
            label = f"The alert of ice on {wording.count(len(events), 'turbine')}"
            self.send(Parcel(recipient, "icing", [event["event_id"] for event in events], label, message))

    def finish(self) -> None:
        """End a whole round of deliveries."""
        fleet_name = self.summaries.reports.root.resolve().parent.name
        for recipient in self.settings.recipients:
            for row in self.owed(recipient, "failure"):
                self.send_failure(recipient, fleet_name, row["item"], row["text"])
        self.try_again()
        self.drop_the_untried()


def alert_failure(folder: Path, fleet: Fleet, text: str, now: datetime | None = None) -> list[str]:
    """Tell those who asked that a run failed, once a day for each cause. Return what could not be sent."""
    recipients = [recipient for recipient in fleet.delivery.recipients if "failure" in recipient.send]
    if not recipients:
        return []
    now = now or datetime.now(UTC)
    cause = without_secrets(text, fleet.delivery)[:2000]
    item = f"{now.date()} {hashlib.sha256(cause.encode()).hexdigest()[:12]}"
    name, told = folder.resolve().name, []
    try:
        with open_record(folder) as record:
            outbox = Outbox(record, fleet, now)
            for recipient in recipients:
                told.append(recipient)
                outbox.send_failure(recipient, name, item, f"{now:%Y-%m-%d %H:%M} UTC: {cause}")
            outbox.try_again()
            return outbox.failed
    except (RimewatchError, OSError) as error:
        # A full disk is just when the alert is needed, so it goes out unrecorded.
        failed = [str(error)]
        for recipient in recipients[len(told) :]:
            try:
                transmit(failure_message(name, cause), recipient, fleet.delivery)
            except SendError as refusal:
                failed.append(f"The alert of a failed run was not sent to {recipient.name}: {refusal}")
        return failed


def retry_due(folder: Path, now: datetime | None = None) -> bool:
    """Tell whether a failed message has waited long enough. Each wait is as long as all before it."""
    now = now or datetime.now(UTC)
    for row in undelivered(folder):
        first, last = (datetime.fromisoformat(row[f"{end}_tried_utc"]) for end in ("first", "last"))
        if now - first < GIVE_UP_AFTER and now - last >= max(FIRST_RETRY_AFTER, last - first):
            return True
    return False
