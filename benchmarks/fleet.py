"""What `rimewatch run` costs on simulated fleets, with default settings: python -m benchmarks.fleet.

Run it on an idle machine. All parts take some 20 GB of disk; --small only tries the benchmark itself.
"""

import argparse
import os
import platform
import shutil
import statistics
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.bench import LAST_DAY, Bench, check_out
from benchmarks.measuring import Cost, measure
from benchmarks.review_app import time_review_app
from rimewatch.simulation.folder import fleet_toml
from rimewatch.simulation.scenario import Scenario
from rimewatch.warehouse.catalog import publish
from rimewatch.warehouse.store import writing
from rimewatch.warehouse.tables.ledger import TURBINE_DAYS

CYCLE_DAYS, HISTORY_DAYS = 15, 60
A_YEARS_LOSSES = """
    SELECT turbine_id, sum(icing_loss_kwh), sum(downtime_loss_kwh), sum(curtailment_loss_kwh),
    sum(underperformance_loss_kwh) FROM turbine_days GROUP BY turbine_id
"""
Rows = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class Setup:
    top: Path
    earlier: Path
    per_site: int


def told(cost: Cost) -> str:
    return f"{cost.wall_s:.0f} s, {cost.peak_mb / 1000:.2f} GB"


def median_s(*arguments: object) -> float:
    return statistics.median(measure("-m", "rimewatch", *arguments).wall_s for _ in range(3))


def history(setup: Setup) -> Rows:
    short, long = (Bench(setup.top / str(n), 2, setup.per_site, n, setup.earlier) for n in (60, 240))
    (a, old_a), (b, old_b) = (each.run_until(1, "History") for each in (short, long))
    added_s, years = b.cpu_s - a.cpu_s, long.turbines * (long.days - short.days) / 365.25
    ratio = added_s / (old_b.cpu_s - old_a.cpu_s)
    yield "History, each added turbine-year", f"{added_s / years:.2f} CPU-s; {ratio:.2f} of the earlier"
    days_s = [each.run_until(0, "One new day")[0].wall_s for each in (short, long)]
    yield "One new day with four times the history", f"{days_s[1] / days_s[0]:.2f} times as long"
    yield "Memory for a history", f"{b.peak_mb / 1000:.2f} GB; the earlier {old_b.peak_mb / 1000:.2f} GB"


def first_run(setup: Setup) -> Rows:
    now, old = Bench(setup.top, 10, 4, 274, setup.earlier).run_until(0, "A first run")
    yield (
        "Ten sites of four turbines, nine months",
        f"{told(now)}; {now.cpu_s / old.cpu_s:.2f} of the earlier CPU",
    )


def day(setup: Setup) -> Rows:
    fleet = Bench(setup.top, 20, setup.per_site, HISTORY_DAYS, setup.earlier)
    fleet.run_until(CYCLE_DAYS, "History")
    yield "A day that rebuilds every baseline", told(fleet.run_until(CYCLE_DAYS - 1, "A new cycle")[0])
    fleet.run_until(1, "Catching up")
    now, old = fleet.run_until(0, "One new day")
    ratio = f"{now.wall_s / old.wall_s:.2f} of the earlier time; the earlier {told(old)}"
    yield f"One new day, {fleet.turbines:,} turbines", f"{told(now)}; {ratio}"
    yield "A run with nothing new", f"{median_s('run', fleet.folder):.1f} s"
    view_s, review_s = time_review_app(fleet.folder)
    yield "The slowest view of the review app", f"{view_s:.2f} s"
    yield "From saving a review until SQL shows it", f"{review_s:.1f} s"
    _repeat_days_for_a_year(fleet.folder)
    yield "A year's losses by turbine in SQL", f"{median_s('sql', fleet.folder, A_YEARS_LOSSES):.2f} s"
    yield "`rimewatch --help`", f"{median_s('--help'):.2f} s"


def _repeat_days_for_a_year(folder: Path) -> None:
    """The query reads as many rows and files as after a real year, which would take long to analyse."""
    with writing(folder) as warehouse:
        stores = [warehouse.site(site_id) for site_id in warehouse.manifest.sites]
        for store in stores:
            days = store.read(TURBINE_DAYS)
            shifted = pl.concat(
                days.with_columns(pl.col("day") - timedelta(n * HISTORY_DAYS)) for n in range(7)
            )
            store.replace(TURBINE_DAYS, shifted.filter(pl.col("day") > LAST_DAY - timedelta(365)))
        warehouse.commit(*stores)
        publish(warehouse)


def large_site(setup: Setup) -> Rows:
    sizes = setup.per_site, 6 * setup.per_site
    usual, large = (Bench(setup.top, 1, n, HISTORY_DAYS).run_until(0, "One site")[0] for n in sizes)
    cost = (
        f"{large.cpu_s / large.wall_s:.1f} cores, {large.cpu_s / usual.cpu_s / 6:.2f} of the CPU per turbine"
    )
    yield f"One site of {sizes[1]} turbines, against one of {sizes[0]}", f"{told(large)}; {cost}"


def large_export(setup: Setup) -> Rows:
    site, random = Scenario(turbines=2, ice_sensor=False), np.random.default_rng(0)
    (inbox := setup.top / "inbox/scada/sim").mkdir(parents=True)
    (setup.top / "fleet.toml").write_text(fleet_toml([site]))
    start = datetime.combine(date(2024, 1, 1), datetime.min.time())
    with (inbox / "seconds.csv").open("wb") as file:
        while file.tell() < 2e7 * setup.per_site:
            times = pl.datetime_range(start, start := start + timedelta(1), "1s", closed="left", eager=True)
            rows = pl.DataFrame({"timestamp": times}).join(
                pl.DataFrame({"turbine_id": site.turbine_ids}), how="cross"
            )
            values = {name: random.uniform(4, 9, rows.height).round(2) for name in site.signals}
            rows.with_columns(**values).write_csv(
                file, include_header=not file.tell(), datetime_format="%F %T"
            )
        size_gb = file.tell() / 1e9
    yield (
        f"One export of {size_gb:.2f} GB of one-second data",
        told(measure("-m", "rimewatch", "run", setup.top)),
    )


def full_inbox(setup: Setup) -> Rows:
    fleet = Bench(setup.top, max(setup.per_site // 10, 1), 1, 1826)
    fleet.run_until(0, "Five years")
    full_s, files = median_s("run", fleet.folder), len(list(fleet.folder.glob("inbox/*/*/*")))
    shutil.rmtree(fleet.folder / "inbox")
    ratio = full_s / median_s("run", fleet.folder)
    yield (
        f"Five years of daily files ({files:,}), nothing new",
        f"{full_s:.1f} s; {ratio:.2f} of an empty inbox",
    )


def large_fleet(setup: Setup) -> Rows:
    days = []
    for sites in (20, 200):
        fleet = Bench(setup.top, sites, setup.per_site, 2 * CYCLE_DAYS)
        loading = fleet.run_until(1, "History")[0]
        days.append(fleet.run_until(0, "One new day")[0])
    ratio = f"{days[1].wall_s / days[0].wall_s:.1f} times the time of a tenth of them"
    yield f"A month's history, {fleet.turbines:,} turbines", told(loading)
    yield f"One new day, {fleet.turbines:,} turbines", f"{told(days[1])}; {ratio}"
    yield f"Nothing new, {fleet.turbines:,} turbines", told(fleet.run_until(0, "Nothing new")[0])


PARTS = {
    part.__name__: part
    for part in (history, first_run, day, large_site, large_export, full_inbox, large_fleet)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="2 turbines a site in place of 50")
    parser.add_argument(
        "--only", nargs="+", choices=list(PARTS), default=list(PARTS), help="the parts to run"
    )
    parser.add_argument("--against", default="6b20d3f", metavar="COMMIT", help="the earlier commit")
    parser.add_argument("--keep", type=Path, help="leave the fleets in this folder, for profiling")
    options = parser.parse_args()
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    rows: list[tuple[str, str]] = []
    with tempfile.TemporaryDirectory() as scratch:
        earlier = check_out(options.against, Path(scratch) / "code")
        # The first run of each compiles its code.
        Bench(Path(scratch) / "warm", 1, 2, 2 * CYCLE_DAYS, earlier).run_until(0, "Warming up")
        for name in options.only:
            shutil.rmtree(
                top := (options.keep or Path(scratch)).resolve() / f"rimewatch-{name}", ignore_errors=True
            )
            rows += PARTS[name](Setup(top, earlier, 2 if options.small else 50))
    print(
        "\n| Work | Measured |\n|---|---|", *(f"| {work} | {measured} |" for work, measured in rows), sep="\n"
    )


if __name__ == "__main__":
    main()
