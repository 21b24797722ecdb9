"""A fleet's Dagster instance: its configuration, and keeping its records true and few."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from pathlib import Path

import dagster as dg
import yaml
from sqlalchemy.exc import DBAPIError

from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration.dagster_internals import KeptOpenEventLog, delete_check_results
from rimewatch.orchestration.processes import HOME_NAME, living
from rimewatch.warehouse.locks import locked
from rimewatch.warehouse.manifest import write_whole

PROCESS_TAG = "rimewatch/process"
# Marks a run that Dagster started, once its alert or heartbeat is seen to.
REPORTED_TAG = "rimewatch/reported"
UNFINISHED = [
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
    dg.DagsterRunStatus.CANCELING,
]
# A run from the UI leaves its sign of life within this time of starting.
START_UP = timedelta(minutes=5)
MOST_DELETED_PER_RUN = 20


def prepare_home(folder: Path) -> Path:
    """Return the fleet's DAGSTER_HOME, with our dagster.yaml in it under any sections of the user's."""
    config = yaml.safe_load((files("rimewatch.orchestration") / "dagster.yaml").read_text(encoding="utf-8"))
    own = folder / "dagster.yaml"
    if own.exists():
        try:
            config |= dict(yaml.safe_load(own.read_bytes()) or {})
        except (yaml.YAMLError, ValueError, TypeError) as error:
            raise RimewatchError(f"{own} is not a YAML mapping: {error}. Correct or remove it.") from None
    home = folder.resolve() / HOME_NAME
    text = f"# Written by rimewatch. Put changes in ../dagster.yaml.\n{yaml.safe_dump(config)}".encode()
    path = home / "dagster.yaml"
    if not path.exists() or path.read_bytes() != text:
        write_whole(path, text)
    return home


def open_instance(folder: Path) -> dg.DagsterInstance:
    """Open the instance for one command."""
    home = prepare_home(folder)
    overrides = {}
    has_own_storage = any(k.endswith("storage") for k in yaml.safe_load((home / "dagster.yaml").read_bytes()))
    if not has_own_storage:
        place = {"base_dir": str(home / "history" / "runs")}
        log = {"module": KeptOpenEventLog.__module__, "class": KeptOpenEventLog.__name__, "config": place}
        overrides["event_log_storage"] = log
    # Two processes that create Dagster's databases at once can fail.
    with locked(home / "opening.lock", START_UP), explaining_storage(folder):
        try:
            instance = dg.DagsterInstance.local_temp(str(home), overrides)
            instance.get_runs_count(dg.RunsFilter(statuses=UNFINISHED))
        except dg.DagsterInvalidConfigError as error:
            reason = str(error).partition("Stack Trace:")[0].strip()
            raise RimewatchError(f"{folder / 'dagster.yaml'} needs correcting. {reason}") from None
        except Exception as error:
            if not has_own_storage:
                raise
            # Each storage library has exceptions of its own, and the first cause says the most.
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            raise RimewatchError(
                f"The storage that {folder / 'dagster.yaml'} names cannot be opened: {str(cause).strip()}\n"
                "Check that its package is installed, its variables are set and its server is up. A URL "
                "for PostgreSQL starts with postgresql+psycopg2://."
            ) from None
    return instance


@contextmanager
def explaining_storage(folder: Path) -> Iterator[None]:
    try:
        yield
    except (DBAPIError, sqlite3.Error) as error:
        raise RimewatchError(
            f"Dagster cannot keep its record of the run: {getattr(error, 'orig', error)}. Free disk space, "
            f"or delete {folder / HOME_NAME} if it is damaged: it holds only the history of runs."
        ) from None


def fail_dead_runs(instance: dg.DagsterInstance, folder: Path) -> None:
    """Mark as failed the runs whose process is gone, which would block the queue for ever."""
    unfinished = dg.RunsFilter(statuses=UNFINISHED)
    tokens = {record.dagster_run.tags.get(PROCESS_TAG) for record in instance.get_run_records(unfinished)}
    if not tokens:
        return
    gone = tokens - living(folder)
    # Read again, since a run may have ended in good order meanwhile.
    for record in instance.get_run_records(unfinished):
        run, token = record.dagster_run, record.dagster_run.tags.get(PROCESS_TAG)
        is_late = datetime.now(UTC) - record.update_timestamp.replace(tzinfo=UTC) > START_UP
        if token in gone and token and REPORTED_TAG not in run.tags:
            instance.report_run_failed(run, "Its process was killed. The next run takes up its work.")
        elif token in gone and is_late:
            instance.report_run_failed(run, "Its process ended without a report.")


def claim_unreported_failures(instance: dg.DagsterInstance) -> list[str]:
    """Return, once, the ids of the last day's runs that failed before any of our code ran in them."""
    since = datetime.now(UTC) - timedelta(days=1)
    failed = instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE], updated_after=since))
    run_ids = [run.run_id for run in failed if not {PROCESS_TAG, REPORTED_TAG} & set(run.tags)]
    for run_id in run_ids:
        instance.add_run_tags(run_id, {REPORTED_TAG: "true"})
    return run_ids


def delete_old_runs(instance: dg.DagsterInstance, keep: timedelta) -> None:
    """Delete the oldest runs. Dagster itself leaves their log files and check results behind."""
    before = datetime.now(UTC) - keep
    finished = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.CANCELED]
    old = dg.RunsFilter(statuses=finished, created_before=before)
    for run in instance.get_runs(old, limit=MOST_DELETED_PER_RUN, ascending=True):
        instance.delete_run(run.run_id)
        for shard in (Path(instance.root_directory) / "history" / "runs").glob(f"{run.run_id}.db*"):
            shard.unlink(missing_ok=True)
        delete_check_results(instance, run.run_id)
