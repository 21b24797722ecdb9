"""`rimewatch sql`."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time
from decimal import Decimal
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.spreadsheets import as_text

MOST_TABLE_ROWS = 1000
READ_ONLY = (
    "rimewatch sql is read-only, and opens no file but the warehouse's. "
    "To save rows, use --format csv > FILE."
)
_REFUSALS = "read-only mode|configuration has been locked"
Rows = Iterator[Sequence[Any]]

TYPED_BY_PEOPLE = ("comment", "author", "reviewed_by", "review_id", "undoes")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def sql(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")],
    query: Annotated[str, typer.Argument(help="DuckDB SQL. SHOW TABLES lists the tables.")],
    format_: Annotated[Format, typer.Option("--format", help="How to print the rows.")] = Format.TABLE,
) -> None:
    """Query the warehouse, read-only. Times are UTC."""
    import duckdb

    from rimewatch.warehouse.catalog import connect

    with connect(folder, is_sealed=True) as connection:
        try:
            if not connection.extract_statements(query):
                raise RimewatchError('The query is empty. Try "SHOW TABLES".')
            if _copies_to_a_file(query):
                raise RimewatchError(READ_ONLY)
            result = connection.execute(query)
            names = [column[0] for column in result.description or ()]
            rows = (row for batch in iter(lambda: result.fetchmany(10_000), []) for row in batch)
            {Format.TABLE: _print_table, Format.CSV: _print_csv, Format.JSON: _print_json}[format_](
                names, rows
            )
        except duckdb.Error as error:
            if isinstance(error, duckdb.PermissionException) or re.search(_REFUSALS, str(error)):
                raise RimewatchError(f"{READ_ONLY}\n{error}") from None
            hint = "\n`rimewatch verify` checks the warehouse's files." if ".parquet" in str(error) else ""
            raise RimewatchError(f"The query failed. {error}{hint}") from None


def _copies_to_a_file(query: str) -> bool:
    """DuckDB lets COPY overwrite any file that it may read, so its settings cannot guard the tables' own."""
    import duckdb

    text, tokens = query.encode(), duckdb.tokenize(query)
    words = [re.split(rb"\W", text[at:], maxsplit=1)[0].upper() for at, _ in tokens]
    return b"COPY" in words and b"TO" in words[words.index(b"COPY") :]


def _plain(value: Any) -> Any:
    """Return a value in the types that JSON has."""
    if isinstance(value, datetime):
        return (value.astimezone(UTC) if value.tzinfo else value).replace(tzinfo=None).isoformat() + "Z"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, int | str) else str(value)


def _cell(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, bool | list | dict):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else str(value)


def _print_csv(names: list[str], rows: Rows) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(names)
    typed = [name in TYPED_BY_PEOPLE for name in names]
    for row in rows:
        cells = zip(map(_cell, row), typed, strict=True)
        writer.writerow(as_text(cell) if is_typed else cell for cell, is_typed in cells)


def _print_json(names: list[str], rows: Rows) -> None:
    # A join may give two columns one name, and an object would keep only the last.
    keys = [f"{name}_{n}" if (n := names[:i].count(name)) else name for i, name in enumerate(names)]
    sys.stdout.write("[")
    for number, row in enumerate(rows):
        record = json.dumps(dict(zip(keys, map(_plain, row), strict=True)), ensure_ascii=False)
        sys.stdout.write(f"{',' if number else ''}\n{record}")
    sys.stdout.write("\n]\n")


def _print_table(names: list[str], rows: Rows) -> None:
    shown = list(islice(rows, MOST_TABLE_ROWS))
    cells = [[_short(v) if isinstance(v, float) else _cell(v) for v in row] for row in shown]
    widths = [max(map(len, column)) for column in zip(names, *cells, strict=True)]
    numeric = [any(type(row[i]) in (int, float, Decimal) for row in shown) for i in range(len(names))]
    for line in [names, ["-" * width for width in widths], *cells]:
        padded = (c.rjust(w) if n else c.ljust(w) for c, w, n in zip(line, widths, numeric, strict=True))
        print("  ".join(padded).rstrip())
    if next(rows, None) is not None:
        print(f"These are the first {MOST_TABLE_ROWS} rows. --format csv prints all.", file=sys.stderr)


def _short(value: float) -> str:
    return str(round(value, 4)) if abs(value) >= 1 else f"{value:.4g}"
