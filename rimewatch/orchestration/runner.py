"""Run a fleet's job in this process, recorded in the instance that `rimewatch ui` shows."""

import sqlite3
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import dagster as dg
from dagster._utils.error import SerializableErrorInfo
from sqlalchemy.exc import DBAPIError

from rimewatch.assets.session import Listener
from rimewatch.assets.step_assets import TRIGGER_TAG
from rimewatch.fleet.config import load_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration.definitions import DAILY_JOB, build_definitions
from rimewatch.orchestration.instance import HOME_NAME, PROCESS_TAG, open_instance, sign_of_life
from rimewatch.warehouse.manifest import read_manifest

_MEANT_FOR_USERS = ("RimewatchError", "DamagedFileError", "Failure", "SitesFailed")


def run_fleet(
    folder: Path,
    listener: Listener,
    recompute_from: date | None = None,
    assets: Sequence[str] = (),
    trigger: str = "manual",
) -> bool:
    """Run the daily job, or only these assets. Return whether all went well; the listener hears why not."""
    load_fleet(folder)
    read_manifest(folder / "warehouse")
    definitions = build_definitions(folder, listener)
    keys = [dg.AssetKey(name) for name in assets]
    job = definitions.resolve_implicit_job_def_def_for_assets(keys) if keys else None
    job = job or definitions.resolve_job_def(DAILY_JOB)
    config = {
        "loggers": {"console": {"config": {"log_level": "CRITICAL"}}},
        "resources": {"session": {"config": {"recompute_from": recompute_from and str(recompute_from)}}},
    }
    try:
        with open_instance(folder) as instance, sign_of_life(folder) as token:
            result = job.execute_in_process(
                config,
                instance=instance,
                raise_on_error=False,
                asset_selection=keys or None,
                tags={TRIGGER_TAG: trigger, PROCESS_TAG: token},
            )
    except (DBAPIError, sqlite3.Error) as error:
        raise RimewatchError(
            f"Dagster cannot keep its record of the run: {getattr(error, 'orig', error)}. Free disk space, "
            f"or delete {folder / HOME_NAME} if it is damaged: it holds only the history of runs."
        ) from None
    errors = [
        getattr(event.event_specific_data, "error", None)
        for event in result.all_events
        if event.is_step_failure or event.is_resource_init_failure or event.is_job_failure
    ]
    told = list(dict.fromkeys(_explain(error) for error in errors if error))
    for text in told or ([] if result.success else ["The run was stopped. The next one takes up its work."]):
        listener.error(text)
    refusals = [
        check
        for check in result.get_asset_check_evaluations()
        if not check.passed and check.severity == dg.AssetCheckSeverity.ERROR
    ]
    return result.success and not refusals


def _explain(error: SerializableErrorInfo) -> str:
    while error.cause and error.cls_name not in _MEANT_FOR_USERS:
        error = error.cause
    if error.cls_name == "SitesFailed":
        return error.message.strip().splitlines()[-1]
    if error.cls_name in _MEANT_FOR_USERS:
        return error.message.partition(": ")[2].strip()
    if error.cls_name in ("KeyboardInterrupt", "DagsterExecutionInterruptedError"):
        return "The run was stopped. The next one takes up its work."
    return f"{error.message.strip()}\nThe run's log in `rimewatch ui` has the trace."
