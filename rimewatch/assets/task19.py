"""The Task 19 method. It reads the whole history, so it stays out of the daily job."""

from rimewatch.assets.step_assets import step_assets
from rimewatch.pipeline.task19 import TASK19
from rimewatch.warehouse.tables.measurements import SCADA, STATUS_LOG
from rimewatch.warehouse.tables.task19 import TASK19_EVENTS, TASK19_TURBINES

task19 = step_assets(
    TASK19,
    "Applying the Task 19 method",
    "task19",
    {TASK19_EVENTS: [SCADA, STATUS_LOG], TASK19_TURBINES: [TASK19_EVENTS]},
    on_demand=True,
)
