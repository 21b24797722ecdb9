"""Great Expectations suites, generated from the table of signals.

The library takes seconds to import and much time per call, so it is imported late and given large batches.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import polars as pl

from rimewatch.fleet.signals import REQUIRED_SIGNALS, SIGNALS
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.tables.measurements import ICE_SENSOR, MET, SCADA

BATCH_ROWS = 1_000_000
LEAST_PRESENT_SHARE = 0.95
RANGES, PRESENT, UNIQUE = "values_in_range", "signals_present", "one_row_per_interval"
DESCRIPTIONS = {
    RANGES: "Each value of the new rows lies in its signal's plausible range.",
    PRESENT: f"Power, wind speed and temperature are each in {LEAST_PRESENT_SHARE:.0%} of the new rows.",
    UNIQUE: "No turbine has two rows for one time.",
}
SUITES: dict[Table, tuple[str, ...]] = {
    SCADA: (RANGES, PRESENT, UNIQUE),
    ICE_SENSOR: (RANGES,),
    MET: (RANGES,),
}


@dataclass
class Verdict:
    """One suite's result over all batches. `unexpected` counts values by column."""

    rows: int = 0
    passed: bool = True
    unexpected: dict[str, int] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)


def validate_rows(table: Table, frames: Iterable[pl.DataFrame]) -> dict[str, Verdict]:
    """Run a table's suites. Frames of SCADA need the column rated_power_kw. With no rows, return nothing."""
    verdicts: dict[str, Verdict] = {}
    for batch in _batches(_prepare(table, frame) for frame in frames if not frame.is_empty()):
        for name in SUITES[table]:
            verdicts.setdefault(name, Verdict()).rows += batch.height
        for result in _validate(table, batch):
            meta = result.expectation_config.meta
            verdict = verdicts[meta["suite"]]
            verdict.passed &= bool(result.success)
            verdict.errors += _errors(result.exception_info)
            if count := result.result.get("unexpected_count"):
                verdict.unexpected[meta["about"]] = verdict.unexpected.get(meta["about"], 0) + count
    return verdicts


def _prepare(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Keep only numbers that are tested, with power as a share of rated so that one suite fits all."""
    signals = [SIGNALS[name] for name in table.column_names if name in SIGNALS]
    values = [
        pl.col(s.name) / pl.col("rated_power_kw") if s.range_is_share_of_rated else pl.col(s.name)
        for s in signals
        if s.low is not None and (s.name in REQUIRED_SIGNALS or frame[s.name].count())
    ]
    return frame.select(pl.col("time_utc").dt.epoch("s"), *values, source=pl.col(table.key[0]).hash())


def _batches(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    waiting: list[pl.DataFrame] = []
    for frame in frames:
        waiting.append(frame)
        if sum(part.height for part in waiting) >= BATCH_ROWS:
            yield pl.concat(waiting, how="diagonal")
            waiting = []
    if waiting:
        yield pl.concat(waiting, how="diagonal")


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
            meta={"suite": RANGES, "about": name},
        )
        for name in ranged
    ]
    if PRESENT in SUITES[table]:
        expectations += [
            gxe.ExpectColumnValuesToNotBeNull(
                column=name, mostly=LEAST_PRESENT_SHARE, meta={"suite": PRESENT, "about": name}
            )
            for name in REQUIRED_SIGNALS
        ]
    if UNIQUE in SUITES[table]:
        meta = {"suite": UNIQUE, "about": "time_utc"}
        expectations.append(
            gxe.ExpectCompoundColumnsToBeUnique(column_list=["source", "time_utc"], meta=meta)
        )
    suite = gx.ExpectationSuite(table.name, expectations=expectations)
    rows = definition.get_batch({"dataframe": batch.to_pandas()})
    return list(rows.validate(suite, result_format="BASIC").results)


@cache
def _batch_definition() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx
    from great_expectations.data_context.types import base
    from great_expectations.execution_engine import pandas_execution_engine

    # Otherwise each batch is hashed twice for a fingerprint that nothing reads.
    pandas_execution_engine.HASH_THRESHOLD = 0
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
