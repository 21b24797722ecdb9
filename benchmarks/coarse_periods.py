"""Print the table of docs/input.md: python -m benchmarks.coarse_periods SHARED_FOLDER"""

import sys
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.analysing import analysed
from rimewatch.fleet.config import load_fleet
from rimewatch.models.comparison.evaluation import score_events
from rimewatch.readers.known_episodes import read_known_episodes
from rimewatch.readers.parsing.intervals import average
from rimewatch.warehouse.tables.ledger import EVENTS

WINTERS = ("planted-winter", "planted-kelmarsh/a", "planted-kelmarsh/b", "planted-kelmarsh/c")
FIGURES = ("recall", "precision", "loss_error", "bias", "median_delay_h")


def coarsened(scada: pl.DataFrame, minutes: int) -> pl.DataFrame:
    """Average ten-minute rows. Each counts as two halves, since a quarter of an hour takes one and a half."""
    halves = pl.concat(
        scada.with_columns(sample_utc=pl.col("timestamp") + pl.duration(minutes=m)) for m in (0, 5)
    )
    rows = halves.with_columns(time_utc=pl.col("sample_utc").dt.truncate(f"{minutes}m"))
    return average(rows, ["turbine_id", "time_utc"])


def figures(folder: Path, minutes: int) -> list[float]:
    scada = pl.read_csv(folder / "inbox/scada/scada.csv.gz", try_parse_dates=True, infer_schema_length=None)
    scada = scada.with_columns(pl.col("timestamp").dt.replace_time_zone("UTC"))
    fleet = load_fleet(folder)
    fleet = fleet.model_copy(
        update={"sites": (fleet.sites[0].model_copy(update={"period_minutes": minutes}),)}
    )
    with tempfile.TemporaryDirectory() as scratch:
        events = analysed(Path(scratch), coarsened(scada, minutes), fleet).read(EVENTS)
    scores = score_events(read_known_episodes(folder / "truth.csv"), events)["icing"]
    return [scores[name] for name in FIGURES]


if __name__ == "__main__":
    print("| Minutes | Recall | Precision | Loss error | Bias | Delay, h |\n|---|---|---|---|---|---|")
    for period_minutes in (10, 15, 30, 60):
        winters = [figures(Path(sys.argv[1]) / name, period_minutes) for name in WINTERS]
        means = (f"{sum(each) / len(each):.2f}" for each in zip(*winters, strict=True))
        print(f"| {period_minutes} | {' | '.join(means)} |", flush=True)
