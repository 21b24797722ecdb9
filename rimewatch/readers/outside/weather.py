"""Read reanalysis and forecasts, each forecast with the time at which it was issued."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import islice, pairwise

import polars as pl

from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.settings.sources import Source
from rimewatch.fleet.signals import SIGNALS, WEATHER_SIGNALS
from rimewatch.readers.formats.grids import Grid
from rimewatch.readers.outside.weather_names import Named, stated, weather_columns
from rimewatch.readers.parsing import clock
from rimewatch.readers.parsing.columns import name_cells
from rimewatch.readers.parsing.layouts import Table, read_table
from rimewatch.readers.parsing.times import parse_stamps
from rimewatch.readers.refusal import NoTableError, RefusedError

_STAMP = re.compile(r"(20\d\d)-?(\d\d)-?(\d\d)[T_ -]?(\d\d)(?:[:h-]?(\d\d))?(?:[:-]?\d\d)?(?!\d)")
_UTC_TIME = pl.Datetime("us", "UTC")
_KEY = ["time_utc", "issued_utc"]
_TOP_ROWS = 200


def read_weather_table(
    grid: Grid, source: Source, site: Site, path: str, saved_utc: datetime | None
) -> Table:
    """The samples have time_utc, issued_utc and the weather signals that the file holds."""
    named, place = _columns(grid, source), _open_meteo_place(grid)
    is_in_utc = place or named["timestamp"].column.lower() == "valid_time"
    units = {ours: each.unit for ours, each in named.items() if each.unit}
    changes = {
        "columns": {ours: each.column for ours, each in named.items()} | source.columns,
        "units": units | source.units,
        "timezone": source.timezone or ("UTC" if is_in_utc else None),
    }
    table = read_table(grid, source.model_copy(update=changes), site.timezone)
    rows, warnings = _plausible(table)
    wind = named.get("wind_speed_ms") or named.get("wind_east_ms")
    rows = _with_wind(rows, (wind.height_m if wind else None) or source.height_m or None)
    if place:
        # Open-Meteo keeps one offset through a change of clocks, and writes no cloud as a base of 0.
        is_local = source.timezone is None and "own offset" not in table.how["times"]
        offset = timedelta(seconds=place["utc_offset_seconds"] * is_local)
        rows = rows.with_columns(
            pl.col("time_utc") - offset,
            pl.col("^cloud_base_m$").replace(0, None),
            ground_m=pl.lit(place.get("elevation"), pl.Float64),
        )
    zone = source.timezone or (site.timezone if table.zone is None else table.zone)
    issued, how = _issued(rows, source, zone, f"{path} {grid.member}", saved_utc)
    rows = rows.with_columns(issued_utc=issued).select(*_KEY, *(n for n in WEATHER_SIGNALS if n in rows))
    rows = rows.unique(maintain_order=True)
    if (twice := rows.filter(rows[_KEY].is_duplicated())).height:
        raise RefusedError(
            f"It has several rows for {twice['time_utc'][0]:%Y-%m-%d %H:%M} UTC. Export one place, or map "
            "issued_utc if it holds several forecasts."
        )
    if rows["issued_utc"].count() and not (rows["time_utc"] >= rows["issued_utc"]).any():
        warnings.append(
            "It counts as issued after its last row, so nothing uses it. Put the time of issue in its name, "
            "as in forecast-20250116T0600Z.csv."
        )
    how = table.how["times"].partition(", marking")[0] + f"; {how}"
    return replace(table, samples=rows, how=table.how | {"times": how}, warnings=table.warnings + warnings)


def _columns(grid: Grid, source: Source) -> dict[str, Named]:
    """The source's own names come first."""
    own = {ours: stated(str(column), ours) for ours, column in source.columns.items()}
    for row in islice(grid.top_rows(), _TOP_ROWS):
        names = [name for name in name_cells(row.cells) if len(name) < 100]
        found = weather_columns(names)
        if (
            len(found.keys() | {k for k, v in own.items() if v.column in names}) > 1
            and "timestamp" in found | own
        ):
            taken = set(source.columns.values())
            named = {ours: each for ours, each in found.items() if each.column not in taken}
            return named | {
                k: found[k] if k in found and found[k].column == v.column else v for k, v in own.items()
            }
    if "timestamp" not in own:
        raise NoTableError("It has no columns of times and weather. Map them in [source.columns].")
    return own


def _open_meteo_place(grid: Grid) -> dict[str, float]:
    """Return the numbers in the two lines with which Open-Meteo's files begin."""
    rows = list(islice(grid.top_rows(), 20))
    for separator in {row.separator for row in rows}:
        for head, row in pairwise(row for row in rows if row.separator == separator):
            if "utc_offset_seconds" in head.cells:
                cells = zip(head.cells, (cell.replace(",", ".") for cell in row.cells), strict=False)
                place = {name: float(cell) for name, cell in cells if re.fullmatch(r"-?\d+\.?\d*", cell)}
                return place if "utc_offset_seconds" in place else {}
    return {}


def _plausible(table: Table) -> tuple[pl.DataFrame, list[str]]:
    rows, warnings = table.samples, []
    for signal in (SIGNALS[name] for name in rows.columns if name in SIGNALS):
        values = rows[signal.name]
        is_wrong = ~values.is_between(signal.low, signal.high)
        if wrong := is_wrong.sum():
            example = values.filter(is_wrong)[0]
            said = f"{table.found[signal.name]!r} has values that cannot be, such as {example:g}"
            if wrong > values.count() / 2:
                raise RefusedError(f"{said} {signal.unit}. Give its true unit in [source.units].")
            warnings.append(f"{said} {signal.unit}. They are left out: {wrong:,}.")
            rows = rows.with_columns(values.set(is_wrong.fill_null(False), None))
    if (humidity := rows.get_column("humidity_pct", default=pl.Series([]))).count() and (humidity <= 1).all():
        raise RefusedError(
            'Its humidity is never above 1 %. Set humidity_pct = "fraction" in [source.units].'
        )
    return rows, warnings


def _with_wind(rows: pl.DataFrame, height_m: float | None) -> pl.DataFrame:
    if "wind_speed_ms" not in rows and "wind_east_ms" in rows and "wind_north_ms" in rows:
        east, north = pl.col("wind_east_ms"), pl.col("wind_north_ms")
        rows = rows.with_columns(
            wind_speed_ms=(east**2 + north**2).sqrt().round(3),
            wind_direction_deg=(pl.arctan2(-east, -north).degrees() % 360).round(1),
        )
    if "wind_speed_ms" in rows and "wind_height_m" not in rows:
        return rows.with_columns(wind_height_m=pl.lit(height_m, pl.Float64))
    return rows


def _issued(
    rows: pl.DataFrame, source: Source, zone: clock.Clock, name: str, saved_utc: datetime | None
) -> tuple[pl.Series | pl.Expr, str]:
    """Return the times of issue, and in words where they come from."""
    if "issued_utc" in rows and rows["issued_utc"].count():
        text = rows["issued_utc"]
        issued = clock.end_to_utc(parse_stamps(text, source), zone, rows["time_utc"])
        if len(unread := text.filter(issued.is_null()).drop_nulls()):
            raise RefusedError(
                f"Its time of issue {unread[0][:60]!r} cannot be read. Write it like the other times."
            )
        return issued, "forecasts with their own time of issue"
    is_ahead = saved_utc is not None and (rows["time_utc"] > saved_utc).any()
    if not (is_ahead or source.fetch if source.forecast is None else source.forecast):
        return pl.lit(None, _UTC_TIME), "reanalysis"
    if named := stamp_in(name):
        return pl.lit(named, _UTC_TIME), "a forecast issued at the time in its name"
    saved_utc = (saved_utc or datetime.now(UTC)).replace(microsecond=0)
    return pl.lit(saved_utc, _UTC_TIME), "a forecast issued when the file was saved"


def stamp_in(name: str) -> datetime | None:
    """Return the last date and hour in a file's name, as UTC."""
    for year, month, day, hour, minute in reversed(_STAMP.findall(name)):
        with suppress(ValueError):
            return datetime(int(year), int(month), int(day), int(hour), int(minute or 0), tzinfo=UTC)
    return None
