"""`rimewatch status`."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from rimewatch.cli.terminal import Format
from rimewatch.fleet.errors import RimewatchError


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")],
    format_: Annotated[Format, typer.Option("--format", help="Use json for a monitor.")] = Format.TEXT,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 if there is a problem.")] = False,
) -> None:
    """Show how the last run went, how fresh the data is, the open events and the refused files."""
    problems = (_print_json if format_ == Format.JSON else _print_text)(folder, datetime.now(UTC))
    if check and problems:
        raise typer.Exit(1)


def _print_text(folder: Path, now: datetime) -> list[str]:
    from rimewatch.fleet.config import load_fleet
    from rimewatch.orchestration.last_run import read_last_run, run_problems
    from rimewatch.orchestration.processes import living
    from rimewatch.pipeline.task19 import is_current
    from rimewatch.reports.fleet_status import read_status, status_lines
    from rimewatch.reports.wording import one_line, some
    from rimewatch.warehouse.store import Warehouse
    from rimewatch.warehouse.tables.task19 import TASK19_TURBINES

    fleet, last = load_fleet(folder), read_last_run(folder)
    found, of_runs = read_status(folder, fleet, now), run_problems(folder, last, now)
    lines = [*status_lines(found), ""]
    if last.last_good_utc:
        lines.append(f"Last good run: {last.last_good_utc:%Y-%m-%d %H:%M} UTC")
    lines += [*of_runs, *(f"Warning: {text}" for text in fleet.delivery.warnings)]
    stores = map(Warehouse(folder).site, (site.id for site in fleet.sites))
    if old := [s.site_id for s in stores if s.row_count(TASK19_TURBINES) and not is_current(s, fleet)]:
        advice = f"Run: rimewatch task19 {folder}"
        lines += ["", f"The Task 19 results of {some(old)} are older than the data. {advice}"]
    typer.echo("\n".join(map(one_line, lines)))
    return of_runs + found.problems(bool(living(folder)))


def _print_json(folder: Path, now: datetime) -> list[str]:
    """A monitor gets JSON also when the fleet cannot be read, and the command then fails."""
    from rimewatch.fleet.config import load_fleet
    from rimewatch.orchestration.last_run import read_last_run, run_problems
    from rimewatch.orchestration.processes import living
    from rimewatch.reports.fleet_status import read_status, status_data

    last, is_running, found = read_last_run(folder), bool(living(folder)), None
    problems = run_problems(folder, last, now)
    try:
        found = read_status(folder, load_fleet(folder), now)
        problems += found.problems(is_running)
    except RimewatchError as error:
        problems.insert(0, str(error))
    report = {"ok": not problems, "problems": problems, "is_running": is_running}
    runs = {"last_run": last.model_dump(exclude={"delivery"})}
    typer.echo(json.dumps(report | runs | status_data(found), indent=2, default=_as_text))
    if found is None:
        raise typer.Exit(1)
    return problems


def _as_text(value: Any) -> str:
    return f"{value.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" if isinstance(value, datetime) else str(value)
