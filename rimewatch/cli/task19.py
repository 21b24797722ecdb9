"""`rimewatch task19`."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer

from rimewatch.cli.terminal import show_progress
from rimewatch.fleet.errors import RimewatchError

_SUMMARY = """
    SELECT turbine_id, data_to_utc, t.loss_kwh, produced_kwh, note,
        count(*) FILTER (ice_class = 'A'), coalesce(sum(e.loss_kwh) FILTER (ice_class = 'A'), 0),
        count(*) FILTER (ice_class = 'B'), coalesce(sum(e.loss_kwh) FILTER (ice_class = 'B'), 0),
        coalesce(sum(epoch(end_utc - start_utc)) FILTER (ice_class = 'C'), 0) / 3600
    FROM task19_turbines t LEFT JOIN task19_events e USING (turbine_id)
    GROUP BY ALL ORDER BY turbine_id
"""
_HEADINGS = ("Turbine", "Data to (UTC)", "A events", "A kWh", "B events", "B kWh", "C hours", "Loss %")


def task19(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")]) -> None:
    """Apply the IEA Wind Task 19 ice loss method to the whole history."""
    from rimewatch.fleet.config import load_fleet

    with show_progress() as listener:
        from rimewatch.orchestration.runner import run_fleet
        from rimewatch.pipeline import lineage
        from rimewatch.pipeline.task19 import is_current
        from rimewatch.warehouse.store import Warehouse

        chain = (lineage.PLANT, lineage.INGEST, lineage.VALIDATE, lineage.EXPECTATIONS, lineage.TASK19)
        tables = [table.name for step in chain for table in step.writes if not table.internal]
        went_well = run_fleet(folder, listener, assets=tables)
    fleet, warehouse = load_fleet(folder), Warehouse(folder)
    # A refused file still leaves a result to show. After a failed step there is only an old one.
    if not went_well and not all(is_current(warehouse.site(site.id), fleet) for site in fleet.sites):
        raise typer.Exit(1)
    if not _print_summary(folder):
        raise RimewatchError(f"No turbine could be assessed. `rimewatch check {folder}` shows what is read.")
    if not went_well:
        raise typer.Exit(1)


def _print_summary(folder: Path) -> bool:
    """Print a line for each turbine, then the notes. Return whether any turbine was assessed."""
    from rimewatch.warehouse.catalog import connect

    with connect(folder) as connection:
        rows = connection.execute(_SUMMARY).fetchall()
    lines, notes = [list(_HEADINGS)], defaultdict(list)
    for turbine_id, data_to, loss_kwh, produced_kwh, note, *totals, c_hours in rows:
        figures = ["-"] * 6
        if loss_kwh is not None:
            share = 100 * loss_kwh / (produced_kwh + loss_kwh)
            figures = [*(f"{total:,.0f}" for total in totals), f"{c_hours:,.1f}", f"{share:.1f}"]
        lines.append([turbine_id, f"{data_to:%Y-%m-%d %H:%M}" if data_to else "-", *figures])
        if note:
            notes[note].append(turbine_id)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    typer.echo()
    for name, *cells in lines:
        typer.echo("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
    typer.echo(
        "\nA is reduced power, B a stop, C apparent overproduction. Loss % is of production plus loss."
    )
    for note, turbine_ids in notes.items():
        typer.echo(
            f"{'All turbines' if len(turbine_ids) == len(rows) > 1 else ', '.join(turbine_ids)}: {note}"
        )
    typer.echo("The events are in the table task19_events.")
    return any(loss_kwh is not None for _, _, loss_kwh, *_ in rows)
