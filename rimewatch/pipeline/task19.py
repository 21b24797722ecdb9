"""Apply the Task 19 method to a site's whole history. It is no part of the daily chain."""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.plant import Site, Turbine
from rimewatch.fleet.signals import SIGNALS
from rimewatch.models.comparison import task19
from rimewatch.pipeline import lineage
from rimewatch.pipeline.observations.status import with_state
from rimewatch.pipeline.step import Progress, SiteStep
from rimewatch.quality.flags import KEY, UNREAL
from rimewatch.warehouse.frames import month_span, polars_schema
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.measurements import SCADA
from rimewatch.warehouse.tables.quality import ROW_FLAGS
from rimewatch.warehouse.tables.task19 import TASK19_EVENTS, TASK19_TURBINES

_ROWS_IN_MEMORY = 5_000_000
_NEAR_RATED_SHARE = 0.9


def is_current(store: SiteStore, fleet: Fleet) -> bool:
    """Return whether the method has run on the site's stored data and present settings. It reads no file."""
    return not TASK19.is_due(store.copy(), fleet)


def _plan(store: SiteStore, fleet: Fleet) -> None:
    site = fleet.site(store.site_id)
    turbines = [(turbine.id, turbine.rated_power_kw) for turbine in fleet.turbines_at(site.id)]
    store.track_settings(lineage.TASK19.name, [site.elevation_m, site.period_minutes, turbines])


def _work(store: SiteStore, fleet: Fleet, progress: Progress) -> None:
    site = fleet.site(store.site_id)
    events, summaries = [], []
    for turbine, rows in _histories(store, fleet):
        progress(turbine.id)
        found, summary = _assess(rows, turbine, site)
        events.append(found.with_columns(turbine_id=pl.lit(turbine.id)))
        summaries.append({"turbine_id": turbine.id, **summary})
    store.replace(TASK19_EVENTS, pl.concat(events) if events else pl.DataFrame())
    store.replace(TASK19_TURBINES, pl.DataFrame(summaries, infer_schema_length=None))


def _histories(store: SiteStore, fleet: Fleet) -> Iterator[tuple[Turbine, pl.DataFrame]]:
    """Yield each turbine's real rows, with their state, holding only some turbines at a time."""
    turbines = fleet.turbines_at(store.site_id)
    batches = min(len(turbines), math.ceil(store.row_count(SCADA) / _ROWS_IN_MEMORY) or 1)
    columns = ["turbine_id", "time_utc", *task19.MEASURED, "status", "state"]
    says_running = (pl.col("state") == "running").alias("says_running")
    no_rows = pl.DataFrame(schema=polars_schema(SCADA)).select(*columns, says_running)
    for batch in (turbines[number::batches] for number in range(batches)):
        parts = defaultdict(list)
        for month in store.months(SCADA):
            rows = store.read_month(SCADA, month).select(*columns, says_running)
            rows = rows.filter(pl.col("turbine_id").is_in([turbine.id for turbine in batch]))
            # The method has its own filters, but none for values that were never measured.
            unreal = store.read_month(ROW_FLAGS, month).filter(
                pl.col("reason").is_in(UNREAL), pl.col("signal").is_in(task19.MEASURED).fill_null(True)
            )
            rows = rows.join(unreal, on=KEY, how="anti", maintain_order="left")
            rows = with_state(rows, store, fleet, *month_span(month)).select(no_rows.columns)
            for (name,), part in rows.partition_by("turbine_id", as_dict=True).items():
                parts[name].append(part)
        for turbine in batch:
            yield turbine, pl.concat([no_rows, *parts.pop(turbine.id, [])])


def _assess(rows: pl.DataFrame, turbine: Turbine, site: Site) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Return a turbine's events and its row of task19_turbines."""
    is_normal = task19.normal_rows(pl.col("state"), pl.col("status"), rows["says_running"].any())
    rows = rows.with_columns(is_normal=is_normal)
    intervals = rows if site.period == task19.PERIOD else task19.to_ten_minutes(rows)
    if site.period > task19.PERIOD:
        intervals = intervals.clear()
    result = task19.find_events(intervals, turbine.rated_power_kw, site.elevation_m)
    summary = rows.select(
        data_from_utc=pl.min("time_utc"),
        data_to_utc=pl.max("time_utc") + site.period,
        scada_rows=pl.len(),
        produced_kwh=pl.sum("power_kw") * (site.period / timedelta(hours=1)),
    ).row(0, named=True)
    loss_kwh = result.events.filter(pl.col("ice_class") != "C")["loss_kwh"].sum()
    return result.events, summary | {
        "reference_rows": result.reference_rows,
        "loss_kwh": None if result.curve is None else float(loss_kwh),
        "note": " ".join(_notes(rows, result, turbine, site)) or None,
    }


def _notes(rows: pl.DataFrame, result: task19.Task19Result, turbine: Turbine, site: Site) -> Iterator[str]:
    if rows.is_empty():
        yield "Not assessed: no SCADA rows."
    elif site.period > task19.PERIOD:
        yield f"Not assessed: the method needs ten-minute data, not {site.period_minutes}-minute."
    elif absent := [name for name in task19.MEASURED if rows[name].is_null().all()]:
        yield f"Not assessed: no {' or '.join(absent)}. Map it in [source.columns]."
    elif result.curve is None:
        yield (
            f"Not assessed: no wind bin has {task19.LEAST_BIN_ROWS} normal, generating rows at "
            f"{task19.REFERENCE_FROM_C:g} °C or more. Load a warmer period."
        )
    else:
        if result.curve.median_kw.max() < _NEAR_RATED_SHARE * turbine.rated_power_kw:
            yield "The warm data do not reach rated power, so losses in strong wind are too low."
        if rows["state"].is_null().all():
            yield "No status is mapped, so faults and curtailment in frost count as ice."
        if count := rows.filter(~pl.col("is_normal"), pl.col("state").is_null()).height:
            yield f"Rows left out because their status is not mapped: {count:,}."
        limits = {name: SIGNALS[name].limits(turbine.rated_power_kw) for name in task19.MEASURED}
        outside = pl.any_horizontal(~pl.col(name).is_between(*limit) for name, limit in limits.items())
        if count := rows.filter("is_normal", outside).height:
            yield f"Rows with values out of range, used as they are: {count:,}."


TASK19 = SiteStep(lineage.TASK19, _plan, _work)
