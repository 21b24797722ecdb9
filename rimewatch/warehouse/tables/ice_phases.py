"""The turbines' icing set beside what the ice sensors saw."""

from rimewatch.warehouse.schema import DAY, SITE_ID, TURBINE_ID, Column, Table
from rimewatch.warehouse.tables.ledger import EVENT_ID

HOURS = (
    Column(
        "meteorological_h", "DOUBLE", "Hours of icing weather; null with no probe signal, mass or humidity."
    ),
    Column("instrumental_h", "DOUBLE", "Hours with a sensor alarm, an iced probe or a slowed anemometer."),
    Column("rotor_h", "DOUBLE", "Hours in icing events."),
    Column("both_h", "DOUBLE", "Hours with both a sensor alarm and an icing event."),
)

ICE_PHASES = Table(
    "ice_phases",
    "One row per icing event on a turbine that an ice sensor serves: the phases of icing around it.",
    key=("turbine_id", "start_utc"),
    columns=(
        EVENT_ID,
        SITE_ID,
        TURBINE_ID,
        Column("start_utc", "TIMESTAMP", "Start of rotor icing, which is the event."),
        Column("end_utc", "TIMESTAMP", "End of rotor icing, or how far it has come."),
        Column("meteorological_start_utc", "TIMESTAMP", "When the icing weather began; null if not seen."),
        Column("meteorological_end_utc", "TIMESTAMP", "When it ended; null if not seen."),
        Column(
            "instrumental_start_utc", "TIMESTAMP", "When ice first showed on an instrument; null if not seen."
        ),
        Column("instrumental_end_utc", "TIMESTAMP", "When it last did; null if not seen."),
        *HOURS,
        Column("incubation_h", "DOUBLE", "From the start of icing weather to that of instrumental icing."),
        Column("recovery_h", "DOUBLE", "From the end of icing weather to that of instrumental icing."),
        Column("rotor_incubation_h", "DOUBLE", "From the start of icing weather to that of the event."),
        Column(
            "rotor_recovery_h", "DOUBLE", "From the end of icing weather to that of the event, once closed."
        ),
        Column(
            "alarm_lead_h",
            "DOUBLE",
            "How long the sensor alarmed before the event was detected; < 0 if after.",
        ),
        Column(
            "agreement", "DOUBLE", "Share of the event's hours with a sensor reading in which it alarmed."
        ),
    ),
)

ICE_DAYS = Table(
    "ice_days",
    "One row per turbine and local day with an ice-sensor reading: hours of icing, agreement and loss.",
    key=("turbine_id", "day"),
    split_by="day",
    columns=(
        SITE_ID,
        TURBINE_ID,
        DAY,
        *HOURS,
        Column("sensor_only_h", "DOUBLE", "Hours with a sensor alarm but no icing event."),
        Column("rotor_only_h", "DOUBLE", "Hours in an icing event with the sensor reporting no ice."),
        Column("neither_h", "DOUBLE", "Hours with no icing event and the sensor reporting no ice."),
        Column("alarm_priced_h", "DOUBLE", "Hours of alarm with known power and no cause other than icing."),
        Column("alarm_expected_kwh", "DOUBLE", "Energy expected in those hours."),
        Column("alarm_loss_kwh", "DOUBLE", "Expected less produced energy in them, in an event or not."),
        Column("alarm_icing_loss_kwh", "DOUBLE", "The part of that which the ledger books to icing."),
    ),
)
