"""What starts a run, and who hears when one fails."""

import hashlib
import time
from pathlib import Path

import dagster as dg
from dagster._core.definitions.unresolved_asset_job_definition import UnresolvedAssetJobDefinition

from rimewatch.assets.step_assets import TRIGGER_TAG
from rimewatch.assets.steps.ingest import INGEST, inbox_digest
from rimewatch.fleet.config import load_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.settings.runs import RunSettings
from rimewatch.orchestration.instance import UNFINISHED, fail_dead_runs
from rimewatch.warehouse.store import Warehouse

SENSOR_INTERVAL_S = 60
# Work that is due though no file changed, such as a half-written file or a failed send, is tried this often.
RETRY_EVERY_S = 15 * 60


def daily_schedule(folder: Path, job: UnresolvedAssetJobDefinition) -> dg.ScheduleDefinition:
    try:
        fleet = load_fleet(folder)
        settings, timezone = fleet.run, fleet.run.timezone or fleet.sites[0].timezone
    except RimewatchError:
        # The UI must still come up. The sensor and each run show what is wrong.
        settings, timezone = RunSettings(), "UTC"
    hour, minute = map(int, settings.daily_at.split(":"))

    def clear_the_queue(context: dg.ScheduleEvaluationContext) -> bool:
        fail_dead_runs(context.instance, folder)
        return True

    return dg.ScheduleDefinition(
        name="every_morning",
        job=job,
        cron_schedule=f"{minute} {hour} * * *",
        execution_timezone=timezone,
        tags={TRIGGER_TAG: "schedule"},
        should_execute=clear_the_queue,
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description="Updates the fleet and issues the summary, at daily_at under [run] in fleet.toml.",
    )


def new_files_sensor(folder: Path, job: UnresolvedAssetJobDefinition) -> dg.SensorDefinition:
    @dg.sensor(
        job=job, minimum_interval_seconds=SENSOR_INTERVAL_S, default_status=dg.DefaultSensorStatus.RUNNING
    )
    def new_files(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Starts a run when an export or fleet.toml has changed, or when a run was cut short."""
        from rimewatch.reports.delivery import retry_due

        was_killed = fail_dead_runs(context.instance, folder) > 0
        if context.instance.get_runs_count(dg.RunsFilter(statuses=[*UNFINISHED, dg.DagsterRunStatus.QUEUED])):
            return dg.SkipReason("A run is under way.")
        fleet, warehouse = load_fleet(folder), Warehouse(folder)
        stores = [warehouse.site(site.id) for site in fleet.sites]
        state = [fleet.model_dump_json(), *(inbox_digest(store, fleet) for store in stores)]
        digest = hashlib.sha256("".join(state).encode()).hexdigest()
        seen, _, requested_at = (context.cursor or "").partition(" ")
        is_due = was_killed or digest != seen
        if not is_due and time.time() - float(requested_at) > RETRY_EVERY_S:
            for store in stores:
                INGEST.plan(store, fleet)
            is_due = any(store.stale_since(INGEST.name) for store in stores) or retry_due(folder)
        if not is_due:
            return dg.SkipReason("No new files.")
        context.update_cursor(f"{digest} {time.time()}")
        return dg.RunRequest(tags={TRIGGER_TAG: "sensor"})

    return new_files


def describe_failure(error: BaseException | None) -> str:
    """Return an error as users should read it."""
    cause = error
    while cause is not None and not isinstance(cause, RimewatchError | dg.Failure):
        cause = cause.__cause__
    if cause is not None:
        return str(cause.description if isinstance(cause, dg.Failure) else cause)
    while isinstance(error, dg.DagsterError) and error.__cause__:
        error = error.__cause__
    return f"{type(error).__name__}: {error}"


@dg.failure_hook(required_resource_keys={"session"})
def alert_on_failure(context: dg.HookContext) -> None:
    session, text = context.resources.session, describe_failure(context.op_exception)
    from rimewatch.reports.delivery import alert_failure

    alert_failure(session.folder, session.fleet, text)
