"""Pages and summaries, and sending them."""

import warnings
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, cast

import dagster as dg

from rimewatch.assets.session import Session
from rimewatch.assets.step_assets import CATALOG, ON_DEMAND_TAG, TRIGGER_TAG, data_version, run_step, sources
from rimewatch.fleet.errors import RimewatchError
from rimewatch.pipeline.pages import PAGES
from rimewatch.pipeline.validate import sound_span
from rimewatch.reports.daily_summary import issue, write_day
from rimewatch.warehouse.catalog import public_tables
from rimewatch.warehouse.store import Warehouse

if TYPE_CHECKING:
    from rimewatch.reports.daily_summary import Trigger

DAILY_SUMMARY = "daily_summary"


@dg.asset(
    deps=sources(PAGES.lineage, "turbine_pages"),
    code_version=str(PAGES.lineage.version),
    group_name="delivery",
    kinds={"html"},
)
def turbine_pages(
    context: dg.AssetExecutionContext, session: dg.ResourceParam[Session]
) -> dg.MaterializeResult:
    """One page per turbine and per recent event, under reports/."""
    updated = run_step(context, session, PAGES, "Writing pages")
    version = data_version(session, PAGES.lineage.reads)
    return dg.MaterializeResult(metadata={"sites_updated": len(updated)}, data_version=version)


@dg.asset(deps=[CATALOG], group_name="delivery", kinds={"html"})
def fleet_summary(
    context: dg.AssetExecutionContext, session: dg.ResourceParam[Session]
) -> Iterator[dg.AssetMaterialization | dg.MaterializeResult]:
    """The summary of the latest day, written and sent to those who are due one."""
    session.listener.working("Writing the summary")
    trigger = cast("Trigger", context.run.tags.get(TRIGGER_TAG, "manual"))
    sharing = session.workers.sharing("the summary", session.fleet)
    issued = issue(session.folder, session.fleet, trigger, logins_since=session.logins_since, sharing=sharing)
    session.listener.facts(
        summary={"day": str(issued.day), "path": str(issued.path)}, sent=issued.sent, not_sent=issued.failed
    )
    for line in (f"Summary: {issued.path}", *issued.sent):
        context.log.info(line)
        session.listener.done(line)
    for line in issued.failed:
        context.log.warning(line)
        session.listener.warning(line)
    yield from _unrecorded_days(context.instance, issued.path)
    path = dg.MetadataValue.path(issued.path)
    yield dg.AssetMaterialization(DAILY_SUMMARY, partition=str(issued.day), metadata={"path": path})
    yield dg.MaterializeResult(
        metadata={
            "day": str(issued.day),
            "path": path,
            "sent": len(issued.sent),
            "failed": len(issued.failed),
        },
        data_version=dg.DataVersion(f"{issued.day}-{data_version(session, public_tables()).value}"),
    )


def _unrecorded_days(instance: dg.DagsterInstance, latest: Path) -> Iterator[dg.AssetMaterialization]:
    """Record the other pages that Dagster does not know of. Deleting an old run takes its records along."""
    known = {latest.stem, *instance.get_materialized_partitions(dg.AssetKey(DAILY_SUMMARY))}
    for page in sorted(latest.parent.glob("[0-9][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9].html")):
        if page.stem not in known:
            metadata = {"path": dg.MetadataValue.path(page)}
            yield dg.AssetMaterialization(DAILY_SUMMARY, partition=page.stem, metadata=metadata)


def daily_summary_asset(folder: Path) -> dg.AssetsDefinition:
    warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)

    @dg.asset(
        name=DAILY_SUMMARY,
        deps=[CATALOG],
        partitions_def=dg.DailyPartitionsDefinition(start_date=str(_first_day(folder)), end_offset=1),
        backfill_policy=dg.BackfillPolicy.multi_run(31),
        group_name="delivery",
        kinds={"html"},
        tags={ON_DEMAND_TAG: ""},
    )
    def daily_summary(context: dg.AssetExecutionContext, session: dg.ResourceParam[Session]) -> None:
        """One page per local day, in reports/daily. A run fills the latest; a backfill writes others."""
        for day in context.partition_keys:
            context.log.info(f"Wrote {write_day(session.folder, session.fleet, date.fromisoformat(day))}")

    return daily_summary


def _first_day(folder: Path) -> date:
    try:
        warehouse = Warehouse(folder)
        spans = [sound_span(warehouse.site(site)) for site in warehouse.manifest.sites]
    except RimewatchError:
        spans = []  # The UI must still come up. Each run says what is wrong.
    # West of Greenwich, the first local day can be the one before.
    firsts = (span[0].date() - timedelta(days=1) for span in spans if span)
    return min(firsts, default=date.today().replace(day=1))
