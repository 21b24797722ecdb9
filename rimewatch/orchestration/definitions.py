"""Build a fleet's Dagster definitions.

Assets and checks are collected from the modules of rimewatch.assets. A module whose assets depend on the
fleet folder defines `build_assets(folder)` instead.
"""

import importlib
import pkgutil
from pathlib import Path

import dagster as dg

import rimewatch.assets
from rimewatch.assets.publishing import catalog_asset, outcome_asset
from rimewatch.assets.session import Listener
from rimewatch.assets.step_assets import CATALOG, ON_DEMAND_TAG
from rimewatch.orchestration.resources import session_resource
from rimewatch.orchestration.triggers import alert_on_failure, daily_schedule, new_files_sensor

DAILY_JOB = "update_fleet"


def build_definitions(folder: Path, listener: Listener | None = None) -> dg.Definitions:
    """Return the definitions. Only the command line gives a listener."""
    folder = folder.resolve()
    found = _collect(folder)
    daily = [spec for assets in found for spec in assets.specs if ON_DEMAND_TAG not in spec.tags]
    catalog = catalog_asset(_last_of(_before_catalog(daily)))
    outcome = outcome_asset(_last_of([*daily, *catalog.specs]))
    job = dg.define_asset_job(
        DAILY_JOB,
        dg.AssetSelection.assets(*(spec.key for spec in daily), catalog.key, outcome.key),
        description="Brings everything up to date. To redo a stretch, set recompute_from in the launchpad.",
        hooks={alert_on_failure},
    )
    return dg.Definitions(
        assets=[*(assets for assets in found if assets.keys), catalog, outcome],
        asset_checks=[checks for checks in found if isinstance(checks, dg.AssetChecksDefinition)],
        jobs=[job],
        schedules=[daily_schedule(folder, job)],
        sensors=[new_files_sensor(folder, job)],
        resources={"session": session_resource(folder, listener or Listener(), listener is not None)},
        # The assets share one lock and one pool, and a process for each would cost more than the work.
        executor=dg.in_process_executor,
    )


def _collect(folder: Path) -> list[dg.AssetsDefinition]:
    found: dict[int, dg.AssetsDefinition] = {}
    for entry in pkgutil.iter_modules(rimewatch.assets.__path__):
        module = importlib.import_module(f"rimewatch.assets.{entry.name}")
        built = module.build_assets(folder) if hasattr(module, "build_assets") else []
        values = [*vars(module).values(), *built]
        found |= {id(value): value for value in values if isinstance(value, dg.AssetsDefinition)}
    return list(found.values())


def _before_catalog(specs: list[dg.AssetSpec]) -> list[dg.AssetSpec]:
    """Return all but the assets that ask to come after the catalog."""
    after = {CATALOG}
    while more := {s.key for s in specs if any(dep.asset_key in after for dep in s.deps)} - after:
        after |= more
    return [spec for spec in specs if spec.key not in after]


def _last_of(specs: list[dg.AssetSpec]) -> list[dg.AssetKey]:
    """Return the assets on which none of the others depends."""
    needed = {dep.asset_key for spec in specs for dep in spec.deps}
    return sorted(spec.key for spec in specs if spec.key not in needed)
