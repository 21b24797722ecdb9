"""`rimewatch run`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from rimewatch.cli.terminal import show_progress


def run(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")],
    from_: Annotated[
        datetime | None,
        typer.Option(
            "--from", formats=["%Y-%m-%d"], metavar="DAY", help="Also redo all from this day (YYYY-MM-DD)."
        ),
    ] = None,
    scheduled: Annotated[
        bool, typer.Option("--scheduled", help="For cron: report on yesterday, even if no data came.")
    ] = False,
) -> None:
    """Load new exports, analyse them and write the summary.

    The exit code is 0 unless a file was refused or a step failed.
    """
    from rimewatch.fleet.config import load_fleet
    from rimewatch.orchestration.memory import keep_freed_memory

    keep_freed_memory()
    load_fleet(folder)
    with show_progress() as listener:
        from rimewatch.orchestration.runner import run_fleet

        trigger = "schedule" if scheduled else "manual"
        if not run_fleet(folder, listener, from_.date() if from_ else None, trigger=trigger):
            raise typer.Exit(1)
