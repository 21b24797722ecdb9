"""Read one export into rows with our names, units and times."""

import gzip
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import polars as pl

from rimewatch.exports.intervals import to_intervals
from rimewatch.exports.refusal import RefusedError
from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.settings.sources import VALUES, Source
from rimewatch.fleet.signals import SIGNALS


@dataclass
class Reading:
    """What a file holds. `rows` has `time_utc`, the labels of its kind, and the signals found."""

    rows: pl.DataFrame
    row_count: int
    first_utc: datetime | None = None
    last_utc: datetime | None = None
    step: timedelta | None = None
    warnings: list[str] = field(default_factory=list)


def read_export(content: bytes, path: str, source: Source, site: Site) -> Reading:
    """Read a file's bytes as a source describes them, or raise RefusedError."""
    try:
        content = gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
        cells = pl.read_csv(content, infer_schema=False)
        column = {n: str(source.columns.get(n, n)) for n in ("timestamp", "turbine_id", *VALUES[source.kind])}
        times = cells[column["timestamp"]].str.to_datetime(
            source.time_format, time_unit="us", time_zone="UTC"
        )
        turbine = pl.lit(source.turbine) if source.turbine else pl.col(column["turbine_id"])
        values = {}
        for name in VALUES[source.kind]:
            if column[name] in cells.columns or name in source.columns:
                text, form = pl.col(column[name]), SIGNALS[name].form
                flag = text.str.to_lowercase().is_in(["1", "true"])
                values[name] = {"text": text, "flag": flag}.get(form, text.cast(pl.Float64))
        samples = cells.select(time_utc=times, turbine_id=turbine, **values)
    except (OSError, EOFError, pl.exceptions.PolarsError) as error:
        raise RefusedError(f"It cannot be read as CSV: {str(error).splitlines()[0]}") from None
    if source.kind == "ice_sensor":
        samples = samples.with_columns(sensor_id=pl.lit(source.sensor))
    rows, step = to_intervals(samples, ["turbine_id"], site.period, source.timestamp_marks == "end", True)
    first, last = samples.select(pl.min("time_utc"), last=pl.max("time_utc")).row(0)
    return Reading(rows, cells.height, first, last, step)
