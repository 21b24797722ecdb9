"""Check a warehouse's files against its manifest, and its sums against its ledger."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from rimewatch.fleet.signals import CAUSES
from rimewatch.warehouse.catalog import CATALOG_NAME, file_lists, is_linked, read_publication
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.stored_files import DamagedFileError, read_checked
from rimewatch.warehouse.tables.ledger import EVENT_DAYS, EVENTS, INTERVALS, TURBINE_DAYS

# Rows are rounded to a tenth of a watt-hour, so honest sums differ by far less.
TOLERANCE_KWH = 0.05
_DAY = ["turbine_id", "day"]
_DAY_SUMS = ["produced_kwh", "expected_kwh", "residual_kwh", *(f"{cause}_loss_kwh" for cause in CAUSES)]


@dataclass(frozen=True)
class Damage:
    """A file that is not as it was written. `table` is None for a stored model."""

    path: Path
    cause: str
    table: str | None


def damaged_files(store: SiteStore) -> Iterator[Damage]:
    parts = [(name, part) for name, months in store.record.tables.items() for part in months.values()]
    for table, file in [*parts, *((None, blob) for blob in store.record.blobs.values())]:
        path = store.folder / file["path"]
        try:
            content = read_checked(path, file["sha256"])
        except DamagedFileError as error:
            yield Damage(path, error.args[1], table)
            continue
        if table and (rows := pl.scan_parquet(content).select(pl.len()).collect().item()) != file["rows"]:
            yield Damage(path, f"it has {rows} rows, and the manifest says {file['rows']}", table)


def catalog_fault(warehouse: Warehouse) -> str | None:
    """Return why DuckDB clients do not see what the manifest holds, if they do not."""
    publication, link = read_publication(warehouse.folder), warehouse.folder / CATALOG_NAME
    if publication is None:
        return f"{link} has not been published yet."
    if publication["folder"] != str(warehouse.folder):
        return f"{link} still points to {publication['folder']}, from where the folder was moved or copied."
    if not is_linked(warehouse.folder, publication):
        return f"{link} is missing or was altered."
    stored = {name: groups for name, groups in file_lists(warehouse.manifest).items() if groups}
    if any(publication["files"].get(name) != groups for name, groups in stored.items()):
        return f"{link} is behind the manifest: a run is under way, or was cut short."
    return None


def ledger_faults(store: SiteStore) -> Iterator[str]:
    """Yield each way in which a site's events and days are not the sums of its intervals."""
    loss, cause = pl.col("loss_kwh"), pl.col("cause")
    days, event_days = [], []
    for month in store.months(INTERVALS) or [""]:
        rows = store.read_month(INTERVALS, month)
        twice = rows.filter(pl.struct(*INTERVALS.key).is_duplicated())
        yield from _faults(twice, INTERVALS.key, "intervals has more than one row")
        is_loose = (cause.is_null() != pl.col("event_id").is_null()) | (cause.is_null() & (loss != 0))
        yield from _faults(
            rows.filter(is_loose), INTERVALS.key, "intervals has a loss or cause with no event"
        )
        by_cause = (loss.filter(cause == name).sum().alias(f"{name}_loss_kwh") for name in CAUSES)
        days.append(rows.group_by(_DAY).agg(pl.col(_DAY_SUMS[:3]).sum(), *by_cause))
        event_days.append(rows.drop_nulls("event_id").group_by("event_id", "cause", "day").agg(loss.sum()))

    stored_days = store.read(TURBINE_DAYS, columns=[*_DAY, *_DAY_SUMS, "unpriced_kwh"])
    comparisons = (
        (TURBINE_DAYS, stored_days, days, _DAY, _DAY_SUMS),
        (EVENT_DAYS, store.read(EVENT_DAYS), event_days, ["event_id", "cause", "day"], ["loss_kwh"]),
        (EVENTS, store.read(EVENTS), event_days, ["event_id", "cause"], ["loss_kwh"]),
    )
    for table, stored, parts, key, sums in comparisons:
        differing = _differing(stored, pl.concat(parts), key, sums)
        yield from _faults(differing, tuple(key), f"{table.name} is not the sum of intervals")
    accounted = pl.sum_horizontal(name for name in _DAY_SUMS if name != "expected_kwh")
    unbalanced = (pl.sum_horizontal("expected_kwh", "unpriced_kwh") - accounted).abs() > TOLERANCE_KWH
    yield from _faults(stored_days.filter(unbalanced), tuple(_DAY), "turbine_days does not balance")


def _differing(stored: pl.DataFrame, parts: pl.DataFrame, key: list[str], sums: list[str]) -> pl.DataFrame:
    negated = parts.select(*key, -pl.col(sums))
    gaps = pl.concat([stored.select(*key, *sums), negated]).group_by(key).agg(pl.col(sums).sum())
    return gaps.filter(pl.any_horizontal(pl.col(sums).abs() > TOLERANCE_KWH))


def _faults(rows: pl.DataFrame, key: tuple[str, ...], text: str) -> Iterator[str]:
    if not rows.is_empty():
        first = " ".join(map(str, rows.select(key).sort(key).row(0)))
        yield f"{text} for {first}" + (f" and {rows.height - 1:,} more." if rows.height > 1 else ".")
