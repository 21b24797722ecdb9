"""A site's ice class, by the table of IEA Wind Task 19, from one year's hours of icing and its loss."""

from collections.abc import Mapping
from math import inf
from typing import Any

import polars as pl

# For classes 1 to 5, in per cent of the year's time or energy. The ranges overlap.
RANGES_PCT = {
    "meteorological_pct": ((0, 0.5), (0.5, 3), (3, 5), (5, 10), (10, inf)),
    "instrumental_pct": ((0, 1.5), (1, 9), (6, 15), (10, 30), (20, inf)),
    "loss_pct": ((0, 0.5), (0.5, 5), (3, 12), (10, 25), (20, inf)),
}
# A missing winter month would lower the class, so each month must be there.
LEAST_COVERAGE, LEAST_MONTHS_COVERAGE = 0.85, 0.6


def class_range(measures: Mapping[str, float | None]) -> tuple[int, int]:
    """Return the classes that all measures allow or, if they disagree, the least range that meets each."""
    allowed = [
        [number for number, (low, high) in enumerate(RANGES_PCT[name], 1) if low <= max(pct, 0) <= high]
        for name, pct in measures.items()
        if pct is not None
    ]
    ends = max(classes[0] for classes in allowed), min(classes[-1] for classes in allowed)
    return min(ends), max(ends)


def coverage_of(year: pl.DataFrame, turbines: int, days: int) -> tuple[float, str | None]:
    """Return the share of twelve months' turbine-days that was assessed, and why that is too little."""
    month = pl.col("day").dt.month_start().alias("month")
    months = year.group_by(month).agg(pl.sum("priced_coverage")).sort("month")
    shares = months["priced_coverage"] / turbines / months["month"].dt.month_end().dt.day()
    coverage = round(float(year["priced_coverage"].sum()) / turbines / days, 4)
    if months.height < 12 or coverage < LEAST_COVERAGE:
        return coverage, f"It needs {LEAST_COVERAGE:.0%} of a year, and {coverage:.0%} was assessed.".replace(
            "%", " %"
        )
    if thin := months["month"].filter(shares < LEAST_MONTHS_COVERAGE).to_list():
        return coverage, f"Too little of {thin[0]:%B %Y} was assessed."
    return coverage, None


def ice_class(year: pl.DataFrame, sensed: pl.DataFrame, turbines: int, days: int) -> dict[str, Any]:
    """`year` are twelve months of turbine_days with `is_heated`, and `sensed` those of ice_days."""
    coverage, lack = coverage_of(year, turbines, days)
    if lack:
        return {"coverage": coverage, "note": lack}

    def by_sensors(name: str) -> float | None:
        known = sensed.drop_nulls(name)
        is_enough = known["day"].n_unique() >= LEAST_COVERAGE * days
        return 100 * float(known[name].sum()) / (24 * known.height) if is_enough else None

    measures = {f"{name}_pct": by_sensors(f"{name}_h") for name in ("meteorological", "instrumental")}
    unheated, notes = year.filter(~pl.col("is_heated")).drop_nulls("icing_loss_kwh"), []
    if float(unheated["priced_coverage"].sum()) >= LEAST_COVERAGE * days:
        measures["loss_pct"] = (
            100 * float(unheated["icing_loss_kwh"].sum()) / max(float(unheated["expected_kwh"].sum()), 1)
        )
        if measures["instrumental_pct"] is None:
            measures["instrumental_pct"] = (
                100 * float(unheated["icing_h"].sum()) / 24 / float(unheated["priced_coverage"].sum())
            )
            notes.append("The hours are those of icing events, since no ice sensor covers the year.")
    if all(pct is None for pct in measures.values()):
        return {"coverage": coverage, "note": "It needs an ice sensor, or a turbine with no heating."}
    low, high = class_range(measures)
    rounded = {name: pct and round(pct, 2) for name, pct in measures.items()}
    return {
        **rounded,
        "class_low": low,
        "class_high": high,
        "coverage": coverage,
        "note": " ".join(notes) or None,
    }
