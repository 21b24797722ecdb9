"""Turn a step into Dagster assets: one for each table that it writes, named after the table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter

import dagster as dg

from rimewatch.assets.session import Session
from rimewatch.pipeline.step import SiteStep
from rimewatch.pipeline.task import Failed
from rimewatch.warehouse.catalog import publish
from rimewatch.warehouse.schema import Table

ON_DEMAND_TAG = "rimewatch/on_demand"
TRIGGER_TAG = "rimewatch/trigger"
CATALOG = dg.AssetKey("catalog")
RUN_OUTCOME = dg.AssetKey("run_outcome")


class SitesFailed(dg.Failure):
    """Ends a run in which sites failed. The listener has already heard of each."""

    def __init__(self, failures: Iterable[Failed]) -> None:
        kept = "Nothing is lost: the next run takes up each failed site where it stopped."
        super().__init__("\n".join([*sorted(map(str, failures)), kept]))


def table_spec(table: Table, reads: Sequence[Table], group: str, on_demand: bool = False) -> dg.AssetSpec:
    columns = [dg.TableColumn(c.name, c.type, c.description) for c in table.columns]
    return dg.AssetSpec(
        table.name,
        description=table.description,
        deps=[source.name for source in reads],
        group_name=group,
        kinds={"duckdb"},
        tags={ON_DEMAND_TAG: ""} if on_demand else {},
        metadata={"dagster/table_name": table.name, "dagster/column_schema": dg.TableSchema(columns)},
    )


def step_assets(
    step: SiteStep, label: str, group: str, writes: Mapping[Table, Sequence[Table]], on_demand: bool = False
) -> dg.AssetsDefinition:
    """Wrap a step. `writes` maps each of its tables to the tables that it is made from.

    `label` is shown while it works. Assets that are `on_demand` stay out of the daily job.
    """

    @dg.multi_asset(
        name=step.name, specs=[table_spec(table, reads, group, on_demand) for table, reads in writes.items()]
    )
    def assets(
        context: dg.AssetExecutionContext, session: dg.ResourceParam[Session]
    ) -> Iterator[dg.MaterializeResult]:
        updated = run_step(context, session, step, label)
        for table in _sources_first(writes):
            rows = session.warehouse.row_count(table)
            metadata = {"dagster/row_count": rows, "sites_updated": len(updated)}
            yield dg.MaterializeResult(asset_key=table.name, metadata=metadata)

    return assets


def run_step(context: dg.AssetExecutionContext, session: Session, step: SiteStep, label: str) -> list[str]:
    """Do a step for the fleet, and return the sites that it updated.

    In a run of chosen assets it also publishes and fails, where no later asset will.
    """
    earlier = set(session.failures)
    updated = session.advance(step, label, context.log.info)
    failures = [failed for site_id, failed in session.failures.items() if site_id not in earlier]
    for failed in failures:
        context.log.error(f"{failed}\n{failed.trace}")
        session.listener.error(str(failed))
    publish_unless_pending(context, session)
    if failures and not _is_in_run(context, RUN_OUTCOME):
        raise SitesFailed(failures)
    return updated


def publish_unless_pending(context: dg.AssetExecutionContext, session: Session) -> None:
    if session.has_published or not _is_in_run(context, CATALOG):
        publish(session.warehouse)


def _is_in_run(context: dg.AssetExecutionContext, key: dg.AssetKey) -> bool:
    return key in context.job_def.asset_layer.selected_asset_keys


def _sources_first(writes: Mapping[Table, Sequence[Table]]) -> list[Table]:
    return [table for table in TopologicalSorter(writes).static_order() if table in writes]
