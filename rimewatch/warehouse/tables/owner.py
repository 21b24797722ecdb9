"""Availability, ice classes and blade heating."""

from rimewatch.warehouse.schema import DAY, SITE_ID, TURBINE_ID, Column, Table

MONTH = Column("month", "DATE", "The first day of the site's local month.")
_CATEGORY = Column("category", "VARCHAR", "The IEC 61400-26 category, such as forced_outage.")
_HOURS = Column("hours", "DOUBLE", "The time, to the second.")
_LOST = Column("lost_kwh", "DOUBLE", "Expected less produced energy in that time, where it is known.")

CATEGORY_DAYS = Table(
    "category_days",
    "One row per turbine, local day, IEC category and origin of it. A day's hours add up to its length.",
    key=("turbine_id", "day", "category", "is_calm", "source", "cause", "logged_category"),
    split_by="day",
    columns=(
        SITE_ID,
        TURBINE_ID,
        DAY,
        _CATEGORY,
        Column("is_calm", "BOOLEAN", "True for time out of environmental specification for want of wind."),
        Column(
            "source", "VARCHAR", "What gave the category: review, log, map (in fleet.toml), cause or no_data."
        ),
        Column("cause", "VARCHAR", "The ledger's cause in that time, if any."),
        Column(
            "logged_category",
            "VARCHAR",
            "What the status log's own categories say of that time, if anything.",
        ),
        _HOURS,
        Column("produced_kwh", "DOUBLE", "Energy produced in that time."),
        _LOST,
        Column("unknown_loss_h", "DOUBLE", "The hours of it whose loss is unknown."),
    ),
)

STATUS_DAYS = Table(
    "status_days",
    "One row per turbine, day and status code that decided a category, except full performance or calm.",
    key=("turbine_id", "day", "code", "category"),
    split_by="day",
    columns=(
        SITE_ID,
        TURBINE_ID,
        DAY,
        Column("code", "VARCHAR", "The code, as exported."),
        Column("message", "VARCHAR", "Its text."),
        _CATEGORY,
        _HOURS,
        _LOST,
    ),
)

_FIGURES = (
    MONTH,
    Column("view", "VARCHAR", "operational, technical, or the name of a view in fleet.toml."),
    Column("time_based", "DOUBLE", "available_h over available_h + unavailable_h."),
    Column(
        "production_based",
        "DOUBLE",
        "1 - lost_kwh / (produced_kwh + lost_kwh + excused_kwh); null if too much loss is unknown.",
    ),
    Column("production_based_stops_only", "DOUBLE", "The same with all loss while running excused."),
    Column("available_h", "DOUBLE", "Hours that the view counts as up."),
    Column("unavailable_h", "DOUBLE", "Hours that it counts as down."),
    Column("excluded_h", "DOUBLE", "Hours that it leaves out."),
    Column("no_data_h", "DOUBLE", "Hours with no information. They are never among the available."),
    Column("produced_kwh", "DOUBLE", "Energy produced in the hours that are not left out."),
    Column("lost_kwh", "DOUBLE", "Loss that the view counts."),
    Column("excused_kwh", "DOUBLE", "Loss that it excuses."),
)
AVAILABILITY = Table(
    "availability",
    "One row per turbine, local month and view. It uses the IEC 61400-26 categories.",
    key=("turbine_id", "month", "view"),
    split_by="month",
    columns=(SITE_ID, TURBINE_ID, *_FIGURES),
)
SITE_AVAILABILITY = Table(
    "site_availability",
    "One row per site, local month and view, from the hours and the energy of all its turbines.",
    key=("month", "view"),
    split_by="month",
    columns=(SITE_ID, *_FIGURES),
)

_LAST_MONTH = Column("month", "DATE", "The first day of the last of the twelve months.")
_NOTE = Column("note", "VARCHAR", "Why a figure is missing, or what to bear in mind.")
ICE_CLASSES = Table(
    "ice_classes",
    "One row per site and twelve whole months: the IEA ice class of that year, from 1 to 5.",
    key=("month",),
    columns=(
        SITE_ID,
        _LAST_MONTH,
        Column("class_low", "BIGINT", "The lowest class that the measures allow; null with too little data."),
        Column("class_high", "BIGINT", "The highest."),
        Column("meteorological_pct", "DOUBLE", "Time in icing weather, by the ice sensors; null with none."),
        Column("instrumental_pct", "DOUBLE", "Time with ice on the sensors or, with none, in icing events."),
        Column("loss_pct", "DOUBLE", "Icing loss over expected energy, on the turbines with no heating."),
        Column("coverage", "DOUBLE", "Share of the year that was assessed."),
        _NOTE,
    ),
)

HEATING_RESULTS = Table(
    "heating_results",
    "One row per site and season with heated turbines: what the heating has won so far.",
    key=("season_start",),
    columns=(
        SITE_ID,
        Column("season_start", "DATE", "The season's first day."),
        Column("last_day", "DATE", "Its last day with data."),
        Column("method", "VARCHAR", "neighbours or earlier_winters; null with neither to compare with."),
        Column("heated_turbines", "BIGINT", "How many turbines had heating."),
        Column("spells", "BIGINT", "The spells of icing that the result rests on."),
        Column(
            "recovered_kwh", "DOUBLE", "Energy that the heated turbines would have lost unheated, and made."
        ),
        Column("heating_kwh", "DOUBLE", "The heating's own use; null if it is not logged."),
        Column("net_kwh", "DOUBLE", "recovered_kwh less that use, where it is known."),
        Column("net_low_kwh", "DOUBLE", "Lower end of the 90 % interval."),
        Column("net_high_kwh", "DOUBLE", "Upper end of the 90 % interval."),
        Column(
            "maintained_share", "DOUBLE", "The heated turbines' produced over expected energy on icing days."
        ),
        Column("unheated_maintained_share", "DOUBLE", "The same for what they are compared with."),
        _NOTE,
    ),
)

HEATING_PAYBACK = Table(
    "heating_payback",
    "One row per turbine with no heating: what heating would have won in the last twelve whole months.",
    key=("turbine_id",),
    columns=(
        SITE_ID,
        TURBINE_ID,
        _LAST_MONTH,
        Column("icing_events", "BIGINT", "Its icing events in that year."),
        Column("icing_loss_kwh", "DOUBLE", "Their loss."),
        Column("gain_kwh", "DOUBLE", "That loss times recovery_share; null with too few events or data."),
        Column("gain_low_kwh", "DOUBLE", "Lower end of the 90 % interval, for that year alone."),
        Column("gain_high_kwh", "DOUBLE", "Upper end of it."),
        Column("gain_money", "DOUBLE", "The gain at the prices of those hours, less the yearly cost."),
        Column("payback_years", "DOUBLE", "cost_per_turbine over gain_money; null if it never pays."),
        _NOTE,
    ),
)
