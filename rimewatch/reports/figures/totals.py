"""Sums of the ledger over turbines and days. None is unknown; it adds as nothing, like null in SQL."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.signals import CAUSES

ENERGIES = ("produced_kwh", "expected_kwh", "unpriced_kwh", "residual_kwh", "icing_h", "heating_kwh")
LOSSES = tuple(f"{cause}_loss_kwh" for cause in CAUSES)


def known_sum(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def sum_or_null(name: str) -> pl.Expr:
    return pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()).alias(name)


@dataclass(frozen=True)
class Loss:
    """Lost energy with its interval, and its worth by currency."""

    kwh: float | None
    low_kwh: float | None
    high_kwh: float | None
    money: dict[str, float]


def add_losses(losses: Sequence[Loss]) -> Loss:
    """Add the intervals' ends: events share weather and models, so their errors do not cancel."""
    known = [loss for loss in losses if loss.kwh is not None]
    bounded = all(loss.low_kwh is not None and loss.high_kwh is not None for loss in known)
    currencies = sorted({currency for loss in known for currency in loss.money})
    return Loss(
        known_sum(loss.kwh for loss in known),
        known_sum(loss.low_kwh for loss in known) if bounded else None,
        known_sum(loss.high_kwh for loss in known) if bounded else None,
        {currency: sum(loss.money.get(currency, 0) for loss in known) for currency in currencies},
    )


@dataclass(frozen=True)
class Totals:
    """What some turbines did over some days. `covered` and `priced` count turbine-days, like `span`."""

    produced_kwh: float | None
    expected_kwh: float | None
    unpriced_kwh: float | None
    residual_kwh: float | None
    icing_h: float | None
    heating_kwh: float | None
    covered: float
    priced: float
    span: int
    by_cause: dict[str, Loss]

    @property
    def loss(self) -> Loss:
        return add_losses(list(self.by_cause.values()))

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
        priced=sum(part.priced for part in parts),
        span=sum(part.span for part in parts),
        by_cause={cause: add_losses([part.by_cause[cause] for part in parts]) for cause in CAUSES},
    )


DAY_SUMS = [sum_or_null(name) for name in (*ENERGIES, *LOSSES, "data_coverage", "priced_coverage")]
EVENT_SUMS = [
    *(pl.col(name).sum() for name in ("loss_low_kwh", "loss_high_kwh", "loss_money")),
    (pl.col("loss_low_kwh").is_null() & (pl.col("loss_kwh") != 0)).any().alias("is_unbounded"),
]


def site_totals(site: Site, turbine_days: pl.DataFrame, event_days: pl.DataFrame, span: int) -> Totals:
    """Sum rows of one site. `span` is the number of turbine-days that should have been there."""
    causes = event_days.group_by("cause").agg(EVENT_SUMS).to_dicts()
    return totals_from(site, turbine_days.select(DAY_SUMS).row(0, named=True), causes, span)


def totals_from(site: Site, sums: dict[str, Any], causes: list[dict[str, Any]], span: int) -> Totals:
    """Join a row of DAY_SUMS with a row of EVENT_SUMS for each cause that occurred."""
    events = {row["cause"]: row for row in causes}

    def loss(cause: str) -> Loss:
        kwh, row = sums.get(f"{cause}_loss_kwh"), events.get(cause, {})
        if kwh is None:
            return Loss(None, None, None, {})
        money = {} if site.price_per_mwh is None else {site.currency: row.get("loss_money", 0.0)}
        if row.get("is_unbounded"):
            return Loss(kwh, None, None, money)
        return Loss(kwh, row.get("loss_low_kwh", 0.0), row.get("loss_high_kwh", 0.0), money)

    return Totals(
        **{name: sums.get(name) for name in ENERGIES},
        covered=sums.get("data_coverage") or 0.0,
        priced=sums.get("priced_coverage") or 0.0,
        span=span,
        by_cause={cause: loss(cause) for cause in CAUSES},
    )
