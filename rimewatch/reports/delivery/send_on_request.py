"""Preview or send a summary because a user asks, outside a run."""

from base64 import b64encode
from datetime import UTC, date, datetime
from pathlib import Path

from rimewatch.fleet.config import CONFIG_NAME, Fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.settings.delivery import Kind, Recipient
from rimewatch.reports.delivery.outbox import Courier
from rimewatch.reports.delivery.transport import as_mail
from rimewatch.reports.figures.site_data import SiteData, latest_day, yesterday
from rimewatch.reports.pages.summary_pages import Summaries
from rimewatch.reports.sent_log import open_record
from rimewatch.reports.wording import one_line

ANYONE = "preview@example.com"


def send_summary(
    folder: Path, fleet: Fleet, day: date | None, to: str | None, again: bool, month: date | None = None
) -> tuple[list[str], list[str]]:
    """Return a line for each recipient that has the summary, and one for each that could not get it.

    With a `month`, its report goes in place of the summary.
    """
    kind: Kind = "monthly" if month else "summary"
    recipients = _chosen(fleet, to, kind)
    if not recipients:
        raise RimewatchError(
            f"{folder / CONFIG_NAME} names nobody to send the {kind} {'report ' * bool(month)}to. "
            f"Add a [[delivery.recipient]]{' with monthly under `send`' * bool(month)}."
        )
    skipped = []
    with open_record(folder) as record:
        courier = Courier(Summaries(folder, fleet, record), datetime.now(UTC))
        for recipient in recipients:
            if (sites := courier.sites_of(recipient)) and month:
                if not courier.send_monthly(recipient, month, again):
                    skipped.append(
                        f"{recipient.name} has had the report of {month:%B %Y}. Add --again to resend it."
                    )
            elif sites:
                due = day or _default_day(sites)
                if not courier.send_summary(recipient, due, again):
                    skipped.append(
                        f"{recipient.name} has had the summary of {due}. Add --again to resend it."
                    )
        courier.try_again()
        courier.summaries.write_index()
    return courier.sent + skipped, courier.failed


def preview_summary(
    folder: Path, fleet: Fleet, day: date | None, to: str | None, month: date | None = None
) -> str:
    """Write the mail that one recipient, or else a reader of the whole fleet, would get. Return its text."""
    recipient = _chosen(fleet, to)[0] if to else Recipient(email=ANYONE)
    with open_record(folder) as record:
        courier = Courier(Summaries(folder, fleet, record), datetime.now(UTC))
        if not (sites := courier.sites_of(recipient)):
            raise RimewatchError(f"The sites of {to} have no turbines. Add them to {CONFIG_NAME}.")
        message = (
            courier.monthly_message(recipient, month)
            if month
            else courier.message(recipient, day or _default_day(sites))
        )
        courier.summaries.write_index()
    head = f"Subject: {one_line(message.subject)}\n\n"
    if recipient.url_env:
        return f"{head}{message.brief}\n\nNothing was sent."
    reports, html = courier.summaries.reports, message.html or ""
    for name, png in message.pictures().items():
        html = html.replace(
            f'src="cid:{name}@rimewatch"', f'src="data:image/png;base64,{b64encode(png).decode()}"'
        )
    mail = as_mail(message, fleet.delivery.sender or ANYONE, recipient.name)
    page, eml = reports.write("preview.html", html.encode()), reports.write("preview.eml", mail.as_bytes())
    return f"{head}{message.text}\n\nNothing was sent. Open {page} in a browser, or {eml} in a mail client."


def _chosen(fleet: Fleet, name: str | None, kind: Kind = "summary") -> list[Recipient]:
    recipients = fleet.delivery.recipients
    if name is None:
        return [recipient for recipient in recipients if kind in recipient.send]
    if chosen := [recipient for recipient in recipients if recipient.name == name]:
        return chosen
    # The name is not repeated: it may be a webhook's URL, given in place of its variable.
    known = ", ".join(dict.fromkeys(recipient.name for recipient in recipients)) or "none"
    raise RimewatchError(f"--to must be the email or url_env of a recipient. {CONFIG_NAME} has: {known}.")


def _default_day(sites: list[SiteData]) -> date:
    return latest_day(sites) or yesterday(sites, datetime.now(UTC))
