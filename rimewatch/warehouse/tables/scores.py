"""Each detector's statistic, limit and alarm."""

from rimewatch.warehouse.schema import SITE_ID, TIME_UTC, TURBINE_ID, Column, Table


def detector_columns(name: str, statistic: str) -> tuple[Column, ...]:
    """Return the three columns that every detector has."""
    return (
        Column(f"{name}_statistic", "FLOAT", f"{statistic} Null where the detector stands aside."),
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
        *detector_columns("deficit", "Accumulated evidence that power is below expected power."),
        Column("mild_alarm", "BOOLEAN", "The deficit test began an alarm here, but in air too mild for ice."),
        *detector_columns("sprt", "Wald's log likelihood ratio, the lesser of power's and rotor speed's."),
    ),
)
