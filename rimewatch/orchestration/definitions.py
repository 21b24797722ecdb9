"""Build a fleet's Dagster definitions."""

from pathlib import Path

import dagster as dg

from rimewatch.assets.checks import optional_parts_ran, quality_checks, reviews_readable
from rimewatch.assets.publishing import catalog_asset, outcome_asset
from rimewatch.assets.step_assets import CATALOG, ON_DEMAND_TAG
from rimewatch.assets.summaries import daily_summary_asset, fleet_summary, turbine_pages
from rimewatch.assets.tables import TABLE_ASSETS
from rimewatch.orchestration.outcome import DAILY_JOB
from rimewatch.orchestration.resources import session_resource
from rimewatch.orchestration.supervision import Supervisor
from rimewatch.orchestration.triggers import daily_schedule, new_files_sensor


def build_definitions(folder: Path, supervisor: Supervisor | None = None) -> dg.Definitions:
    """Return the definitions. Only the command line gives a supervisor: other runs make their own."""
    folder = folder.resolve()
    found = [*TABLE_ASSETS, turbine_pages, fleet_summary, daily_summary_asset(folder)]
    daily = [step for step in found if any(ON_DEMAND_TAG not in spec.tags for spec in step.specs)]
    catalog = catalog_asset(_last_of(_before_catalog(daily)))
    outcome = outcome_asset(_last_of([*daily, catalog]))
    job = dg.define_asset_job(
        DAILY_JOB,
        dg.AssetSelection.assets(*(key for step in daily for key in step.keys), catalog.key, outcome.key),
        description="Brings everything up to date. To redo a stretch, set recompute_from in the launchpad.",
    )
    return dg.Definitions(
        assets=[*found, catalog, outcome],
        asset_checks=[quality_checks, optional_parts_ran, reviews_readable],
        jobs=[job],
        schedules=[daily_schedule(folder)],
        sensors=[new_files_sensor(folder)],
        resources={"session": session_resource(folder, supervisor)},
        # The assets share one lock and one pool, and a process for each would cost more than the work.
        executor=dg.in_process_executor,
    )


def _before_catalog(steps: list[dg.AssetsDefinition]) -> list[dg.AssetsDefinition]:
    """Return all but the assets that ask to come after the catalog."""
    after = {CATALOG}
    while more := {key for step in steps if after & set(step.dependency_keys) for key in step.keys} - after:
        after |= more
    return [step for step in steps if not after & set(step.keys)]


def _last_of(steps: list[dg.AssetsDefinition]) -> list[dg.AssetKey]:
    """Return the fewest assets that come after all others, which keeps the graph readable."""
    awaited = {key for step in steps for key in step.dependency_keys if key not in step.keys}
    last = [step for step in steps if not awaited & set(step.keys)]
    return sorted(key for step in last for key in step.keys if key not in step.dependency_keys)
