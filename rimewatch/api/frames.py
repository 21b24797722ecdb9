"""Load an analyst's frames as the daily job loads files, into a store in memory."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import polars as pl

from rimewatch.fleet.config import Fleet, check_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.settings.sources import Source
from rimewatch.pipeline.expectations import NAME as EXPECTATIONS
from rimewatch.pipeline.expectations import judge_new_days
from rimewatch.pipeline.loading.ingest import input_warnings, load_readings, refused_files
from rimewatch.pipeline.step import run_inline
from rimewatch.pipeline.validate import VALIDATE
from rimewatch.readers.reading import Reading, read_export
from rimewatch.readers.refusal import RefusedError
from rimewatch.warehouse.memory_store import MemoryStore
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.quality import DATA_WARNINGS

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = Union[pl.DataFrame, pl.LazyFrame, "pd.DataFrame"]
Keys: TypeAlias = Mapping[str, Any]
SECTIONS = ("analysis", "detectors", "health", "overrule")


def to_polars(frame: Frame, name: str, needed: Sequence[str] = ()) -> pl.DataFrame:
    """Return the frame in Polars. The named levels of a pandas index become columns."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        rows = frame.lazy().collect()
    elif hasattr(frame, "reset_index"):
        levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
        try:
            rows = pl.from_pandas(frame.reset_index(levels) if levels else frame)
        except (ValueError, TypeError) as error:
            raise RimewatchError(f"{name} cannot be read: {error}. Give each column one type.") from None
    else:
        raise RimewatchError(f"{name}: expected a Polars or pandas frame; got {type(frame).__name__}.")
    if "timestamp" in needed and "timestamp" not in rows.columns and "time_utc" in rows.columns:
        rows = with_utc(rows, "time_utc").rename({"time_utc": "timestamp"})
    if missing := [column for column in needed if column not in rows.columns]:
        raise RimewatchError(
            f"{name} has no column {', '.join(missing)}. It has {', '.join(rows.columns[:20])}. Rename them."
        )
    return rows


def with_utc(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """Give these columns the tables' type of time. A time with no zone is UTC."""
    try:
        texts = [name for name in names if rows[name].dtype == pl.String]
        rows = rows.with_columns(pl.col(texts).str.to_datetime(time_zone="UTC"))
        return rows.with_columns(pl.col(names).cast(pl.Datetime("us", "UTC")))
    except pl.exceptions.PolarsError:
        raise RimewatchError(f"{', '.join(names)}: expected times, such as 2025-01-31 06:00.") from None


def validated(
    frames: Mapping[str, Frame | None], turbines: Sequence[Keys], site: Keys | None, settings: Keys | None
) -> tuple[SiteStore, Fleet]:
    """Load one frame for each kind of source, flag its rows and judge its days."""
    given = {kind: frame for kind, frame in frames.items() if frame is not None or kind == "scada"}
    fleet = _fleet(list(given), turbines, site or {}, settings or {})
    store = MemoryStore(fleet.sites[0].id)
    load_readings(store, fleet, [_read(given[source.kind], source, fleet) for source in fleet.sources])
    for kind, message in refused_files(store):
        raise RimewatchError(f"{kind}: {message}")
    run_inline(VALIDATE, store, fleet)
    for failed in judge_new_days([store], fleet, lambda _: None)[1]:
        raise RimewatchError(f"{failed.cause}\n{failed.trace}")
    if store.stale_since(EXPECTATIONS):
        raise RimewatchError(f"Great Expectations could not run: {store.notes[EXPECTATIONS]}")
    latest = store.read(DATA_WARNINGS).sort("month").unique(["turbine_id", "signal"], keep="last")
    doubts = latest.sort("turbine_id", "signal").select("turbine_id", "month", "message").iter_rows()
    for line in (*input_warnings(store), *(f"{name}, {month:%Y-%m}: {text}" for name, month, text in doubts)):
        warnings.warn(line, stacklevel=3)
    return store, fleet


def _fleet(kinds: Sequence[str], turbines: Sequence[Keys], site: Keys, settings: Keys) -> Fleet:
    if unknown := sorted(set(settings) - set(SECTIONS)):
        raise RimewatchError(f"settings: expected some of {', '.join(SECTIONS)}; got {unknown[0]!r}.")
    if not isinstance(turbines, list | tuple) or not all(isinstance(each, Mapping) for each in turbines):
        raise RimewatchError('turbines: expected a list such as [{"id": "T1", "rated_power_kw": 2050}].')
    here = {"site": site.get("id", "site")}
    tables = {
        **settings,
        "site": [{**site, "id": here["site"]}],
        "turbine": [{**turbine, **here} for turbine in turbines],
        "overrule": [{**rule, **here} for rule in settings.get("overrule", ())],
        "source": [{"kind": kind, "files": kind, **here} for kind in kinds],
    }
    return check_fleet(tables, "The call")


def _read(frame: Frame | None, source: Source, fleet: Fleet) -> Reading:
    """Pass through the readers, so that times, units and marks for no data mean what they do in a file."""
    needed = (
        ["timestamp", "turbine_id", "power_kw", "wind_speed_ms"] if source.kind == "scada" else ["timestamp"]
    )
    rows, content = to_polars(frame, source.kind, needed), io.BytesIO()
    if rows.is_empty():
        raise RimewatchError(f"{source.kind} has no rows.")
    rows.write_parquet(content, compression="lz4")
    try:
        return read_export(content.getvalue(), source.files, source, fleet.sites[0])
    except RefusedError as error:
        raise RimewatchError(f"{source.kind}: {error}") from None
