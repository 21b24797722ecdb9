"""The whole job on seeded mixes of odd signals. RIMEWATCH_FARMS=60 tries more of them."""

import os
import warnings
from datetime import date

import numpy as np
import polars as pl
import pytest

from rimewatch.simulation.scenario import EXTRA_SIGNALS, Scenario
from rimewatch.simulation.site import simulate
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.verification import ledger_faults
from tests.fleets import query, run_well

FARMS = int(os.environ.get("RIMEWATCH_FARMS", 3))
FIRST_SEED = int(os.environ.get("RIMEWATCH_FIRST_FARM", 0))
# The daily health check learns in the second month that it sees, and first judges the third.
START, DAYS = date(2024, 10, 12), 58
EVERYTHING = """
[run]
workers = 1
[detectors]
enabled = ["deficit", "sprt", "sprt_published", "threshold_curve", "power_ratio", "lookup", "cusum", "mcusum",
    "mewma", "pca", "knn"]
"""
COARSE = {"power_kw": 10, "wind_speed_ms": 0.5, "torque_nm": 1000, "generator_speed_rpm": 50}


def odd_signal(name, random):
    """Return a signal as it is, constant, coarse, empty for a month or more, or the same on all turbines."""
    column, day = pl.col(name), (pl.col("time_utc").dt.date() - START).dt.total_days()
    first = random.choice([0, 0, 19, 30])
    forms = {
        "coarse": (column / COARSE.get(name, 1)).round() * COARSE.get(name, 1),
        "shared": column.first().over("time_utc"),
        "empty": pl.when(~day.is_between(first, first + random.choice([31, DAYS]))).then(column),
        "constant": pl.lit(0.0) if random.random() < 0.5 else column.median(),
    }
    chances = [0.15, 0.05, 0.04, 0.02] if name in ("power_kw", "wind_speed_ms") else [0.2, 0.25, 0.15, 0.15]
    kind = random.choice([*forms, "plain"], p=[*chances, 1 - sum(chances)])
    if kind == "plain":
        return column
    hits = (
        pl.lit(True) if kind == "shared" or random.random() < 0.6 else pl.col("turbine_id").str.ends_with("1")
    )
    return pl.when(hits).then(forms[kind]).otherwise(column).alias(name)


def write_farm(folder, seed):
    random, site = np.random.default_rng(seed), f"farm{seed}"
    scenario = Scenario(site, 1 + seed % 3, START, DAYS, seed, ice_sensor=False, with_signals=EXTRA_SIGNALS)
    rows, kept = simulate(scenario).scada, random.choice([0.1, 0.5, 0.9])
    optional = [name for name in scenario.signals if name not in ("power_kw", "wind_speed_ms")]
    rows = rows.drop(
        name for name in optional if random.random() > (0.9 if name == "temperature_c" else kept)
    )
    rows = rows.with_columns([odd_signal(name, random) for name in rows.select(pl.col(pl.Float64)).columns])
    rows.rename({"time_utc": "timestamp"}).write_parquet(folder / f"{site}.parquet")
    turbines = (
        f'[[turbine]]\nid = "{n}"\nsite = "{site}"\nrated_power_kw = 2050\n' for n in scenario.turbine_ids
    )
    source = f'[[source]]\nkind = "scada"\nsite = "{site}"\nfiles = "{site}.parquet"\n'
    return f'[[site]]\nid = "{site}"\n{"".join(turbines)}{source}'


@pytest.mark.slow
def test_any_mix_of_odd_signals_runs_with_no_fault_and_no_warning_from_numpy(tmp_path):
    sites = [write_farm(tmp_path, seed) for seed in range(FIRST_SEED, FIRST_SEED + FARMS)]
    (tmp_path / "fleet.toml").write_text(EVERYTHING + "".join(sites))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        heard = run_well(tmp_path)
    assert {f"{w.filename}:{w.lineno} {w.message}" for w in caught if w.category is RuntimeWarning} == set()
    assert [line for line in heard.warnings if "failed" in line] == []
    assert query(tmp_path, "FROM health_notes WHERE note LIKE 'failed%'") == []
    assert (
        query(
            tmp_path, "SELECT turbine_id, detector_notes FROM baselines WHERE detector_notes LIKE '%failed%'"
        )
        == []
    )
    assert query(tmp_path, "SELECT count(DISTINCT site_id) FROM turbine_days") == [(FARMS,)]
    assert query(tmp_path, "SELECT count(hotelling_statistic) > 0 FROM health_days") == [(True,)]
    warehouse = Warehouse(tmp_path)
    assert [fault for site in warehouse.manifest.sites for fault in ledger_faults(warehouse.site(site))] == []
    alone = "SELECT DISTINCT note FROM health_notes WHERE part = 'anemometer' AND site_id = 'farm0'"
    assert FIRST_SEED or query(tmp_path, alone) == [("stands aside, no neighbour's wind to compare with",)]
