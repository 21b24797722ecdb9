"""Each private part of Dagster that we use, against what Dagster's public side then shows."""

import dagster as dg

from rimewatch.orchestration.dagster_internals import KeptOpenEventLog, delete_check_results
from rimewatch.orchestration.instance import open_instance

CHECK = dg.AssetCheckSpec("is_sound", asset="probe")


@dg.asset(check_specs=[CHECK])
def probe():
    return dg.MaterializeResult(check_results=[dg.AssetCheckResult(passed=True)])


def test_dagsters_own_event_log_reads_what_the_kept_open_one_wrote(tmp_path):
    with open_instance(tmp_path) as instance:
        assert isinstance(instance.event_log_storage, KeptOpenEventLog)
        run_id = dg.materialize([probe], instance=instance).run_id
        written = instance.all_logs(run_id)
    with dg.DagsterInstance.from_config(str(tmp_path / ".dagster")) as plain:
        assert not isinstance(plain.event_log_storage, KeptOpenEventLog)
        assert plain.all_logs(run_id) == written != []
        assert plain.get_latest_materialization_event(probe.key).run_id == run_id


def test_a_deleted_runs_check_results_are_still_ours_to_delete(tmp_path):
    with open_instance(tmp_path) as instance:
        gone, kept = (dg.materialize([probe], instance=instance).run_id for _ in range(2))

        def with_results():
            return {
                r.run_id for r in instance.event_log_storage.get_asset_check_execution_history(CHECK.key, 9)
            }

        instance.delete_run(gone)
        assert with_results() == {gone, kept}, "Dagster now deletes them itself."
        delete_check_results(instance, gone)
        assert with_results() == {kept}
