"""The comparison of icing events with the ice sensors."""

from rimewatch.assets.step_assets import step_assets
from rimewatch.pipeline.ice_phases import COMPARE_WITH_SENSORS
from rimewatch.warehouse.tables.ice_phases import ICE_DAYS, ICE_PHASES
from rimewatch.warehouse.tables.ledger import EVENTS, INTERVALS
from rimewatch.warehouse.tables.measurements import ICE_SENSOR, MET

ice_phases = step_assets(
    COMPARE_WITH_SENSORS,
    "Comparing with ice sensors",
    "analysis",
    {ICE_DAYS: [INTERVALS, ICE_SENSOR, MET], ICE_PHASES: [EVENTS, INTERVALS, ICE_SENSOR, MET]},
)
