"""The exports as tables, and the flags on them."""

from rimewatch.assets.step_assets import step_assets
from rimewatch.assets.steps.ingest import INGEST
from rimewatch.assets.steps.validate import VALIDATE
from rimewatch.warehouse.tables.measurements import (
    CONFLICTS,
    FILES,
    ICE_LOG,
    ICE_SENSOR,
    MET,
    MET_FLAGS,
    SCADA,
    STATUS_LOG,
)
from rimewatch.warehouse.tables.plant import TURBINES
from rimewatch.warehouse.tables.quality import DATA_WARNINGS, ROW_FLAGS

_FROM_FILES = (SCADA, ICE_SENSOR, ICE_LOG, STATUS_LOG, MET, MET_FLAGS, CONFLICTS)

ingest = step_assets(INGEST, "Loading", "inputs", {FILES: [TURBINES], **{t: [FILES] for t in _FROM_FILES}})
validate = step_assets(
    VALIDATE, "Validating", "inputs", {ROW_FLAGS: [SCADA, CONFLICTS], DATA_WARNINGS: [SCADA]}
)
