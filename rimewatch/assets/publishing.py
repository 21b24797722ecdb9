"""The assets that close a run. What they wait for depends on which other assets there are."""

from collections.abc import Sequence
from datetime import timedelta

import dagster as dg

from rimewatch.assets.session import Session
from rimewatch.assets.step_assets import CATALOG, RUN_OUTCOME, SitesFailed, data_version
from rimewatch.warehouse.catalog import CATALOG_NAME, public_tables, publish
from rimewatch.warehouse.cleaning import delete_old_files


class ChecksFailed(dg.Failure):
    """Ends a run in which a file was refused, or another check found an error."""


def failed_checks(events: Sequence[dg.DagsterEvent]) -> list[tuple[str, str]]:
    """Return the finding of each check that fails a run, and a line that names the check too."""
    evaluated = dg.DagsterEventType.ASSET_CHECK_EVALUATION
    checks = [event.asset_check_evaluation_data for event in events if event.event_type == evaluated]
    return [
        (finding, f"The check {check.check_name} of {check.asset_key.to_user_string()} failed. {finding}")
        for check in checks
        if not check.passed and check.severity == dg.AssetCheckSeverity.ERROR
        for finding in [check.description or "`rimewatch ui` shows why."]
    ]


def catalog_asset(after: Sequence[dg.AssetKey]) -> dg.AssetsDefinition:
    @dg.asset(key=CATALOG, deps=after, group_name="delivery", kinds={"duckdb"})
    def catalog(session: dg.ResourceParam[Session]) -> dg.MaterializeResult:
        """warehouse/fleet.duckdb: all tables as of one moment, for any DuckDB client."""
        session.listener.working("Publishing")
        is_new = publish(session.warehouse)
        session.has_published = True
        path = session.warehouse.folder / CATALOG_NAME
        session.listener.done(f"Published {path}" if is_new else "Nothing new.")
        session.listener.facts(published=is_new)
        grace = timedelta(hours=session.fleet.run.keep_old_files_hours)
        return dg.MaterializeResult(
            metadata={
                "path": dg.MetadataValue.path(path),
                "changed": is_new,
                "old_files_deleted": delete_old_files(session.warehouse, grace),
            },
            data_version=data_version(session, public_tables()),
        )

    return catalog


def outcome_asset(after: Sequence[dg.AssetKey]) -> dg.AssetsDefinition:
    # An asset cannot depend on a check that blocks nothing, so the priority puts this after them.
    @dg.asset(key=RUN_OUTCOME, deps=after, group_name="delivery", op_tags={"dagster/priority": -100})
    def run_outcome(
        context: dg.AssetExecutionContext, session: dg.ResourceParam[Session]
    ) -> dg.MaterializeResult:
        """Fails the run if a site failed or a file was refused, once the rest is published and reported."""
        if session.failures:
            session.listener.facts(failed_sites=sorted(session.failures))
            raise SitesFailed(session.failures.values())
        logged = context.instance.all_logs(context.run.run_id, dg.DagsterEventType.ASSET_CHECK_EVALUATION)
        if checks := failed_checks([entry.dagster_event for entry in logged if entry.dagster_event]):
            raise ChecksFailed("\n".join(line for _, line in checks))
        return dg.MaterializeResult(metadata={"sites": len(session.fleet.sites)})

    return run_outcome
