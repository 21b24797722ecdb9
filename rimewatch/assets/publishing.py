"""The assets that close a run. What they wait for depends on which other assets there are."""

from collections.abc import Sequence
from datetime import timedelta

import dagster as dg

from rimewatch.assets.session import Session
from rimewatch.assets.step_assets import CATALOG, RUN_OUTCOME, SitesFailed
from rimewatch.warehouse.catalog import CATALOG_NAME, publish
from rimewatch.warehouse.cleaning import delete_old_files


def catalog_asset(after: Sequence[dg.AssetKey]) -> dg.AssetsDefinition:
    @dg.asset(key=CATALOG, deps=after, group_name="delivery", kinds={"duckdb"})
    def catalog(session: dg.ResourceParam[Session]) -> dg.MaterializeResult:
        """warehouse/fleet.duckdb: all tables as of one moment, for any DuckDB client."""
        session.listener.working("Publishing")
        session.workers.close()
        is_new = publish(session.warehouse)
        session.has_published = True
        path = session.warehouse.folder / CATALOG_NAME
        session.listener.done(f"Published {path}" if is_new else "Nothing new.")
        grace = timedelta(hours=session.fleet.run.keep_old_files_hours)
        return dg.MaterializeResult(
            metadata={
                "path": dg.MetadataValue.path(path),
                "changed": is_new,
                "old_files_deleted": delete_old_files(session.warehouse, grace),
            }
        )

    return catalog


def outcome_asset(after: Sequence[dg.AssetKey]) -> dg.AssetsDefinition:
    @dg.asset(key=RUN_OUTCOME, deps=after, group_name="delivery")
    def run_outcome(session: dg.ResourceParam[Session]) -> dg.MaterializeResult:
        """Fails the run if a site failed, once the other sites are published and reported."""
        if session.failures:
            raise SitesFailed(session.failures.values())
        return dg.MaterializeResult(metadata={"sites": len(session.fleet.sites)})

    return run_outcome
