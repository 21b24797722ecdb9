"""The models in force in each cycle."""

from rimewatch.warehouse.schema import SITE_ID, TURBINE_ID, Column, Table

BASELINES = Table(
    "baselines",
    "One row per turbine and cycle: the models in force, and why.",
    key=("turbine_id", "valid_from_utc"),
    split_by="valid_from_utc",
    columns=(
        SITE_ID,
        TURBINE_ID,
        Column("valid_from_utc", "TIMESTAMP", "Start of the cycle that it monitors."),
        Column("valid_to_utc", "TIMESTAMP", "End of that cycle."),
        Column("trained_from_utc", "TIMESTAMP", "Start of the training cycle; null with no model yet."),
        Column("trained_to_utc", "TIMESTAMP", "End of the training cycle."),
        Column("decision", "VARCHAR", "rebuilt or held."),
        Column("reason", "VARCHAR", "Why, and any fallback in use."),
        Column("detector_notes", "VARCHAR", "Which ice detectors stand aside or fall back, and why."),
        Column("training_rows", "BIGINT", "Rows that the models were trained on."),
        Column("expected_mae_kw", "DOUBLE", "Held-out mean absolute error of expected power."),
        Column("power_mae_kw", "DOUBLE", "Held-out mean absolute error of the power model."),
        Column("rotor_speed_mae_rpm", "DOUBLE", "Held-out mean absolute error of the rotor-speed model."),
    ),
)
