"""`rimewatch status`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer


def status(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")]) -> None:
    """Show how fresh the data is, the open events and the refused files."""
    from rimewatch.fleet.config import load_fleet
    from rimewatch.reports.fleet_status import status_lines

    typer.echo("\n".join(status_lines(folder, load_fleet(folder), datetime.now(UTC))))
