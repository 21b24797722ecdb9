"""Copy the published tables to files that stand alone."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import duckdb

from rimewatch.fleet.errors import RimewatchError
from rimewatch.warehouse.catalog import STORAGE_VERSION, connect, public_tables
from rimewatch.warehouse.schema import Column, Table

# What a spreadsheet would take for a formula. A plain number, such as the code -5, is left alone.
_FORMULA = r"^(\s*[=+@-]|[\t\r])"
_NUMBER = r"[+-]?\d+(\.\d+)?"


def export_tables(folder: Path, target: Path, form: str, names: Sequence[str], overwrite: bool) -> list[Path]:
    """Write one DuckDB file, or a folder with a file for each table. All come from one state."""
    known = {table.name: table for table in public_tables()}
    if unknown := [name for name in names if name not in known]:
        raise RimewatchError(f"There is no table {unknown[0]!r}. Choose from {', '.join(known)}.")
    tables = [known[name] for name in dict.fromkeys(names or known)]
    paths = [target] if form == "duckdb" else [target / f"{table.name}.{form}" for table in tables]
    if paths[0].parent.resolve().is_relative_to(folder.resolve() / "warehouse"):
        raise RimewatchError(f"{target} is inside the warehouse. Choose a place outside it.")
    for path in paths:
        if path.is_dir():
            raise RimewatchError(f"{path} is a folder. Give the name of a file, such as fleet.duckdb.")
        if path.exists() and not overwrite:
            raise RimewatchError(f"{path} exists. Choose another place, or add --overwrite.")
    with connect(folder) as connection:
        try:
            paths[0].parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".export-", dir=paths[0].parent) as scratch:
                drafts = [Path(scratch, f"{number}.{form}") for number in range(len(paths))]
                if form == "duckdb":
                    _write_database(connection, tables, drafts[0])
                else:
                    for table, draft in zip(tables, drafts, strict=True):
                        _write_file(connection, table, draft, form)
                for draft, path in zip(drafts, paths, strict=True):
                    draft.replace(path)
        except (duckdb.Error, OSError) as error:
            raise RimewatchError(
                f"{target} cannot be written: {error}. Check the path, its permissions and free disk space."
            ) from None
    return paths


def _write_database(connection: duckdb.DuckDBPyConnection, tables: list[Table], path: Path) -> None:
    connection.execute(f"ATTACH {_text(path)} AS copy (READ_ONLY false, STORAGE_VERSION '{STORAGE_VERSION}')")
    for table in tables:
        name = f'copy."{table.name}"'
        connection.execute(f'CREATE TABLE {name} AS FROM "{table.name}"')
        connection.execute(f"COMMENT ON TABLE {name} IS {_text(table.description)}")
        for column in table.columns:
            connection.execute(f'COMMENT ON COLUMN {name}."{column.name}" IS {_text(column.description)}')
    connection.execute("CHECKPOINT copy; DETACH copy")


def _write_file(connection: duckdb.DuckDBPyConnection, table: Table, path: Path, form: str) -> None:
    columns, options = "*", "FORMAT parquet, COMPRESSION zstd"
    if form == "csv":
        columns = ", ".join(map(_as_text, table.columns))
        options = "FORMAT csv, HEADER, TIMESTAMPFORMAT '%Y-%m-%dT%H:%M:%SZ'"
    connection.execute(f'COPY (SELECT {columns} FROM "{table.name}") TO {_text(path)} ({options})')


def _as_text(column: Column) -> str:
    name = f'"{column.name}"'
    if column.type != "VARCHAR":
        return name
    is_formula = f"regexp_matches({name}, '{_FORMULA}') AND NOT regexp_full_match({name}, '{_NUMBER}')"
    return f"if({is_formula}, '''' || {name}, {name}) AS {name}"


def _text(value: object) -> str:
    return "'" + str(value).replace("'", "''") + "'"
