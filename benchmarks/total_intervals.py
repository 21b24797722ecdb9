"""Print how often the interval of a total holds the truth: python -m benchmarks.total_intervals FOLDER ...

Each folder is a planted winter that `rimewatch run` has analysed, with its truth.csv. An episode that
crosses the end of a month is shared out by time.
"""

import sys
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from rimewatch.fleet.config import load_fleet
from rimewatch.reports.figures.site_data import SiteData, open_sites
from rimewatch.reports.figures.totals import site_totals
from rimewatch.warehouse.store import Warehouse

LEAST_KWH = 500


def _true_kwh(truth: pl.DataFrame, data: SiteData, first: date, last: date) -> float:
    start, end = (
        pl.lit(t).dt.convert_time_zone("UTC") for t in (data.bounds(first)[0], data.bounds(last)[1])
    )
    inside = pl.min_horizontal("end_utc", end) - pl.max_horizontal("start_utc", start)
    share = inside.dt.total_minutes().clip(0) / (pl.col("end_utc") - pl.col("start_utc")).dt.total_minutes()
    return truth.select((share * pl.col("loss_kwh")).sum()).item()


def _totals(folder: Path) -> Iterator[dict[str, object]]:
    (data,) = open_sites(Warehouse(folder), load_fleet(folder))
    ice = pl.read_csv(folder / "truth.csv", try_parse_dates=True).filter(cause="icing")
    first, last = data.first_day, data.last_day
    months = pl.date_range(first.replace(day=1), last, "1mo", eager=True)
    spans = [("Month", m, (m + timedelta(31)).replace(day=1) - timedelta(1)) for m in months]
    for name, start, end in [*spans, ("Season", first, last)]:
        for turbine in [None, *(turbine.id for turbine in data.turbines)]:
            own = pl.col("turbine_id") == turbine if turbine else pl.lit(True)
            days, shares = data.turbine_days(start, end).filter(own), data.event_days(start, end).filter(own)
            loss = site_totals(data.site, days, shares, days.height).by_cause["icing"]
            true_kwh, iced = _true_kwh(ice.filter(own), data, start, end), shares.filter(cause="icing")
            if loss.kwh is not None and max(true_kwh, loss.kwh) >= LEAST_KWH:
                low, high = iced["loss_low_kwh"].sum(), iced["loss_high_kwh"].sum()
                yield {
                    "total": f"{name} of a {'turbine' if turbine else 'site'}",
                    "true_kwh": true_kwh,
                    "holds": loss.low_kwh <= true_kwh <= loss.high_kwh,
                    "width": loss.high_kwh - loss.low_kwh,
                    "plain_holds": low <= true_kwh <= high,
                    "plain_width": high - low,
                }


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    totals = pl.DataFrame([row for folder in sys.argv[1:] for row in _totals(Path(folder))])
    print("| Icing loss | Totals | Held | Width | Held by the plain sum | Its width |\n" + "|---" * 6 + "|")
    for name, count, true_kwh, holds, width, plain_holds, plain_width in (
        totals.group_by("total", maintain_order=True).agg(pl.len(), pl.all().sum()).iter_rows()
    ):
        widths = f"{width / true_kwh:.2f}", f"{plain_width / true_kwh:.2f}"
        print(f"| {name} | {count} | {holds} | {widths[0]} | {plain_holds} | {widths[1]} |")


if __name__ == "__main__":
    main()
