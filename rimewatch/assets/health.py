"""Measured power curves, the daily health check, and findings."""

from rimewatch.assets.step_assets import step_assets
from rimewatch.pipeline.health import HEALTH
from rimewatch.warehouse.tables.health import (
    HEALTH_DAYS,
    HEALTH_FINDINGS,
    HEALTH_NOTES,
    OUTPUT_ERRORS,
    POWER_CURVES,
    TRAINING_DROPS,
)
from rimewatch.warehouse.tables.ledger import INTERVALS, PERFORMANCE_DAYS
from rimewatch.warehouse.tables.measurements import SCADA

health = step_assets(
    HEALTH,
    "Checking health",
    "health",
    {
        POWER_CURVES: [SCADA, INTERVALS],
        TRAINING_DROPS: [SCADA, INTERVALS],
        OUTPUT_ERRORS: [TRAINING_DROPS, INTERVALS],
        HEALTH_DAYS: [TRAINING_DROPS, INTERVALS],
        HEALTH_NOTES: [SCADA, INTERVALS],
        HEALTH_FINDINGS: [HEALTH_DAYS, OUTPUT_ERRORS, PERFORMANCE_DAYS],
    },
)
