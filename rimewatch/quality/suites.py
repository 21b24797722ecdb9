"""Great Expectations suites, generated from the table of signals.

The library takes seconds to import and much time per call, so it is imported late and given large batches.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

import polars as pl

from rimewatch.fleet.signals import REQUIRED_SIGNALS, SIGNALS
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.tables.measurements import ICE_SENSOR, MET, SCADA

BATCH_ROWS = 200_000
LEAST_PRESENT_SHARE = 0.95
RANGES, PRESENT, UNIQUE = "values_in_range", "signals_present", "one_row_per_interval"
DESCRIPTIONS = {
    RANGES: "Each value of the new rows lies in its signal's plausible range.",
    PRESENT: f"Power, wind speed and temperature are in {LEAST_PRESENT_SHARE:.0%} of each day's rows.",
    UNIQUE: "No export gives a turbine two different rows for one time.",
}
SUITES: dict[Table, tuple[str, ...]] = {
    SCADA: (RANGES, PRESENT, UNIQUE),
    ICE_SENSOR: (RANGES,),
    MET: (RANGES,),
}
_UNEXPECTED = pl.Schema({"suite": pl.String(), "signal": pl.String(), "row": pl.Int64()})
_Label = TypeVar("_Label")


@dataclass(frozen=True)
class Tested(Generic[_Label]):
    """A frame's keys, and suite, signal and row number of each unexpected value.

    `errors` holds, by suite, why it could not run.
    """

    label: _Label
    keys: pl.DataFrame
    unexpected: pl.DataFrame
    errors: dict[str, str]


def run_suites(table: Table, frames: Iterable[tuple[_Label, pl.DataFrame]]) -> Iterator[Tested[_Label]]:
    """Yield the result for each labelled frame, in order. Frames of SCADA need the column rated_power_kw."""
    waiting: list[tuple[_Label, pl.DataFrame, pl.DataFrame]] = []
    for label, frame in frames:
        waiting.append((label, frame.select(table.key), _prepare(table, frame, len(waiting))))
        if sum(keys.height for _, keys, _ in waiting) >= BATCH_ROWS:
            yield from _run_batch(table, waiting)
            waiting = []
    if waiting:
        yield from _run_batch(table, waiting)


def _prepare(table: Table, frame: pl.DataFrame, number: int) -> pl.DataFrame:
    """Keep only numbers that are tested, with power as a share of rated so that one suite fits all."""
    signals = [SIGNALS[name] for name in table.column_names if name in SIGNALS]
    values = [
        pl.col(s.name) / pl.col("rated_power_kw") if s.range_is_share_of_rated else pl.col(s.name)
        for s in signals
        if s.low is not None and (s.name in REQUIRED_SIGNALS or frame[s.name].count())
    ]
    # One column is tested for repeats many times faster than two.
    return frame.select(*values, interval=pl.struct(table.key).hash(number))


def _run_batch(
    table: Table, parts: list[tuple[_Label, pl.DataFrame, pl.DataFrame]]
) -> Iterator[Tested[_Label]]:
    batch = pl.concat([values for _, _, values in parts], how="diagonal")
    found, errors, first = [_UNEXPECTED.to_frame()], {}, 0
    for result in _validate(table, batch) if batch.height else ():
        meta, rows = result.expectation_config.meta, result.result.get("unexpected_index_list", [])
        if raised := _errors(result.exception_info):
            errors[meta["suite"]] = raised[0]
        elif rows:
            found.append(pl.DataFrame({**meta, "row": rows}, _UNEXPECTED))
    unexpected, row = pl.concat(found), pl.col("row")
    for label, keys, _ in parts:
        own = unexpected.filter(row.is_between(first, first + keys.height, closed="left"))
        yield Tested(label, keys, own.with_columns(row - first), errors)
        first += keys.height


def _validate(table: Table, batch: pl.DataFrame) -> list[Any]:
    if not (ranged := [name for name in batch.columns if name in SIGNALS]):
        return []
    definition = _batch_definition()
    import great_expectations as gx
    import great_expectations.expectations as gxe

    expectations: list[Any] = [
        gxe.ExpectColumnValuesToBeBetween(
            column=name,
            min_value=SIGNALS[name].low,
            max_value=SIGNALS[name].high,
            meta={"suite": RANGES, "signal": name},
        )
        for name in ranged
    ]
    if PRESENT in SUITES[table]:
        expectations += [
            gxe.ExpectColumnValuesToNotBeNull(column=name, meta={"suite": PRESENT, "signal": name})
            for name in REQUIRED_SIGNALS
        ]
    if UNIQUE in SUITES[table]:
        meta = {"suite": UNIQUE, "signal": None}
        expectations.append(gxe.ExpectColumnValuesToBeUnique(column="interval", meta=meta))
    suite = gx.ExpectationSuite(table.name, expectations=expectations)
    rows = definition.get_batch({"dataframe": batch.to_pandas()})
    form = {
        "result_format": "COMPLETE",
        "return_unexpected_index_query": False,
        "partial_unexpected_count": 0,
    }
    return list(rows.validate(suite, result_format=form).results)


@cache
def _batch_definition() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx
    from great_expectations.data_context.types import base

    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(),
        analytics_enabled=False,
        progress_bars=base.ProgressBarsConfig(globally=False),
    )
    source = gx.get_context(mode="ephemeral", project_config=config).data_sources.add_pandas("rimewatch")
    return source.add_dataframe_asset("rows").add_batch_definition_whole_dataframe("new")


def _errors(info: Any) -> list[str]:
    """An expectation that raises looks like any other failure, but for this record, which has two shapes."""
    entries = [info] if "raised_exception" in (info or {}) else list((info or {}).values())
    return [str(entry["exception_message"]) for entry in entries if entry["raised_exception"]]
