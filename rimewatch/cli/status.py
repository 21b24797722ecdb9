"""`rimewatch status`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer


def status(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")]) -> None:
    """Show how fresh the data is, the open events and the refused files."""
    from rimewatch.assets.steps.task19 import is_current
    from rimewatch.fleet.config import load_fleet
    from rimewatch.reports.fleet_status import status_lines
    from rimewatch.reports.wording import one_line, some
    from rimewatch.warehouse.store import Warehouse
    from rimewatch.warehouse.tables.task19 import TASK19_TURBINES

    fleet = load_fleet(folder)
    typer.echo("\n".join(status_lines(folder, fleet, datetime.now(UTC))))
    stores = map(Warehouse(folder).site, (site.id for site in fleet.sites))
    if old := [s.site_id for s in stores if s.row_count(TASK19_TURBINES) and not is_current(s, fleet)]:
        names = one_line(some(old))
        typer.echo(
            f"\nThe Task 19 results of {names} are older than the data. Run: rimewatch task19 {folder}"
        )
