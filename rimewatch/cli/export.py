"""`rimewatch export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"
    DUCKDB = "duckdb"


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")],
    target: Annotated[Path, typer.Argument(metavar="TARGET", help="A folder, or for duckdb a file.")],
    format_: Annotated[
        Format | None, typer.Option("--format", help="Default: duckdb if TARGET ends in .duckdb, else csv.")
    ] = None,
    table: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this table. May be repeated.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
) -> None:
    """Copy the tables to CSV, Parquet or one self-contained DuckDB file."""
    from rimewatch.fleet.errors import RimewatchError
    from rimewatch.reports.table_export import export_tables

    if target.suffix in (".csv", ".parquet"):
        raise RimewatchError(
            f"{target} looks like a file, but each table gets its own. "
            f"Name a folder, and add --format {target.suffix[1:]}."
        )
    form = format_ or (Format.DUCKDB if target.suffix == ".duckdb" else Format.CSV)
    for path in export_tables(folder, target, form.value, table or [], overwrite):
        typer.echo(path)
