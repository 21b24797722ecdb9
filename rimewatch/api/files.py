"""Read an export, and open a fleet's tables."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from rimewatch.fleet.config import check_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.readers import reading
from rimewatch.readers.drafting.sources import draft_source, parts_of, sample_bytes
from rimewatch.readers.refusal import RefusedError, StillWritingError
from rimewatch.warehouse.catalog import connect
from rimewatch.warehouse.tables.measurements import SCADA

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


def read_export(path: str | os.PathLike[str], *, period_minutes: int = 10, **source: Any) -> pl.DataFrame:
    """Read one SCADA export into a frame with our signal names and units, ready for `analyse`.

    It reads every format that a fleet's inbox takes. With no `columns` it finds them as `rimewatch init`
    does, and gives a Python warning for each guess.

    Args:
        path: The file.
        period_minutes: The length of one interval. Finer rows are averaged to it.
        **source: Keys of `[[source]]`, such as `columns`, `units`, `timezone`, `date_order` and `turbine`.
            Times with no offset are UTC, unless the file or `timezone` says otherwise. They mark the
            start of their interval, unless the file or `timestamp_marks` does.

    Returns:
        `turbine_id`, `time_utc` at the start of each interval, and the signals found. Rows that repeat a
        time are all kept.

    Example:
        >>> rimewatch.read_export("scada.csv").columns[:4]
        ['turbine_id', 'time_utc', 'power_kw', 'wind_speed_ms']
    """
    file = Path(path)
    try:
        drafted, doubts = ({}, []) if "columns" in source else _drafted(file, source)
        keys = {"files": file.name, **drafted, **source, "kind": "scada", "site": "site"}
        turbines = [{"id": keys["turbine"], "site": "site", "rated_power_kw": 1}] if "turbine" in keys else []
        tables = {"site": [{"id": "site", "period_minutes": period_minutes}], "turbine": turbines}
        fleet = check_fleet(tables | {"source": [keys]}, "The call")
        read = reading.read_export(sample_bytes(file), file.name, fleet.sources[0], fleet.sites[0])
    except OSError as error:
        raise RimewatchError(f"{file} cannot be read: {error.strerror}. Check the path.") from None
    except (RefusedError, StillWritingError) as error:
        raise RimewatchError(f"{file}: {error}") from None
    for line in (*doubts, *read.warnings):
        warnings.warn(f"{file.name}: {line}", stacklevel=2)
    rows = read.rows.select(name for name in SCADA.column_names if name in read.rows.columns)
    if rows.is_empty():
        return rows
    renamed = pl.col("turbine_id").replace(fleet.sources[0].turbine_names)
    return rows.with_columns(renamed).sort(SCADA.key, maintain_order=True)


def _drafted(file: Path, given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the keys of a source that reads the file, and what was guessed or left open in them."""
    parts = parts_of(file, {})
    part = next((part for part in parts if part.layout.kind == "scada"), None)
    if part is None:
        raise RefusedError("It holds no SCADA that can be recognised. Name its columns with `columns`.")
    draft = draft_source(part, parts, {file.name: file}, file.name, set())
    if "date_order" in draft.asked and not {"date_order", "time_format"} & given.keys():
        raise RefusedError("Its dates may be day-first or month-first. Say which with `date_order`.")
    doubts = [f"{key} was guessed: {why}." for key, why in draft.guessed.items() if key not in given]
    if not draft.has_zone and "timezone" not in given:
        doubts.append("Its times name no zone, and are taken as UTC. If they are not, set `timezone`.")
    return draft.settings, doubts


def open_fleet(folder: str | os.PathLike[str]) -> "DuckDBPyConnection":
    """Open the tables of a fleet folder, as its last run published them.

    Args:
        folder: The folder that holds fleet.toml.

    Returns:
        A read-only DuckDB connection, which never holds up a run. A query's `.pl()` gives a Polars frame
        and its `.df()` a pandas one. Times are UTC, and carry no zone.

    Example:
        >>> with rimewatch.open_fleet("my-fleet") as fleet:
        ...     fleet.sql("SELECT site_id FROM sites ORDER BY 1").pl()["site_id"].to_list()
        ['north', 'south']
    """
    return connect(Path(folder))
