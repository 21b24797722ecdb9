"""The joins and sorts for stored rows, against those of Polars."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rimewatch.warehouse.frames import by_month
from rimewatch.warehouse.runs import beside, in_order, looked_up, mapped, numbered

PERIOD = timedelta(minutes=10)
START = datetime(2024, 1, 29, tzinfo=UTC)
NAMES = ["b", "a", "Å", "a10", "a9", None]
KEY = ["turbine_id", "time_utc"]


def site(intervals, order, seed=0):
    """Rows with gaps, by turbine, by time, in two stretches by turbine, or shuffled."""
    times = pl.datetime_range(START, START + intervals * PERIOD, PERIOD, closed="left", eager=True)
    rows = pl.DataFrame({"turbine_id": NAMES}).join(times.to_frame("time_utc"), how="cross")
    random = np.random.default_rng(seed)
    rows = rows.filter(random.random(rows.height) < 0.9)
    rows = rows.with_columns(value=random.random(rows.height), nothing=pl.lit(None, pl.Float64))
    by = {
        "turbine": "turbine_id",
        "time": "time_utc",
        "stretches": [pl.col("time_utc") > START + intervals // 2 * PERIOD, "turbine_id"],
        "shuffled": "value",
    }
    return rows.sort(by[order], maintain_order=True)


@pytest.fixture(params=["turbine", "time", "stretches", "shuffled"])
def order(request):
    return request.param


@pytest.mark.parametrize("intervals", [0, 3, 1500])
def test_sorting_is_stable_and_puts_nulls_first(intervals, order):
    rows = pl.concat([site(intervals, order), site(intervals // 3, order, seed=1)])
    rows = rows.with_columns(height_m=pl.when(pl.col("value") < 0.7).then(pl.col("value").round(1)))
    for key in (KEY, ["turbine_id", "height_m", "time_utc"], ["time_utc", "turbine_id"], ["value"]):
        assert_frame_equal(in_order(rows, key), rows.sort(key, maintain_order=True))


@pytest.mark.parametrize("intervals", [0, 1, 50])
def test_look_ups_agree_with_a_left_join(intervals, order):
    rows = site(intervals, order)
    table = pl.DataFrame({"turbine_id": ["a", None, "b"], "rated": [1.0, 2.0, None], "empty": [None] * 3})
    joined = rows.join(table, on="turbine_id", how="left", nulls_equal=True, maintain_order="left")
    assert_frame_equal(looked_up(rows, table, ["turbine_id"]), joined)
    ids, places = rows["turbine_id"], {"Å": 0, "a": 1}
    assert mapped(ids, places, pl.Int8).to_list() == [places.get(name) for name in ids]
    assert numbered(ids, list(places)).tolist() == [places.get(name, -1) for name in ids]


def test_a_look_up_refuses_a_key_that_occurs_twice():
    with pytest.raises(pl.exceptions.ComputeError, match="validation"):
        looked_up(site(3, "time"), pl.DataFrame({"turbine_id": ["a", "a"], "x": [1, 2]}), ["turbine_id"])


def test_rows_laid_beside_others_agree_with_a_left_join(order):
    rows = site(50, order).drop_nulls("turbine_id")[KEY]
    other = site(70, "shuffled", seed=2).filter(pl.col("turbine_id") != "a")
    for table, key in ((other, KEY), (other.filter(turbine_id="b").drop("turbine_id"), ["time_utc"])):
        joined = rows.join(table, on=key, how="left", maintain_order="left")
        assert_frame_equal(rows.hstack(beside(rows, table, PERIOD)), joined)


@pytest.mark.parametrize("days", [1, 10, 40])
@pytest.mark.parametrize("dtype", [pl.Datetime("us", "UTC"), pl.Date])
def test_rows_split_into_their_months(days, dtype):
    rows = site(144 * days, "turbine").cast({"time_utc": dtype})
    months = rows.group_by(pl.col("time_utc").dt.strftime("%Y-%m").alias("month"))
    assert {k: v.rows() for k, v in by_month(rows, "time_utc").items()} == {k: v.rows() for (k,), v in months}
