"""Who is owed which message, and the record that makes each go out once."""

import hashlib
import sqlite3
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import polars as pl

from rimewatch.fleet.days import local_day
from rimewatch.fleet.settings.delivery import DeliverySettings, Kind, Recipient
from rimewatch.reports import wording
from rimewatch.reports.delivery.channels.message import (
    Busy,
    LoginRefused,
    Message,
    SendError,
    Unconfirmed,
    Unreachable,
)
from rimewatch.reports.delivery.messages import (
    failure_message,
    icing_message,
    monthly_message,
    outlook_message,
    summary_message,
)
from rimewatch.reports.delivery.transport import Transport
from rimewatch.reports.figures.changed_days import changes_since, note_told
from rimewatch.reports.figures.outlook import CURRENT_FOR, latest_outlook
from rimewatch.reports.figures.revisions import note_revisions, revisions_due
from rimewatch.reports.figures.site_data import SiteData
from rimewatch.reports.owner.monthly import Month
from rimewatch.reports.pages.summary_pages import Summaries, is_complete
from rimewatch.reports.sent_log import holds, undelivered

PAUSE_S = 2.0
FIRST_RETRY_AFTER = timedelta(minutes=10)
GIVE_UP_AFTER = timedelta(days=3)
# How long runs that nobody asked for leave a refused login alone.
LOGIN_REST = timedelta(hours=1)
INCOMPLETE = " incomplete"
MAIL = "the mail server"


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


def _channel(recipient_name: str) -> str:
    """All mail shares one server, and each webhook has its own."""
    return MAIL if "@" in recipient_name else recipient_name


class Outbox:
    """Sends parcels and records each outcome at once, so that a killed run repeats nothing that it noted.

    A login that was refused after `logins_since`, by default the present moment, is not tried again.
    """

    def __init__(
        self,
        record: sqlite3.Connection,
        settings: DeliverySettings,
        now: datetime,
        logins_since: datetime | None = None,
    ) -> None:
        self.record, self.settings, self.now = record, settings, now
        self.sent: list[str] = []
        self.failed: list[str] = []
        self.handed_over: set[tuple[Recipient, str]] = set()
        self._opened = datetime.now(UTC)
        self._logins_since = logins_since or self._opened
        self._transport = Transport(settings)
        self._second_tries: list[tuple[Parcel, float]] = []
        self._tried: set[tuple[str, str, str]] = set()
        self._unreachable: dict[str, SendError] = {}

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
            "SELECT * FROM deliveries WHERE state IN ('failed', 'sending') "
            "AND audience = ? AND kind = ? AND first_tried_utc > ?"
        )
        values = [audience(recipient), kind, (self.now - GIVE_UP_AFTER).isoformat()]
        return self.record.execute(query, values).fetchall() if kind in recipient.send else []

    def send(self, parcel: Parcel, is_last_try: bool = False) -> None:
        # Noted first, so that a record that cannot be written stops the message and not only its note.
        self._note(parcel, "sending")
        name, error = parcel.recipient.name, self._obstacle(parcel.recipient) or self._attempt(parcel)
        if error is None:
            self._note(parcel, "sent")
            self.sent.append(f"{parcel.label} was sent to {name}.")
            parcel.on_sent()
        elif isinstance(error, Unconfirmed):
            self._note(parcel, "sent", str(error))
            self.failed.append(f"{parcel.label} may not have reached {name}: {error} It is not sent again.")
        else:
            self._note(parcel, "failed", str(error))
            if error.may_pass and not is_last_try:
                wait_s = error.wait_s if isinstance(error, Busy) else PAUSE_S
                self._second_tries.append((parcel, time.monotonic() + wait_s))
            else:
                self.failed.append(f"{parcel.label} was not sent to {name}: {error}")

    def send_failure(self, recipient: Recipient, folder: Path, item: str, cause: str) -> None:
        if self.is_due(recipient, "failure", item):
            message = failure_message(folder.resolve().name, cause)
            self.send(Parcel(recipient, "failure", [item], "The alert of a failed run", message, cause))

    def send_owed_failures(self, recipient: Recipient, folder: Path) -> None:
        for row in self.owed(recipient, "failure"):
            self.send_failure(recipient, folder, row["item"], row["text"])

    def try_again(self) -> None:
        """Give a passing fault one more chance. Later runs do the rest."""
        waiting, self._second_tries, self._unreachable = self._second_tries, [], {}
        for parcel, due in waiting:
            time.sleep(max(due - time.monotonic(), 0))
            self.send(parcel, is_last_try=True)

    def drop_the_untried(self) -> None:
        """Give up what a whole round no longer owes: too old, overtaken, or for a recipient now gone."""
        for key in self.record.execute(
            "SELECT audience, kind, item FROM deliveries WHERE state = 'failed'"
        ).fetchall():
            if tuple(key) not in self._tried:
                query = "UPDATE deliveries SET state = 'dropped' WHERE audience = ? AND kind = ? AND item = ?"
                self.record.execute(query, tuple(key))

    def _clock(self) -> datetime:
        return self.now + (datetime.now(UTC) - self._opened)

    def _obstacle(self, recipient: Recipient) -> SendError | None:
        """Return why this recipient's server must be left alone for now, if it must."""
        channel = _channel(recipient.name)
        hold = self.record.execute("SELECT * FROM holds WHERE channel = ?", [channel]).fetchone()
        if hold and hold["is_login"]:
            if datetime.fromisoformat(hold["placed_utc"]) >= self._logins_since:
                return LoginRefused(hold["cause"])
        elif hold and (rest := datetime.fromisoformat(hold["until_utc"]) - self._clock()) > timedelta(0):
            return Busy(hold["cause"], rest.total_seconds())
        return self._unreachable.get(channel)

    def _attempt(self, parcel: Parcel) -> SendError | None:
        channel = _channel(parcel.recipient.name)
        hold = "INSERT OR REPLACE INTO holds VALUES (?, ?, ?, ?, ?)"
        try:
            self._transport.transmit(parcel.message, parcel.recipient, self._message_id(parcel))
        except Busy as error:
            until = self._clock() + timedelta(seconds=error.wait_s)
            error.args = (f"{error} It asks for no more before {until:%Y-%m-%d %H:%M:%S} UTC.",)
            self.record.execute(hold, [channel, False, self.now.isoformat(), until.isoformat(), str(error)])
            return error
        except LoginRefused as error:
            placed, until = datetime.now(UTC), self._clock() + LOGIN_REST
            self.record.execute(hold, [channel, True, placed.isoformat(), until.isoformat(), str(error)])
            return error
        except SendError as error:
            if isinstance(error, Unreachable):
                self._unreachable[channel] = error
            elif isinstance(error, Unconfirmed):
                self.handed_over |= {(parcel.recipient, item) for item in parcel.items}
            return error
        self.handed_over |= {(parcel.recipient, item) for item in parcel.items}
        self.record.execute("DELETE FROM holds WHERE channel = ?", [channel])
        return None

    def _message_id(self, parcel: Parcel) -> str:
        """The same for every try of a message, and new when a user sends it again."""
        query = (
            "SELECT first_tried_utc FROM deliveries "
            "WHERE audience = ? AND kind = ? AND item = ? AND state != 'sent'"
        )
        key = [audience(parcel.recipient), parcel.kind]
        (first,) = self.record.execute(query, [*key, parcel.items[0]]).fetchone() or [self.now.isoformat()]
        return hashlib.sha256(repr([key, parcel.items, first]).encode()).hexdigest()[:32]

    def _note(self, parcel: Parcel, state: str, error: str | None = None) -> None:
        """Record a state. A message that is `sent` with an error was not confirmed."""
        keys = [(audience(parcel.recipient), parcel.kind, item) for item in parcel.items]
        self._tried.update(keys)
        rest = [parcel.recipient.name, state, error, parcel.text, *[self.now.isoformat()] * 2]
        with self.record:
            self.record.execute("BEGIN")
            self.record.executemany(
                "INSERT INTO deliveries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET "
                "state = excluded.state, error = excluded.error, last_tried_utc = excluded.last_tried_utc "
                "WHERE state != 'sent' OR excluded.state = 'sent'",
                [[*key, *rest] for key in keys],
            )


class Courier(Outbox):
    """Makes summaries and icing alerts for recipients, and sends those that they have not had."""

    def __init__(self, summaries: Summaries, now: datetime, logins_since: datetime | None = None) -> None:
        super().__init__(summaries.record, summaries.fleet.delivery, now, logins_since)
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
        revisions = revisions_due(self.record, audience(recipient), sites, day, repeats=not is_update)
        restated = {each.site_id for each in revisions.restatements}
        others = [data for data in sites if data.site.id not in restated]
        changes = changes_since(self.record, audience(recipient), others, day)
        summary = self.summaries.summary(sites, day, changes, revisions)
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
            note_revisions(self.record, audience(recipient), sites, day)
            note_told(self.record, audience(recipient), sites, day, complete)

        label, message = f"The summary of {day}", self.message(recipient, day, is_update)
        self.send(Parcel(recipient, "summary", [item], label, message, on_sent=on_sent))
        return True

    def monthly_message(self, recipient: Recipient, first: date) -> Message:
        sites = self.sites_of(recipient)
        month = Month(sites, first, len(sites) == len(self.summaries.sites))
        month.write(self.summaries.reports)
        return monthly_message(month, self.summaries.reports, self.settings.reports_url)

    def send_monthly(self, recipient: Recipient, first: date, again: bool = False) -> bool:
        """Send a month's report, and return whether it was due."""
        if is_due := again or self.is_due(recipient, "monthly", f"{first:%Y-%m}"):
            label, item = f"The report of {first:%B %Y}", f"{first:%Y-%m}"
            self.send(Parcel(recipient, "monthly", [item], label, self.monthly_message(recipient, first)))
        return is_due

    def send_icing_alert(self, recipient: Recipient) -> None:
        """Send one alert for all open icing events that the recipient has not heard of."""
        sites = self.sites_of(recipient)
        iced = (e for data in sites for e in data.events.filter(pl.col("is_open"), cause="icing").to_dicts())
        if events := [event for event in iced if self.is_due(recipient, "icing", event["event_id"])]:
            zones = {data.site.id: data.site.timezone for data in sites}
            message = icing_message(events, zones, self.summaries.reports, self.settings.reports_url)
            label = f"The alert of ice on {wording.count(len(events), 'turbine')}"
            self.send(Parcel(recipient, "icing", [event["event_id"] for event in events], label, message))

    def send_outlook_alert(self, recipient: Recipient) -> None:
        """Send one alert for the sites where a loss has become likely, and each site at most once a day."""
        current = (latest_outlook(data, self.now - CURRENT_FOR) for data in self.sites_of(recipient))
        likely = [
            each for each in current if each and each.probability >= self.settings.outlook_alert_probability
        ]
        items = {f"{each.site_id} {local_day(each.start_utc, each.timezone)}": each for each in likely}
        if due := [item for item in items if self.is_due(recipient, "outlook", item)]:
            message = outlook_message([items[item] for item in due])
            self.send(
                Parcel(
                    recipient, "outlook", due, f"The outlook for {wording.count(len(due), 'site')}", message
                )
            )

    def finish(self) -> None:
        """End a whole round of deliveries."""
        for recipient in self.settings.recipients:
            self.send_owed_failures(recipient, self.summaries.reports.root.parent)
        self.try_again()
        self.drop_the_untried()


def retry_due(folder: Path, now: datetime | None = None) -> bool:
    """Tell whether a failed message has waited long enough. Each wait is as long as all before it."""
    now = now or datetime.now(UTC)
    held = {hold["channel"] for hold in holds(folder) if datetime.fromisoformat(hold["until_utc"]) > now}
    for row in undelivered(folder):
        if _channel(row["recipient"]) in held:
            continue
        first, last = (datetime.fromisoformat(row[f"{end}_tried_utc"]) for end in ("first", "last"))
        if now - first < GIVE_UP_AFTER and now - last >= max(FIRST_RETRY_AFTER, last - first):
            return True
    return False
