"""Sums of the ledger over turbines and days. None is unknown; it adds as nothing, like null in SQL."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import polars as pl

from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.signals import CAUSES
from rimewatch.reports.figures.uncertainty import Margins, add_margins, margin_of_sum

ENERGIES = ("produced_kwh", "expected_kwh", "unpriced_kwh", "residual_kwh", "icing_h", "heating_kwh")
LOSSES = tuple(f"{cause}_loss_kwh" for cause in CAUSES)


def known_sum(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def sum_or_null(name: str) -> pl.Expr:
    return pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()).alias(name)


@dataclass(frozen=True)
class Errors:
    """The margins of a loss at 90 %.

    below: downward, with the doubt about the cause. measured_below and above: of the energy alone.
    elsewhere: energy that is booked to another cause and may belong to this one.
    """

    below: Margins = field(default_factory=dict)
    measured_below: Margins = field(default_factory=dict)
    above: Margins = field(default_factory=dict)
    elsewhere: Margins = field(default_factory=dict)


@dataclass(frozen=True)
class Loss:
    """Lost energy with its errors, and its worth by currency. `is_partial` if an event has unknown kWh.

    The worth leaves out `unvalued_kwh`, for want of a price.
    """

    kwh: float | None
    errors: Errors | None
    money: dict[str, float]
    is_partial: bool = False
    unvalued_kwh: float = 0

    @cached_property
    def low_kwh(self) -> float | None:
        if self.kwh is None or self.errors is None:
            return None
        return round(max(self.kwh - margin_of_sum(self.errors.below), min(self.kwh, 0)), 4)

    @cached_property
    def high_kwh(self) -> float | None:
        if self.kwh is None or self.errors is None:
            return None
        margins = margin_of_sum(self.errors.above), margin_of_sum(self.errors.elsewhere)
        return round(self.kwh + math.hypot(*margins), 4)


def add_losses(losses: Sequence[Loss]) -> Loss:
    known = [loss for loss in losses if loss.kwh is not None]
    kwh, is_partial = known_sum(loss.kwh for loss in known), any(loss.is_partial for loss in losses)
    if kwh is None or (is_partial and not kwh):
        return Loss(None, None, {}, is_partial)
    parts = [loss.errors for loss in known if loss.errors]
    added = {each.name: add_margins(getattr(part, each.name) for part in parts) for each in fields(Errors)}
    currencies = sorted({currency for loss in known for currency in loss.money})
    money = {currency: sum(loss.money.get(currency, 0) for loss in known) for currency in currencies}
    errors = Errors(**added) if len(parts) == len(known) else None
    return Loss(kwh, errors, money, is_partial, sum(loss.unvalued_kwh for loss in known))


@dataclass(frozen=True)
class Totals:
    """What some turbines did over some days.

    `span` counts turbine-days. So do `covered`, which have usable power, `sound`, whose wind and temperature
    are usable too, and `priced`, which have an expected energy.
    """

    produced_kwh: float | None
    expected_kwh: float | None
    unpriced_kwh: float | None
    residual_kwh: float | None
    icing_h: float | None
    heating_kwh: float | None
    covered: float
    sound: float
    priced: float
    span: int
    by_cause: dict[str, Loss]

    @cached_property
    def loss(self) -> Loss:
        """All causes together. Doubt between them moves no energy in or out of this."""
        total = add_losses(list(self.by_cause.values()))
        errors = total.errors and replace(total.errors, below=total.errors.measured_below, elsewhere={})
        return replace(total, errors=errors)

    @property
    def received(self) -> float | None:
        return self.sound / self.span if self.span else None

    @property
    def coverage(self) -> float | None:
        return self.covered / self.span if self.span else None

    @property
    def priced_coverage(self) -> float | None:
        return self.priced / self.span if self.span else None

    @property
    def share_of_expected(self) -> float | None:
        """Production over expected, in the intervals that have both."""
        return self.share((self.produced_kwh or 0) - (self.unpriced_kwh or 0))

    def share(self, kwh: float | None) -> float | None:
        """Return a share of expected energy. In a calm there is too little to divide by."""
        if kwh is None or self.expected_kwh is None or self.expected_kwh < 50:
            return None
        return kwh / self.expected_kwh


def add_totals(parts: Sequence[Totals]) -> Totals:
    energies = {name: known_sum(getattr(part, name) for part in parts) for name in ENERGIES}
    return Totals(
        **energies,
        covered=sum(part.covered for part in parts),
        sound=sum(part.sound for part in parts),
        priced=sum(part.priced for part in parts),
        span=sum(part.span for part in parts),
        by_cause={cause: add_losses([part.by_cause[cause] for part in parts]) for cause in CAUSES},
    )


DAY_SUMS = [
    sum_or_null(name) for name in (*ENERGIES, *LOSSES, "data_coverage", "sound_coverage", "priced_coverage")
]
_ABOVE = (pl.col("loss_high_kwh") - pl.col("loss_kwh")).clip(0)
_BELOW = (pl.col("loss_kwh") - pl.col("loss_low_kwh")).clip(0)
_DOUBTFUL = pl.col("doubtful_kwh").fill_null(0)
EVENT_KEYS = ("cause", "began")
EVENT_SUMS = [
    sum_or_null("loss_money"),
    pl.col("loss_kwh").filter(pl.col("loss_money").is_null()).abs().sum().alias("unvalued_kwh"),
    _BELOW.sum().alias("below"),
    pl.min_horizontal(_BELOW, _ABOVE).sum().alias("measured_below"),
    _ABOVE.sum().alias("above"),
    _DOUBTFUL.sum().alias("doubtful"),
    pl.min_horizontal(_DOUBTFUL, pl.col("stopped_loss_kwh").fill_null(0))
    .clip(0)
    .sum()
    .alias("doubtful_stop"),
    (pl.col("loss_low_kwh").is_null() & (pl.col("loss_kwh") != 0)).any().alias("is_unbounded"),
    pl.col("loss_kwh").is_null().any().alias("is_partial"),
]


def site_totals(site: Site, turbine_days: pl.DataFrame, event_days: pl.DataFrame, span: int) -> Totals:
    """Sum rows of one site. `span` is the number of turbine-days that should have been there."""
    causes = event_days.group_by(EVENT_KEYS, maintain_order=True).agg(EVENT_SUMS).to_dicts()
    return totals_from(site, turbine_days.select(DAY_SUMS).row(0, named=True), causes, span)


def totals_from(site: Site, sums: dict[str, Any], causes: list[dict[str, Any]], span: int) -> Totals:
    """Join a row of DAY_SUMS with the rows of EVENT_SUMS by EVENT_KEYS."""

    def margins(name: str, *of_causes: str) -> Margins:
        rows = (row for row in causes if row["cause"] in of_causes and row[name])
        return add_margins({(site.id, row["began"]): row[name]} for row in rows)

    has_price = site.price_per_mwh is not None or any(row["loss_money"] is not None for row in causes)

    def loss(cause: str) -> Loss:
        kwh, rows = sums.get(f"{cause}_loss_kwh"), [row for row in causes if row["cause"] == cause]
        is_partial = any(row["is_partial"] for row in rows)
        if kwh is None or (is_partial and not kwh):
            return Loss(None, None, {}, is_partial)
        worth, unvalued_kwh = known_sum(r["loss_money"] for r in rows), sum(r["unvalued_kwh"] for r in rows)
        money = {site.currency: worth or 0} if worth is not None or (has_price and not unvalued_kwh) else {}
        if any(row["is_unbounded"] for row in rows):
            return Loss(kwh, None, money, is_partial, unvalued_kwh)
        own = {name: margins(name, cause) for name in ("below", "measured_below", "above")}
        if cause == "icing":
            own["elsewhere"] = margins("doubtful", "downtime", "curtailment")
        elif cause == "downtime":
            own["elsewhere"] = margins("doubtful_stop", "icing")
        return Loss(kwh, Errors(**own), money, is_partial, unvalued_kwh)

    return Totals(
        **{name: sums.get(name) for name in ENERGIES},
        covered=sums.get("data_coverage") or 0.0,
        sound=sums.get("sound_coverage") or 0.0,
        priced=sums.get("priced_coverage") or 0.0,
        span=span,
        by_cause={cause: loss(cause) for cause in CAUSES},
    )
