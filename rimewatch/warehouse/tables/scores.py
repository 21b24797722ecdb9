"""Each detector's statistic, limit and alarm."""

from rimewatch.warehouse.schema import SITE_ID, TIME_UTC, TURBINE_ID, Column, Table

STATISTICS = {
    "sprt": "Wald's log likelihood ratio, the lesser of power's and rotor speed's.",
    "sprt_published": "The same by the published test, held at the limit while a rejection stands.",
    "threshold_curve": "Hours for which power has stayed below the threshold curve in the cold.",
    "power_ratio": "Share of the reference energy that was not produced in the last hours.",
    "lookup": "Mean fall of power below the look-up table in the last hours, in bin deviations.",
    "cusum": "The signals' cumulative sums combined, in deviation-hours.",
    "mcusum": "Cumulative sum of the residuals' Mahalanobis distance, in deviation-hours.",
    "mewma": "Squared Mahalanobis distance of the residuals' moving average.",
    "pca": "T² or Q as a multiple of its own limit.",
    "knn": "Smoothed mean distance to the nearest ice-free rows, in deviations.",
}


def detector_columns(name: str, statistic: str) -> tuple[Column, ...]:
    """Return the three columns that every detector has."""
    return (
        Column(f"{name}_statistic", "FLOAT", f"{statistic} Null where it is off or pauses."),
        Column(f"{name}_limit", "FLOAT", f"The limit for {name}_statistic."),
        Column(f"{name}_alarm", "BOOLEAN", f"Whether {name} reports ice."),
    )


SCORES = Table(
    "scores",
    "One row per turbine and interval: what each detector made of it.",
    key=("turbine_id", "time_utc"),
    split_by="time_utc",
    columns=(
        SITE_ID,
        TURBINE_ID,
        TIME_UTC,
        *detector_columns("deficit", "The probability of ice by the data so far, were the air cold enough."),
        Column("mild_alarm", "BOOLEAN", "The deficit test began an alarm here, but in air too mild for ice."),
        *(column for name, words in STATISTICS.items() for column in detector_columns(name, words)),
    ),
)
