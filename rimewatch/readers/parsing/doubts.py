"""Signs that a file was read without error, and yet wrongly."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from rimewatch.fleet.signals import SIGNALS
from rimewatch.readers.parsing.intervals import LARGEST_TURBINE_KW

# Two turbines or cups never agree on these, and a corrected export seldom changes all of them.
TELLING_SIGNALS = ("power_kw", "wind_speed_ms", "ice_signal")
# Clock changes repeat about 0.01 % of a year's rows, and spikes are rarer than 5 %.
_MOST_REPEATED_SHARE = 0.01
_MOST_UNPHYSICAL_SHARE = 0.05
_FEWEST_ROWS = 3
_NO_POWER_BELOW_MS = 2.0


def unphysical(samples: pl.DataFrame, found: Mapping[str, str]) -> Iterator[str]:
    """Yield a warning for each signal whose values cannot be in its unit. `found` names its column."""
    remedy = "They may be scaled, in another unit or marks for no data. Check the map, `units` and `no_data`."
    values = {
        name: samples[name].to_numpy() for name in samples.columns if name in SIGNALS and SIGNALS[name].unit
    }
    for name, numbers in values.items():
        low, high = SIGNALS[name].limits(LARGEST_TURBINE_KW)
        beyond = np.count_nonzero((numbers < low) | (numbers > high))
        if beyond >= _FEWEST_ROWS and beyond > _MOST_UNPHYSICAL_SHARE * samples[name].count():
            yield (
                f"Many values of {name}, from {found.get(name, name)}, cannot be physical: they lie outside "
                f"{low:g} to {high:g} {SIGNALS[name].unit}. {remedy}"
            )
    if "power_kw" in values and "wind_speed_ms" in values:
        wind_ms, power_kw = values["wind_speed_ms"], values["power_kw"]
        producing = wind_ms[(power_kw > 0) & ~np.isnan(wind_ms)]
        is_calm = len(producing) >= 12 and (producing < _NO_POWER_BELOW_MS).mean() > 0.9
        # An iced anemometer also reads low beside power, but not beside power that is never above 10.
        if is_calm and np.nanmax(power_kw) < 10 and producing.std() > 0 and np.nanstd(power_kw) > 0.05:
            yield (
                "Its power and wind cannot be physical: there is power in wind under 2 m/s, and never as "
                "much as 10 kW. They look normalised. Export them in kW and m/s."
            )


def repeated_times(samples: pl.DataFrame, labels: Sequence[str]) -> int:
    """Count the rows that give other values for the time of an earlier row."""
    key = [*labels, "time_utc"]
    hashes = samples[key].hash_rows()
    ordered = np.sort(hashes.to_numpy())
    if not len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
        return 0
    shared = samples.filter(hashes.is_in(pl.Series(twice).implode()))
    signals = [name for name in samples.columns if name in SIGNALS]
    versions = pl.max_horizontal(1, *(pl.col(name).drop_nulls().n_unique() for name in signals))
    return int(shared.group_by(key).agg(others=versions - 1)["others"].sum())


def is_many(repeated: int, rows: int) -> bool:
    return repeated >= _FEWEST_ROWS and repeated > _MOST_REPEATED_SHARE * rows


def separating_columns(key: pl.DataFrame, others: pl.DataFrame) -> list[str]:
    """Return the columns that make repeated keys unique and hold few values, as one of turbines does."""
    hashes = key.hash_rows()
    counts = hashes.alias("key").value_counts()["count"]
    repeats, most = key.height - len(counts), counts.to_numpy().max(initial=0)
    found = []
    for column in others if repeats else ():
        if 1 < column.n_unique() <= 2 * most and column.null_count() < 0.05 * len(column):
            left = key.height - pl.DataFrame({"key": hashes, "other": column}).n_unique()
            if left <= 0.1 * repeats:
                found.append(column.name)
    return found


def disagreements(
    conflicts: pl.DataFrame, spans: Mapping[str, tuple[datetime, datetime, int]], period: timedelta
) -> list[str]:
    """Return warnings of files that differ on most of the time that they share.

    `conflicts` has that table's columns, and `spans` each file's first time, last time and number of rows.
    """
    series = [name for name in ("turbine_id", "sensor_id", "height_m") if name in conflicts.columns]
    pairs = (
        conflicts.filter("is_settled", pl.col("signal").is_in(TELLING_SIGNALS))
        .group_by("kept_file", "other_file", *series)
        .agg(count=pl.col("time_utc").n_unique())
        .filter(pl.col("count") >= 2 * _FEWEST_ROWS)
        .sort(pl.all())
    )
    found = []
    for row in pairs.iter_rows(named=True):
        if row["kept_file"] in spans and row["other_file"] in spans:
            kept, other = spans[row["kept_file"]], spans[row["other_file"]]
            shared = (min(kept[1], other[1]) - max(kept[0], other[0])) / period
            if row["count"] >= min(shared, kept[2], other[2]) / 2:
                found.append(row)
    if not found:
        return []
    first, lost = found[0], sum(row["count"] for row in found)
    name = first.get("turbine_id") or first.get("sensor_id")
    more = len({(row["kept_file"], row["other_file"]) for row in found}) - 1
    return [
        f"{first['kept_file']} and {first['other_file']} disagree on most rows that they share for {name}"
        + f", as do other pairs of files ({more:,})" * bool(more)
        + f". {lost:,} rows are set aside as conflicts. If the files are of different turbines or sensors, "
        "tell them apart, as by {turbine} in `files`. If one corrects the other, "
        "`rimewatch forget` the older."
    ]
