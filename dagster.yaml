# The Dagster instance of `rimewatch run`, `rimewatch ui` and Dagster's own commands.
# A dagster.yaml in a fleet folder replaces these sections one by one, or adds others such as `storage`.

telemetry:
  enabled: false

nux:
  enabled: false

# A warehouse has one writer. Its file lock enforces that; the queue keeps waiting runs out of memory.
concurrency:
  runs:
    max_concurrent_runs: 1

run_monitoring:
  enabled: true
  start_timeout_seconds: 300
  # A run that hangs would block the queue for ever. Finished sites are kept, so a long history resumes.
  max_runtime_seconds: 86400

# Steps log through Dagster, so copies of stdout and stderr would only fill the disk.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager

# The UI shows every event all the same.
python_logs:
  python_log_level: INFO

retention:
  schedule:
    purge_after_days: 30
  sensor:
    purge_after_days:
      skipped: 1
      failure: 30
      success: 30
