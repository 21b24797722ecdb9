"""Asset checks. None blocks: doubtful values are already kept out of the models, turbine by turbine."""

from collections.abc import Iterator
from datetime import timedelta

import dagster as dg
import polars as pl

from rimewatch.assets.session import Session
from rimewatch.assets.steps.expectations import run_suites
from rimewatch.assets.steps.ingest import input_warnings, refused_files
from rimewatch.assets.steps.validate import validated_end
from rimewatch.quality.suites import DESCRIPTIONS, SUITES, Verdict
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.measurements import FILES
from rimewatch.warehouse.tables.quality import DATA_WARNINGS, ROW_FLAGS

MOST_LISTED = 20
WARN, ERROR = dg.AssetCheckSeverity.WARN, dg.AssetCheckSeverity.ERROR
LOADED = dg.AssetCheckSpec("no_file_refused", asset=FILES.name, description="Every export could be read.")
LIVE = dg.AssetCheckSpec(
    "last_day_is_sound",
    asset=ROW_FLAGS.name,
    description="No turbine has flags on more than a tenth of its site's last 24 hours.",
)
PLAUSIBLE = dg.AssetCheckSpec(
    "ratings_and_units_plausible",
    asset=DATA_WARNINGS.name,
    description="In the last two months, power fits the rated power and signals fit their units.",
)
SUITE_SPECS = [
    dg.AssetCheckSpec(name, asset=table.name, description=f"Great Expectations: {DESCRIPTIONS[name]}")
    for table, names in SUITES.items()
    for name in names
]


# Last in a run: the summary need not wait, and the workers have given back their memory by then.
@dg.multi_asset_check(
    specs=[LOADED, LIVE, PLAUSIBLE, *SUITE_SPECS], can_subset=True, op_tags={"dagster/priority": -1}
)
def quality_checks(
    context: dg.AssetCheckExecutionContext, session: dg.ResourceParam[Session]
) -> Iterator[dg.AssetCheckResult]:
    stores = session.stores()
    refused = [f"{file.path} was refused. {file.message}" for s in stores for file in refused_files(s)]
    for line in _shortened(refused):
        session.listener.error(line)
    # A failed site may have a damaged file, which would fail the checks of all.
    sound = [store for store in stores if store.site_id not in session.failures]
    implausible = [line for store in sound for line in _implausible(store)]
    for line in _shortened([line for store in stores for line in input_warnings(store)]) + _shortened(
        implausible
    ):
        context.log.warning(line)
        session.listener.warning(line)
    verdicts = run_suites(
        session.warehouse, sound, session.fleet, lambda text: session.listener.working(f"Checking {text}")
    )
    results = [
        _from_findings(LOADED, refused, ERROR),
        _from_findings(PLAUSIBLE, implausible, WARN),
        _from_findings(LIVE, [line for store in sound for line in _much_flagged(store, session)], WARN),
        *(
            _from_verdict(s, verdicts.get(s.asset_key.path[0], {}).get(s.name, Verdict()))
            for s in SUITE_SPECS
        ),
    ]
    for result in results:
        if dg.AssetCheckKey(result.asset_key, result.check_name) in context.selected_asset_check_keys:  # type: ignore[arg-type]
            yield result


def _implausible(store: SiteStore) -> list[str]:
    """Return the latest warning on each turbine and signal, unless it is old news."""
    end = validated_end(store)
    if end is None:
        return []
    since = (end.date().replace(day=1) - timedelta(days=1)).replace(day=1)
    latest = store.read(DATA_WARNINGS, since).sort("month").unique(["turbine_id", "signal"], keep="last")
    rows = latest.sort("turbine_id", "signal").select("turbine_id", "month", "message").iter_rows()
    return [f"{turbine_id}, {month:%Y-%m}: {message}" for turbine_id, month, message in rows]


def _much_flagged(store: SiteStore, session: Session) -> list[str]:
    end, day = validated_end(store), timedelta(days=1)
    if end is None:
        return []
    flagged = (
        store.read(ROW_FLAGS, end - day, end)
        .group_by("turbine_id")
        .agg(
            share=pl.col("time_utc").n_unique() / (day / session.fleet.site(store.site_id).period),
            reasons=pl.concat_str("signal", "reason", separator=" ", ignore_nulls=True).unique().sort(),
        )
    )
    rows = flagged.filter(pl.col("share") > 0.1).sort("turbine_id").iter_rows()
    return [
        f"{turbine_id}: {share:.0%} flagged ({', '.join(reasons)})" for turbine_id, share, reasons in rows
    ]


def _shortened(lines: list[str]) -> list[str]:
    more = len(lines) - MOST_LISTED
    return lines if more <= 0 else [*lines[:MOST_LISTED], f"And {more:,} more of this kind."]


def _from_findings(
    spec: dg.AssetCheckSpec, findings: list[str], severity: dg.AssetCheckSeverity
) -> dg.AssetCheckResult:
    listed = "\n".join(f"- {line}" for line in _shortened(findings))
    return dg.AssetCheckResult(
        asset_key=spec.asset_key,
        check_name=spec.name,
        passed=not findings,
        severity=severity,
        description=findings[0] if findings else None,
        metadata={"found": len(findings), **({"findings": dg.MetadataValue.md(listed)} if findings else {})},
    )


def _from_verdict(spec: dg.AssetCheckSpec, verdict: Verdict) -> dg.AssetCheckResult:
    counts = ", ".join(f"{count:,} of {name}" for name, count in sorted(verdict.unexpected.items()))
    found = f" Unexpected values: {counts}." if counts else ""
    broken = f" The suite could not run: {verdict.errors[0]}" if verdict.errors else ""
    return dg.AssetCheckResult(
        asset_key=spec.asset_key,
        check_name=spec.name,
        passed=verdict.passed,
        severity=ERROR if verdict.errors else WARN,
        description=f"The latest load had {verdict.rows:,} rows.{found}{broken}",
        metadata={"rows": verdict.rows, **{f"unexpected_{k}": n for k, n in verdict.unexpected.items()}},
    )
