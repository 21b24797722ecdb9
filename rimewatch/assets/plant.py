"""fleet.toml as tables."""

from collections.abc import Iterator

import dagster as dg

from rimewatch.assets.session import Session
from rimewatch.assets.step_assets import publish_unless_pending, table_spec
from rimewatch.pipeline.plant import record_plant
from rimewatch.warehouse.tables.plant import SITES, TURBINES


@dg.multi_asset(specs=[table_spec(SITES, [], "inputs"), table_spec(TURBINES, [SITES], "inputs")])
def plant(
    context: dg.AssetExecutionContext, session: dg.ResourceParam[Session]
) -> Iterator[dg.MaterializeResult]:
    for notice in record_plant(session.warehouse, session.fleet):
        context.log.warning(notice)
        session.listener.warning(notice)
    publish_unless_pending(context, session)
    for table in (SITES, TURBINES):
        rows = session.warehouse.row_count(table)
        yield dg.MaterializeResult(asset_key=table.name, metadata={"dagster/row_count": rows})
