"""`rimewatch send`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from rimewatch.cli.report import day_option, month_option


def send(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")],
    day: Annotated[datetime | None, day_option("--day", "YYYY-MM-DD. Default: the last whole day.")] = None,
    to: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this recipient: its email or url_env.")
    ] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Show the message, and send nothing.")] = False,
    again: Annotated[bool, typer.Option("--again", help="Also send to those who have had it.")] = False,
    month: Annotated[datetime | None, month_option("Instead, the report of this month (YYYY-MM).")] = None,
) -> None:
    """Preview, send or resend a day's summary, or a month's report."""
    from rimewatch.fleet.config import load_fleet
    from rimewatch.fleet.errors import RimewatchError
    from rimewatch.reports.delivery.send_on_request import preview_summary, send_summary

    fleet, chosen = load_fleet(folder), day.date() if day else None
    if day and month:
        raise RimewatchError("Give either --day DAY or --month MONTH.")
    first = month.date() if month else None
    if preview:
        typer.echo(preview_summary(folder, fleet, chosen, to, first))
        return
    for text in fleet.delivery.warnings:
        typer.echo(f"Warning: {text}", err=True)
    done, failed = send_summary(folder, fleet, chosen, to, again, first)
    for line in done:
        typer.echo(line)
    if failed:
        raise RimewatchError("\n".join(failed))
