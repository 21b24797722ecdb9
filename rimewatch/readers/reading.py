"""Read one export into rows with our names, units and times."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import polars as pl

from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.settings.sources import LABELS, Source
from rimewatch.readers.formats.containers import Unpacker
from rimewatch.readers.formats.grids import Grid
from rimewatch.readers.inbox.scanning import glob_regex
from rimewatch.readers.outside.price_documents import price_document
from rimewatch.readers.outside.prices import read_price_table
from rimewatch.readers.outside.weather import read_weather_table
from rimewatch.readers.outside.weather_documents import weather_document
from rimewatch.readers.parsing.clock import EARLIEST, is_plausible, stray_times
from rimewatch.readers.parsing.columns import pattern_regex, told_apart
from rimewatch.readers.parsing.doubts import is_many, repeated_times, separating_columns, unphysical
from rimewatch.readers.parsing.headers import missing_columns
from rimewatch.readers.parsing.intervals import has_repeats, to_intervals
from rimewatch.readers.parsing.layouts import Table, read_table
from rimewatch.readers.parsing.logs import log_entries, transition_column
from rimewatch.readers.parsing.titles import stated_elevation_m
from rimewatch.readers.pieces import NeedsWholeError, plain_text, tables_in_pieces
from rimewatch.readers.refusal import NoTableError, NoTurbineError, RefusedError, listed

_YEAR_3900_US = 6.1e16
_DOCUMENTS = {"price": price_document, "weather": weather_document}
_TURBINE_LINE = "Turbine: {turbine}"


@dataclass
class Reading:
    """What a file holds. `rows` has `time_utc`, the labels of its kind, and the signals found.

    found: our names, each with the column that it came from. how: format and times, in words.
    offered: its columns and tags, of which `used` are mapped. zone, elevation_m: as the file states them.
    repeated: the rows that give other values for the time of an earlier row.
    """

    rows: pl.DataFrame
    row_count: int
    first_utc: datetime | None = None
    last_utc: datetime | None = None
    step: timedelta | None = None
    found: dict[str, str] = field(default_factory=dict)
    how: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    offered: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    zone: str | timedelta | None = None
    elevation_m: float | None = None
    repeated: int = 0


def read_export(
    content: bytes,
    path: str,
    source: Source,
    site: Site,
    turbines: Sequence[str] = (),
    saved_utc: datetime | None = None,
) -> Reading:
    """Read a file's bytes as a source describes them, or raise RefusedError. `saved_utc` dates forecasts."""
    try:
        with suppress(RefusedError, NeedsWholeError):
            if text := plain_text(content, source):
                return _read_in_pieces(text, path, source, site, turbines)
        return _read(*_tables(content, path, source, site, turbines, saved_utc), source, site)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OverflowError) as error:
        # One odd file must not stop the others.
        cause = (str(error).splitlines() or [""])[0][:200]
        raise RefusedError(f"It cannot be read ({cause}). Check the columns that the source maps.") from error


def _read_in_pieces(text: bytes, path: str, source: Source, site: Site, turbines: Sequence[str]) -> Reading:
    def read(piece: bytes, source: Source) -> Table:
        return _tables(piece, path, source, site, turbines, None)[0][0]

    parts = []
    for table in tables_in_pieces(text, source, site.period, read):
        parts.append(part := _read([table], [], source, site))
        if part.step is None or part.step > site.period / 2:
            raise NeedsWholeError
    key = [name for name in (*LABELS[source.kind], "time_utc") if name in parts[0].rows.columns]
    if has_repeats(pl.concat(part.rows[key].unique() for part in parts), key):
        raise NeedsWholeError
    return replace(
        parts[0],
        rows=pl.concat((part.rows for part in parts), how="diagonal"),
        row_count=sum(part.row_count for part in parts),
        first_utc=min(part.first_utc for part in parts if part.first_utc),
        last_utc=max(part.last_utc for part in parts if part.last_utc),
        repeated=sum(part.repeated for part in parts),
        warnings=list(dict.fromkeys(f"In a part of it: {each}" for part in parts for each in part.warnings))[
            :3
        ],
    )


def _read(tables: list[Table], warnings: list[str], source: Source, site: Site) -> Reading:
    warnings, is_outside = list(warnings), source.kind in _DOCUMENTS
    reading = Reading(pl.DataFrame(), sum(table.row_count for table in tables), how=tables[0].how)
    for table in tables:
        reading.found = table.found | reading.found
        reading.offered += _offered(table)
        reading.used |= table.used
        warnings += table.warnings
    reading.zone, reading.elevation_m = tables[0].zone, stated_elevation_m(tables[0].remarks)
    reading.warnings = list(dict.fromkeys(warnings))[:10]
    missing = [name for name in source.columns if name not in reading.found]
    if missing and not source.partial_files and "tag" not in source.columns and source.kind != "price":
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
    # Prices and weather are known in advance.
    if len(strays := stray_times(times.filter(times < EARLIEST) if is_outside else times)):
        times = times.filter(~times.is_in(strays.implode()))
        # Only SCADA has flags, which keep such rows out of the results.
        fate = "flagged as stray" if source.kind == "scada" else "left out"
        if source.kind != "scada":
            samples = [frame.filter(is_plausible(pl.col("time_utc"))) for frame in samples]
            samples = [frame for frame in samples if frame.height]
        reading.warnings.append(
            f"Rows with a time that cannot be, such as {strays[0]:%Y-%m-%d}, are {fate}: {len(strays):,}."
        )
    first, last = times.min(), times.max()
    assert isinstance(first, datetime) and isinstance(last, datetime)
    reading.first_utc, reading.last_utc = first, last

    if source.kind == "status":
        reading.rows, doubts = log_entries(pl.concat(samples, how="diagonal"))
        reading.warnings += doubts + (_unpaired(tables[0]) if reading.rows["ends_at_next"].any() else [])
    elif source.changes_only or is_outside:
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
            reading.warnings += unphysical(joined, reading.found)
            reading.repeated += (repeated := repeated_times(joined, labels))
            if is_many(repeated, joined.height):
                reading.warnings.append(_repeats_warning(repeated, joined.height, tables[0], source))
            rows, reading.step = to_intervals(
                joined, labels, site.period, tables[0].marks_end, source.kind == "scada"
            )
            parts.append(rows)
        reading.rows = parts[0] if len(parts) == 1 else pl.concat(parts, how="diagonal")
        if source.kind == "ice_sensor" and all(looks_like_changes(frame, labels) for frame in samples):
            reading.warnings.append("It looks like a log of changes. If it is, set changes_only = true.")
    return reading


def _offered(table: Table) -> list[str]:
    """Return a table's columns and tags, less the gaps that some exports leave between columns."""
    blank = {p for p, cell in enumerate(table.header.cells) if not cell.strip()}
    for row in table.grid.top_rows() if blank else ():
        if row.number > table.header.number + 20:
            break
        if row.number > table.header.number and row.separator == table.header.separator:
            blank -= {p for p, cell in enumerate(row.cells) if cell.strip()}
    return [name for p, name in enumerate(told_apart(table.names)) if p not in blank] + table.tags


def _split_cells(table: Table, names: Sequence[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the cells of the columns that are mapped to these names, and all others."""
    try:
        cells = table.grid.excerpt(table.header).cells
    except RefusedError:
        return pl.DataFrame({"none": []}), pl.DataFrame()
    cells = cells.select(pl.exclude(pl.List, pl.Struct, pl.Array, pl.Binary))
    own = {str(p) for name in names if name in table.matches for p in table.matches[name].positions}
    shown = told_apart(table.names)
    return cells.select(sorted(own)), cells.drop(own).rename(lambda position: shown[int(position)])


def _repeats_warning(repeated: int, rows: int, table: Table, source: Source) -> str:
    label = "sensor_id or height_m" if source.kind == "met" else "turbine_id"
    columns = separating_columns(*_split_cells(table, [n for n in LABELS[source.kind] if n != "value"]))
    remedy = f"No column tells them apart. If it joins several turbines or sensors, split it or add {label}."
    if columns:
        remedy = f"Column {columns[0]!r} tells them apart: map {label} to it."
    return f"{repeated:,} of {rows:,} rows repeat a time with other values, and are set aside. {remedy}"


def _unpaired(table: Table) -> list[str]:
    if (column := transition_column(*_split_cells(table, ("turbine_id", "status")))) is None:
        return []
    return [
        f"Column {column!r} seems to raise and clear each alarm, yet every row is read as a new entry that "
        f'lasts until the next. Add transition = "{column}" to [source.columns].'
    ]


def looks_like_changes(samples: pl.DataFrame, labels: Sequence[str]) -> bool:
    """Return whether every row switches a flag, at uneven times."""
    flags = [name for name in ("ice_alarm", "heating_on") if name in samples.columns]
    if not flags or samples.height < 3 or "ice_signal" in samples.columns:
        return False
    switches = pl.any_horizontal(pl.col(name) != pl.col(name).shift() for name in flags).over(labels)
    uneven = pl.col("time_utc").diff().over(labels).drop_nulls().n_unique() > 1
    return bool(samples.sort("time_utc").select((switches.mean() > 0.8) & uneven).item())


def _tables(
    content: bytes, path: str, source: Source, site: Site, turbines: Sequence[str], saved_utc: datetime | None
) -> tuple[list[Table], list[str]]:
    words = [*map(str, source.columns.values()), *map(str, source.states.values()), *source.flags, *turbines]
    unpacker = Unpacker(source.members, source.sheet, source.encoding, [*words, *source.turbine_names])
    unpacker.document = _DOCUMENTS.get(source.kind, unpacker.document)
    tables, passed_over = [], {}
    for grid in unpacker.grids(content):
        part = " ".join(filter(None, (grid.member, grid.sheet and f"sheet {grid.sheet}")))
        try:
            tables.append(_table(grid, path, source, site, saved_utc))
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


def _table(grid: Grid, path: str, source: Source, site: Site, saved_utc: datetime | None) -> Table:
    if source.kind == "weather":
        return read_weather_table(grid, source, site, path, saved_utc)
    if source.kind == "price":
        return read_price_table(grid, source, site)
    table = read_table(grid, source, site.timezone)
    return replace(table, samples=_labelled(table, grid, path, source))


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
