"""The outlook for icing, and its record."""

from rimewatch.warehouse.schema import SITE_ID, Column, Table

_HORIZON = Column("horizon_h", "BIGINT", "The hours that it covers from its start: 24 or 48.")
_RANGE = {"low_kwh": "5 % quantile", "median_kwh": "median", "high_kwh": "95 % quantile"}

OUTLOOK = Table(
    "outlook",
    "One row per forecast and horizon: the site's icing loss as foreseen, and as it came.",
    key=("issued_utc", "horizon_h"),
    split_by="start_utc",
    columns=(
        SITE_ID,
        Column("issued_utc", "TIMESTAMP", "When the weather forecast was made. Nothing later is used."),
        Column("start_utc", "TIMESTAMP", "The first whole hour from then."),
        _HORIZON,
        Column("probability", "DOUBLE", "The chance of an icing loss of at least least_loss_kwh."),
        *(Column(name, "DOUBLE", f"The {what} of the icing loss.") for name, what in _RANGE.items()),
        Column("least_loss_kwh", "DOUBLE", "What counts as a loss: a tenth of an hour at the site's rating."),
        Column("iced_share", "DOUBLE", "The share of turbines iced at the start; null with no recent data."),
        Column("physical_probability", "DOUBLE", "The chance by the physical model alone."),
        Column("physical_kwh", "DOUBLE", "The typical size of a loss, should one come, by that model."),
        Column("calibration_losses", "BIGINT", "Earlier losses that it was calibrated on."),
        Column(
            "is_scored", "BOOLEAN", "True for each day's first outlook, which scores and calibration use."
        ),
        Column("observed_kwh", "DOUBLE", "The icing loss that followed; null until enough data shows it."),
        Column("persistence_kwh", "DOUBLE", "The icing loss in as many hours before the start."),
        Column("climatology_probability", "DOUBLE", "The share of earlier days of that season with a loss."),
        *(
            Column(f"climatology_{name}", "DOUBLE", f"The {what} of those days.")
            for name, what in _RANGE.items()
        ),
    ),
)

OUTLOOK_SCORES = Table(
    "outlook_scores",
    "One row per horizon: how good the site's outlooks have been. Lower scores are better.",
    key=("horizon_h",),
    columns=(
        SITE_ID,
        _HORIZON,
        Column("outlooks", "BIGINT", "The outlooks that were scored."),
        Column("losses", "BIGINT", "Those that were followed by a loss."),
        Column("range_coverage", "DOUBLE", "The share whose range held the outcome."),
        *(
            Column(f"{prefix}{name}", "DOUBLE", f"The {what} of {whose}.")
            for name, what in (
                ("brier", "Brier score"),
                ("pinball_kwh", "mean pinball loss of the quantiles"),
            )
            for prefix, whose in (
                ("", "the outlook"),
                ("persistence_", "persistence"),
                ("climatology_", "climatology"),
            )
        ),
        *(
            Column(
                f"beats_{rival}", "BOOLEAN", f"Whether it beats {rival} in both; null on too short a record."
            )
            for rival in ("persistence", "climatology")
        ),
    ),
)
