"""A simulated fleet that this checkout and an earlier commit run in turn, on the same files."""

import compileall
import os
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from multiprocessing import get_context
from pathlib import Path

from benchmarks.measuring import Cost, by_stage, measure
from rimewatch.simulation.folder import fleet_toml, write_fleet
from rimewatch.simulation.scenario import Planted, Scenario

CHECKOUT = Path(__file__).resolve().parents[1]
# The measured day is the dearest kind: it ends both a month's files and a cycle, and it brings ice.
LAST_DAY = date(2024, 9, 30)
_NOON = datetime.combine(LAST_DAY, time(12), UTC)
_ICING = tuple(
    Planted(kind, _NOON - timedelta(hours=10), 22, size)
    for kind, size in (("wind", 8.5), ("temperature", -5), ("cloud", 0.1))
)


def check_out(commit: str, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    for code in (folder, CHECKOUT):
        compileall.compile_dir(code / "rimewatch", quiet=1)
    return folder


@dataclass
class Bench:
    """The exports are held back, and handed over day by day. `earlier` is the other commit's code."""

    top: Path
    sites: int
    turbines_per_site: int
    days: int
    earlier: Path | None = None

    def __post_init__(self) -> None:
        start = LAST_DAY - timedelta(days=self.days - 1)
        scenarios = [
            Scenario(
                f"site{n:02}", self.turbines_per_site, start, self.days, n, planted=() if n % 2 else _ICING
            )
            for n in range(self.sites)
        ]
        shutil.rmtree(self.top, ignore_errors=True)
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            list(pool.map(write_fleet, [self.top / "held" / s.site_id for s in scenarios], zip(scenarios)))
        for folder in (self.folder, self.top / "earlier"):
            folder.mkdir()
            (folder / "fleet.toml").write_text(fleet_toml(scenarios))

    @property
    def folder(self) -> Path:
        return self.top / "now"

    @property
    def turbines(self) -> int:
        return self.sites * self.turbines_per_site

    def run_until(self, days_before_last: int, title: str) -> tuple[Cost, Cost]:
        """Run up to a day, and print the stages. Return this checkout's cost, and the other's if any."""
        cost = self._run(self.folder, days_before_last, CHECKOUT)
        lines = {**by_stage(self.folder, cost), "whole run": cost}
        if self.earlier:
            lines["the earlier commit"] = self._run(self.top / "earlier", days_before_last, self.earlier)
        print(f"\n{title}: {self.turbines:,} turbines in {self.sites} sites, {self.days} days in all")
        print(f"  {'':40}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
        for name, part in lines.items():
            print(f"  {name[:40]:40}{part.wall_s:8.1f}{part.cpu_s:8.1f}{part.peak_mb:9.0f}", flush=True)
        return cost, lines.get("the earlier commit", cost)

    def _run(self, folder: Path, days_before_last: int, code: Path) -> Cost:
        last = str(LAST_DAY - timedelta(days=days_before_last))
        for path in self.top.glob("held/*/inbox/*/*/*.csv"):
            if path.stem <= last and not (target := folder.joinpath(*path.parts[-4:])).exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, target)
        os.sync()
        return measure("-m", "rimewatch", "run", folder, code=code)
