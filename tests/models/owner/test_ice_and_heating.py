from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from benchmarks import heating
from rimewatch.fleet.config import parse_fleet
from rimewatch.models.owner.ice_class import class_range
from rimewatch.pipeline.years import update_years
from rimewatch.warehouse.memory_store import MemoryStore
from rimewatch.warehouse.site_store import BEGINNING
from rimewatch.warehouse.tables.ledger import EVENT_DAYS, EVENTS, INTERVALS, TURBINE_DAYS
from rimewatch.warehouse.tables.owner import HEATING_PAYBACK, HEATING_RESULTS, ICE_CLASSES

FLEET = """
[[site]]
id = "s"
price_per_mwh = 50
[[turbine]]
id = "bare"
site = "s"
rated_power_kw = 2000
[[turbine]]
id = "warm"
site = "s"
rated_power_kw = 2000
[heating]
recovery_share = 0.8
cost_per_turbine = 46000
yearly_cost_per_turbine = 1000
"""


def year(icy_days=14, until=date(2025, 6, 30), more=""):
    """Each should make 10 MWh a day. On icy days one loses all, and the other 2 MWh and 500 kWh of heat."""
    day, is_warm = pl.col("day"), pl.col("turbine_id") == "warm"
    days = pl.date_range(date(2024, 7, 1), until, eager=True).alias("day").to_frame()
    is_icy = day.is_in(
        pl.date_range(date(2024, 11, 1), date(2025, 4, 1), "7d", eager=True)[:icy_days].implode()
    )
    rows = days.join(pl.DataFrame({"turbine_id": ["bare", "warm"]}), how="cross").with_columns(
        icing_loss_kwh=is_icy * (10_000.0 - 8000 * is_warm),
        icing_h=24.0 * is_icy,
        heating_kwh=500.0 * (is_icy & is_warm),
    )
    rows = rows.with_columns(
        produced_kwh=10_000 - pl.col("icing_loss_kwh"),
        expected_kwh=1e4,
        unpriced_kwh=0.0,
        priced_coverage=1.0,
    )
    lost = pl.col("icing_loss_kwh")
    events = rows.filter(is_icy).select(
        "turbine_id", "day", event_id=pl.format("{}{}", "turbine_id", day), cause=pl.lit("icing"),
        loss_kwh=lost, loss_low_kwh=0.9 * lost, loss_high_kwh=1.1 * lost, loss_money=lost / 20,
    )  # fmt: skip
    midnight, store = day.cast(pl.Datetime("us", "UTC")), MemoryStore("s")
    store.replace(TURBINE_DAYS, rows)
    store.replace(EVENT_DAYS, events)
    store.replace(EVENTS, events.with_columns(start_utc=midnight).drop("day"))
    store.replace(INTERVALS, rows.tail(1).select("turbine_id", time_utc=midnight.dt.offset_by("23h50m")))
    update_years(store, parse_fleet(FLEET + more), BEGINNING)
    return [
        (store.read(table).to_dicts() or [None])[0]
        for table in (ICE_CLASSES, HEATING_RESULTS, HEATING_PAYBACK)
    ]


@pytest.mark.parametrize(
    ("hours_pct", "loss_pct", "classes"),
    [(0.5, 0.1, (1, 1)), (7, 4, (2, 3)), (12, 4, (3, 3)), (2, 22, (2, 4))],
)
def test_the_class_is_what_the_measures_share_or_else_the_range_between_them(hours_pct, loss_pct, classes):
    assert (
        class_range({"instrumental_pct": hours_pct, "loss_pct": loss_pct, "meteorological_pct": None})
        == classes
    )


def test_a_year_worked_out_by_hand():
    ice, won, payback = year()
    assert (ice["loss_pct"], ice["instrumental_pct"], ice["class_low"], ice["class_high"]) == (
        3.84,
        3.84,
        2,
        2,
    )
    assert (won["method"], won["spells"], won["recovered_kwh"], won["net_kwh"]) == (
        "neighbours",
        14,
        112_000,
        105_000,
    )
    assert (won["maintained_share"], won["unheated_maintained_share"]) == (0.8, 0)
    assert won["net_low_kwh"] < 80_000 and won["net_high_kwh"] > 130_000
    assert (payback["turbine_id"], payback["gain_kwh"], payback["gain_money"]) == ("bare", 112_000, 4600)
    assert payback["payback_years"] == 10
    assert year(more="power_is_net = true")[1]["net_kwh"] == 112_000


def test_too_few_events_or_too_little_of_a_year_give_no_conclusion():
    _, won, payback = year(icy_days=4)
    assert (won["net_kwh"], won["note"]) == (None, "It needs 6 spells of icing, and there have been 4.")
    assert (payback["payback_years"], payback["note"]) == (None, "It needs 5 icing events, and there were 4.")
    ice, _, payback = year(until=date(2025, 3, 31))
    assert (ice, payback["gain_kwh"]) == (None, None)
    assert payback["note"] == "It needs 85 % of a year, and 75 % was assessed."


@pytest.mark.parametrize(("case", "method"), [("neighbours", "neighbours"), ("earlier", "earlier_winters")])
@pytest.mark.slow
def test_a_simulated_winters_gain_lies_in_the_interval(case, method):
    found = heating.trial(replace(heating.CASES[case], seed=4 if case == "neighbours" else 1))
    assert found["method"] == method
    assert found["net_low_kwh"] < found["true_kwh"] < found["net_high_kwh"] < 3 * found["true_kwh"]
