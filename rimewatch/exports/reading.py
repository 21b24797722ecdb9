"""Read one export into rows with our names, units and times."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import polars as pl

from rimewatch.exports.clock import check_plausible
from rimewatch.exports.columns import pattern_regex
from rimewatch.exports.containers import Unpacker
from rimewatch.exports.grids import Grid
from rimewatch.exports.inbox import glob_regex
from rimewatch.exports.intervals import to_intervals
from rimewatch.exports.layouts import Table, missing_columns, read_table
from rimewatch.exports.refusal import NoTableError, NoTurbineError, RefusedError, listed
from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.settings.sources import LABELS, Source

_YEAR_3900_US = 6.1e16
_TURBINE_LINE = "Turbine: {turbine}"


@dataclass
class Reading:
    """What a file holds. `rows` has `time_utc`, the labels of its kind, and the signals found.

    found: our names, each with the column that it came from. how: format and times, in words.
    """

    rows: pl.DataFrame
    row_count: int
    first_utc: datetime | None = None
    last_utc: datetime | None = None
    step: timedelta | None = None
    found: dict[str, str] = field(default_factory=dict)
    how: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_export(
    content: bytes, path: str, source: Source, site: Site, turbines: Sequence[str] = ()
) -> Reading:
    """Read a file's bytes as a source describes them, or raise RefusedError."""
    try:
        return _read(content, path, source, site, turbines)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OverflowError) as error:
        # One odd file must not stop the others.
        cause = (str(error).splitlines() or [""])[0][:200]
        raise RefusedError(f"It cannot be read ({cause}). Check the columns that the source maps.") from error


def _read(content: bytes, path: str, source: Source, site: Site, turbines: Sequence[str]) -> Reading:
    tables, warnings = _tables(content, path, source, site, turbines)
    reading = Reading(pl.DataFrame(), sum(table.row_count for table in tables), how=tables[0].how)
    for table in tables:
        reading.found = table.found | reading.found
        warnings += table.warnings
    reading.warnings = list(dict.fromkeys(warnings))[:10]
    missing = [name for name in source.columns if name not in reading.found]
    if missing and not source.partial_files and "tag" not in source.columns:
        raise RefusedError(
            f"{missing_columns(missing, source, tables[0].names)} "
            "If each file holds only some of the signals, set partial_files = true."
        )
    samples = [table.samples for table in tables if not table.samples.is_empty()]
    if not samples:
        reading.warnings.append("It has no data rows.")
        return reading
    times = pl.concat([frame["time_utc"] for frame in samples])
    if abs(times.to_physical().to_numpy()).max() > _YEAR_3900_US:
        raise RefusedError("It has a time that is thousands of years off. Correct or remove that row.")
    first, last = times.min(), times.max()
    assert isinstance(first, datetime) and isinstance(last, datetime)
    check_plausible(first, last)
    reading.first_utc, reading.last_utc = first, last

    if source.kind == "status":
        reading.rows = _log_entries(samples, reading.warnings)
    elif source.changes_only:
        reading.rows = pl.concat(samples, how="diagonal")
    else:
        labels = [name for name in LABELS[source.kind] if name in samples[0].columns]
        # Members with the same signals continue each other; those with other signals stand side by side.
        alike: dict[tuple[str, ...], list[pl.DataFrame]] = {}
        for frame in samples:
            alike.setdefault(tuple(sorted(frame.columns)), []).append(frame)
        parts = []
        for frames in alike.values():
            joined = frames[0] if len(frames) == 1 else pl.concat(frames, how="diagonal")
            rows, reading.step = to_intervals(
                joined, labels, site.period, tables[0].marks_end, source.kind == "scada"
            )
            parts.append(rows)
        reading.rows = parts[0] if len(parts) == 1 else pl.concat(parts, how="diagonal")
        if source.kind == "ice_sensor" and all(looks_like_changes(frame, labels) for frame in samples):
            reading.warnings.append("It looks like a log of changes. If it is, set changes_only = true.")
    return reading


def looks_like_changes(samples: pl.DataFrame, labels: Sequence[str]) -> bool:
    """Return whether every row switches a flag, at uneven times."""
    flags = [name for name in ("ice_alarm", "heating_on") if name in samples.columns]
    if not flags or samples.height < 3 or "ice_signal" in samples.columns:
        return False
    switches = pl.any_horizontal(pl.col(name) != pl.col(name).shift() for name in flags).over(labels)
    uneven = pl.col("time_utc").diff().over(labels).drop_nulls().n_unique() > 1
    return bool(samples.sort("time_utc").select((switches.mean() > 0.8) & uneven).item())


def _tables(
    content: bytes, path: str, source: Source, site: Site, turbines: Sequence[str]
) -> tuple[list[Table], list[str]]:
    words = [*map(str, source.columns.values()), *map(str, source.states.values()), *source.flags, *turbines]
    unpacker = Unpacker(source.members, source.sheet, source.encoding, [*words, *source.turbine_names])
    tables, passed_over = [], {}
    for grid in unpacker.grids(content):
        part = " ".join(filter(None, (grid.member, grid.sheet and f"sheet {grid.sheet}")))
        try:
            table = read_table(grid, source, site.timezone)
            table.samples = _labelled(table, grid, path, source)
            tables.append(table)
        except RefusedError as error:
            error.args = (f"In {part}: {error}" if part else str(error),)
            if not isinstance(error, NoTableError):
                raise
            passed_over[part] = error
    if not tables:
        raise next(iter(passed_over.values()), None) or RefusedError("It holds no table. Export it again.")
    return tables, [f"Passed over, for lack of the columns: {listed(list(passed_over), 5)}."] * bool(
        passed_over
    )


def _labelled(table: Table, grid: Grid, path: str, source: Source) -> pl.DataFrame:
    """Give every row its turbine, sensor and height."""
    samples, labels = table.samples, {}
    if source.kind != "met":
        if (
            source.turbine is not None
            and "turbine_id" in samples.columns
            and samples["turbine_id"].n_unique() > 1
        ):
            raise RefusedError(
                f"It holds several turbines, and its source sets turbine = {source.turbine!r}. Remove that."
            )
        if source.turbine is not None or "turbine_id" not in samples.columns:
            turbine = source.turbine or _named_turbine(table, grid, path, source)
            if turbine is None and source.kind != "ice_sensor" and not samples.is_empty():
                raise NoTurbineError(
                    "It does not say which turbine it is for. Map turbine_id in [source.columns], set "
                    "`turbine` or `turbine_line` for the source, or put {turbine} in `files`."
                )
            labels["turbine_id"] = pl.lit(turbine, pl.String)
        elif source.kind != "ice_sensor" and (nameless := samples["turbine_id"].null_count()):
            if nameless == samples.height:
                raise RefusedError(
                    "Its column of turbines is empty. Set `turbine` for the source, or fill it."
                )
            table.warnings.append(f"{nameless:,} rows name no turbine, and are left out.")
            samples = samples.drop_nulls("turbine_id")
    if source.kind in ("ice_sensor", "met"):
        sensor = pl.lit(source.sensor or source.kind)
        labels["sensor_id"] = (
            pl.col("sensor_id").fill_null(sensor) if "sensor_id" in samples.columns else sensor
        )
    if source.kind == "met":
        height = pl.lit(source.height_m, pl.Float64)
        if "height_m" in samples.columns:
            written = pl.col("height_m").str.replace(",", ".").str.extract(r"(\d+\.?\d*)").cast(pl.Float64)
            height = written.fill_null(height)
        labels["height_m"] = height
    return samples.with_columns(**labels) if labels else samples


def _named_turbine(table: Table, grid: Grid, path: str, source: Source) -> str | None:
    places = (
        (source.sheet or "", grid.sheet),
        (source.members, grid.member),
        (source.members, os.path.basename(grid.member)),  # noqa: PTH119
        (source.files, path),
    )
    for pattern, name in places:
        if "{turbine}" in pattern and (found := glob_regex(pattern).fullmatch(name)) and found["turbine"]:
            return found["turbine"]
    line = pattern_regex(source.turbine_line or _TURBINE_LINE)
    remarks = (re.sub(r"[,;\t\"]+", " ", remark).strip("# ") for remark in table.remarks)
    names = sorted({found["turbine"].strip() for remark in remarks if (found := line.fullmatch(remark))})
    if len(names) > 1:
        raise RefusedError(f"It joins the exports of several turbines: {listed(names)}. Split it.")
    return names[0] if names else None


def _log_entries(samples: list[pl.DataFrame], warnings: list[str]) -> pl.DataFrame:
    entries = pl.concat(samples, how="diagonal")
    if "status" not in entries.columns:
        raise RefusedError("It has no column of status codes. Map status in [source.columns].")
    has_ends = "timestamp_end" in entries.columns
    if has_ends and (backwards := (entries["timestamp_end"] < entries["time_utc"]).sum()):
        warnings.append(f"Entries that end before they start cover no time ({backwards:,} in all).")
    if has_ends:
        entries = entries.sort("timestamp_end", nulls_last=True, maintain_order=True)
    repeat = pl.int_range(pl.len()).over("turbine_id", "status", "time_utc")
    return entries.with_columns(repeat=repeat, ends_at_next=not has_ends)
