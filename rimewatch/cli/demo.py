"""`rimewatch demo`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rimewatch.cli.run import run


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put the fleet.")] = Path("demo"),
) -> None:
    """Simulate a small cold fleet, run it, and say where to look."""
    from rimewatch.simulation.demo import write_demo_fleet

    print(f"Writing synthetic exports to {folder}", flush=True)
    write_demo_fleet(folder)
    run(folder)
    name = shlex.quote(str(folder))
    query = "SELECT cause, count(*) AS events, round(sum(loss_kwh)) AS loss_kwh FROM events GROUP BY ALL"
    print("\nWhere to look:")
    for summary in sorted((folder / "reports" / "daily").glob("????-??-??.html"))[-1:]:
        print(f"  The latest summary   {summary.resolve().as_uri()}")
    print(f'  The losses           rimewatch sql {name} "{query}"')
    print(f"  The review app       rimewatch serve {name}")
    print(f"  The pipeline         rimewatch ui {name}")
