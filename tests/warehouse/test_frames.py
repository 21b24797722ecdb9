from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from rimewatch.warehouse.frames import by_month, in_key_order
from rimewatch.warehouse.joins import beside, looked_up, mapped, numbered
from rimewatch.warehouse.stored_files import to_parquet
from rimewatch.warehouse.tables.measurements import SCADA

START = datetime(2024, 1, 29, tzinfo=UTC)
ROWS = pl.DataFrame({"turbine_id": ["b", None, "Å", "b"], "time_utc": [2, 1, 1, 1]})


def test_look_ups_keep_the_rows_and_their_order():
    table = pl.DataFrame({"turbine_id": ["a", None, "b"], "rated": [1, 2, 3]})
    assert looked_up(ROWS, table, ["turbine_id"])["rated"].to_list() == [3, 2, None, 3]
    assert mapped(ROWS["turbine_id"], {"Å": 5}, pl.Int8).to_list() == [None, None, 5, None]
    assert numbered(ROWS["turbine_id"], ["Å", "b"]).tolist() == [1, -1, 0, 1]
    other = pl.DataFrame({"turbine_id": ["b"], "time_utc": [1], "value": [7]})
    assert beside(ROWS, other).rows() == [(None,), (None,), (None,), (7,)]
    assert beside(ROWS, other.drop("turbine_id")).rows() == [(None,), (7,), (7,), (7,)]


def test_a_look_up_refuses_a_key_that_occurs_twice():
    with pytest.raises(pl.exceptions.ComputeError, match="validation"):
        looked_up(ROWS, pl.DataFrame({"turbine_id": ["a", "a"], "x": [1, 2]}), ["turbine_id"])


@pytest.mark.parametrize("days", [1, 10, 40])
@pytest.mark.parametrize("dtype", [pl.Datetime("us", "UTC"), pl.Date])
def test_rows_split_into_their_months(days, dtype):
    times = pl.datetime_range(START, START + timedelta(days), "10m", eager=True).cast(dtype)
    rows = pl.DataFrame({"turbine_id": ["b", "a"]}).join(times.to_frame("time_utc"), how="cross")
    months = rows.group_by(pl.col("time_utc").dt.strftime("%Y-%m").alias("month"))
    assert {k: v.rows() for k, v in by_month(rows, "time_utc").items()} == {k: v.rows() for (k,), v in months}


@pytest.mark.parametrize("order", ["by time", "old then new", "new then old", "shuffled"])
def test_a_month_is_sorted_stably_and_stored_in_the_same_bytes_whatever_its_order(order):
    times = pl.datetime_range(START, START + timedelta(30), "1m", eager=True).to_frame("time_utc")
    rows = pl.DataFrame({"turbine_id": ["b", None, "a"]}).join(
        times, how="cross", maintain_order="left_right"
    )
    rows = rows.with_columns(power_kw=pl.int_range(pl.len()) % 977 / 7)
    is_old = pl.col("time_utc") < START + timedelta(20)
    given = {
        "by time": rows.sort("time_utc"),
        "old then new": pl.concat([rows.filter(is_old), rows.filter(~is_old)]),
        "new then old": pl.concat([rows.filter(~is_old), rows.filter(is_old)]),
        "shuffled": rows.sample(fraction=1, shuffle=True, seed=0),
    }[order]
    wanted = rows.sort(SCADA.key).rechunk()
    assert in_key_order(SCADA, given).equals(wanted)
    assert to_parquet(in_key_order(SCADA, given), True) == to_parquet(wanted, True)
