"""Baselines, scores and the ledger. They are one step, because each baseline depends on earlier alarms."""

from rimewatch.assets.step_assets import step_assets
from rimewatch.pipeline.analyse import ANALYSE
from rimewatch.warehouse.tables.baselines import BASELINES
from rimewatch.warehouse.tables.ledger import (
    ALARMS,
    EVENT_DAYS,
    EVENTS,
    INTERVALS,
    PERFORMANCE_DAYS,
    TURBINE_DAYS,
)
from rimewatch.warehouse.tables.measurements import ICE_LOG, ICE_SENSOR, MET, MET_FLAGS, SCADA, STATUS_LOG
from rimewatch.warehouse.tables.quality import DAY_VERDICTS, ROW_FLAGS
from rimewatch.warehouse.tables.scores import SCORES

analyse = step_assets(
    ANALYSE,
    "Analysing",
    "analysis",
    {
        BASELINES: [SCADA, ROW_FLAGS, DAY_VERDICTS, STATUS_LOG, MET, MET_FLAGS],
        SCORES: [BASELINES, ICE_SENSOR, ICE_LOG],
        PERFORMANCE_DAYS: [BASELINES],
        INTERVALS: [SCORES, PERFORMANCE_DAYS],
        EVENTS: [EVENT_DAYS],
        ALARMS: [SCORES, EVENTS],
        EVENT_DAYS: [INTERVALS],
        TURBINE_DAYS: [INTERVALS],
    },
)
