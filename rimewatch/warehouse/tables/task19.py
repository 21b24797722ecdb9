"""The results of the IEA Wind Task 19 method. They are no part of the ledger."""

from rimewatch.warehouse.schema import SITE_ID, TURBINE_ID, Column, Table

TASK19_EVENTS = Table(
    "task19_events",
    "One row per event of the IEA Wind Task 19 method. Made on request; task19_turbines says from what data.",
    key=("turbine_id", "start_utc", "ice_class"),
    columns=(
        SITE_ID,
        TURBINE_ID,
        Column("ice_class", "VARCHAR", "A (reduced power), B (stop) or C (apparent overproduction)."),
        Column("start_utc", "TIMESTAMP", "The first flagged interval."),
        Column("end_utc", "TIMESTAMP", "The first interval after it that is not flagged."),
        Column(
            "loss_kwh", "DOUBLE", "Reference less actual energy. Negative in class C: total A and B only."
        ),
        Column("mean_wind_speed_ms", "DOUBLE", "Mean wind speed, corrected for density."),
        Column("mean_temperature_c", "DOUBLE", "Mean outside temperature."),
    ),
)

TASK19_TURBINES = Table(
    "task19_turbines",
    "One row per turbine: what the Task 19 method saw when it last ran, and its totals.",
    key=("turbine_id",),
    columns=(
        SITE_ID,
        TURBINE_ID,
        Column("data_from_utc", "TIMESTAMP", "Start of the turbine's first row in scada."),
        Column("data_to_utc", "TIMESTAMP", "End of its last row. Later data are not in task19_events."),
        Column("scada_rows", "BIGINT", "Its rows in scada then. Another count now means the result is old."),
        Column("reference_rows", "BIGINT", "Warm, normal, generating ten-minute rows behind the curve."),
        Column("produced_kwh", "DOUBLE", "Energy produced in all rows."),
        Column("loss_kwh", "DOUBLE", "Loss in classes A and B; null if the method could not run."),
        Column("note", "VARCHAR", "Why it could not run, or what weakens the result."),
    ),
)
