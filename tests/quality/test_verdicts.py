from datetime import timedelta

import polars as pl
import pytest

from rimewatch.pipeline.expectations import judge_new_days, latest_outcome
from rimewatch.pipeline.observations.gathering import read_observations
from rimewatch.pipeline.step import run_inline
from rimewatch.pipeline.validate import VALIDATE
from rimewatch.quality.suites import PRESENT, RANGES, UNIQUE
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.tables.measurements import CONFLICTS, SCADA
from rimewatch.warehouse.tables.quality import DAY_VERDICTS
from tests.quality.farms import DAY, DAYS, at, during, fleet_of, put, sound

ONE = pl.col("turbine_id") == "s-01"
ROWS = put(sound(2), ONE & (during(2, 2.1) | during(3.25, 3.75)), power_kw=-9999.0)
ROWS = put(put(ROWS, ONE & during(4, 4.5), wind_speed_ms=-999.0), ONE & during(5, 6), temperature_c=None)
TWICE = ROWS.filter(ONE & (during(6, 6.01) | during(12, 12.5))).select(
    "turbine_id", "time_utc", kind=pl.lit("scada"), signal=pl.lit("power_kw"), is_settled=False
)


def judged(store, until=DAYS, since=0, settings=""):
    fleet = fleet_of(ROWS, settings)
    store.replace(SCADA, ROWS.filter(until > DAY))
    store.replace(CONFLICTS, TWICE.filter(until > DAY))
    store.mark_stale("validate", at(since))
    run_inline(VALIDATE, store, fleet)
    store.mark_fresh("analyse")
    assert judge_new_days([store], fleet, lambda _: None) == ([store], [])
    return store


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return judged(Warehouse(tmp_path_factory.mktemp("whole")).site("s"))


def test_each_suite_fails_its_own_fault_and_only_a_long_one_holds_out(whole):
    verdicts = whole.read(DAY_VERDICTS)
    assert verdicts.height == 2 * DAYS * 3
    failed = verdicts.filter(~pl.col("passed"))
    assert set(failed["turbine_id"]) == {"s-01"}
    assert failed["day", "suite", "signal", "unexpected_intervals", "held_out"].rows() == [
        (at(2).date(), RANGES, "power_kw", 15, None),
        (at(3).date(), RANGES, "power_kw", 72, "all"),
        (at(4).date(), RANGES, "wind_speed_ms", 72, "wind_speed_ms"),
        (at(5).date(), PRESENT, "temperature_c", 144, None),
        (at(6).date(), UNIQUE, None, 2, None),
        (at(12).date(), UNIQUE, None, 72, "all"),
    ]
    outcome = latest_outcome([whole], SCADA, RANGES)
    assert (outcome.unexpected, outcome.held_out_days) == ({"power_kw": 87, "wind_speed_ms": 72}, 2)


def test_the_models_get_nothing_of_a_held_out_day_once_that_is_known(whole):
    def values(first, end, turbine=ONE):
        rows = read_observations(whole, fleet_of(ROWS), at(first), end).filter(turbine)
        return rows["power_kw"].count(), rows["wind_speed_ms"].count()

    known = at(3.25) + timedelta(hours=8)
    assert values(3, known - timedelta(minutes=10)) == (36, 83)
    assert values(3, known) == values(12, at(13)) == (0, 0)
    assert (values(2, at(3)), values(4, at(5))) == ((129, 144), (144, 0))
    assert values(3, at(4), ~ONE) == (144, 144)


def test_a_day_that_arrives_in_parts_gets_the_same_verdict_and_is_analysed_again(tmp_path, whole):
    store = judged(Warehouse(tmp_path).site("s"), until=3.5)
    assert store.read(DAY_VERDICTS)["held_out"].count() == 0
    judged(store, since=3.5)
    assert store.stale_since("analyse") == at(3)
    assert store.read(DAY_VERDICTS).equals(whole.read(DAY_VERDICTS))


def test_the_user_overrules_a_verdict(tmp_path):
    rule = '[[overrule]]\nsite = "s"\nreason = "failed_day"\nfirst_day = 2024-10-23\nlast_day = 2024-10-24\n'
    held = judged(Warehouse(tmp_path).site("s"), settings=rule).read(DAY_VERDICTS).drop_nulls("held_out")
    assert held["day"].to_list() == [at(12).date()]
