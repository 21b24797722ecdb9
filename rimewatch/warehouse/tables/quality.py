"""What validation found."""

from rimewatch.warehouse.schema import DAY, SITE_ID, TIME_UTC, TURBINE_ID, Column, Table

ROW_FLAGS = Table(
    "row_flags",
    "One row per doubtful value or absent interval. Flagged values are kept out of every model.",
    key=("turbine_id", "time_utc", "signal", "reason"),
    split_by="time_utc",
    columns=(
        SITE_ID,
        TURBINE_ID,
        TIME_UTC,
        Column("signal", "VARCHAR", "The doubtful signal; null if the flag covers the whole row."),
        Column(
            "reason",
            "VARCHAR",
            "missing, out_of_range, stuck, conflicting_duplicate, gap, repeated, interpolated, zeros, "
            "unit_changed or stray_time.",
        ),
        Column("value", "DOUBLE", "The doubtful value."),
        Column("known_at_utc", "TIMESTAMP", "When the data first showed it. A stuck value takes a while."),
    ),
)

DAY_VERDICTS = Table(
    "day_verdicts",
    "One row per turbine, local day and Great Expectations suite; for a failed suite, one per failed signal.",
    key=("turbine_id", "day", "suite", "signal"),
    split_by="day",
    columns=(
        SITE_ID,
        TURBINE_ID,
        DAY,
        Column("suite", "VARCHAR", "values_in_range, signals_present or one_row_per_interval."),
        Column("signal", "VARCHAR", "The signal that failed; null if none did, or the whole row."),
        Column("passed", "BOOLEAN", "Whether the day met the suite."),
        Column("intervals", "BIGINT", "The intervals that the turbine has on this day."),
        Column("unexpected_intervals", "BIGINT", "How many of them did not meet a failed suite."),
        Column("held_out", "VARCHAR", "What is kept out of every model for the day: all, or one signal."),
        Column("known_at_utc", "TIMESTAMP", "When the data first showed that it must be held out."),
    ),
)

DATA_WARNINGS = Table(
    "data_warnings",
    "One row per turbine, month and signal that looks wrong as a whole, as with a wrong rated power or unit.",
    key=("turbine_id", "month", "signal"),
    split_by="month",
    columns=(
        SITE_ID,
        TURBINE_ID,
        Column("month", "DATE", "First day of the month, in UTC."),
        Column("signal", "VARCHAR", "The signal."),
        Column("message", "VARCHAR", "What was seen, and what to check."),
    ),
)
