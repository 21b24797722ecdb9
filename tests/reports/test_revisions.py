"""Alarms that hindsight revises, and totals that an upgrade restates, are told once to each audience."""

import sqlite3
import tarfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rimewatch.fleet.signals import CAUSES
from rimewatch.reports.sent_log import record_path
from rimewatch.warehouse.catalog import connect
from rimewatch.warehouse.store import writing
from rimewatch.warehouse.tables.ledger import ALARMS
from tests.fleets import run_well
from tests.reports.ledger_by_hand import Farm, Spell, at
from tests.reports.reading import dead_links, page

STOP = Spell("N1", "icing", at(4, 12), at(9))
FAULT = replace(STOP, cause="downtime")
HOOK = '[[delivery.recipient]]\nurl_env = "HOOK"\n'


def alarm(turbine_id, raised, event=None):
    outcome = "withdrawn" if event is None else "confirmed" if event.cause == "icing" else "changed"
    row = {"turbine_id": turbine_id, "cause": "icing", "raised_at_utc": raised, "outcome": outcome}
    return row | {"event_id": event and event.event_id}


def issue(farm, until, spells, alarms, *when):
    farm.load(until, spells).put("north", ALARMS, alarms)
    return page(farm.issue(*when).path)


def texts(smtp, name="ops"):
    mails = [mail for address, mail in smtp.mails if address == f"{name}@example.com"]
    return [
        (m.get_body(["plain"]).get_content(), page(m.get_body(["html"]).get_content()).text) for m in mails
    ]


def test_each_audience_hears_once_of_a_withdrawn_or_changed_alarm(farm, smtp, webhook):
    farm.configure(smtp.settings(ops="", south='sites = ["south"]') + HOOK)
    old, brief = alarm("N2", at(2)), Spell("N2", "icing", at(4, 20), at(5))
    first = issue(
        farm, at(5), [STOP, brief], [old, alarm("N1", at(4, 13), STOP), alarm("N2", at(4, 21), brief)]
    )
    revised = [old, alarm("N1", at(4, 13), FAULT), alarm("N2", at(4, 21))]
    second = issue(farm, at(6), [FAULT], revised)
    assert "alarms" not in first
    assert second["alarms"].rows == [
        ["N1", "The icing alarm of 4 Jan 13:00 is now booked as downtime."],
        ["N2", "The icing alarm of 4 Jan 21:00 was withdrawn."],
    ]
    assert page(farm.issue().path)["alarms"].rows == second["alarms"].rows
    assert "alarms" not in issue(farm, at(7), [FAULT], revised)
    for said in ("13:00 is now booked as downtime", "21:00 was withdrawn"):
        assert [[said in part for part in mail] for mail in texts(smtp)] == [[0, 0], [1, 1], [0, 0]]
        assert [said in body["message"] for _, body in webhook.posts] == [0, 1, 0]
    assert [a["outcome"] for a in webhook.posts[1][1]["data"]["revised_alarms"]] == ["changed", "withdrawn"]
    assert "alarm of" not in repr(texts(smtp, "south"))
    assert dead_links(farm.reports) == []


def test_a_second_edition_repeats_no_revision_and_a_reversal_is_told(tmp_path, smtp):
    farm = Farm(tmp_path, {"north": ["N1"]})
    farm.configure(smtp.settings())
    issue(farm, at(5), [STOP], [alarm("N1", at(4, 13), STOP)])
    issue(farm, at(5, 12), [], [alarm("N1", at(4, 13))], "schedule", at(6, 6))
    issue(farm, at(6), [], [alarm("N1", at(4, 13))])
    issue(farm, at(7), [STOP], [alarm("N1", at(4, 13), STOP)])
    assert "now complete" in smtp.subjects()[2]
    assert ["was withdrawn" in text for text, _ in texts(smtp)] == [0, 1, 0, 0]
    assert "N1: the icing alarm of 4 Jan 13:00 stands after all" in texts(smtp)[3][0]


def test_an_alarm_that_late_data_no_longer_raises_is_judged_by_the_events(tmp_path):
    farm, ice = Farm(tmp_path, {"north": ["N1", "N2"]}), replace(STOP, turbine_id="N2")
    issue(farm, at(5), [STOP, ice], [alarm("N1", at(4, 13), STOP), alarm("N2", at(4, 13), ice)])
    summary = issue(farm, at(6), [FAULT, ice], [alarm("N2", at(4, 14), ice)])
    assert summary["alarms"].rows == [["N1", "The icing alarm of 4 Jan 13:00 is now booked as downtime."]]


def test_an_upgrade_restates_the_totals_once_and_lists_no_days(tmp_path, smtp):
    farm, stop = Farm(tmp_path, {"north": ["N1"]}), Spell("N1", "icing", at(1), at(4))
    farm.configure(smtp.settings())
    farm.load(at(5), [stop]).issue()
    with closing(sqlite3.connect(record_path(tmp_path))) as record:
        record.execute("DROP TABLE known_alarms")  # as the last release left it
    fault = replace(stop, cause="downtime", end=at(3))
    first = issue(farm, at(5), [fault], [alarm("N1", at(1, 2), fault)])
    said = (
        "These are the losses of north from the first data to 4 Jan 2025. "
        "Icing was 21.6 MWh and is now 0.0 MWh. Underperformance stays at 0.0 MWh. "
        "Downtime was 0.0 MWh and is now 14.4 MWh. Curtailment stays at 0.0 MWh."
    )
    assert "rimewatch was upgraded" in first["restated"].text
    assert first["restated"].text.endswith(said)
    later = [page(farm.load(at(day), [fault]).issue().path) for day in (6, 7)]
    assert not any("changes" in one or "alarms" in one for one in (first, *later))
    assert not any("restated" in one for one in later)
    assert [[said in " ".join(p.split()) for p in mail] for mail in texts(smtp)] == [[0, 0], [1, 1], [0, 0]]
    assert "Changed since" not in repr(texts(smtp))

    with writing(tmp_path) as warehouse:
        store = warehouse.site("north")
        store.notes["settings"]["analyse"] = "other settings"
        warehouse.commit(store)
    redone = page(farm.load(at(8), [stop]).issue().path)["restated"].text
    assert "because the settings or the version" in redone
    assert "Icing was 0.0 MWh and is now 21.6 MWh." in redone


def test_the_first_summary_on_a_warehouse_of_the_last_release_says_how_its_totals_moved(tmp_path):
    def totals_mwh():
        with connect(tmp_path) as connection:
            sums = ", ".join(f"sum({cause}_loss_kwh) / 1000" for cause in CAUSES)
            return [f"{mwh:.1f}" for mwh in connection.execute(f"SELECT {sums} FROM turbine_days").fetchone()]

    here = Path(__file__).parent
    with tarfile.open(here.parent / "release" / "6b20d3f.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    with closing(sqlite3.connect(record_path(tmp_path))) as record:
        record.executescript((here / "sent_log_6b20d3f.sql").read_text())
    before = totals_mwh()
    run_well(tmp_path)
    summary, after = page(tmp_path / "reports/daily/2024-09-18.html"), totals_mwh()
    why, _, *lines = (line.text for line in summary["restated"].all("p"))
    assert why.startswith("rimewatch was upgraded")
    assert before != after
    assert lines == [
        f"{cause.capitalize()} {'stays at' if old == new else f'was {old} MWh and is now'} {new} MWh."
        for cause, old, new in zip(CAUSES, before, after, strict=True)
    ]
    assert "changes" not in summary
