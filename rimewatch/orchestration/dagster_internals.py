"""All that we use of Dagster's private modules. Each part has a test, and the version is bounded."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import dagster as dg
from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable
from dagster._core.storage.event_log.sql_event_log import SqlEventLogStorage
from dagster._core.storage.event_log.sqlite.sqlite_event_log import INDEX_SHARD_NAME, SqliteEventLogStorage
from sqlalchemy import Connection, create_engine

BUSY_TIMEOUT_S = 30


def delete_check_results(instance: dg.DagsterInstance, run_id: str) -> None:
    """Delete what Dagster leaves behind of a deleted run's checks."""
    if isinstance(storage := instance.event_log_storage, SqlEventLogStorage):
        with storage.index_connection() as connection:
            checks = AssetCheckExecutionsTable
            connection.execute(checks.delete().where(checks.c.run_id == run_id))


class KeptOpenEventLog(SqliteEventLogStorage):
    """Dagster's SQLite event log, with its connections kept open for the length of one command.

    Dagster opens, syncs and closes for every event, which is half the time of a run with nothing new.
    """

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._kept: dict[str, Connection] = {}
        self._turn = threading.Lock()
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "KeptOpenEventLog":
        return cls(inst_data=inst_data, **config_value)

    def run_connection(self, run_id: str | None = None) -> AbstractContextManager[Connection]:
        return self._transaction(str(run_id))

    def index_connection(self) -> AbstractContextManager[Connection]:
        return self._transaction(INDEX_SHARD_NAME)

    def dispose(self) -> None:
        while self._kept:
            _, connection = self._kept.popitem()
            connection.close()
            connection.engine.dispose()
        super().dispose()

    @contextmanager
    def _transaction(self, shard: str) -> Iterator[Connection]:
        with self._turn:
            if shard not in self._kept:
                with super().run_connection(shard):
                    pass  # Dagster creates the tables on its first connection.
                options = {"timeout": BUSY_TIMEOUT_S, "check_same_thread": False}
                connection = create_engine(self.conn_string_for_shard(shard), connect_args=options).connect()
                # With a write-ahead log, a power cut can then lose the last events, but damages nothing.
                connection.exec_driver_sql("PRAGMA synchronous = NORMAL")
                connection.commit()
                self._kept[shard] = connection
            with self._kept[shard].begin():
                yield self._kept[shard]
