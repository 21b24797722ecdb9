"""Load a site's new and changed exports, and keep the record of every file."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from datetime import UTC, datetime, timedelta
from itertools import product
from typing import Any, NamedTuple

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.sources import Source
from rimewatch.pipeline import lineage
from rimewatch.pipeline.loading.codes import over_months, unmapped_by_month, unmapped_warnings
from rimewatch.pipeline.loading.tables import TARGETS, FileRows, resolve
from rimewatch.pipeline.observations.ice import last_values
from rimewatch.pipeline.observations.logs import carry_forward
from rimewatch.pipeline.observations.met import flag_met
from rimewatch.pipeline.observations.status import still_in_force
from rimewatch.pipeline.staleness import report_change, working_as
from rimewatch.pipeline.step import Progress, SiteStep
from rimewatch.readers.inbox.contents import Contents, SiteSources
from rimewatch.readers.inbox.scanning import Found, printable, read_whole
from rimewatch.readers.parsing.clock import FutureTimeError
from rimewatch.readers.parsing.doubts import disagreements
from rimewatch.readers.reading import Reading, read_export
from rimewatch.readers.refusal import RefusedError, StillWritingError
from rimewatch.warehouse.frames import polars_schema
from rimewatch.warehouse.site_store import BEGINNING, SiteStore
from rimewatch.warehouse.tables.file_rows import ICE_LOG_CARRIED, READINGS, STATUS_CARRIED
from rimewatch.warehouse.tables.measurements import CONFLICTS, FILES, ICE_LOG, ICE_SENSOR, STATUS_LOG

Record = dict[str, Any]
_NOTHING_STORED: Record = dict.fromkeys(("target", "stored_from_utc", "stored_to_utc", "contents"))
_TABLES = {"status": "status_log", "price": "prices"}
# A note of about how many files wait, by which the work is shared out.
NEW_FILES = "new_files"
_RETRY_FUTURE = timedelta(hours=6)


class FileProblem(NamedTuple):
    """A file, relative to the fleet folder, and what is wrong with it."""

    path: str
    message: str


def refused_files(store: SiteStore) -> list[FileProblem]:
    """Return the refused files that were still in the inbox at the last load."""
    return [FileProblem(*entry) for entry in store.notes.get("ingest", {}).get("refused", [])]


def input_warnings(store: SiteStore) -> list[str]:
    """Return what a user should know about the site's exports, short of a refusal."""
    return list(store.notes.get("ingest", {}).get("warnings", []))


def inbox_digest(store: SiteStore, fleet: Fleet) -> str:
    """Return a hash that changes whenever the site's files or the settings for them do. Opens no file."""
    site = SiteSources(fleet, store.site_id)
    return _digest(site, fleet, list(site.scan(store.folder.parent)))


def _digest(site: SiteSources, fleet: Fleet, scanned: list[tuple[Found, int, int]]) -> str:
    settings = [[s.model_dump() for s in site.sources], site.site.timezone, site.site.period_minutes]
    settings.append(site.site.currency)
    return _hash([lineage.INGEST.version, settings, sorted((t.id, t.site) for t in fleet.turbines), scanned])


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _plan(store: SiteStore, fleet: Fleet) -> None:
    notes = store.notes.get("ingest", {})
    is_due = "retry_at" in notes and datetime.fromisoformat(notes["retry_at"]) <= datetime.now(UTC)
    site = SiteSources(fleet, store.site_id)
    scanned = list(site.scan(store.folder.parent))
    if is_due or notes.get("inbox") != _digest(site, fleet, scanned):
        store.mark_stale("ingest")
        store.notes[NEW_FILES] = max(len(scanned) - store.row_count(READINGS), 0)


def _work(store: SiteStore, fleet: Fleet, progress: Progress) -> None:
    site = SiteSources(fleet, store.site_id)
    scanned = list(site.scan(store.folder.parent))
    store.notes.pop(NEW_FILES, None)
    stored = store.read(READINGS)
    key = ("path", "kind", "position")
    columns = stored.select(*key, "stamp", "settings").iter_rows()
    known = {row[:3]: (index, *row[3:]) for index, row in enumerate(columns)}
    settings = [
        f"{lineage.INGEST.version}:{site.reading_settings(number)}" for number in range(len(site.sources))
    ]
    rows = FileRows(store)
    if _names_changed(store, site, fleet):
        rows.touch_all()
        known |= {name: (known[name][0], "", "") for name in _with_rows_left_out(stored, site)}

    changed: list[Record] = []
    present: set[tuple[str, str, int]] = set()
    for count, (found, number, position) in enumerate(scanned, 1):
        name = (printable(found.path), site.sources[number].kind, position)
        present.add(name)
        index, stamp, tried_with = known.get(name, (None, None, None))
        if (stamp, tried_with) == (found.stamp, settings[number]):
            continue
        progress(f"reading {name[0]} ({count:,} of {len(scanned):,})")
        record = dict.fromkeys(READINGS.column_names) if index is None else stored.row(index, named=True)
        record |= dict(zip(key, name, strict=True), reading=int(_hash(name)[:15], 16))
        _load(record, found, site.sources[number], site, rows, tried_with == settings[number])
        changed.append(record | {"settings": settings[number]})

    # A file that is now read in another way must not also count in the old way.
    paths = {name[0] for name in present}
    superseded = [
        stored.row(known[name][0], named=True) for name in known.keys() - present if name[0] in paths
    ]
    for record in superseded:
        _withdraw(record, rows)
    # Putting a forgotten file back in the inbox loads it again.
    forgotten = stored.filter(pl.col("outcome") == "forgotten").drop_nulls("stamp").to_dicts()
    changed += [record | {"stamp": None} for record in forgotten if record["path"] not in paths]
    readings = _updated(stored, changed, superseded)
    files = _publish(store, fleet, site, rows, readings, progress)
    _take_notes(store, site, files, present, {number for _, number, _ in scanned})
    store.notes["ingest"]["inbox"] = _digest(site, fleet, scanned)


def load_readings(store: SiteStore, fleet: Fleet, readings: Sequence[Reading]) -> None:
    """Fill a new store with one reading for each of the site's sources, as if each had one file."""
    site, rows, records = SiteSources(fleet, store.site_id), FileRows(store), []
    store.notes["ingest"] = {}
    with working_as(lineage.INGEST, store, fleet):
        for number, (source, reading) in enumerate(zip(site.sources, readings, strict=True)):
            record: Record = dict.fromkeys(READINGS.column_names)
            record |= {"path": source.files, "kind": source.kind, "position": 0, "reading": number}
            _take(record, reading, number, source, site, rows)
            records.append(record)
        files = _publish(
            store, fleet, site, rows, _updated(store.read(READINGS), records, []), lambda _: None
        )
        present = {(source.files, str(source.kind), 0) for source in site.sources}
        _take_notes(store, site, files, present, set(range(len(readings))))


def recorded_paths(store: SiteStore) -> list[str]:
    return store.read(FILES)["path"].to_list()


def forget_files(store: SiteStore, fleet: Fleet, paths: Collection[str]) -> None:
    """Withdraw the rows of these files.

    A forgotten file that stays in the inbox is not loaded again until its content changes.
    """
    stored = store.read(READINGS)
    records = stored.filter(pl.col("path").is_in(list(paths))).to_dicts()
    if records:
        rows = FileRows(store)
        with working_as(lineage.INGEST, store, fleet):
            for record in records:
                _withdraw(record, rows)
                record |= {"outcome": "forgotten", "message": None}
            site = SiteSources(fleet, store.site_id)
            _publish(store, fleet, site, rows, _updated(stored, records, []), lambda _: None)
        store.mark_stale("ingest")


def _load(
    record: Record, found: Found, source: Source, site: SiteSources, rows: FileRows, same_settings: bool
) -> None:
    """Try a file, and bring its record and its stored rows up to date."""
    before = dict(record)
    modified = found.modified_utc
    record |= {"stamp": found.stamp, "size_bytes": found.size_bytes, "modified_utc": modified, "sha256": None}
    try:
        content = read_whole(rows.store.folder.parent, found)
        record["sha256"] = hashlib.sha256(content).hexdigest()
        if record["sha256"] == before["sha256"]:
            is_as_loaded = before["outcome"] == "loaded" and before["precedence"] == found.modified_ns
            if (before["outcome"] == "forgotten" and before["stamp"]) or (is_as_loaded and same_settings):
                return
        reading = read_export(content, record["path"], source, site.site, sorted(site.own), modified)
    except (RefusedError, StillWritingError) as error:
        is_waiting = isinstance(error, StillWritingError)
        kept = " The rows of its earlier version stay in use." if record["target"] else ""
        record |= {"outcome": "waiting" if is_waiting else "refused", "message": f"{error}{kept}"}
        record |= dict.fromkeys(("rows", "first_utc", "last_utc"))
        if is_waiting or isinstance(error, FutureTimeError):
            record["stamp"] = None
        return
    _take(record, reading, found.modified_ns, source, site, rows)


def _take(
    record: Record, reading: Reading, precedence: int, source: Source, site: SiteSources, rows: FileRows
) -> None:
    _withdraw(record, rows)
    contents = Contents.of(reading.rows)
    record |= {
        "outcome": "loaded",
        "message": " ".join(reading.warnings) or None,
        "rows": reading.row_count,
        "first_utc": reading.first_utc,
        "last_utc": reading.last_utc,
        "precedence": precedence,
        "contents": contents.to_json(),
    }
    frame = reading.rows
    if elsewhere := [name for name in contents.turbines if site.is_elsewhere(name, source)]:
        frame = frame.filter(~pl.col("turbine_id").is_in(elsewhere).fill_null(False))
    record["has_other_sites"] = bool(elsewhere)
    if not frame.is_empty():
        target = "ice_log" if source.changes_only else _TABLES.get(source.kind, source.kind)
        times = frame["time_utc"]
        record |= {"target": target, "stored_from_utc": times.min(), "stored_to_utc": times.max()}
        rows.add(target, record["reading"], frame)


def _withdraw(record: Record, rows: FileRows) -> None:
    if record["target"] is not None:
        rows.drop(record["target"], record["reading"], record["stored_from_utc"], record["stored_to_utc"])
    record |= _NOTHING_STORED


def _names_changed(store: SiteStore, site: SiteSources, fleet: Fleet) -> bool:
    """Return whether stored rows may now stand for other turbines or states, or merge in another way."""
    maps = [(s.kind, s.files, s.states, s.turbine_names) for s in site.sources if s.states or s.turbine_names]
    digest = _hash([lineage.INGEST.version, sorted(site.own), maps])
    notes = store.notes.setdefault("ingest", {})
    known, notes["names"] = notes.get("names"), digest
    return known not in (None, digest)


def _with_rows_left_out(stored: pl.DataFrame, site: SiteSources) -> list[tuple[str, str, int]]:
    """Return the files with turbines that were at another site when they were read, and may be here now."""
    left_out = stored.filter("has_other_sites")
    return left_out.select("path", "kind", "position").rows()


def _updated(stored: pl.DataFrame, changed: list[Record], removed: list[Record]) -> pl.DataFrame:
    gone = pl.Series([record["reading"] for record in (*changed, *removed)], dtype=pl.Int64)
    kept = stored.filter(~pl.col("reading").is_in(gone.implode()))
    return pl.concat([kept, pl.DataFrame(changed, schema=polars_schema(READINGS))]).sort(READINGS.key)


def _publish(
    store: SiteStore,
    fleet: Fleet,
    site: SiteSources,
    rows: FileRows,
    readings: pl.DataFrame,
    progress: Progress,
) -> pl.DataFrame:
    """Resolve what was touched, and return the file records."""
    rows.flush()
    cleared = rows.pair_alarms(any("transition" in source.columns for source in site.sources))
    changes: dict[str, datetime] = {}
    for (name, month), span in sorted(rows.touched.items()):
        progress(f"merging {name} {month}")
        if since := resolve(store, TARGETS[name], *span, readings, site, cleared):
            changes[name] = min(since, changes.get(name, since))
    first_months = dict(sorted(rows.touched, reverse=True))
    if "status_log" in changes:
        carry_forward(store, STATUS_LOG, STATUS_CARRIED, first_months["status_log"], still_in_force)
    if "ice_log" in changes:
        carry_forward(store, ICE_LOG, ICE_LOG_CARRIED, first_months["ice_log"], last_values)
    if "met" in changes:
        flag_met(store, changes["met"], site.site.period)
    notes = store.notes.setdefault("ingest", {})
    since = min((changes[name] for name in ("scada", "status_log") if name in changes), default=None)
    notes["codes"] = unmapped_by_month(store, site.turbines, site.site.period, notes.get("codes", {}), since)
    files = _with_warnings(readings, site)
    if since := _note_ice_rules(store, site, files):
        report_change(store, fleet, ICE_SENSOR, since)
    store.replace(READINGS, readings)
    store.replace(FILES, files.select(FILES.column_names[1:]))
    return files


def _note_ice_rules(store: SiteStore, site: SiteSources, files: pl.DataFrame) -> datetime | None:
    """Note each ice sensor's thresholds, from its source. Return the first time that a change bears on."""
    groups = (
        files.drop_nulls(["source", "target"]).group_by("source", "contents").agg(pl.min("stored_from_utc"))
    )
    rules: dict[tuple[str | None, str | None], list[Any]] = {}
    first: dict[tuple[str | None, str | None], datetime] = {}
    for number, text, since in groups.sort("source", "contents").iter_rows():
        source, contents = site.sources[number], Contents.from_json(text)
        if source.kind == "ice_sensor" or source.ice_above_kg is not None:
            turbines = [site.turbine(name, source) for name in contents.turbines]
            for key in product([*turbines, None], contents.sensors or [None]):
                has_alarm = "ice_alarm" in contents.signals or (key in rules and rules[key][-1])
                rules[key] = [source.ice_below, source.ice_above_kg, source.ice_hold_minutes, has_alarm]
                first[key] = min(since, first.get(key, since))
    notes = store.notes.setdefault("ingest", {})
    before = {(turbine, sensor): rule for turbine, sensor, *rule in notes.get("ice_rules", [])}
    notes["ice_rules"] = [[*key, *rule] for key, rule in rules.items()]
    withdrawn = (BEGINNING for key in before.keys() - rules.keys() if key[1] is None)
    return min([*withdrawn, *(first[key] for key in rules if before.get(key) != rules[key])], default=None)


def _by_source(readings: pl.DataFrame, site: SiteSources) -> pl.DataFrame:
    numbers = [site.number_for(*row) for row in readings.select("path", "kind", "position").iter_rows()]
    return readings.with_columns(source=pl.Series(numbers, dtype=pl.Int32))


def _with_warnings(readings: pl.DataFrame, site: SiteSources) -> pl.DataFrame:
    """Add what depends on today's fleet.toml. A file in which no turbine is known counts as refused."""
    readings = _by_source(readings, site)
    found = []
    for number, text in readings.select("source", "contents").drop_nulls("contents").unique().iter_rows():
        contents, source = Contents.from_json(text), None if number is None else site.sources[number]
        is_useless = site.knows_no_turbine(contents, source)
        found.append((number, text, " ".join(site.file_warnings(contents, source)) or None, is_useless))
    schema = {"source": pl.Int32, "contents": pl.String, "warning": pl.String, "is_useless": pl.Boolean}
    warnings = pl.DataFrame(found, schema=schema, orient="row")
    message = pl.concat_str("message", "warning", separator=" ", ignore_nulls=True)
    return readings.join(
        warnings, on=["source", "contents"], how="left", nulls_equal=True, maintain_order="left"
    ).with_columns(
        message=pl.when(message != "").then(message),
        outcome=pl.when(pl.col("is_useless") & (pl.col("outcome") == "loaded"))
        .then(pl.lit("refused"))
        .otherwise("outcome"),
    )


def _take_notes(
    store: SiteStore,
    site: SiteSources,
    files: pl.DataFrame,
    present: set[tuple[str, str, int]],
    with_files: set[int],
) -> None:
    refused = []
    messages: dict[str, list[str]] = defaultdict(list)
    columns = files.drop_nulls("message").select("path", "kind", "position", "outcome", "message")
    for path, kind, position, outcome, message in columns.iter_rows():
        if (path, kind, position) in present:
            if outcome == "refused":
                refused.append([path, message])
            elif messages[message][-1:] != [path]:
                messages[message].append(path)
    warnings = [
        f"{paths[0]}{f' and {len(paths) - 1:,} more' if len(paths) > 1 else ''}: {message}"
        for message, paths in messages.items()
    ][-20:]
    for number, source in enumerate(site.sources):
        texts = files.filter(pl.col("source") == number)["contents"].drop_nulls().unique()
        found = site.source_warnings(source, map(Contents.from_json, texts))
        if number not in with_files and texts.is_empty():
            found.append("No file matches.")
        warnings += [f"{source.files}: {warning}" for warning in found]
    notes = store.notes["ingest"]
    notes |= {"refused": refused, "warnings": _site_warnings(store, site, files) + warnings}
    notes.pop("retry_at", None)
    unsettled = files.filter(pl.col("stamp").is_null()).select("path", "kind", "position", "outcome")
    outcomes = Counter(row[3] for row in unsettled.iter_rows() if row[:3] in present)
    if outcomes:
        wait = timedelta(0) if "waiting" in outcomes else _RETRY_FUTURE
        notes["retry_at"] = (datetime.now(UTC) + wait).isoformat()


def _site_warnings(store: SiteStore, site: SiteSources, files: pl.DataFrame) -> list[str]:
    stored = files.drop_nulls("target")
    warnings = site.site_warnings(set(stored["kind"]))
    if store.months(CONFLICTS):
        extent = stored.select("path", "stored_from_utc", "stored_to_utc", pl.col("rows").fill_null(2**62))
        spans = {row[0]: row[1:] for row in extent.iter_rows()}
        warnings += disagreements(store.read(CONFLICTS), spans, site.site.period)
    return warnings + unmapped_warnings(over_months(store.notes["ingest"]["codes"]), site.site.period)


INGEST = SiteStep(lineage.INGEST, _plan, _work)
