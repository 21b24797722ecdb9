"""Print the tables of docs/accuracy.md: python -m benchmarks.accuracy SHARED_FOLDER [SECTION ...]"""

import sys
import tempfile
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import polars as pl

from benchmarks.analysing import analysed, continued, with_settings
from benchmarks.plantings import plant_winter, read_la_haute_borne
from rimewatch.fleet.config import Fleet, load_fleet
from rimewatch.models.comparison.evaluation import score_events
from rimewatch.pipeline.analyse import ANALYSE
from rimewatch.pipeline.loading.ingest import INGEST
from rimewatch.pipeline.step import run_inline
from rimewatch.pipeline.validate import VALIDATE
from rimewatch.readers.known_episodes import read_known_episodes
from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.scenario import Scenario
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.tables.ledger import EVENTS, INTERVALS
from rimewatch.warehouse.tables.scores import SCORES

ICE_FIGURES = {
    "recall": "Recall",
    "precision": "Precision",
    "events_per_episode": "Split",
    "loss_error": "Loss error",
    "bias": "Bias",
    "median_delay_h": "Delay, h",
    "interval_coverage": "Coverage",
    "interval_width": "Width",
}
STEP_STARTS = [datetime(2014, 3, 17, tzinfo=UTC) + timedelta(45 * k) for k in range(12)]
STEP_SHARE, STEP_SPAN = 0.05, timedelta(120)
Row = list[object]


def _quick(fleet: Fleet) -> Fleet:
    """The other detectors have no vote by default, so leaving them out changes no event."""
    return with_settings(fleet, detectors={"enabled": ("deficit",)})


def _real(shared: Path) -> tuple[pl.DataFrame, Fleet]:
    folder = shared / "data" / "la-haute-borne"
    return read_la_haute_borne(next(folder.glob("*.csv.gz"))), _quick(load_fleet(folder))


def _figures(known: pl.DataFrame, store: SiteStore) -> Row:
    events = store.read(EVENTS)
    scores = score_events(known, events)
    row: Row = [scores["icing"][name] for name in ICE_FIGURES]
    if drift := scores.get("underperformance"):
        truth = known.filter(cause="underperformance").row(0, named=True)
        on_it = events.filter(
            pl.col("start_utc") < truth["end_utc"],
            pl.col("end_utc") > truth["start_utc"],
            cause="underperformance",
            turbine_id=truth["turbine_id"],
        )
        delay_h = drift["median_delay_h"]
        row += [round(on_it["loss_kwh"].sum() / truth["loss_kwh"], 2), delay_h and round(delay_h / 24)]
        row.append(drift["false_events"])
    return row


def planted(shared: Path, scratch: Path) -> Iterator[Row]:
    yield ["Winter", *ICE_FIGURES.values(), "Drift found", "Drift, days", "False drifts"]
    folder = shared / "planted-winter"
    scada = pl.read_csv(folder / "inbox/scada/scada.csv.gz", try_parse_dates=True).rename(
        {"timestamp": "time_utc"}
    )
    known, fleet = read_known_episodes(folder / "truth.csv"), _quick(load_fleet(folder))
    for choice in ("hold", "retrain"):
        store = analysed(scratch, scada, with_settings(fleet, analysis={"after_icing": choice}))
        yield [f"Benchmark, {choice}", *_figures(known, store)]
    real, fleet = _real(shared)
    for year, seed in ((2014, 11), (2014, 12), (2014, 13), (2015, 11), (2015, 12), (2015, 13)):
        winter = plant_winter(real, year, seed)
        yield [
            f"{year}, seed {seed}",
            *_figures(pl.DataFrame(winter.truth), analysed(scratch, winter.scada(), fleet)),
        ]


def simulated(shared: Path, scratch: Path) -> Iterator[Row]:
    yield ["Simulated winter", *ICE_FIGURES.values()]
    equipment = {
        "SCADA only": {"ice_sensor": False},
        "sensor and status": {"with_signals": ("status", "power_setpoint_kw")},
        "one turbine, SCADA only": {"ice_sensor": False, "turbines": 1},
    }
    for name, options in equipment.items():
        for seed in (11, 12, 13):
            folder = Path(tempfile.mkdtemp(dir=scratch))
            write_fleet(folder, [Scenario(start=date(2024, 8, 15), days=240, seed=seed, **options)])
            store = Warehouse(folder).site("sim")
            for step in (INGEST, VALIDATE, ANALYSE):
                run_inline(step, store, _quick(load_fleet(folder)))
            yield [f"Seed {seed}, {name}", *_figures(read_known_episodes(folder / "truth.csv"), store)]


def mild_alarm_rate(store: SiteStore, fleet: Fleet) -> float:
    mild_rows = store.read(INTERVALS).filter(
        pl.col("temperature_c") >= fleet.analysis.icing_below_c, pl.col("expected_power_kw").is_not_null()
    )
    return store.read(SCORES)["mild_alarm"].sum() / (mild_rows.height / 6 / 8766)


def false_alarms(shared: Path, scratch: Path) -> Iterator[Row]:
    yield ["Setting", "Alarms per turbine-year in mild weather"]
    real, fleet = _real(shared)
    for setting in (0.5, 2, 10):
        store = analysed(
            scratch, real, with_settings(fleet, analysis={"false_alarms_per_turbine_year": setting})
        )
        yield [setting, round(mild_alarm_rate(store, fleet), 1)]


def plant_step(
    store: SiteStore, real: pl.DataFrame, fleet: Fleet, turbine_id: str, start: datetime
) -> tuple[float, float]:
    """Return the days until a step in power is reported, and the energy reported over the true."""
    rows = real.filter(pl.col("time_utc").is_between(start, start + STEP_SPAN, "left"))
    taken_kw = pl.when(turbine_id=turbine_id).then(STEP_SHARE * pl.col("power_kw").clip(0)).otherwise(0)
    after = continued(store, rows.with_columns(pl.col("power_kw") - taken_kw), fleet)
    found = after.read(EVENTS).filter(
        pl.col("end_utc") > start, cause="underperformance", turbine_id=turbine_id
    )
    if found.is_empty():
        return float("inf"), 0
    true_kwh = rows.select(taken_kw.sum()).item() / 6
    return (found["detected_at_utc"].min() - start) / timedelta(1), found["loss_kwh"].sum() / true_kwh


def steps(shared: Path, scratch: Path) -> Iterator[Row]:
    yield ["Turbine", "Within 30 days", "And energy within 30 %", "Median delay, days", "Events if untouched"]
    real, fleet = _real(shared)
    store = analysed(scratch, real, fleet)
    for turbine in fleet.turbines:
        trials = [plant_step(store, real, fleet, turbine.id, start) for start in STEP_STARTS]
        timely = [energy for days, energy in trials if 0 <= days <= 30]
        yield [
            turbine.id,
            len(timely),
            sum(abs(energy - 1) <= 0.3 for energy in timely),
            round(pl.Series([days for days, _ in trials]).median()),
            store.read(EVENTS).filter(cause="underperformance", turbine_id=turbine.id).height,
        ]


def main() -> None:
    sections = {section.__name__: section for section in (planted, simulated, false_alarms, steps)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(sections):
        sys.exit(f"{__doc__}\nSections: {', '.join(sections)}")
    for name in sys.argv[2:] or sections:
        with tempfile.TemporaryDirectory() as scratch:
            for number, row in enumerate(sections[name](Path(sys.argv[1]), Path(scratch))):
                print(
                    "| " + " | ".join("-" if cell is None else str(cell) for cell in row) + " |", flush=True
                )
                if number == 0:
                    print("|---" * len(row) + "|")
        print()


if __name__ == "__main__":
    main()
