"""`rimewatch send`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from rimewatch.cli.report import day_option


def send(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")],
    day: Annotated[datetime | None, day_option("--day", "YYYY-MM-DD. Default: the last whole day.")] = None,
    to: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this recipient: its email or url_env.")
    ] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Show the message, and send nothing.")] = False,
    again: Annotated[bool, typer.Option("--again", help="Also send to those who have had it.")] = False,
) -> None:
    """Preview, send or resend a day's summary."""
    from rimewatch.fleet.config import load_fleet
    from rimewatch.fleet.errors import RimewatchError
    from rimewatch.reports.delivery.send_on_request import preview_summary, send_summary

    fleet, chosen = load_fleet(folder), day.date() if day else None
    if preview:
        typer.echo(preview_summary(folder, fleet, chosen, to))
        return
    for text in fleet.delivery.warnings:
        typer.echo(f"Warning: {text}", err=True)
    done, failed = send_summary(folder, fleet, chosen, to, again)
    for line in done:
        typer.echo(line)
    if failed:
        raise RimewatchError("\n".join(failed))
