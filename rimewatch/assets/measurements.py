"""The exports as tables, and the flags and verdicts on them."""

from collections.abc import Iterator

import dagster as dg

from rimewatch.assets.session import Session
from rimewatch.assets.step_assets import (
    RUN_OUTCOME,
    SitesFailed,
    publish_unless_pending,
    run_step,
    step_assets,
    table_spec,
)
from rimewatch.pipeline.expectations import judge_new_days
from rimewatch.pipeline.loading.ingest import INGEST
from rimewatch.pipeline.validate import VALIDATE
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
from rimewatch.warehouse.tables.quality import DATA_WARNINGS, DAY_VERDICTS, ROW_FLAGS

_FROM_FILES = (SCADA, ICE_SENSOR, ICE_LOG, STATUS_LOG, MET, MET_FLAGS, CONFLICTS)

ingest = step_assets(INGEST, "Loading", "inputs", {FILES: [TURBINES], **{t: [FILES] for t in _FROM_FILES}})

_VALIDATED = {ROW_FLAGS: [SCADA, CONFLICTS], DATA_WARNINGS: [SCADA], DAY_VERDICTS: [SCADA, CONFLICTS]}


# One operation, so that whatever waits for the flags also waits for the verdicts.
@dg.multi_asset(name=VALIDATE.name, specs=[table_spec(*each, "inputs") for each in _VALIDATED.items()])
def validate(
    context: dg.AssetExecutionContext, session: dg.ResourceParam[Session]
) -> Iterator[dg.MaterializeResult]:
    updated = run_step(context, session, VALIDATE, "Validating")
    judged, failures = judge_new_days(
        [store for store in session.stores() if store.site_id not in session.failures],
        session.fleet,
        lambda text: session.listener.working(f"Checking {text}"),
    )
    session.warehouse.commit(*judged)
    for failed in failures:
        session.failures[failed.site_id] = failed
        context.log.error(f"{failed}\n{failed.trace}")
        session.listener.error(str(failed))
    publish_unless_pending(context, session)
    if failures and RUN_OUTCOME not in context.job_def.asset_layer.selected_asset_keys:
        raise SitesFailed(failures)
    for table in _VALIDATED:
        metadata = {"dagster/row_count": session.warehouse.row_count(table), "sites_updated": len(updated)}
        yield dg.MaterializeResult(asset_key=table.name, metadata=metadata)
