"""Availability by time and by production, from the hours and the energy in each category."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from rimewatch.fleet.categories import CATEGORIES
from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.owner import View
from rimewatch.fleet.signals import CAUSES

CALM, NO_DATA, PARTIAL = "calm", "information_unavailable", "partial_performance"
UP, DOWN, OUT = "available", "unavailable", "excluded"
# With the loss of more of the counted time than this unknown, availability by production is unknown.
MOST_UNKNOWN_SHARE = 0.02


@dataclass(frozen=True)
class Counting:
    """How a view counts each category, and the causes whose loss it counts while the turbine runs."""

    name: str
    counts: Mapping[str, str]
    partial_losses: Sequence[str]


_OPERATIONAL = dict.fromkeys(CATEGORIES, DOWN) | {"full_performance": UP, PARTIAL: UP, CALM: UP, NO_DATA: OUT}
_OUTSIDE = "out_of_environmental_specification", "requested_shutdown", "out_of_electrical_specification"
_TECHNICAL = (
    _OPERATIONAL
    | dict.fromkeys(("technical_standby", *_OUTSIDE), UP)
    | dict.fromkeys(("scheduled_maintenance", "suspended", "force_majeure"), OUT)
)
PRESETS = {
    "operational": Counting("operational", _OPERATIONAL, CAUSES),
    "technical": Counting("technical", _TECHNICAL, [cause for cause in CAUSES if cause != "curtailment"]),
}


def views_at(fleet: Fleet, site_id: str) -> list[Counting]:
    own = (view for view in fleet.availability.views if not view.sites or site_id in view.sites)
    return [*PRESETS.values(), *map(_declared, own)]


def _declared(view: View) -> Counting:
    base = PRESETS[view.based_on]
    listed = {category: how for how in (UP, DOWN, OUT) for category in getattr(view, how)}
    partial_losses = base.partial_losses if view.partial_losses is None else view.partial_losses
    return Counting(view.name, {**base.counts, **listed}, partial_losses)


def counted(category_days: pl.DataFrame, views: Sequence[Counting]) -> pl.DataFrame:
    """Return each row once for each view, with `how` that counts its time and whether its loss `counts`."""
    category, how = pl.col("category"), pl.col("how")
    # A log that derates with no cause of ours is taken to have been told to.
    cause = pl.col("cause").fill_null("curtailment")
    return pl.concat(
        category_days.with_columns(
            view=pl.lit(view.name),
            how=pl.when("is_calm")
            .then(pl.lit(CALM))
            .otherwise(category)
            .replace_strict(view.counts, return_dtype=pl.String),
        ).with_columns(
            counts=(how == DOWN)
            | (
                (how == UP)
                & ((category == PARTIAL) | pl.col("is_calm"))
                & cause.is_in(list(view.partial_losses))
            )
        )
        for view in views
    )


def availability(rows: pl.DataFrame, *by: str | pl.Expr) -> pl.DataFrame:
    """Sum counted rows by view, and by anything else."""
    how, counts, hours, lost = pl.col("how"), pl.col("counts"), pl.col("hours"), pl.col("lost_kwh")
    sums = rows.group_by(*by, "view", maintain_order=True).agg(
        *(hours.filter(how == name).sum().alias(f"{name}_h") for name in (UP, DOWN, OUT)),
        no_data_h=hours.filter(pl.col("category") == NO_DATA).sum(),
        produced_kwh=pl.col("produced_kwh").filter(how != OUT).sum().clip(0),
        lost_kwh=lost.filter(counts).sum().clip(0),
        excused_kwh=lost.filter(~counts, how != OUT).sum().clip(0),
        stopped_kwh=lost.filter(how == DOWN).sum().clip(0),
        unknown_h=(pl.col("unknown_loss_h") + hours * (pl.col("category") == NO_DATA)).filter(counts).sum(),
    )
    time_h = pl.col("available_h") + pl.col("unavailable_h")
    possible_kwh = pl.sum_horizontal("produced_kwh", "lost_kwh", "excused_kwh")
    is_known = (possible_kwh > 0) & (pl.col("unknown_h") <= MOST_UNKNOWN_SHARE * time_h)
    return (
        sums.with_columns(
            time_based=pl.when(time_h > 0).then(pl.col("available_h") / time_h),
            production_based=pl.when(is_known).then(1 - lost / possible_kwh),
            production_based_stops_only=pl.when(is_known).then(
                1 - pl.min_horizontal("stopped_kwh", lost) / possible_kwh
            ),
        )
        .select(pl.exclude("stopped_kwh", "unknown_h"))
        .with_columns(pl.col(pl.Float64).round(6))
    )
