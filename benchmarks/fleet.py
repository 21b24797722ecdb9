"""What `rimewatch run` costs on simulated fleets, with default settings: python -m benchmarks.fleet.

Run it on an idle machine. The full size takes some 5 GB of disk; --small only tries the benchmark itself.
"""

import argparse
import os
import platform
import shutil
import statistics
import tempfile
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

from benchmarks.measuring import Cost, by_stage, measure
from benchmarks.review_app import time_review_app
from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.scenario import Planted, Scenario
from rimewatch.warehouse.catalog import connect

# The measured day is the dearest kind: it ends both a month's files and a cycle, and it brings ice.
LAST_DAY = date(2024, 9, 30)
CYCLE_DAYS = 15
HISTORY_DAYS = 4 * CYCLE_DAYS
_NOON = datetime.combine(LAST_DAY, time(12), UTC)
_ICING = tuple(
    Planted(kind, _NOON - timedelta(hours=10), 22, size)
    for kind, size in (("wind", 8.5), ("temperature", -5), ("cloud", 0.1))
)
READ_WITH_POLARS = """
import sys, polars
for path in open(sys.argv[1]).read().splitlines():
    polars.read_csv(path)
"""
Row = tuple[str, str, str, bool]


@dataclass
class Bench:
    """A simulated fleet whose exports are held back, and handed over day by day."""

    folder: Path
    sites: int
    turbines_per_site: int
    days: int
    # What Polars alone took to read the files of the last run that had any.
    reading: Cost = field(init=False)

    def __post_init__(self) -> None:
        scenarios = [
            Scenario(
                site_id=f"site{number:02}",
                turbines=self.turbines_per_site,
                start=LAST_DAY - timedelta(days=self.days - 1),
                days=self.days,
                seed=number,
                planted=_ICING if number % 2 == 0 else (),
            )
            for number in range(self.sites)
        ]
        shutil.rmtree(self.folder, ignore_errors=True)
        write_fleet(self.folder, scenarios)
        (self.folder / "inbox").rename(self.folder / "held")

    @property
    def turbines(self) -> int:
        return self.sites * self.turbines_per_site

    def run_until(self, days_before_last: int, title: str) -> Cost:
        """Hand over the exports up to a day, run, and print the cost by stage."""
        last = str(LAST_DAY - timedelta(days=days_before_last))
        held = self.folder / "held"
        new = [path for path in sorted(held.rglob("*.csv")) if path.stem <= last]
        targets = [self.folder / "inbox" / path.relative_to(held) for path in new]
        for path, target in zip(new, targets, strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
        listing = self.folder / "new-files.txt"
        listing.write_text("".join(f"{path}\n" for path in targets))
        cost = measure("-m", "rimewatch", "run", self.folder)
        lines = {**by_stage(self.folder, cost), "whole run": cost}
        if targets:
            self.reading = measure("-c", READ_WITH_POLARS, listing)
            lines[f"Polars reading the {len(targets):,} files"] = self.reading
        print(f"\n{title}: {self.turbines:,} turbines in {self.sites} sites, {self.days} days in all")
        print(f"  {'':34}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
        for name, part in lines.items():
            print(f"  {name:34}{part.wall_s:8.1f}{part.cpu_s:8.1f}{part.peak_mb:9.0f}", flush=True)
        return cost

    def rebuilt_baselines(self) -> int:
        with connect(self.folder) as connection:
            query = "SELECT count(*) FROM baselines WHERE decision = 'rebuilt'"
            return connection.execute(query).fetchall()[0][0]


def history_rows(top: Path, per_site: int, small_fleet: tuple[Cost, Cost]) -> list[Row]:
    short_history, short_day = small_fleet
    long = Bench(top / "long", 2, per_site, 10 * HISTORY_DAYS)
    long_history = long.run_until(1, "Ten times the history")
    reading_s = long.reading.cpu_s / (long.turbines * long.days / 365.25)
    long_day = long.run_until(0, "One new day")
    each_s = (long_history.cpu_s - short_history.cpu_s) / (long.turbines * 9 * HISTORY_DAYS / 365.25)
    slower, larger = long_day.wall_s / short_day.wall_s, long_day.peak_mb / short_day.peak_mb
    return [
        (
            "History, each added turbine-year",
            f"{each_s:.2f} CPU-s (Polars reading it: {reading_s:.3f})",
            "1.2 CPU-s",
            each_s <= 1.2,
        ),
        (
            f"One new day with ten times the history ({long.turbines} turbines)",
            f"{slower:.2f} × time, {larger:.2f} × memory",
            "1.3 ×",
            max(slower, larger) <= 1.3,
        ),
    ]


def fleet_rows(top: Path, per_site: int, small_day: Cost) -> list[Row]:
    fleet = Bench(top / "large", 20, per_site, HISTORY_DAYS)
    fleet.run_until(CYCLE_DAYS, "History")
    before = fleet.rebuilt_baselines()
    rebuild = fleet.run_until(CYCLE_DAYS - 1, "A day that starts a cycle")
    rebuilt = fleet.rebuilt_baselines() - before
    fleet.run_until(1, "Catching up")
    day = fleet.run_until(0, "One new day")
    fleet.run_until(0, "Nothing new")
    query = "SELECT cause, sum(loss_kwh) FROM events GROUP BY cause"
    idle_s, help_s, sql_s = (
        statistics.median(measure("-m", "rimewatch", *arguments).wall_s for _ in range(5))
        for arguments in (["run", fleet.folder], ["--help"], ["sql", fleet.folder, query])
    )
    ratio = day.wall_s / small_day.wall_s
    view_s, review_s = time_review_app(fleet.folder)
    return [
        (
            f"One new day, {fleet.turbines:,} turbines in 20 sites",
            f"{day.wall_s:.0f} s, {day.peak_mb / 1000:.2f} GB",
            "60 s, 2 GB",
            day.wall_s <= 60 and day.peak_mb <= 2000,
        ),
        (
            f"The same with {rebuilt:,} baselines rebuilt",
            f"{rebuild.wall_s:.0f} s, {rebuild.peak_mb / 1000:.2f} GB",
            "180 s",
            rebuild.wall_s <= 180 and rebuilt == fleet.turbines,
        ),
        ("Ten times the turbines", f"{ratio:.1f} × time", "11 ×", ratio <= 11),
        ("A run with nothing new", f"{idle_s:.1f} s", "5 s", idle_s <= 5),
        ("The slowest view of the review app", f"{view_s:.2f} s", "0.5 s", view_s <= 0.5),
        ("From saving a review until SQL shows it", f"{review_s:.1f} s", "15 s", review_s <= 15),
        ("`rimewatch --help`", f"{help_s:.2f} s", "0.5 s", help_s <= 0.5),
        ("A small `rimewatch sql`", f"{sql_s:.2f} s", "1 s", sql_s <= 1),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="2 turbines a site in place of 50")
    parser.add_argument("--only", choices=["fleet", "history"], help="run one half")
    parser.add_argument("--keep", type=Path, help="leave the fleets in this folder, for profiling")
    options = parser.parse_args()
    per_site = 2 if options.small else 50
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        top = (options.keep or Path(scratch)).resolve() / "rimewatch-benchmark"
        small = Bench(top / "small", 2, per_site, HISTORY_DAYS)
        history, day = small.run_until(1, "History"), small.run_until(0, "One new day")
        rows = history_rows(top, per_site, (history, day)) if options.only != "fleet" else []
        rows += fleet_rows(top, per_site, day) if options.only != "history" else []
    print("\n| Work | Measured | Target | Met |\n|---|---|---|---|")
    for work, measured, target, is_met in rows:
        print(f"| {work} | {measured} | {target} | {'-' if options.small else 'yes' if is_met else 'no'} |")


if __name__ == "__main__":
    main()
