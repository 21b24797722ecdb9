"""Tell from their values whether two sample files can be of one turbine."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from rimewatch.readers.parsing.doubts import TELLING_SIGNALS
from rimewatch.readers.reading import Reading


@dataclass(frozen=True)
class Fingerprint:
    """A hash of a one-turbine file's values at each of its times."""

    turbine: str | None
    first_utc: datetime
    last_utc: datetime
    hashes: pl.DataFrame
    is_log: bool


def fingerprint(reading: Reading) -> Fingerprint | None:
    rows = reading.rows
    signals = [
        name for name in (*TELLING_SIGNALS, "temperature_c", "ice_mass_kg", "status") if name in rows.columns
    ][:2]
    if not (signals and reading.first_utc and reading.last_utc) or "turbine_id" not in rows.columns:
        return None
    if rows["turbine_id"].n_unique() > 1:
        return None
    values = rows.drop_nulls(signals).sort(signals).unique("time_utc", keep="first")
    hashes = values.select("time_utc").with_columns(hash=values.select(signals).hash_rows())
    return Fingerprint(
        rows["turbine_id"][0], reading.first_utc, reading.last_utc, hashes, "repeat" in rows.columns
    )


def clashing(files: Mapping[str, Fingerprint]) -> Iterator[tuple[str, str]]:
    """Yield the pairs of one turbine's files that differ for most of the time they share."""
    names = sorted(files, key=lambda name: (files[name].turbine or "", files[name].first_utc))
    for number, name in enumerate(names):
        first = files[name]
        for later in range(number + 1, len(names)):
            second = files[names[later]]
            if second.turbine != first.turbine or second.first_utc >= first.last_utc:
                break
            # Two logs of one turbine would have the same entries, where SCADA may merely have gaps.
            both = first.hashes.join(
                second.hashes, "time_utc", "full" if first.is_log else "inner", coalesce=True
            )
            both = both.filter(
                pl.col("time_utc").is_between(second.first_utc, min(first.last_utc, second.last_utc))
            )
            if 1 < both["hash"].ne_missing(both["hash_right"]).sum() > both.height / 2:
                yield name, names[later]
