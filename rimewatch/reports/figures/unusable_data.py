"""What arrived on a day and was kept out of the models, in a reader's words."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

import polars as pl

from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.quality import DAY_VERDICTS, ROW_FLAGS

_FLAGS = {
    "repeated": "the link repeats its last row",
    "interpolated": "a straight line was drawn through a gap",
    "zeros": "the rows are filled with zeros",
    "unit_changed": "{} is in another unit, scale or sign",
    "stuck": "{} is stuck",
    "out_of_range": "{} is out of range",
}
_SUITES = {
    "values_in_range": "the day is held out, as {} was out of range for long",
    "one_row_per_interval": "the day is held out, as its times have two different rows",
}
# Other signals are optional, and a turbine needs no visit because one of them is doubtful.
_SIGNALS = {"power_kw": "power", "wind_speed_ms": "wind speed", "temperature_c": "temperature"}
# A unit stays wrong until someone mends the export, whichever signal it is.
_ALWAYS_TOLD = "unit_changed"


class SetAside(NamedTuple):
    share: float
    why: str


def read_set_aside(
    store: SiteStore, day: date, start: datetime, end: datetime, period: timedelta
) -> dict[str, list[SetAside]]:
    """Return each turbine's reasons, the one that covers most of the day first."""
    signal, reason = pl.col("signal"), pl.col("reason")
    is_told = signal.is_null() | signal.is_in(list(_SIGNALS)) | (reason == _ALWAYS_TOLD)
    flags = store.read(ROW_FLAGS, start, end).filter(reason.is_in(list(_FLAGS)), is_told)
    counts = flags.group_by("turbine_id", "reason", "signal").len()
    held = store.read(DAY_VERDICTS, day, day + timedelta(days=1)).drop_nulls("held_out")
    found: dict[str, list[SetAside]] = {}
    for frame, words in (
        (counts, _FLAGS),
        (held.select("turbine_id", "suite", "signal", "intervals"), _SUITES),
    ):
        for turbine_id, cause, name, intervals in frame.iter_rows():
            why = words[cause].format(_SIGNALS.get(name, name))
            found.setdefault(turbine_id, []).append(SetAside(intervals * period / (end - start), why))
    return {name: sorted(each, key=lambda one: (-one.share, one.why)) for name, each in found.items()}
